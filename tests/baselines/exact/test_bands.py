"""The optimum and the references on cells whose relays share bands."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import OBJECTIVES, banded_cells, many_rates

import baselines
from baselines.exact import dynamic
from wimax_env import Cell, InputError, check_allocation, draw_cells

RULES = ["bgwa_nt", "bgwa_su", "gwa_nt", "bgwa_reserved_nt", "greedy", "priced", "naive", "random"]


@settings(max_examples=150)
@given(banded_cells(10), st.sampled_from(OBJECTIVES))
def test_three_methods_agree(cell, objective):
    best = baselines.optimum(cell, objective, method="brute_force").allocation.value
    for method in ("dp", "milp"):
        result = baselines.optimum(cell, objective, method=method)
        check_allocation(cell, result.allocation)
        assert result.exact
        assert result.allocation.value == pytest.approx(best)


@pytest.mark.parametrize("radio", ["paper", "3gpp"])
def test_highs_agrees_on_city_cells(radio):
    for cell in draw_cells(3, env="reuse", subscribers=50, relays=6, radio=radio):
        fast, highs = (baselines.optimum(cell, method=method) for method in ("dp", "milp"))
        assert fast.allocation.value == pytest.approx(highs.allocation.value)


@settings(max_examples=40)
@given(banded_cells(12))
def test_every_rule_keeps_to_the_budget(cell):
    best = baselines.solve(cell, "optimal").value
    for rule in RULES:
        allocation = baselines.solve(cell, rule)
        check_allocation(cell, allocation)
        assert allocation.value <= best + 1e-9


@pytest.mark.parametrize("rule", [*RULES, "optimal"])
def test_no_rule_ignores_the_bands(rule):
    arguments = [6, 6, 6], 600, [(1, 1, 384), (2, 1, 384), (3, 1, 384)]  # 64 kHz, then 384
    assert len(baselines.solve(Cell(*arguments, bands=[0, 0, 0]), rule).satisfied) == 3
    assert len(baselines.solve(Cell(*arguments), rule).satisfied) < 3


def test_the_papers_bound_is_refused():
    with pytest.raises(InputError, match="band"):
        baselines.bgwa_bound(draw_cells(1, env="reuse")[0])


def test_priced_leads_bgwa_which_leads_greedy():
    report = baselines.compare([], draw_cells(200, split="validation", env="reuse"))
    assert report.interval("priced", "bgwa_nt").low > 0
    assert report.interval("bgwa_nt", "greedy").low > 0
    assert "of the viewers are in coverage" in repr(report)


def test_a_time_limit_gives_a_bound_and_an_allocation(monkeypatch):
    monkeypatch.setattr(dynamic, "_POOL_SIZES", (64,))
    cell = Cell(**many_rates(200, 10).to_dict() | {"bands": [0, 1] * 5})
    result = baselines.optimum(cell, time_limit_s=0)
    check_allocation(cell, result.allocation)
    assert not result.exact
    assert result.bound >= result.allocation.value >= baselines.solve(cell, "greedy").value > 0
