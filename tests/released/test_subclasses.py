"""Subclasses as users wrote them against release 1523155, with that release's names."""

from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from wimax_env.envs.arguments import argument
from wimax_env.envs.multicast.film import CellFilm

import baselines
import wimax_env
from wimax_env.envs.kinds import KINDS, Lineup, Training
from wimax_env.envs.multicast.scenario import MulticastScenario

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
