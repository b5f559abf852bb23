"""The plans that algorithms return, and first fit, which builds one."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from wimax_env.core.bands import measure_bands, widening
from wimax_env.core.jit import kernel
from wimax_env.core.state import State, make_state
from wimax_env.core.tables import hop_costs, serve
from wimax_env.model.allocation import Allocation, allocation_of, tables_serving
from wimax_env.model.cell import Cell


@dataclass(frozen=True)
class Plan:
    """SSs in the order in which to serve them, and the cumulative tables that result."""

    picks: np.ndarray
    tables: np.ndarray
    paid_khz: float | None = None  # where an algorithm pays more than its tables cost
    bound: float | None = None  # on the optimum's value, where a search for it was cut short

    def allocation(self, cell: Cell, values: np.ndarray) -> Allocation:
        allocation = allocation_of(cell, self.tables, values)
        return allocation if self.paid_khz is None else replace(allocation, used_khz=self.paid_khz)


@dataclass(frozen=True)
class Schedule:
    """The plan for a whole episode of a stream."""

    slots: list[np.ndarray]  # for each frame, the slots to satisfy
    value: float  # the episode's return
    bound: float | None = None  # on any policy's return, where the search was cut short


def plan_serving(cell: Cell, picks: np.ndarray) -> Plan:
    """The plan that serves these SSs, whatever it costs."""
    return Plan(picks, tables_serving(cell, picks))


def first_fit(state: State, order: np.ndarray) -> Plan:
    """Serve each SS in `order` if it fits, from the state's tables on. The state is unchanged."""
    tables = state.tables[0].copy()
    taken = np.zeros(len(order), np.bool_)
    _first_fit(state, tables, order, taken)
    return Plan(order[taken], tables)


def random(cell: Cell, seed: int) -> Plan:
    """Pick a legal SS at random each step. The seed and the cell decide the picks.

    An illegal SS never becomes legal, so this is first fit in a shuffled order.
    """
    columns = np.r_[cell.relay_cq, cell.bandwidth_khz, cell.stations, cell.cqs, cell.rates_kbps]
    rng = np.random.default_rng([seed, zlib.crc32(columns.tobytes())])
    return first_fit(make_state(cell, np.zeros(cell.size)), rng.permutation(cell.size))


def outweighing(values: np.ndarray) -> float:
    """Return a worth above all these together, so that a best plan keeps whatever has it."""
    return 2 * float(np.abs(values).sum()) or 1.0


def satisfied_mask(cell: Cell, plan: Plan) -> np.ndarray:
    return plan.tables[cell.stations, cell.qualities] >= cell.rates_kbps


@kernel
def _first_fit(state: State, tables: np.ndarray, order: np.ndarray, taken: np.ndarray) -> None:
    used, budget, relays = state.cells[0].used, state.cells[0].budget, state.cells[0].relays
    measure_bands(state.bands, 0, relays, tables, state.row_costs)
    for position, index in enumerate(order):
        ss = state.subscribers[0, index]
        bs_cost, own_cost = hop_costs(tables, ss, state.row_costs)
        relay_cost = widening(state.bands, 0, ss.station, own_cost)
        if bs_cost + own_cost > 0 and used + bs_cost + relay_cost <= budget:
            used += bs_cost + relay_cost
            serve(tables, ss, state.row_costs)
            measure_bands(state.bands, 0, relays, tables, state.row_costs)
            taken[position] = True
