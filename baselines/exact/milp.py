"""The optimum as a mixed-integer linear problem (MILP), solved by HiGHS.

Binary x[t, q, l] says that a receiver of quality q decodes layer l from transmitter t, so the
MILP's size does not depend on N.
"""

import math
from dataclasses import dataclass

import numpy as np

from baselines.exact.highs import SolverError, minimise
from wimax_env.core.state import BUDGET_SLACK
from wimax_env.model.cell import Cell

MAX_VARIABLES = 500_000  # a larger problem takes too long and too much memory even to set up
# HiGHS stops at an absolute gap of 1e-6; scaling the largest value to this makes that negligible.
_LARGEST_VALUE = 1e6


@dataclass
class _Budget:
    """A cell's budget constraint, which must hold exactly, in the radio's whole cost units."""

    variables: np.ndarray
    costs: np.ndarray
    limit: float
    band_numbers: np.ndarray | None = None  # by station, where relays share bands

    def is_exceeded(self, x: np.ndarray) -> bool:
        spent = self.costs * x[self.variables]
        if self.band_numbers is None:
            return math.fsum(spent) > self.limit
        by_station = spent.reshape(len(self.band_numbers), -1).sum(axis=1)
        widths = [by_station[self.band_numbers == band].max() for band in set(self.band_numbers)]
        return math.fsum(widths) > self.limit


class Milp:
    """One or more cells, each under its own budget, with a linear value to maximise."""

    def __init__(self) -> None:
        self._values: list[np.ndarray] = []
        self._budgets: list[_Budget] = []
        self._terms: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._limits: list[np.ndarray] = []
        self._variable_count = self._row_count = 0

    def add_variables(self, values: np.ndarray) -> np.ndarray:
        """Add variables from 0 to 1, each worth its value. Return their indices."""
        if self._variable_count + values.size > MAX_VARIABLES:
            raise SolverError(
                f"the optimum needs over {MAX_VARIABLES:,} variables, one for each station, "
                "modulation and distinct rate"
            )
        self._values.append(values.ravel())
        self._variable_count += values.size
        return np.arange(self._variable_count - values.size, self._variable_count)

    def add_rows(
        self, variables: np.ndarray, factors: np.ndarray | list[float], limit: float
    ) -> None:
        """Require `sum(factors * x[line]) <= limit` for each line of a 2-D array of variables."""
        rows = self._row_count + np.repeat(np.arange(len(variables)), variables.shape[1])
        factors = np.broadcast_to(factors, variables.shape)
        self._terms.append((rows, variables.ravel(), factors.ravel()))
        self._limits.append(np.full(len(variables), limit))
        self._row_count += len(variables)

    def add_tables(self, worth: np.ndarray, rates: np.ndarray, cell: Cell) -> np.ndarray:
        """Add the tables of some programmes under a cell's budget. Returns their binaries.

        `worth` is that of each layer, by (programme, station, quality, layer). `rates` are
        cumulative, by (programme, layer).
        """
        radio = cell.radio
        x = self.add_variables(worth).reshape(worth.shape)
        feeds = x[:, 0, np.searchsorted(radio.efficiencies, cell.relay_cq)]
        for lesser, greater in (
            (x[:, :, :-1], x[:, :, 1:]),  # a better receiver decodes whatever a worse one does
            (x[..., 1:], x[..., :-1]),  # a layer needs the one below it
            (x[:, 1:, -1], feeds),  # a relay sends only what it is fed
        ):
            self.add_rows(np.column_stack([lesser.ravel(), greater.ravel()]), [1.0, -1.0], 0.0)
        layer_rates = np.diff(rates, prepend=0.0)[:, None, None, :]
        costs = np.broadcast_to(radio.row_costs[:, None] * layer_rates, x.shape).ravel()
        row_khz = radio.row_costs / radio.units_per_khz
        khz = np.broadcast_to(row_khz[:, None] * layer_rates, x.shape)
        budget = cell.bandwidth_khz * BUDGET_SLACK
        numbers = cell.band_numbers if cell.shares_bands else None
        if numbers is None:
            self.add_rows(x.reshape(1, -1), khz.ravel(), budget)
        else:  # each band gets a share of the budget that holds the table of each of its stations
            shares = self.add_variables(np.zeros(numbers.max() + 1))
            rows = np.column_stack([x[0].reshape(len(numbers), -1), shares[numbers]])
            self.add_rows(rows, np.append(khz[0, 0], -budget), 0.0)
            self.add_rows(shares[None], [1.0], 1.0)
        self._budgets.append(_Budget(x.ravel(), costs, budget * radio.units_per_khz, numbers))
        return x

    def add_cell(self, cell: Cell, values: np.ndarray) -> np.ndarray:
        """Add a cell's tables. Returns, for each SS, the variable that says it is satisfied."""
        rates, layers = np.unique(cell.rates_kbps, return_inverse=True)
        worth = np.zeros((len(cell.relay_cq) + 1, len(cell.radio.efficiencies), len(rates)))
        np.add.at(worth, (cell.stations, cell.qualities, layers), values)
        x = self.add_tables(worth[None], rates[None], cell)[0]
        return x[cell.stations, cell.qualities, layers]

    def solve(self, deadline: float = math.inf) -> tuple[np.ndarray, float | None]:
        """Return which variables are 1, and a bound on the value unless that is proven best."""
        while True:
            x, exact, bound = self._run_highs(deadline)
            # HiGHS accepts a row that is over by its tolerance: forbid such an answer, and retry.
            excess = [
                row.variables[x[row.variables]] for row in self._budgets if row.is_exceeded(x)
            ]
            if not excess:
                return x, None if exact else bound
            for variables in excess:
                self.add_rows(variables[None], [1.0], len(variables) - 1)

    def _run_highs(self, deadline: float) -> tuple[np.ndarray, bool, float]:
        from scipy import sparse

        values = np.concatenate(self._values)
        all_zero = np.zeros(len(values), np.bool_)
        ceiling = float(values.clip(min=0).sum())
        if ceiling == 0:
            return all_zero, True, 0.0
        rows, columns, factors = (np.concatenate(part) for part in zip(*self._terms, strict=True))
        matrix = sparse.csr_array((factors, (rows, columns)), (self._row_count, len(values)))
        integrality = np.zeros(len(values))
        integrality[np.concatenate([row.variables for row in self._budgets])] = 1
        scale = _LARGEST_VALUE / np.abs(values).max()
        limits = np.concatenate(self._limits)
        x, exact, bound = minimise((-values * scale, integrality, matrix, limits), deadline)
        chosen = all_zero if x is None else x > 0.5
        return chosen, exact, min(ceiling, -bound / scale)
