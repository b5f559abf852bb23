"""Each error names the value and what is allowed, and leaves the state as it was."""

import copy
import math

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence

import baselines
from wimax_env import Cell, Channel, InputError, RadioProfile


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([6], 80, [(0, 3, 64)]), "subscriber 0 has unknown CQ 3.*1, 2, 4, 6"),
        (([6, 5], 80, []), "relay 2 has unknown CQ 5"),
        (([6], 80, [(0, math.nan, 64)]), "unknown CQ nan"),
        (([6], 80, [(0, 2, 64), (2, 2, 64)]), "subscriber 1 has unknown station 2.*to 1"),
        (([6], 80, [(-1, 2, 64)]), "unknown station -1"),
        (([6], 80, [(0.5, 2, 64)]), "unknown station 0.5"),
        (([6], -1, []), "bandwidth_khz must be a number from 0.*-1"),
        (([6], math.nan, []), "bandwidth_khz.*nan"),
        (([6], math.inf, []), "bandwidth_khz.*inf"),
        (([6], "80", []), "bandwidth_khz.*'80'"),
        (([6], 80, [(0, 2, -64)]), "rate_kbps -64; allowed"),
        (([6], 80, [(0, 2, math.nan)]), "rate_kbps nan"),
        (([6], 80, [(0, 2)]), "triples"),
        (([6], 80, [(0, "QPSK", 64)]), "triples"),
        ((6, 80, []), "relay_cq must be a list"),
    ],
)
def test_bad_cell(arguments, message):
    with pytest.raises(InputError, match=message):
        Cell(*arguments)


def test_cell_is_immutable(figure2):
    with pytest.raises(AttributeError, match="immutable"):
        figure2.bandwidth_khz = -1
    with pytest.raises(ValueError, match="read-only"):
        copy.deepcopy(figure2).rates_kbps[0] = -1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"objective": "speed"}, "'speed'; allowed: throughput, users|argument 'objective'"),
        ({"generator": "grid"}, "'grid'; allowed: uniform, path_loss"),
        ({"radio": "5g"}, "'5g'; allowed: paper"),
        ({"bandwidth": 5}, "argument 'bandwidth'; allowed: .*bandwidth_khz"),
        ({"split": "dev"}, "'dev'; allowed: train"),
        ({"subscribers": (20, 10)}, "low <= high"),
        ({"subscribers": 2.5}, "whole number.*2.5"),
        ({"subscribers": 20, "max_subscribers": 10}, "up to 20.*allows 10"),
        ({"relays": -1}, "relays.*-1"),
        ({"bandwidth_khz": (0, 10)}, "above 0"),
        ({"bandwidth_khz": math.nan}, "nan"),
        ({"cells": "nowhere"}, "nowhere: no such file or folder"),
        ({"cells": []}, "list of cells"),
    ],
)
def test_bad_arguments(small, arguments, message):
    with pytest.raises(InputError, match=message):
        gym.make(**{**small, **arguments})


def test_errors_leave_the_state_as_it_was(small, figure2):
    env = gym.make(**small)
    env.reset(seed=0)
    env.step(0)
    twin = copy.deepcopy(env)
    count = env.action_space.n
    for action in (-1, count, 1.0, None, "1", np.array([1, 2])):
        with pytest.raises(InputError, match=f"from 0 to {count - 1}"):
            env.step(action)
    other_kind = "|expected a wimax_env.BroadcastCell" * ("Broadcast" in small["id"])
    for options, message in (
        ({"cell": Cell([], 80, [(0, 2, 64)] * 13)}, "13 SSs.*allows 12" + other_kind),
        ({"cell": Cell([], 80, [], radio="3gpp")}, "'3gpp'.*only 'paper'" + other_kind),
        ({"cell": "a.csv"}, "expected a wimax_env.*Cell"),
        ({"cel": figure2}, "'cel'; allowed: cell"),
    ):
        with pytest.raises(InputError, match=message):
            env.reset(seed=9, options=options)
    with pytest.raises(InputError, match=r"seed.*-1"):
        env.unwrapped.reset(seed=-1)
    assert data_equivalence(env.step(1), twin.step(1), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


def test_one_bad_action_steps_no_copy(small):
    env = gym.make_vec(**small, num_envs=2)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    for actions, message in (([0, 451], "451"), ([0], "2 whole numbers"), ([0.0, 1.0], "whole")):
        with pytest.raises(InputError, match=message):
            env.step(actions)
    assert data_equivalence(env.step([0, 1]), twin.step([0, 1]), exact=True)


def test_too_many_distinct_rates():
    cell = Cell([6] * 1000, 80, [(0, 2, rate) for rate in range(1, 30_000)])
    with pytest.raises(InputError, match="29,999 distinct rates"):
        baselines.solve(cell, "bgwa_nt")


def test_step_before_reset(small):
    with pytest.raises(ResetNeeded, match="reset"):
        gym.make(**small).unwrapped.step(0)
    with pytest.raises(ResetNeeded, match="reset"):
        gym.make_vec(**small, num_envs=2).step([0, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cell: baselines.solve(cell, "bgwa"), "'bgwa'; allowed: .*bgwa_nt"),
        (lambda cell: baselines.solve(cell, 3), "3 is no policy"),
        (lambda cell: baselines.solve(cell, "nowhere:policy"), "cannot import"),
        (lambda cell: baselines.solve(cell, "naive@3"), "only for greedy and agents"),
        (lambda cell: baselines.solve(cell, "greedy", [1, 2]), "each of 6 SSs"),
        (lambda cell: baselines.solve(cell, "greedy", [math.nan] * 6), "value nan"),
        (lambda cell: baselines.solve("a.csv", "greedy"), "expected a wimax_env.Cell"),
        (lambda cell: baselines.BGWA_NT(gym.make("CartPole-v1")), "needs a wimax_env"),
        (lambda cell: baselines.suite("huge"), "'huge'; allowed: default-v1"),
        (lambda cell: RadioProfile("r", (2, 1)), "rise strictly"),
        (lambda cell: RadioProfile("r", (1, 2), modulations=("a",)), "one distinct name"),
        (lambda cell: Channel(correlation=2), "correlation must be a number from 0 to 1"),
    ],
)
def test_bad_calls(figure2, call, message):
    with pytest.raises(InputError, match=message):
        call(figure2)
