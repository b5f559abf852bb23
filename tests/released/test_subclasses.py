"""Subclasses as users wrote them against release 1523155, with that release's names."""

import copy
import pickle
import subprocess
import sys
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from wimax_env.envs.arguments import argument
from wimax_env.envs.multicast.film import CellFilm
from wimax_env.envs.multicast.scenario import MulticastScenario

import baselines
import wimax_env
from wimax_env.envs.kinds import KINDS, Lineup, Training

CALLS = set()


def noted(name):
    def method(self, *arguments):
        CALLS.add(name)
        return getattr(super(OldBatch, self), name)(*arguments)

    return method


@dataclass(kw_only=True)
class OldScenario(MulticastScenario):
    bonus: float = argument(-1.0, "for each step.")


class OldBatch(wimax_env.MulticastBatch):
    scenario_class = OldScenario
    choose_form, allocate, follow_scenario = map(
        noted, ("choose_form", "allocate", "follow_scenario")
    )
    open, prepare, checked, infos = map(noted, ("open", "prepare", "checked", "infos"))
    adopt, follow = map(noted, ("adopt", "follow"))

    def step(self, actions):
        out = super().step(actions)
        out.reports["reward"] += self.scenario.bonus
        return out


class OldFilm(CellFilm):
    @staticmethod
    def text(scene):
        return f"{scene.cell.size} SSs"


class OldRule(baselines.Reference):
    def order(self, frame):
        return np.argsort(-frame.cell.cqs)

    def plan_row(self, batch, row):
        self.memories.setdefault(self.copy_in_hand, {})["seen"] = True
        CALLS.add("plan_row")
        return batch.adopt(row, self.checked_order(batch.frame(row)))


@pytest.fixture
def kind():
    lineup = Lineup(against=("greedy",), closing=("greedy",), yardstick=None)
    yield wimax_env.register_kind(
        wimax_env.Kind(
            "old", "Old-v0", OldBatch, film=OldFilm, lineup=lineup, training=Training(), cases=3
        )
    )
    del KINDS["old"], gym.registry["Old-v0"]


def test_every_overridden_method_is_still_called(kind, figure2):
    assert (kind.film, kind.film_class(), kind.lone_cells) == (OldFilm, OldFilm, False)
    assert kind.lineup.closing == ("greedy",)
    env = gym.make("Old-v0", render_mode="ansi", bonus=-2.0)
    env.reset(options={"cell": figure2})
    assert env.render() == env.unwrapped.film.text(env.unwrapped.film.scene(0)) == "6 SSs"
    assert env.step(0)[1] == pytest.approx(0.064 - 2)
    assert baselines.compare_episodes([OldRule], "old", subscribers=5).mean("OldRule") < 0
    overridden = {"choose_form", "allocate", "follow_scenario", "open", "prepare", "checked"}
    assert overridden | {"infos", "adopt", "follow", "plan_row"} == CALLS


def test_a_batch_driven_by_hand(figure2):
    batch = wimax_env.MulticastBatch(2, subscribers=6)
    batch.reset(batch.all_rows(), batch.outcome(), [0, 1], [figure2, figure2])
    assert batch.follow(0, batch.adopt(0, np.array([3, 1]))) == 3
    assert batch.stepped(batch.step(batch.checked([0, 6]))).terminated.tolist() == [False, True]
    assert batch.restarted(batch.look()).ended[0].tolist() == [1]
    assert {"shortlist": None, "max_subscribers": 6} in batch.forms_for(87, 7)
    assert batch.lone_arguments("users") == {"objective": "users"}
    assert wimax_env.MulticastBatch.lone_frame(figure2, "users").values.tolist() == [1] * 6


class Logged(wimax_env.MulticastBatch):
    """Overrides under an old name, and is itself extended under the new one."""

    def open(self, rows, supplied, out):
        self.calls.append("old")
        super().open(rows, supplied, out)


class LoggedTwice(Logged):
    def start_episodes(self, rows, supplied, out):
        self.calls = ["new"]
        super().start_episodes(rows, supplied, out)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda batch: pickle.loads(pickle.dumps(batch))])
def test_old_and_new_overrides_mix_and_no_class_is_changed(clone):
    batch = clone(LoggedTwice(1, subscribers=3))
    batch.reset(np.arange(1), batch.new_output(), [0])
    assert batch.calls == ["new", "old"]
    assert isinstance(batch, LoggedTwice)
    assert "start_episodes" not in vars(Logged)
    assert "open" not in vars(LoggedTwice)


def test_an_old_class_method_and_an_old_rule_name():
    class Small(MulticastScenario):
        @classmethod
        def of(cls, arguments):
            return super().of({"subscribers": 2} | arguments)

    class Reversed(baselines.Reference):
        name = "backwards"

        def checked_order(self, frame):
            return np.arange(frame.cell.size)[::-1]

    assert Small.from_arguments({}).slots == 2
    rule = Reversed(None)
    frame = wimax_env.Frame.alone(wimax_env.Cell([], 9, [(0, 1, 64)] * 2), np.ones(2))
    assert (rule.name, rule.check_order(frame).tolist()) == ("backwards", [1, 0])


@dataclass(kw_only=True)
class OwnScenario(MulticastScenario):
    goal: float = argument(0.5, "the share of SSs to satisfy.")


class OwnBatch(wimax_env.MulticastBatch):
    scenario_class = OwnScenario

    def open(self, path, mode="r", encoding=None):
        self.stream, self.look = path, "left"


def test_own_members_that_happen_to_have_old_names_are_left_alone():
    batch = OwnBatch(1, subscribers=3, goal=0.9)
    batch.open("notes.txt")
    batch = pickle.loads(pickle.dumps(batch))
    batch.reset(np.arange(1), batch.new_output(), [0])
    assert type(batch) is OwnBatch
    assert (batch.scenario.goal, batch.scenario.objective) == (0.9, "throughput")
    assert (batch.stream, batch.look) == ("notes.txt", "left")
    assert not hasattr(batch, "mobility")
    assert len(batch.observe_all().observations) == 1


def test_an_own_property_or_attribute_named_goal_is_not_the_objective():
    class WithProperty(MulticastScenario):
        goal = property(lambda self: "coverage")

    class WithAttribute(MulticastScenario):
        def __post_init__(self):
            self.goal = "coverage"
            super().__post_init__()

    for scenario in (WithProperty(objective="users"), WithAttribute(objective="users")):
        assert (scenario.goal, scenario.objective) == ("coverage", "users")


@pytest.mark.parametrize("first", ["agents.curve", "baselines.gwa", "wimax_env.cell"])
def test_one_import_hook_serves_whichever_old_module_comes_first(first):
    code = f"import sys, {first}, agents, baselines; print(*map(type, sys.meta_path))"
    hooks = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert [hooks.count(package) for package in ("wimax_env", "baselines", "agents")] == [1, 0, 0]


def test_a_star_import_and_an_assignment_under_old_names():
    names = {}
    exec("from wimax_env.model.objective import *", names)
    assert callable(names["subscriber_values"])
    scenario = MulticastScenario()
    scenario.goal = len
    assert scenario.objective is len
