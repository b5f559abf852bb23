import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import OBJECTIVES, cells, env_for, many_rates
from transcription import Tables

import baselines
from baselines.exact import dynamic, milp
from baselines.heuristics.plan import plan_serving
from wimax_env import InputError, InvalidAllocationError, check_allocation, draw_cells

METHODS = ("dp", "milp", "brute_force")


def agree(cell, objective, methods=METHODS):
    results = [baselines.optimum(cell, objective, method=method) for method in methods]
    for result in results:
        check_allocation(cell, result.allocation)
        assert result.exact
        assert result.bound == pytest.approx(results[0].allocation.value, rel=1e-9), cell
    return results[0].allocation


@pytest.mark.parametrize(
    "part", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 8))]
)
def test_three_methods_agree_on_thousands_of_cells(part):
    """Of each 300, a third get a budget that the optimum fits exactly, and a third a hair less."""
    drawn = draw_cells(100, part, subscribers=(1, 12), relays=(0, 5), bandwidth_khz=(30, 3000))
    for index, cell in enumerate(drawn):
        objective = OBJECTIVES[index % 2]
        best = agree(cell, objective)
        assert agree(cell.with_bandwidth(best.used_khz), objective).value == pytest.approx(
            best.value
        )
        tighter = agree(cell.with_bandwidth(best.used_khz * (1 - 1e-11)), objective)
        assert tighter.value < best.value or not best.satisfied


@settings(max_examples=60)
@given(cells(6), st.data())
def test_any_values_against_every_subset(cell, data):
    tenths = st.lists(st.integers(-30, 99), min_size=cell.size, max_size=cell.size)
    values = np.array(data.draw(tenths)) / 10
    best = 0.0
    for chosen in itertools.product([False, True], repeat=cell.size):
        tables = Tables(cell)
        for index in np.flatnonzero(chosen):
            tables.serve(index)
        best = max(best, values[tables.satisfied()].sum())
    assert agree(cell, values).value == pytest.approx(best)


@pytest.mark.parametrize("radio", ["paper", "802.16e", "3gpp"])
def test_dp_equals_milp_at_full_size(radio):
    rng = np.random.default_rng(0)
    for cell in draw_cells(4, radio=radio, subscribers=150):
        assert agree(cell, rng.random(150), ("dp", "milp")).satisfied


@given(cells(8))
def test_dp_completes_partly_filled_tables(cell):
    env, _, info = env_for(cell)
    first = int(info["action_mask"].argmax())
    env.step(first)
    if first < cell.size:
        state, values = env.unwrapped.batch.state, cell.rates_kbps.copy()
        added = np.flatnonzero(dynamic.best_additions(state, 0, values))
        completed = plan_serving(cell, np.append(added, first)).allocation(cell, values)
        check_allocation(cell, completed)
        values[first] += 1e6
        assert completed.value + 1e6 == baselines.optimum(cell, values).allocation.value


def test_auto_takes_the_milp_when_states_are_many(figure2, monkeypatch):
    assert baselines.optimum(figure2).method == "dp"
    cell = many_rates(40, 2)
    result = baselines.optimum(cell)
    assert result.method == "milp"
    assert result.bound == pytest.approx(baselines.optimum(cell, method="dp").bound)
    monkeypatch.setattr(dynamic, "_POOL_SIZES", (64,))
    assert baselines.optimum(figure2).method == "milp"


def test_milp_size_does_not_grow_with_n():
    counts = set()
    for size in (200, 20_000):
        programme = milp.Milp()
        programme.add_cell(draw_cells(1, subscribers=size)[0], np.ones(size))
        counts.add((programme._variable_count, programme._row_count))
    assert len(counts) == 1


def test_nothing_that_highs_prints_reaches_stdout(figure2, capfd, monkeypatch):
    from scipy import optimize

    real = optimize.milp

    def chatty(*args, options, **kwargs):
        return real(*args, options={**options, "disp": True}, **kwargs)

    monkeypatch.setattr(optimize, "milp", chatty)
    print("before")
    baselines.optimum(figure2, method="milp")
    print("after")
    assert capfd.readouterr().out == "before\nafter\n"


def test_brute_force_refuses_large_cells():
    with pytest.raises(InputError, match="up to 30 SSs, got 31"):
        baselines.optimum(draw_cells(1, subscribers=31)[0], method="brute_force")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"satisfied": [0, 1, 2, 3]}, "tables satisfy"),
        ({"used_khz": 79.0}, "tables cost"),
        ({"used_khz": 81.0}, "81.0 kHz used"),
        ({"throughput_kbps": 999.0}, "throughput"),
        ({"tables": [{}]}, "1 tables for 3"),
        ({"tables": [{4: -1}, {}, {}]}, "sends -1"),
        ({"tables": [{4: 128}, {4: 64, 6: 128}, {}]}, r"satisfy \[1, 3\]"),
    ],
)
def test_validity_check_catches_false_claims(figure2, change, message):
    allocation = dataclasses.replace(baselines.solve(figure2, "bgwa_nt"), **change)
    with pytest.raises(InvalidAllocationError, match=message):
        check_allocation(figure2, allocation)
