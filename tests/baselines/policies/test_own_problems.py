"""The rules under a user's own reward, and on a user's own channel."""

from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from support import play

import baselines
from baselines.policies import tuning
from baselines.policies.stream import Hindsight
from wimax_env import InputError, Links

TUNED = [("WimaxStream-v0", baselines.Cautious), ("WimaxBroadcast-v0", baselines.Backoff)]


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(tuning, "_KNOWN", {})
    return tmp_path / "wimax-env"


def fading(rng, swing_db=8.0):
    snr_db = rng.uniform(4, 18, (1, 10, 2)) + rng.normal(0, swing_db, (6, 10, 2))
    return Links(snr_db, [20.0], present=rng.random((6, 10)) < 0.9)


def episode(env_id, rule, **arguments):
    env = gym.make(env_id, bandwidth_khz=400, **arguments)
    policy = rule(env)
    return sum(play(env, policy, env.reset(seed=0)[0])), getattr(policy, "constants", None)


def little_data(outcome):
    return -outcome.delivered_kbps.sum()


@dataclass
class Energy:  # it can be called, but not hashed
    price: float

    def __call__(self, outcome):
        return outcome.reward - self.price * outcome.used_khz


@pytest.mark.parametrize(("env_id", "rule"), TUNED)
def test_a_rule_is_tuned_on_an_own_reward(env_id, rule, cache, monkeypatch):
    small = {"frames": 6, "subscribers": 10}
    _, same = episode(env_id, rule, **small, reward=Energy(0.0))
    _, thrifty = episode(env_id, rule, **small, reward=little_data)
    assert not cache.exists()  # nothing tells whether a function has changed
    _, constants = episode(env_id, rule, **small)
    assert same == constants != thrifty
    scores, score = [], rule._score
    monkeypatch.setattr(rule, "_score", lambda *given: scores.append(score(*given)) or 0.0)
    episode(env_id, rule, **small, reward=lambda outcome: outcome.frame)
    assert set(scores) == {sum(range(6))}


@pytest.mark.parametrize(("env_id", "rule"), TUNED)
def test_a_rule_is_tuned_on_the_validation_links(env_id, rule, cache):
    rng = np.random.default_rng(0)
    wild, other, steady = fading(rng), fading(rng), fading(rng, 0.0)

    def constants(validation, test):
        links = {"train": other, "validation": validation, "test": test}
        return episode(env_id, rule, links=links, split="test")[1]

    assert constants(wild, other) == constants(wild, steady) != constants(steady, other)
    assert len(list(cache.iterdir())) == 2
    assert episode(env_id, rule, links=fading)[1] != rule.starts[0]
    assert len(list(cache.iterdir())) == 2


def test_hindsight_earns_the_most_on_links():
    links = fading(np.random.default_rng(1))
    best, _ = episode("WimaxStream-v0", lambda env: Hindsight(env, 60), links=links)
    for rule in (baselines.Myopic, baselines.Greedy, baselines.ProportionalFair):
        assert best > episode("WimaxStream-v0", rule, links=links)[0]


def test_clairvoyant_is_myopic_on_links_that_are_reported_at_once():
    arguments = {"links": fading(np.random.default_rng(1)), "report_delay": 0}
    earned, _ = episode("WimaxBroadcast-v0", baselines.Clairvoyant, **arguments)
    assert earned == episode("WimaxBroadcast-v0", baselines.Myopic, **arguments)[0] > 0


def test_hindsight_refuses_an_own_reward():
    with pytest.raises(InputError, match="solves for the built-in reward"):
        baselines.compare_streams([], 1, frames=2, reward=Energy(1), hindsight_time_limit_s=1)
