"""The optimum as a mixed-integer programme, solved by HiGHS.

Binary x[t, q, l] says that a receiver of quality q decodes layer l from transmitter t, so the
programme's size does not depend on N.
"""

import ctypes
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from baselines.policies.plan import plan_serving
from wimax_env.core.state import BUDGET_SLACK
from wimax_env.model.cell import Cell

# HiGHS stops at an absolute gap of 1e-6; scaling the largest value to this makes that negligible.
_LARGEST_VALUE = 1e6
_STDOUT_LOCK = threading.Lock()


@dataclass
class _Frame:
    cell: Cell
    binaries: np.ndarray
    of_subscriber: np.ndarray  # the binary that says whether each SS is satisfied


@dataclass
class Programme:
    """One or more cells, each under its own budget, with a linear value to maximise."""

    _values: list[np.ndarray] = field(default_factory=list)
    _frames: list[_Frame] = field(default_factory=list)
    _terms: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = field(default_factory=list)
    _limits: list[np.ndarray] = field(default_factory=list)
    _variable_count: int = 0
    _row_count: int = 0

    def add_variables(self, values: np.ndarray) -> np.ndarray:
        """Variables from 0 to 1, each worth its value."""
        self._values.append(values.ravel())
        self._variable_count += values.size
        return np.arange(self._variable_count - values.size, self._variable_count)

    def add_rows(
        self, variables: np.ndarray, factors: np.ndarray | list[float], limit: float
    ) -> None:
        """`sum(factors * x[line]) <= limit` for each line of a 2-D array of variables."""
        rows = self._row_count + np.repeat(np.arange(len(variables)), variables.shape[1])
        spread = np.broadcast_to(factors, variables.shape)
        self._terms.append((rows, variables.ravel(), spread.ravel()))
        self._limits.append(np.full(len(variables), limit))
        self._row_count += len(variables)

    def add_cell(self, cell: Cell, values: np.ndarray) -> np.ndarray:
        """Add a cell's tables. Returns, for each SS, the variable that says it is satisfied."""
        radio = cell.radio
        rates, layers = np.unique(cell.rates_kbps, return_inverse=True)
        worth = np.zeros((len(cell.relay_cq) + 1, len(radio.efficiencies), len(rates)))
        np.add.at(worth, (cell.stations, cell._qualities, layers), values)
        x = self.add_variables(worth).reshape(worth.shape)
        feeds = x[0, np.searchsorted(radio.efficiencies, cell.relay_cq)]
        for lesser, greater in (
            (x[:, :-1], x[:, 1:]),  # a better receiver decodes whatever a worse one does
            (x[:, :, 1:], x[:, :, :-1]),  # a layer needs the one below it
            (x[1:, -1], feeds),  # a relay sends only what it is fed
        ):
            self.add_rows(np.column_stack([lesser.ravel(), greater.ravel()]), [1.0, -1.0], 0.0)
        costs = np.outer(radio.row_costs / radio.units_per_khz, np.diff(rates, prepend=0.0))
        budget = cell.bandwidth_khz * BUDGET_SLACK
        self.add_rows(x.reshape(1, -1), np.tile(costs.ravel(), len(x)), budget)
        self._frames.append(_Frame(cell, x.ravel(), x[cell.stations, cell._qualities, layers]))
        return self._frames[-1].of_subscriber

    def solve(self, time_limit_s: float | None) -> tuple[list[np.ndarray], bool, float]:
        """Each cell's satisfied SSs, whether they are proven best, and a bound on the value."""
        deadline = None if time_limit_s is None else time.monotonic() + time_limit_s
        while True:
            x, exact, bound = self._run_highs(deadline)
            picks = [np.flatnonzero(x[frame.of_subscriber]) for frame in self._frames]
            # HiGHS accepts a row that is over by its tolerance: forbid such an answer, and retry.
            excess = [
                np.unique(frame.of_subscriber[chosen])
                for frame, chosen in zip(self._frames, picks, strict=True)
                if not _fits(frame.cell, chosen)
            ]
            if not excess:
                return picks, exact, bound
            for variables in excess:
                self.add_rows(variables[None], [1.0], len(variables) - 1)

    def _run_highs(self, deadline: float | None) -> tuple[np.ndarray, bool, float]:
        from scipy import optimize, sparse

        values = np.concatenate(self._values)
        nothing, ceiling = np.zeros(len(values), np.bool_), float(values.clip(min=0).sum())
        if ceiling == 0:
            return nothing, True, 0.0
        options: dict[str, float] = {"mip_rel_gap": 0}
        if deadline is not None:
            options["time_limit"] = max(deadline - time.monotonic(), 0.0)
        rows, columns, factors = map(np.concatenate, zip(*self._terms, strict=True))
        matrix = sparse.csr_array((factors, (rows, columns)), (self._row_count, len(values)))
        integrality = np.zeros(len(values))
        integrality[np.concatenate([frame.binaries for frame in self._frames])] = 1
        scale = _LARGEST_VALUE / np.abs(values).max()
        with _silenced_stdout():
            result = optimize.milp(
                -values * scale,
                integrality=integrality,
                bounds=optimize.Bounds(0, 1),
                constraints=optimize.LinearConstraint(matrix, ub=np.concatenate(self._limits)),
                options=options,
            )
        if result.status not in (0, 1):
            raise RuntimeError(f"HiGHS failed: {result.message}")
        if result.mip_dual_bound is not None:
            ceiling = min(ceiling, -result.mip_dual_bound / scale)
        return nothing if result.x is None else result.x > 0.5, result.status == 0, ceiling


def _fits(cell: Cell, picks: np.ndarray) -> bool:
    cost = (plan_serving(cell, picks).tables * cell.radio.row_costs).sum()
    return bool(cost <= cell.bandwidth_khz * cell.radio.units_per_khz * BUDGET_SLACK)


@contextmanager
def _silenced_stdout() -> Iterator[None]:
    """HiGHS prints from C, so only the file descriptor can stop it."""
    flush_c = ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush
    with _STDOUT_LOCK, open(os.devnull, "wb") as sink:
        if sys.stdout is not None:
            sys.stdout.flush()
        flush_c(None)
        saved = os.dup(1)
        os.dup2(sink.fileno(), 1)
        try:
            yield
        finally:
            flush_c(None)
            os.dup2(saved, 1)
            os.close(saved)
