"""The worked examples of the paper's Figures 2 to 7."""

import numpy as np
import pytest
from support import env_for

import baselines
from baselines.heuristics import gwa
from wimax_env import Cell


def used_rows(allocation):
    return [{cq: rate for cq, rate in table.items() if rate} for table in allocation.tables]


def test_figure4_weights_and_order(figure2):
    weights = gwa.weights(figure2, "throughput")
    assert weights.tolist() == [2, 4, 3, 2.4, 2.4, 2.4]
    assert np.argsort(-weights, kind="stable").tolist() == [1, 2, 3, 4, 5, 0]


def test_figure5_tables_fit_exactly(figure2):
    env, _, _ = env_for(figure2)
    infos = [env.step(action)[-1] for action in (1, 2, 3)]
    assert used_rows(env.unwrapped.allocation) == [{4: 128, 6: 64}, {4: 64, 6: 128}, {}]
    assert env.unwrapped.allocation.used_khz == 80
    assert [info["reclaimed_khz"] for info in infos] == [0, 0, pytest.approx(64 / 6)]
    assert infos[-1]["spent_khz"] == pytest.approx(64 / 4 - 64 / 6)


def test_figure6_users_and_order(figure2):
    weights = gwa.weights(figure2, "users")
    alone_khz = [32, 32, 64, 80 / 3, 160 / 3, 80 / 3]
    assert weights * alone_khz == pytest.approx([1, 1, 1, 1, 2, 1])
    assert np.argsort(-weights, kind="stable").tolist() == [3, 4, 5, 0, 1, 2]


def test_figure7_replays_through_step(figure2):
    env, _, _ = env_for(figure2, objective="users")
    infos = [env.step(action)[-1] for action in (3, 4, 5, 0, 1, 2)]
    left = ["skip" if i["illegal_action"] else round(i["remaining_khz"], 2) for i in infos]
    assert left == [53.33, 26.67, 10.67, "skip", 5.33, "skip"]
    for allocation in (env.unwrapped.allocation, baselines.solve(figure2, "gwa_su", "users")):
        assert allocation.satisfied == [1, 3, 4, 5]
        assert used_rows(allocation) == [{4: 128}, {4: 128}, {6: 64}]


@pytest.mark.parametrize(
    ("policy", "budget", "throughput"),
    [
        ("bgwa_nt", 80, 384),
        ("bgwa_nt", 79, 320),
        ("optimal", 80, 384),
        ("optimal", 79, 384),
        ("optimal", 112, 640),
        ("bgwa_nt", 112, 640),
        ("optimal", 111.999, 576),
    ],
)
def test_figure2_throughput(figure2, policy, budget, throughput):
    assert baselines.solve(figure2.with_bandwidth(budget), policy).throughput_kbps == throughput


def test_second_pass_wins():
    cell = Cell([6, 6], 854, [(1, 6, 64), (2, 4, 2048)])
    assert baselines.solve(cell, "gwa_nt").throughput_kbps == 64
    assert baselines.solve(cell, "bgwa_nt").throughput_kbps == 2048


def test_serving_ss13_satisfies_ss12_and_not_the_reverse(figure2):
    for action, satisfied in ((4, [3, 4]), (3, [3])):
        env, _, _ = env_for(figure2)
        assert np.flatnonzero(env.step(action)[-1]["newly_satisfied"]).tolist() == satisfied
