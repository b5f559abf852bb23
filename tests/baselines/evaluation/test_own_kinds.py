"""Comparisons on kinds that a user wrote."""

from dataclasses import dataclass, make_dataclass

import gymnasium as gym
import numpy as np
import pytest

import baselines
import wimax_env
from baselines.evaluation import cases
from baselines.evaluation.runner import measure
from wimax_env import InputError, argument
from wimax_env.envs.kinds import KINDS, Suite


@dataclass(kw_only=True)
class FeeScenario(wimax_env.MulticastScenario):
    jobs: int = argument(1, "the fee for each step, in hundredths.")
    seed: int = argument(0, "a bonus for each step.")


class FeeBatch(wimax_env.MulticastBatch):
    scenario_class = FeeScenario

    def step(self, actions):
        out = super().step(actions)
        out.reports["reward"] += self.scenario.seed - self.scenario.jobs / 100
        return out


class EarlyEndBatch(wimax_env.MulticastBatch):
    """Ends an episode on the step that passes half of the budget, and says so only then."""

    def step(self, actions):
        out = super().step(actions)
        left, half = out.reports["remaining_khz"], self.state.cells["bandwidth_khz"] / 2
        out.reports["truncated"] |= (left < half) & (left + out.reports["spent_khz"] >= half)
        return out


@pytest.fixture
def register():
    def add(batch_class, **fields):
        return wimax_env.register_kind(wimax_env.Kind("own", "Own-v0", batch_class, **fields))

    yield add
    del KINDS["own"], gym.registry["Own-v0"]


def own_loop(seed=0, cell=None, **arguments):
    env = gym.make("Own-v0", split="test", **arguments)
    rule = baselines.Greedy(env)
    observation, _ = env.reset(seed=seed, options={"cell": cell})
    total, over = 0.0, False
    while not over:
        observation, reward, terminated, truncated, _ = env.step(rule.predict(observation)[0])
        total, over = total + reward, terminated or truncated
    return total


def values(*episodes, **arguments):
    report = baselines.compare_episodes([], "own", *episodes, **arguments)
    return report.scores["greedy"]["value"][0].tolist()


@pytest.mark.parametrize("batch_class", [FeeBatch, EarlyEndBatch])
def test_an_episode_that_is_over_earns_nothing(register, batch_class):
    register(batch_class)
    assert values(8) == pytest.approx([own_loop(seed) for seed in range(8)])


def test_a_cell_is_measured_as_its_episode_ended(register):
    class Stepping(baselines.Greedy):
        def predict(self, observation):
            return super().predict(observation)

    cells = wimax_env.draw_cells(8)
    given = cases.standard_cases(register(EarlyEndBatch, single_frame=True), {}, cells=cells)
    expected = [own_loop(cell=cell) for cell in cells]
    assert measure(Stepping, given)["value"] == pytest.approx(expected)


def test_given_cells_keep_their_kind_and_its_own_arguments(register):
    kind = register(FeeBatch, single_frame=True)
    given = cases.standard_cases(kind, {"jobs": 7}, cells=wimax_env.draw_cells(2))
    assert (given.kind, given.arguments_for(next(given.chunks()))["jobs"]) == (kind, 7)


def test_a_suite_plays_each_of_its_settings(register, monkeypatch):
    monkeypatch.setattr(cases, "_MAX_CHUNK", 2)
    settings = [{"subscribers": 5}, {"subscribers": 30, "jobs": 9}]
    register(FeeBatch, suites={"own-v1": Suite(settings, 3)})
    expected = [
        own_loop(((cases.SEED + index) << 32) + number, **setting)
        for index, setting in enumerate(settings)
        for number in range(3)
    ]
    assert values("own-v1") == pytest.approx(expected)
    first = measure("greedy", cases.suite_cases("own-v1", 4))
    assert first["value"] == pytest.approx(expected[:4])


def test_an_own_argument_may_share_its_name_with_a_keyword(register, caplog):
    register(FeeBatch)
    assert values(1, jobs=30) == pytest.approx([own_loop(jobs=30)])
    assert values(1, jobs=2, own_arguments={"jobs": 30}) == pytest.approx([own_loop(jobs=30)])
    assert "own_arguments" not in caplog.text
    assert values(1, seed=4) == pytest.approx([own_loop(4)])
    assert "own_arguments={'seed': ...}" in caplog.text
    bonus = np.subtract(values(1, seed=4, own_arguments={"seed": 1}), values(1, seed=4))
    assert bonus.round(6).tolist() in ([steps] for steps in range(1, 151))
    with pytest.raises(InputError, match="relays is given both"):
        values(1, relays=1, own_arguments={"relays": 2})


@pytest.mark.parametrize("name", ["threads", "kind", "num_envs", "copies"])
def test_an_own_argument_that_the_environment_would_take_is_refused(register, name):
    fields = [(name, int, argument(1, "anything."))]
    scenario = make_dataclass("Scenario", fields, bases=(FeeScenario,), kw_only=True)
    register(type("Batch", (FeeBatch,), {"scenario_class": scenario}))
    with pytest.raises(InputError, match=f"cannot pass on '{name}'"):
        values(1, **{name: 2})


def test_a_kind_that_shares_a_batch_class_leaves_the_others_pictures_alone(register):
    built_in = KINDS["multicast"]
    own = register(built_in.batch_class)
    assert own.visualizer_class() is built_in.visualizer_class() is built_in.visualizer


def test_the_optimum_does_not_pass_for_that_of_a_kinds_own_reward(register):
    class OwnOptimum(baselines.Optimal):
        pass

    for optimum, fee, has_shares in [
        ("optimal", 9, False),
        ("optimal", 0, True),
        (OwnOptimum, 9, True),
    ]:
        references = wimax_env.References(also=(optimum,), optimum=optimum)
        gym.registry.pop("Own-v0", None)
        register(FeeBatch, references=references, single_frame=True)
        report = baselines.compare_episodes([], "own", 1, jobs=fee)
        assert report.mean("greedy") == pytest.approx(own_loop(jobs=fee))
        assert ("share_of_optimum" in report.scores["greedy"]) == has_shares
        assert report.unit == ("reward" if fee else "Mbit/s")
        assert list(report.for_built_in_reward) == ([] if has_shares else ["optimal"])


def test_a_suite_of_cells_plays_the_own_arguments_of_each_setting(register):
    settings = [{"subscribers": 5, "jobs": 3}, {"subscribers": 30, "jobs": 9}]
    register(FeeBatch, suites={"own-v1": Suite(settings, 2)}, single_frame=True)
    cells = baselines.suite("own-v1")
    expected = [own_loop(cell=c, jobs=fee) for c, fee in zip(cells, [3, 3, 9, 9], strict=True)]
    assert values("own-v1") == pytest.approx(expected)
    assert baselines.compare([], "own-v1").mean("greedy") == pytest.approx(np.mean(expected))


def test_an_own_argument_may_be_named_like_another_kinds(register):
    fields = [("links", int, argument(1, "anything."))]
    scenario = make_dataclass("Scenario", fields, bases=(FeeScenario,), kw_only=True)
    kind = register(type("Batch", (FeeBatch,), {"scenario_class": scenario}), single_frame=True)
    drawn = cases.drawn_cases(kind, 1, 0, {"links": 3})
    assert drawn.arguments_for(next(drawn.chunks()))["links"] == 3
