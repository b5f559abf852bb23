"""A check of allocations that shares no code with the environment or the solvers."""

import math
from typing import cast

import numpy as np

from wimax_env.model.allocation import Allocation
from wimax_env.model.broadcast import AnyAllocation, AnyCell, BroadcastAllocation, BroadcastCell
from wimax_env.model.cell import Cell

# Profiles with no small common cost unit, such as 3GPP's, round each cost down by less than this.
_COST_TOLERANCE = 1e-8
_RATE_TOLERANCE = 1e-12


class InvalidAllocationError(ValueError):
    """An allocation is over budget, or misstates what its tables deliver."""


def check_allocation(cell: AnyCell, allocation: AnyAllocation) -> None:
    """Raise `InvalidAllocationError` unless the tables fit and satisfy exactly those listed.

    Args:
        cell: the problem.
        allocation: the answer to check.
    """
    if isinstance(cell, BroadcastCell):
        _check_broadcast(cell, cast(BroadcastAllocation, allocation))
    else:
        _check_multicast(cell, cast(Allocation, allocation))


def _check_rows(cell: AnyCell, rows: list[tuple[float, float]]) -> None:
    for cq, rate in rows:
        if cq not in cell.radio.efficiencies or not rate >= 0:
            raise InvalidAllocationError(f"a table sends {rate} kbit/s at CQ {cq}")


def _check_cost(cell: AnyCell, rows: list[tuple[float, float]], allocation: AnyAllocation) -> None:
    """Check that these (CQ, rate) rows cost no more than claimed, and fit the budget."""
    cost_khz = math.fsum(rate / cq for cq, rate in rows)
    slack = 1 + _COST_TOLERANCE * max(1, cell.radio.efficiencies[-1] / 10)
    if not cost_khz <= allocation.used_khz * slack:
        raise InvalidAllocationError(f"the tables cost {cost_khz} kHz, not {allocation.used_khz}")
    if not allocation.used_khz <= cell.bandwidth_khz * (1 + _RATE_TOLERANCE):
        raise InvalidAllocationError(f"{allocation.used_khz} kHz used of {cell.bandwidth_khz}")


def _check_multicast(cell: Cell, allocation: Allocation) -> None:
    tables = allocation.tables
    if len(tables) != len(cell.relay_cq) + 1:
        raise InvalidAllocationError(f"{len(tables)} tables for {len(cell.relay_cq) + 1} stations")
    _check_rows(cell, [row for table in tables for row in table.items()])
    tables_by_band: dict[object, list[dict[float, float]]] = {}
    for band, table in zip(cell.bands or range(len(cell.relay_cq)), tables[1:], strict=True):
        tables_by_band.setdefault(band, []).append(table)
    widest = [
        max(sharing, key=lambda table: math.fsum(rate / cq for cq, rate in table.items()))
        for sharing in tables_by_band.values()
    ]
    _check_cost(cell, [row for table in (tables[0], *widest) for row in table.items()], allocation)
    decoded = [
        {
            receiver: sum(rate for cq, rate in table.items() if cq <= receiver)
            * (1 + _RATE_TOLERANCE)
            for receiver in cell.radio.efficiencies
        }
        for table in tables
    ]
    satisfied = [
        index
        for index, (station, cq, rate) in enumerate(cell.subscribers)
        if decoded[station][cq] >= rate
        and (station == 0 or decoded[0][cell.relay_cq[station - 1]] >= rate)
    ]
    if satisfied != list(allocation.satisfied):
        raise InvalidAllocationError(
            f"the tables satisfy {satisfied!r:.200}, not {allocation.satisfied!r:.200}"
        )
    throughput = math.fsum(cell.subscribers[index].rate_kbps for index in satisfied)
    if not math.isclose(throughput, allocation.throughput_kbps):
        raise InvalidAllocationError(
            f"the throughput is {throughput} kbit/s, not {allocation.throughput_kbps}"
        )


def _check_broadcast(cell: BroadcastCell, allocation: BroadcastAllocation) -> None:
    rows = [row for table in allocation.tables.values() for row in table.items()]
    worth = 0.0
    for index, (viewer, claimed) in enumerate(zip(cell.viewers, allocation.layers, strict=True)):
        ladder = cell.programmes[viewer.programme]
        relay = viewer.station
        hops = [(0, cell.relay_cq[relay - 1]), (relay, viewer.cq)] if relay else [(0, viewer.cq)]
        if allocation.unicast:
            layers = claimed
            rows += [(cq, (0, *ladder.rates_kbps)[claimed]) for _, cq in hops]
        else:
            received_kbps = min(
                sum(
                    rate
                    for sent_at, rate in allocation.tables[sender, viewer.programme].items()
                    if sent_at <= cq
                )
                for sender, cq in hops
            )
            layers = sum(
                rate <= received_kbps * (1 + _RATE_TOLERANCE) for rate in ladder.rates_kbps
            )
        if claimed != min(layers, viewer.max_layers):
            raise InvalidAllocationError(f"viewer {index} gets {layers} layers, not {claimed}")
        worth += (0, *ladder.qualities)[claimed] / 100
    _check_rows(cell, rows)
    _check_cost(cell, rows, allocation)
    if not math.isclose(worth, allocation.value, abs_tol=1e-12):
        raise InvalidAllocationError(f"the viewers are worth {worth}, not {allocation.value}")


def tables_khz(tables: np.ndarray, efficiencies: np.ndarray, budgets_khz: np.ndarray) -> np.ndarray:
    """The bandwidth that each frame's cumulative tables take. Raises if one is over its budget."""
    rows = np.diff(tables, axis=-1, prepend=0.0)
    used_khz = (rows / efficiencies).reshape(len(tables), -1).sum(axis=1)
    slack = 1 + _COST_TOLERANCE * max(1, efficiencies[-1] / 10)
    if (rows < 0).any() or not (used_khz <= budgets_khz * slack).all():
        raise InvalidAllocationError(f"tables of {used_khz} kHz under budgets of {budgets_khz}")
    return used_khz
