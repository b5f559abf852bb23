"""The rules whose forecast is a table of counted transitions."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
from wimax_env import Links

FRAMES, VIEWERS = 12, 6
LOW_DB, HIGH_DB = 6.0, 40.0


@pytest.fixture(autouse=True)
def _few_counts(monkeypatch):
    monkeypatch.setattr("baselines.policies.markov._COUNTED_VIEWER_FRAMES", 300)


def links_of(snrs_db):
    return Links(np.broadcast_to(np.reshape(snrs_db, (FRAMES, 1, 1)), (FRAMES, VIEWERS, 1)))


def counted(rule, env_id, links):
    """Return the rule after its first step, and the lowest and highest quality of the links."""
    env = gym.make(env_id, links=links, bandwidth_khz=300, split="test")
    policy = rule(env, constants={})
    policy.predict(env.reset(seed=0)[0])
    thresholds_db = env.unwrapped.batch.scenario.profile.snr_thresholds_db
    return policy, np.searchsorted(thresholds_db, [LOW_DB, HIGH_DB], side="right") - 1


@pytest.mark.parametrize(
    ("rule", "env_id"),
    [(baselines.CautiousMarkov, "WimaxStream-v0"), (baselines.ExpectedMarkov, "WimaxBroadcast-v0")],
)
def test_it_counts_the_training_episodes_alone(rule, env_id):
    still = [links_of([HIGH_DB + number] * FRAMES) for number in range(8)]
    jumpy = links_of([LOW_DB, HIGH_DB] * (FRAMES // 2))
    falls = {}
    for place in range(8):
        links = [*still[:place], jumpy, *still[place + 1 :]]
        policy, (low, high) = counted(rule, env_id, links)
        assert policy.table.sum(axis=-1) == pytest.approx(1)
        trained = policy.batches()[0].arguments["links"]["train"]
        is_trained = jumpy.checksum() in [each.checksum() for each in trained]
        falls.setdefault(is_trained, []).append(policy.table[..., high, low].max())
    assert max(falls[False]) == 0 < max(falls[True])


def test_a_stream_forecast_follows_the_counts():
    links = links_of([LOW_DB, HIGH_DB] * (FRAMES // 2))
    policy, qualities = counted(baselines.CautiousMarkov, "WimaxStream-v0", links)
    radio = policy.batches()[0].scenario.profile
    margins_db = np.array([LOW_DB, HIGH_DB]) - np.array(radio.snr_thresholds_db)[qualities]
    falls, loads = policy._forecast(qualities, margins_db, np.full(2, 0.1))
    low_cq, high_cq = np.array(radio.efficiencies)[qualities]
    assert falls == pytest.approx([0, 1], abs=0.02)
    assert loads == pytest.approx([0.1 * low_cq / high_cq, 0.1 * high_cq / low_cq], rel=0.05)


def test_a_channel_that_alternates_misleads_only_the_gaussian_forecast():
    links = links_of([LOW_DB, HIGH_DB] * (FRAMES // 2))
    arguments = {"links": links, "bandwidth_khz": 500, "report_delay": 1, "report_share": 1}
    report = baselines.compare_episodes(["expected_markov"], "broadcast", 2, **arguments)
    assert report.mean("expected_markov") > report.mean("expected")


def test_without_a_penalty_it_is_myopic():
    arguments = {"frames": 3, "subscribers": 12, "bandwidth_khz": 500, "interruption_penalty": 0}
    report = baselines.compare_episodes(["cautious_markov"], "stream", 2, **arguments)
    assert report.mean("cautious_markov") == report.mean("myopic")


def test_its_tuning_also_starts_from_the_constants_of_cautious(monkeypatch):
    found = {"keep": 0.6, "floor": 0.15, "edge": 0.0, "load": 0.3}
    monkeypatch.setattr(
        baselines.Cautious, "_tune", lambda self, *_: vars(self).update(constants=found)
    )
    assert found in baselines.CautiousMarkov(None)._starting_points(None, 1)
