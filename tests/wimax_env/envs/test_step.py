"""The compiled step against a plain transcription of Algorithm 1."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import OBJECTIVES, cells, env_for
from transcription import Tables, profit

from wimax_env import Cell, check_allocation, decode_observation


@settings(max_examples=300)
@given(cells(), st.sampled_from(OBJECTIVES), st.data())
def test_step_equals_algorithm_1(cell, objective, data):
    env, observation, info = env_for(cell, objective=objective, max_subscribers=cell.size + 2)
    paper, total, over = Tables(cell), 0.0, False
    while not over:
        assert np.flatnonzero(info["action_mask"]).tolist() == [*paper.legal(), cell.size + 2]
        assert observation in env.observation_space
        action = data.draw(st.integers(0, cell.size + 1))
        before, legal = paper.satisfied(), action in paper.legal()
        needed, reclaimed, _ = paper.quote(action) if legal else (0, 0, None)
        gain = decode_observation(observation)["gain"][action]
        observation, reward, terminated, truncated, info = env.step(action)
        if legal:
            paper.serve(action)
            assert gain == pytest.approx(reward, rel=1e-5)
        total, over = total + reward, terminated or truncated
        allocation = env.unwrapped.allocation
        assert info["illegal_action"] is not legal
        assert info["spent_khz"] == pytest.approx(float(needed - reclaimed))
        assert info["reclaimed_khz"] == pytest.approx(float(reclaimed))
        assert info["remaining_khz"] == pytest.approx(float(paper.residual), abs=1e-4)
        newly = sorted(set(paper.satisfied()) - set(before))
        assert np.flatnonzero(info["newly_satisfied"]).tolist() == newly
        assert allocation.satisfied == paper.satisfied()
        assert [list(t.values()) for t in allocation.tables] == [
            list(t.values()) for t in paper.rows
        ]
        assert allocation.used_khz <= cell.bandwidth_khz
        assert terminated is (not paper.legal())
    check_allocation(cell, allocation)
    in_kilobits = 1000 if objective == "throughput" else 1
    assert total == pytest.approx(float(profit(cell, paper.satisfied(), objective)) / in_kilobits)
    assert total == pytest.approx(allocation.value)


@given(cells(), st.randoms())
def test_tables_do_not_depend_on_order(cell, random):
    results = []
    for order in (range(cell.size), random.sample(range(cell.size), cell.size)):
        env, _, _ = env_for(cell.with_bandwidth(1e6))
        for action in order:
            env.step(action)
        results.append(env.unwrapped.allocation)
    assert results[0] == results[1]


@pytest.mark.parametrize(("budget", "legal"), [(160 / 3, 1), (160 / 3 - 1e-9, 0)])
def test_a_fit_is_exact_to_the_last_digits(budget, legal):
    _, _, info = env_for(Cell([6], budget, [(1, 4, 128)]))
    assert info["action_mask"].tolist() == [legal, 1]


def test_those_who_overhear_count_when_the_budget_is_spent():
    env, _, _ = env_for(Cell([2], 128, [(1, 2, 128), (0, 4, 64), (0, 1, 64)]), objective="users")
    _, reward, terminated, _, info = env.step(0)
    assert (reward, terminated, info["remaining_khz"]) == (2, True, 0)


def test_stop_ends_the_episode(figure2):
    env, _, _ = env_for(figure2)
    assert env.step(6)[1:4] == (0, True, False)
    assert env.step(1)[1:3] == (0, True)
    assert env.unwrapped.allocation.satisfied == []


def test_illegal_picks_are_truncated(figure2):
    env, _, _ = env_for(figure2, max_subscribers=9)
    assert [env.step(8)[3] for _ in range(10)] == [False] * 9 + [True]


@pytest.mark.parametrize(
    "cell",
    [Cell([], 100, []), Cell([2], 100, []), Cell([], 0, [(0, 6, 64)]), Cell([], 9, [(0, 6, 64)])],
)
@pytest.mark.parametrize("env_id", ["WimaxMulticast-v0", "WimaxStream-v0"])
def test_cells_with_nothing_to_do_are_valid(env_id, cell):
    env = gym.make(env_id, **({"frames": 1} if "Stream" in env_id else {}))
    _, info = env.reset(seed=0, options={"cell": cell})
    assert info["action_mask"].sum() == 1
    assert env.step(env.action_space.n - 1)[1:4] == (0, True, False)


def test_observation_names_the_state(figure2):
    env, _, _ = env_for(figure2, max_subscribers=8)
    parts = decode_observation(env.step(3)[0])
    expected = {
        "present": [1, 1, 1, 1, 1, 1],
        "satisfied": [0, 0, 0, 1, 0, 0],
        "legal": [1, 1, 1, 0, 1, 1],
        "station": [0, 0, 1, 1, 1, 2],
        "cq": [2, 4, 6, 4, 4, 6],
        "bs_cq": [2, 4, 6, 6, 6, 4],
        "rate_kbps": [64, 128, 192, 64, 128, 64],
        "value": [0.064, 0.128, 0.192, 0.064, 0.128, 0.064],
        "gain": [0.064, 0.128, 0.192, 0, 0.128, 0.064],
        "station_demand": [0.192, 0.192, 0.32, 0.32, 0.32, 0.064],
        "bs_cost_khz": [32 - 64 / 6, 32 - 64 / 6, 128 / 6, 0, 64 / 6, 16 - 64 / 6],
        "relay_cost_khz": [0, 0, 128 / 6, 0, 16, 64 / 6],
        "received_kbps": [0, 0, 64, 64, 64, 0],
        "bs_received_kbps": [0, 0, 64, 64, 64, 0],
    }
    for name, values in expected.items():
        assert parts.pop(name).tolist() == pytest.approx([*values, 0, 0], rel=1e-5), name
    assert parts == pytest.approx({"bandwidth_khz": 80, "remaining_khz": 160 / 3, "steps": 1})


def test_extreme_cells_stay_inside_the_observation_space():
    cell = Cell([1] * 1000, 1e12, [(1000, 1, 1e12), (0, 6, 1e-3), (999, 1, 1e11)])
    env, observation, _ = env_for(cell)
    assert observation in env.observation_space
    assert decode_observation(observation)["station"].tolist() == [1000, 0, 999]
    assert env.step(2)[0] in env.observation_space
