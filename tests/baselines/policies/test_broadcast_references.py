import gymnasium as gym
import numpy as np
import pytest
from hypothesis import example, given, settings
from support import broadcast_cells, play

import baselines
from baselines.exact.brute_force import tables_giving
from wimax_env import BroadcastCell, Channel, Ladder, check_allocation
from wimax_env.envs.broadcast.frame import BroadcastFrame
from wimax_env.envs.kinds import KINDS

NAMES = KINDS["broadcast"].references.listed
LADDER = Ladder([60, 180], [40, 60])
GROUP = BroadcastCell(
    [], 70, [(0, 1, 0, 2), (0, 4, 0, 2), (0, 4, 0, 2), (0, 6, 0, 2)], [LADDER], radio="paper"
)


@pytest.mark.parametrize(
    ("name", "layers", "used_khz"),
    [
        ("worst_user", [1, 1, 1, 1], 60),  # the base at CQ 1; its second layer would take 120 more
        ("opportunistic", [0, 2, 2, 2], 45),  # 4 x 3 receivers beats 1 x 4 and 6 x 1
        ("unicast", [0, 1, 1, 2], 60),  # three bases for 40, then the cheapest second layer
        ("optimal", [0, 2, 2, 2], 45),
    ],
)
def test_rules_on_one_group(name, layers, used_khz):
    result = baselines.solve(GROUP, name)
    assert (result.layers, result.used_khz) == (layers, pytest.approx(used_khz))


# Rounding once let the padding of the shorter ladder look better than its only layer.
UNEVEN = BroadcastCell(
    [], 153, [(0, 0.1523, 0, 1)], [Ladder([23], [25]), Ladder([10, 20], [0, 0])], radio="3gpp"
)


@settings(max_examples=40)
@given(broadcast_cells())
@example(UNEVEN)
def test_stepping_reaches_what_solve_gives(cell):
    best = baselines.solve(cell, "optimal").value
    for name in (*NAMES, "random"):
        rule = baselines.policies.reference.REFERENCES[name]
        env = gym.make("WimaxBroadcast-v0", cells=[cell], frames=1, report_delay=0)
        policy = rule(env, {}) if name in ("backoff", "olla", "expected") else rule(env)
        rewards, solved = play(env, policy, env.reset(seed=0)[0]), baselines.solve(cell, name)
        check_allocation(cell, solved)
        assert sum(rewards) == pytest.approx(solved.value), name
        assert solved.value <= best + 1e-9 or name == "unicast"


@given(broadcast_cells())
def test_greedy_leaves_nothing_that_pays_and_fits(cell):
    frame, layers = (
        BroadcastFrame.of(cell),
        np.array(baselines.solve(cell, "greedy").layers, np.int64),
    )
    left = frame.budget - baselines.solve(cell, "greedy").used_khz * cell.radio.units_per_khz
    for index, viewer in enumerate(cell.viewers):
        worths, more = frame.worths[viewer.programme], layers.copy()
        more[index] = viewer.max_layers
        if worths[more[index]] > worths[layers[index]]:
            assert (
                tables_giving(frame, more)[1] - tables_giving(frame, layers)[1]
                > left - 1e-3 * frame.budget
            )


def test_margins_pay_when_reports_are_late_and_only_then():
    names = ["optimal", "myopic", "olla", "clairvoyant", "unicast", "worst_user"]
    late = baselines.compare_episodes(
        names, "broadcast", 4, frames=12, subscribers=40, bandwidth_khz=4000
    )
    order = ["unicast", "myopic", "backoff", "expected", "clairvoyant"]
    assert sorted(order, key=late.mean) == order
    assert late.mean("olla") > late.mean("myopic")
    assert late.mean("backoff", "failed_share") < late.mean("myopic", "failed_share")
    fresh = baselines.compare_episodes(
        names, "broadcast", 2, frames=4, subscribers=20, report_delay=0
    )
    assert fresh.mean("myopic") == pytest.approx(fresh.mean("clairvoyant"))
    assert fresh.mean("myopic", "failed_share") == 0


def test_ollas_margin_rises_on_failures_and_falls_on_successes():
    def margins(channel):
        env = gym.make("WimaxBroadcast-v0", frames=12, subscribers=20, channel=channel)
        policy = baselines.OLLA(env, {"margin_db": 1.0})
        play(env, policy, env.reset(seed=0)[0])
        return [margin_db for margin_db, _ in policy.memories[0]["viewers"].values()]

    steady = margins(Channel(correlation=1, speed_m_per_frame=0, leave_probability=0))
    assert (min(steady), max(steady) <= 1) == (0, True)
    assert np.mean(margins(Channel(correlation=0, leave_probability=0))) > 1.5
