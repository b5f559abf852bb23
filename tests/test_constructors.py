"""Every number that a public constructor takes is checked, and a wrong one is named."""

import inspect
import math
from collections.abc import Sequence
from functools import partial
from typing import get_args, get_origin

import gymnasium as gym
import pytest

import agents
import baselines
import wimax_env
from wimax_env import InputError
from wimax_env.arguments import declarations

# These only carry results that the package has worked out.
RESULTS = {"Allocation", "BroadcastAllocation", "BroadcastFrame", "Frame", "Optimum", "Outcome"}
ENV_IDS = {
    "Priced": "WimaxReuse-v0",
    **dict.fromkeys(("Cautious", "CautiousMarkov"), "WimaxStream-v0"),
    **dict.fromkeys(
        ("Backoff", "Clairvoyant", "Expected", "ExpectedMarkov", "OLLA"), "WimaxBroadcast-v0"
    ),
}
CLASSES = {
    name: getattr(package, name)
    for package in (wimax_env, baselines, agents)
    for name in package.__all__
    if inspect.isclass(getattr(package, name))
    and name not in {*RESULTS, "TrainSettings"}
    and not issubclass(getattr(package, name), Exception)
} | {"VectorEnv": type(gym.make_vec("WimaxMulticast-v0"))}


def needed(name):
    """Return good values for the parameters that have no default."""
    env = gym.make(ENV_IDS.get(name, "WimaxMulticast-v0"), subscribers=4)
    if issubclass(CLASSES[name], baselines.Reference):
        return {"env": env}
    if name.endswith("Batch"):
        return {"copies": 1}
    if name == "Agent":
        return {"network": agents.load("throughput").network}
    spaces = {"observation_space": env.observation_space, "action_space": env.action_space}
    cell = {"relay_cq": [], "bandwidth_khz": 1}
    return {
        "BroadcastCell": cell | {"viewers": [], "programmes": ["news"]},
        "Cell": cell | {"subscribers": []},
        "Kind": {"name": "a", "env_id": "A-v0", "batch_class": wimax_env.MulticastBatch},
        "Ladder": {"rates_kbps": [1], "qualities": [1]},
        "RadioProfile": {"name": "a", "efficiencies": [1]},
        "Model": {"policy": "greedy"},
        "Positions": {"stations_m": [(0, 0)], "subscribers_m": []},
        "SharedModule": {"observation_space": env.observation_space},
        "SharedPolicy": spaces | {"lr_schedule": lambda _: 0.001},
        "Algorithm": {"network": None, "stages": ()},
        "Stage": {"name": "a", "learner": "a:b"},
    }.get(name, {})


def numbers():
    for name, cls in CLASSES.items():
        for parameter in inspect.signature(cls).parameters.values():
            if {parameter.annotation, *get_args(parameter.annotation)} & {int, float}:
                yield name, parameter.name, get_origin(parameter.annotation) in (Sequence, tuple)


@pytest.mark.parametrize(("name", "parameter", "is_list"), list(numbers()))
def test_a_number(name, parameter, is_list):
    make = partial(CLASSES[name], **needed(name))
    for wrong in (math.nan, -math.inf, "one"):
        with pytest.raises(InputError, match=parameter.partition("_")[0] + "|num_envs"):
            make(**{parameter: [wrong] if is_list else wrong})


@pytest.mark.parametrize("name", list(ENV_IDS))
def test_a_rules_constants(name):
    make = partial(CLASSES[name], **needed(name))
    good = make().constants
    make(constants=good)
    for key in good:
        for wrong in (math.nan, -math.inf, math.inf, "one"):
            with pytest.raises(InputError, match=key):
                make(constants=good | {key: wrong})
    with pytest.raises(InputError, match="colour"):
        make(constants=good | {"colour": 1})


def test_every_rule_with_constants_is_listed():
    tuned = {
        name for name, cls in CLASSES.items() if "constants" in inspect.signature(cls).parameters
    }
    assert tuned == set(ENV_IDS)


@pytest.mark.parametrize(
    "name", [name for name, each in declarations(agents.TrainSettings).items() if each.limits]
)
def test_training_settings_are_checked_before_a_run(name):
    """Their constructor takes whatever an earlier release stored."""
    for wrong in (math.nan, -math.inf, "one"):
        with pytest.raises(InputError, match=name):
            agents.TrainSettings(**{name: wrong}).check()
