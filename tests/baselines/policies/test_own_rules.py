import gymnasium as gym
import numpy as np
import pytest
from support import play

import baselines
from wimax_env import Cell, InputError, draw_cells


class BestLinkFirst(baselines.Reference):
    def order(self, frame):
        return np.argsort(-frame.cell.cqs, kind="stable")


class KeepsItsViewers(baselines.Reference):
    def order(self, frame):
        return np.argsort(-frame.values * (1 + 100 * frame.was_satisfied), kind="stable")


def test_a_rule_is_served_first_fit(figure2):
    assert baselines.solve(figure2, BestLinkFirst).satisfied == [2, 5]


@pytest.mark.parametrize("env_id", ["WimaxMulticast-v0", "WimaxStream-v0", "WimaxBroadcast-v0"])
def test_a_comparison_scores_a_rule_as_the_environment_does(env_id):
    arguments = {"subscribers": 20} | ({} if "Multicast" in env_id else {"frames": 4})
    env = gym.make(env_id, split="test", **arguments)
    rewards = play(env, KeepsItsViewers(env), env.reset(seed=0)[0])
    report = baselines.compare_episodes([KeepsItsViewers], env_id, 1, **arguments)
    assert report.mean("KeepsItsViewers") == pytest.approx(
        sum(rewards) / arguments.get("frames", 1)
    )
    assert sum(rewards) > 0


def test_subclasses_of_the_references():
    class Renamed(baselines.BGWA_NT):
        name = "mine"

    class Unnamed(baselines.BGWA_NT):
        pass

    class Halved(baselines.BGWA_NT):
        def order(self, frame):
            return super().order(frame)[:1]

    report = baselines.compare([Renamed, Unnamed, Halved], draw_cells(10))
    assert (
        report.mean("mine")
        == report.mean("Unnamed")
        == report.mean("bgwa_nt")
        > report.mean("Halved")
    )


@pytest.mark.parametrize("order", [[7], [-1], [0.5], None])
def test_a_wrong_order_is_named(order):
    class Wrong(baselines.Reference):
        def order(self, frame):
            return order

    with pytest.raises(InputError, match=r"Wrong.order\(\) must return indices from 0 to 0"):
        baselines.solve(Cell([], 80, [(0, 2, 64)]), Wrong)
