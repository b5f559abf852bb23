"""A curriculum changes the episodes to come, and never those in play."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from wimax_env import InputError

SHARED = {
    "subscribers": 4,
    "relays": (0, 5),
    "bandwidth_khz": 100,
    "generator": "uniform",
    "channel": {"shadowing_db": 1},
    "split": "test",
    "frames": 2,
}
STREAM = {"objective": "users", "interruption_penalty": 1, "fairness": True}
BROADCAST = {
    "zipf_exponent": 9,
    "device_layers": 1,
    "report_delay": 4,
    "report_share": 0.2,
    "drop_penalty": 3,
    "outage_penalty": 3,
}
RESTLESS = {"subscribers": 12, "frames": 8, "channel": {"leave_probability": 0.3}}


def doubled(cell):
    return 2 * cell.cqs


def assert_same_episode(env, twin):
    env.action_space.seed(0)
    over = False
    while not over:
        action = env.action_space.sample()
        step = env.step(action)[:4]
        assert data_equivalence(step, twin.step(action)[:4], exact=True)
        over = step[2] or step[3]
        if env.render_mode:
            assert env.render() == twin.render()


@pytest.mark.parametrize(
    ("env_id", "start", "changes"),
    [
        ("WimaxStream-v0", {}, SHARED | STREAM),
        ("WimaxStream-v0", {}, {"objective": doubled}),
        ("WimaxStream-v0", {"objective": doubled}, {"objective": "users"}),
        ("WimaxBroadcast-v0", {}, SHARED | BROADCAST),
    ],
)
def test_no_argument_changes_an_episode_in_play(env_id, start, changes):
    env, twin = (gym.make(env_id, **RESTLESS, **start) for _ in range(2))
    env.reset(seed=0)
    twin.reset(seed=0)
    env.unwrapped.configure(**changes)
    assert_same_episode(env, twin)
    fresh = gym.make(env_id, max_subscribers=12, **RESTLESS | start | changes)
    assert (env.reset(seed=1)[0] == fresh.reset(seed=1)[0]).all()
    assert_same_episode(env, fresh)


@pytest.mark.parametrize(
    ("env_id", "start"),
    [
        ("WimaxMulticastShortlist-v0", {"subscribers": 6}),
        ("WimaxMulticastShortlist-v0", {"subscribers": 6, "bandwidth_khz": 0}),
        ("WimaxStreamShortlist-v0", RESTLESS | {"subscribers": 6}),
        ("WimaxBroadcastMargins-v0", RESTLESS | {"subscribers": 6, "report_delay": 2}),
    ],
)
def test_subscribers_may_rise_where_the_spaces_allow(env_id, start):
    env, twin = (gym.make(env_id, render_mode="ansi", **start) for _ in range(2))
    env.reset(seed=0)
    twin.reset(seed=0)
    env.unwrapped.configure(subscribers=40)
    assert_same_episode(env, twin)
    fresh = gym.make(env_id, render_mode="ansi", **start | {"subscribers": 40})
    assert (env.reset(seed=1)[0] == fresh.reset(seed=1)[0]).all()
    assert_same_episode(env, fresh)


def test_subscribers_rise_in_a_vector_environment_but_not_in_the_full_form():
    envs = gym.make_vec("WimaxMulticastShortlist-v0", 3, autoreset_mode="SameStep", subscribers=4)
    envs.reset(seed=0)
    envs.step(np.zeros(3, int))
    with pytest.raises(InputError, match="subscribers"):
        envs.configure(subscribers=10**9)
    envs.configure(subscribers=30)
    for _ in range(5):
        envs.step(np.zeros(3, int))
    assert [cell.size for cell in envs.cells] == [30] * 3
    with pytest.raises(InputError, match="max_subscribers allows 4"):
        gym.make("WimaxMulticast-v0", subscribers=4).unwrapped.configure(subscribers=30)
