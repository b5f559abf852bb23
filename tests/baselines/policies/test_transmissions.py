import itertools
import re

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import broadcast_cells, play

import baselines
from wimax_env import BroadcastCell, InputError, Ladder

CELL = BroadcastCell([], 70, [(0, 1, 0, 2)], [Ladder([60, 180], [40, 60])], radio="paper")
SMALL = {"frames": 5, "subscribers": 30, "bandwidth_khz": 3000}


def sending(transmissions):
    class Mine(baselines.Reference):
        def transmissions(self, frame):
            return transmissions

    return Mine


def rewards(rule, *settings):
    env = gym.make("WimaxBroadcast-v0", **SMALL)
    return play(env, rule(env, *settings), env.reset(seed=1)[0])


@pytest.fixture(scope="module")
def conventional(root):
    manual = (root / "docs" / "broadcast.md").read_text("utf-8")
    names = {"baselines": baselines, "np": np}
    exec(re.search(r"class Conventional.*?\n\n\n", manual, re.DOTALL)[0], names)
    return names["Conventional"]


@given(broadcast_cells())
def test_the_manuals_rule_is_worst_user_on_any_cell(conventional, cell):
    ours, built_in = baselines.solve(cell, conventional), baselines.solve(cell, "worst_user")
    assert (ours.tables, ours.used_khz) == (built_in.tables, built_in.used_khz)


def test_the_manuals_rule_is_worst_user_in_an_episode(conventional):
    assert rewards(conventional) == rewards(baselines.WorstUser)
    assert sum(rewards(conventional)) > 0


@settings(max_examples=40)
@given(broadcast_cells(), st.integers(0, 99))
def test_triples_do_what_those_actions_do(cell, seed):
    env = gym.make("WimaxBroadcast-v0", cells=[cell], frames=1, report_delay=0).unwrapped
    env.reset(seed=0)
    sizes = len(cell.relay_cq) + 1, len(cell.programmes), len(cell.radio.efficiencies)
    triples = np.random.default_rng(seed).integers(sizes, size=(25, 3))
    for triple in triples:
        if env.action_masks()[env.action(*triple)] and env.step(env.action(*triple))[2]:
            break
    solved = baselines.solve(cell, sending(triples))
    assert (solved.tables, solved.layers) == (env.allocation.tables, env.allocation.layers)


@pytest.mark.parametrize("name", ["BGWA_NT", "Greedy", "Myopic", "WorstUser", "OLLA"])
def test_a_subclass_keeps_or_changes_a_built_in_rules_transmissions(name):
    rule, settings = getattr(baselines, name), [{"margin_db": 1.0}] * (name == "OLLA")

    class Same(rule):
        def transmissions(self, frame):
            return super().transmissions(frame)

    class Silent(rule):
        def transmissions(self, frame):
            return []

    assert rewards(Same, *settings) == rewards(rule, *settings)
    assert sum(rewards(Silent, *settings)) == 0


@pytest.mark.parametrize(
    ("transmissions", "message"),
    [
        *(
            (wrong, r"Mine.transmissions\(\) must give .* below \(1, 1, 4\)")
            for wrong in (None, [(0, 0)], [(1, 0, 0)], [(0, 0, -1)], [(0, 0, 0.5)], (0, 0, 0))
        ),
        ([(0, 0, 0, 3)], "the layers in Mine"),
        (itertools.repeat((0, 0, 0)), "must end"),
    ],
)
def test_wrong_transmissions_are_named(transmissions, message, monkeypatch):
    monkeypatch.setattr("baselines.policies.broadcast._MAX_TRANSMISSIONS", 9)
    with pytest.raises(InputError, match=message):
        baselines.solve(CELL, sending(transmissions))


@pytest.mark.parametrize(
    "wrong", [None, (0, 0), (1, 0, 0), (0, 0, 0, 1, 1), (0, 0, 0, 0.5), (0, 0, 6), (0, 0, 1.5)]
)
def test_only_a_wrong_modulation_is_taken_for_a_cq(wrong):
    with pytest.raises(InputError, match="must give") as caught:
        baselines.solve(CELL, sending([wrong]))
    assert ("not a CQ" in str(caught.value)) == (wrong in [(0, 0, 6), (0, 0, 1.5)])


def test_a_rule_with_only_transmissions_refuses_a_cell(figure2):
    with pytest.raises(InputError, match="plays only broadcasts"):
        baselines.solve(figure2, sending([]))
