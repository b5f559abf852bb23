import json
import sys
from types import ModuleType

import gymnasium as gym
import pytest
from support import play

import baselines
from baselines.policies import stream, tuning
from wimax_env import Cell, Channel, InputError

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
    splits, score = [], baselines.Cautious._score
    monkeypatch.setattr(
        baselines.Cautious,
        "_score",
        lambda rule, batch, tried: splits.append(batch.scenario.split) or score(rule, batch, tried),
    )
    found, tried = constants(split="test"), len(splits)
    assert set(splits) == {"validation"}
    tuning._KNOWN.clear()
    assert (constants(shortlist=4), len(splits)) == (found, tried)
    next((tmp_path / "wimax-env").iterdir()).write_text("damaged")
    tuning._KNOWN.clear()
    assert (constants(), len(splits)) == (found, 2 * tried)
    assert found != stream._MYOPIC
    for count, wrong in enumerate((float("nan"), -5.0), 3):
        (path,) = (tmp_path / "wimax-env").iterdir()
        stored = json.loads(path.read_text())
        path.write_text(json.dumps(stored | {"constants": found | {"keep": wrong}}))
        tuning._KNOWN.clear()
        assert (constants(), len(splits)) == (found, count * tried)


@pytest.mark.parametrize(
    ("rule", "name", "value"),
    [
        *((baselines.OLLA, "target", value) for value in (1, 2, -0.1, float("nan"))),
        (baselines.Cautious, "keep", float("inf")),
        (baselines.Backoff, "margin_db", "3"),
        *((baselines.OLLA, name, -3) for name in ("margin_db", "step_db")),
        *((baselines.Expected, name, -3) for name in ("spread_db", "pull", "new_share")),
        (baselines.Expected, "pull", 1.5),
        (baselines.ExpectedMarkov, "power", 0),
        (baselines.ExpectedMarkov, "new_share", -1),
        (baselines.CautiousMarkov, "keep", -1),
    ],
)
def test_a_wrong_constant_is_refused(rule, name, value):
    with pytest.raises(InputError, match=f"{name} must be a"):
        rule(None, constants={name: value})


@pytest.mark.parametrize(
    ("rule", "given"),
    [
        (baselines.Backoff, {"margin_db": -3}),
        (baselines.OLLA, {"margin_db": 40, "step_db": 0, "target": 0.9}),
        (baselines.Expected, {"spread_db": 0, "pull": 1, "new_share": 2}),
        (baselines.Cautious, {"keep": 0, "floor": -2, "edge": 5, "load": -0.1}),
    ],
)
def test_a_constant_may_lie_outside_the_range_of_tuning(rule, given):
    assert rule(None, constants=given).constants == given


RULE = """
from baselines.policies.tuning import TunedRule

class Rule(TunedRule):
    starts, steps = ({{"x": 0}},), {{"x": (1, 0, 20)}}

    def _score(self, batch, constants):
        return -abs(constants["x"] - {best} - batch.slots)
"""


@pytest.mark.parametrize("has_file", [True, False])
def test_constants_are_kept_by_padding_and_by_the_rules_code(tmp_path, monkeypatch, has_file):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    module = ModuleType("own_rule")
    monkeypatch.setitem(sys.modules, "own_rule", module)
    if has_file:
        module.__file__ = str(tmp_path / "own_rule.py")

    def tune(best, slots):
        (tmp_path / "own_rule.py").write_text(RULE.format(best=best))
        exec(RULE.format(best=best), vars(module))
        env = gym.make("WimaxStream-v0", subscribers=4, max_subscribers=slots)
        rule = module.Rule(env)
        rule._tune(env.unwrapped.batch, 1)
        return rule.constants["x"]

    assert [tune(1, 4), tune(1, 6), tune(2, 6)] == [5, 7, 8]
    assert len(list(tmp_path.glob("wimax-env/*"))) == 3 * has_file


def test_a_subclass_may_count_its_own_steps():
    class Counting(baselines.Cautious):
        def plan_row(self, batch, row):
            self.steps = 0
            return super().plan_row(batch, row)

    env = gym.make("WimaxStream-v0", **SMALL)
    policy = Counting(env)
    policy.predict(env.reset(seed=0)[0])
    assert policy.constants == constants() != stream._MYOPIC


def test_where_nothing_changes_it_is_no_worse_than_myopic():
    still = Channel(correlation=1, speed_m_per_frame=0, leave_probability=0)
    report = baselines.compare_streams([], 4, channel=still, **SMALL)
    assert report.mean("cautious") == pytest.approx(report.mean("myopic"))
