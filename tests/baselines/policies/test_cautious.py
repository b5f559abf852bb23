import gymnasium as gym
import pytest
from support import play

import baselines
from baselines.policies import cautious, tuning
from wimax_env import Cell, Channel

SMALL = {"frames": 12, "subscribers": 20, "bandwidth_khz": 1000}


def constants(**arguments):
    env = gym.make("WimaxStream-v0", **SMALL | arguments)
    policy = baselines.Cautious(env)
    policy.predict(env.reset(seed=0)[0])
    return policy.constants


def test_without_risk_it_is_myopic():
    policies = {"plain": baselines.Cautious(None, constants={})}
    report = baselines.compare_streams(policies, 3, **SMALL)
    assert report.mean("plain") == report.mean("myopic") != report.mean("cautious")


def test_it_turns_away_a_viewer_at_risk():
    env = gym.make("WimaxStream-v0", cells=[Cell([], 100, [(0, 1, 64)])], frames=1)
    for load, reward in ((0.3, 0.064), (0.35, 0)):  # worth 1 - 5 x load x 0.64
        policy = baselines.Cautious(env, constants={"load": load})
        assert sum(play(env, policy, env.reset(seed=0)[0])) == reward


def test_it_is_tuned_on_validation_episodes_once(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(tuning, "_KNOWN", {})
    splits, score = [], cautious._score
    monkeypatch.setattr(
        cautious,
        "_score",
        lambda batch, *rest: splits.append(batch.scenario.split) or score(batch, *rest),
    )
    found, tried = constants(split="test"), len(splits)
    assert set(splits) == {"validation"}
    tuning._KNOWN.clear()
    assert (constants(shortlist=4), len(splits)) == (found, tried)
    next((tmp_path / "wimax-env").iterdir()).write_text("damaged")
    tuning._KNOWN.clear()
    assert (constants(), len(splits)) == (found, 2 * tried)
    assert found != cautious._MYOPIC


def test_where_nothing_changes_it_is_no_worse_than_myopic():
    still = Channel(correlation=1, speed_m_per_frame=0, leave_probability=0)
    report = baselines.compare_streams([], 4, channel=still, **SMALL)
    assert report.mean("cautious") == pytest.approx(report.mean("myopic"))
