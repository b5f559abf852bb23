"""References score the same on any vector environment."""

import gymnasium as gym
import numpy as np
import pytest
from support import many_rates

import baselines
from wimax_env import InputError, draw_cells


def total_reward(rule, mode):
    env = gym.make_vec("WimaxBroadcast-v0", 2, mode, subscribers=8, frames=3, relays=1)
    try:
        observations, _ = env.reset(seed=[0, 1])
        policy = rule(env)
        total = np.zeros(2)
        playing = np.ones(2, np.bool_)
        while playing.any():
            observations, rewards, over, cut, _ = env.step(policy.predict(observations)[0])
            total += rewards * playing
            playing &= ~(over | cut)
        return total.tolist()
    finally:
        env.close()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_references_in_other_processes():
    for rule in (baselines.Greedy, lambda env: baselines.OLLA(env, {"margin_db": 2})):
        assert total_reward(rule, "async") == total_reward(rule, "sync")
    assert min(total_reward(baselines.Unicast, "sync")) > 0
    with pytest.raises(InputError, match="other processes"):
        total_reward(baselines.Unicast, "async")


def test_an_unproven_search_is_kept_by_copy():
    cells = [draw_cells(1)[0], many_rates(200, 10)]
    env = gym.vector.SyncVectorEnv(
        [
            lambda cell=cell: gym.make("WimaxMulticast-v0", cells=[cell], max_subscribers=200)
            for cell in cells
        ]
    )
    policy = baselines.Optimal(env, time_limit_s=0)
    policy.predict(env.reset(seed=0)[0])
    assert policy.proof(2).unproven.tolist() == [False, True]


def test_a_comparison_shows_as_its_tables():
    text = repr(baselines.compare([], draw_cells(50), optimum=False))
    assert "Means over 50 cases" in text
    assert "array" not in text
