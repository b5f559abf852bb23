"""An argument or a constant either changes the episodes, or is warned of."""

import warnings
from dataclasses import asdict

import gymnasium as gym
import numpy as np
import pytest

from wimax_env import Channel, Links, Urban, draw_cells
from wimax_env.files.logs.phones import TraceFile
from wimax_env.files.logs.traces import Traces

SNRS = np.random.default_rng(0).normal(8, 8, (12, 50, 3))
LOGS = Traces((TraceFile("phone", (SNRS.ravel(),), SNRS.size, {}, 0),), held_out=())
CELLS = draw_cells(2, subscribers=50)
SOURCES = {
    "uniform": {"generator": "uniform"},
    "path_loss": {"generator": "path_loss"},
    "urban": {"generator": "urban"},
    "cells": {"cells": CELLS},
    "traces": {"traces": LOGS},
    "links": {"links": Links(SNRS, [20, 20])},
}
CASES = [("WimaxStream-v0", source) for source in SOURCES]
CASES += [("WimaxMulticast-v0", source) for source in list(SOURCES)[:4]]


def observe(env_id, **arguments):
    """Return the observations of some frames in which nobody is served, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        env = gym.make(env_id, **arguments)
    seen = []
    for seed in range(3):
        seen += [env.reset(seed=seed)[0]]
        seen += [env.step(env.action_space.n - 1)[0] for _ in range(10)]
    return np.array(seen), [str(warning.message) for warning in caught]


@pytest.mark.parametrize(("env_id", "source"), CASES)
def test_a_constant_is_warned_of_just_if_it_has_no_effect(env_id, source):
    usual, warned = observe(env_id, **SOURCES[source])
    assert not warned
    for name, value in asdict(Urban() if source == "urban" else Channel()).items():
        if name == "radius_m":  # under path_loss it scales all distances alike
            continue
        other = value + 20 if name.endswith("dbm") else value * 0.3
        seen, warned = observe(env_id, **SOURCES[source], channel={name: type(value)(other)})
        assert np.array_equal(seen, usual) == bool(warned), name
        assert all(text.startswith(f"{name} has no effect with") for text in warned)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cells": CELLS, "subscribers": 9}, "subscribers has no effect with cells"),
        ({"cells": CELLS, "relays": 2}, "relays has no effect with cells"),
        ({"generator": lambda rng: CELLS[0], "bandwidth_khz": 50}, "with your own generator"),
    ],
)
def test_an_argument_that_the_cells_overrule_is_warned_of(arguments, message):
    with pytest.warns(UserWarning, match=message):
        gym.make("WimaxMulticast-v0", **arguments)
