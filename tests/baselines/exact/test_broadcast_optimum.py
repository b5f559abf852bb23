import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import broadcast_cells, cells

import baselines
from baselines.exact import dynamic
from baselines.exact.optimum import best_tables
from wimax_env import BroadcastCell, Cell, Ladder, check_allocation, draw_cells, load_radio
from wimax_env.core.state import make_state
from wimax_env.envs.broadcast.frame import BroadcastFrame


def drawn(rng):
    radio = load_radio(rng.choice(["paper", "paper", "802.16e", "3gpp"]))
    ladders = [
        Ladder(np.cumsum(rng.integers(20, 300, size)), np.cumsum(rng.integers(0, 40, size)))
        for size in rng.integers(1, 4, rng.integers(1, 4))
    ]
    relays = rng.choice(radio.efficiencies, rng.integers(0, 3))
    viewers = [
        (
            rng.integers(len(relays) + 1),
            rng.choice(radio.efficiencies),
            rng.integers(len(ladders)),
            rng.integers(1, 4),
        )
        for _ in range(rng.integers(1, 6))
    ]
    return BroadcastCell(relays, rng.integers(10, 500), viewers, ladders, radio=radio)


@pytest.mark.parametrize("part", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_three_methods_agree_on_a_thousand_cells(part):
    """Every other cell gets a budget that its optimum fits exactly."""
    rng, scarce = np.random.default_rng(part), 0
    for index in range(500):
        cell = drawn(rng)
        cell = (
            cell.with_bandwidth(baselines.optimum(cell).allocation.used_khz) if index % 2 else cell
        )
        results = [
            baselines.optimum(cell, method=method) for method in ("dp", "milp", "brute_force")
        ]
        for result in results:
            check_allocation(cell, result.allocation)
            assert result.exact
            assert result.bound == pytest.approx(results[0].bound), cell
        scarce += 0 < sum(results[0].allocation.layers) < cell.max_layers.sum()
    assert scarce > 200


@settings(max_examples=60)
@given(broadcast_cells(), st.integers(0, 99))
def test_dp_equals_milp_under_any_worths(cell, seed):
    frame = BroadcastFrame.of(cell)
    values = np.random.default_rng(seed).normal(size=frame.viewer_rewards(False).shape)
    values = np.take_along_axis(
        values, np.minimum(np.arange(values.shape[1]), cell.max_layers[:, None]), 1
    )
    worth = frame.worth_at(cell.qualities, values)
    dp, milp = (
        np.take_along_axis(worth, best_tables(frame, worth, m)[0].picks[..., None], -1).sum()
        for m in ("dp", "milp")
    )
    assert dp == pytest.approx(milp)


@given(cells(12), st.integers(1, 900))
def test_one_programme_that_pays_only_at_the_top_is_the_papers_problem(cell, rate):
    ladder = Ladder([rate / 4, rate / 2, rate], [0, 0, 100])
    viewers = [(ss.station, ss.cq, 0, 3) for ss in cell.subscribers]
    same = Cell(
        cell.relay_cq,
        cell.bandwidth_khz,
        [(*ss[:2], rate) for ss in cell.subscribers],
        radio=cell.radio,
    )
    ours = BroadcastCell(cell.relay_cq, cell.bandwidth_khz, viewers, [ladder], radio=cell.radio)
    assert baselines.solve(ours, "optimal").value == baselines.solve(same, "optimal", "users").value
    for name in ("bgwa_nt", "bgwa_su", "gwa_su"):
        served = [at for at, layers in enumerate(baselines.solve(ours, name).layers) if layers == 3]
        assert served == baselines.solve(same, name).satisfied


@pytest.mark.parametrize("radio", ["paper", "3gpp"])
def test_pruning_keeps_the_optimum(radio):
    rng = np.random.default_rng(0)
    for cell in draw_cells(150, radio=radio, subscribers=(1, 80), bandwidth_khz=(50, 8000)):
        values = rng.normal(1, 1, cell.size) * cell.rates_kbps
        plain, pruned = (
            dynamic.best_additions(make_state(cell, values), 0, values, pruned=p)
            for p in (False, True)
        )
        assert values[pruned].sum() == pytest.approx(values[plain].sum())


def test_a_time_limited_answer_is_never_below_greedy():
    cell = max(
        (drawn(np.random.default_rng(seed)) for seed in range(20)),
        key=lambda c: baselines.solve(c, "greedy").value,
    )
    result = baselines.optimum(cell, method="milp", time_limit_s=0)
    assert not result.exact
    assert result.bound >= result.allocation.value >= baselines.solve(cell, "greedy").value > 0
