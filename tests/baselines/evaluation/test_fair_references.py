"""References score the same on any vector environment, and are tuned for what they play."""

import gymnasium as gym
import numpy as np
import pytest
from support import many_rates

import baselines
from baselines.policies import tuning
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


def test_tuned_constants_are_kept_by_padding_and_by_the_rules_code(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    source = tmp_path / "rule.py"

    def tune(best, slots):
        source.write_text(
            f"def score(batch, restart, c):\n    return -abs(c['x'] - {best} - batch.slots)\n"
        )
        rule = {}
        exec(compile(source.read_text(), source, "exec"), rule)
        batch = gym.make("WimaxStream-v0", subscribers=4, max_subscribers=slots).unwrapped.batch
        return tuning.tune_constants(
            "rule", batch, [{"x": 0}], {"x": (1, 0, 20)}, rule["score"], 1
        )["x"]

    assert [tune(1, 4), tune(1, 6), tune(2, 6)] == [5, 7, 8]


def test_a_comparison_shows_as_its_tables():
    text = repr(baselines.compare([], draw_cells(50), optimum=False))
    assert "Means over 50 cases" in text
    assert "array" not in text
