"""`priced`: the tuned rule for shared bands. An agent must beat it to show that learning pays."""

from functools import partial

import numpy as np

from baselines.heuristics.plan import Plan
from baselines.interrupts import new_stop_flag, run_with_stop_flag
from baselines.policies.reference import Reference, register_references
from baselines.policies.tuning import Constants
from wimax_env.checks import check_amount, check_choice
from wimax_env.core.bands import Bands
from wimax_env.core.jit import kernel
from wimax_env.core.state import State, make_state, write_cell
from wimax_env.core.step import open_frame, serve_subscriber, update_costs
from wimax_env.model.cell import Cell
from wimax_env.types import GymEnv

# Tuned on validation cells of the default scenario, by benchmarks/tune_priced.py.
PRICES = {"own": 2.0, "widening": 0.1, "feed": 0.3}
_INTERRUPTIBLE_ABOVE = 5000  # SSs; a smaller run ends within moments


class Priced(Reference):
    """Like `greedy`, but the first relay to widen a band does not pay for all the others.

    It ranks a relayed pick by its gain over `own` times its kHz in its relay's table, shared among
    the relays of that band, plus `widening` times the band's growth, plus `feed` times the BS's.

    Args:
        env: the environment that it plays.
        constants: "own", "widening" and "feed". None: those tuned on the default scenario.
    """

    name = "priced"

    def __init__(self, env: GymEnv, constants: Constants | None = None) -> None:
        super().__init__(env)
        for name, price in (constants or {}).items():
            check_amount(check_choice("constant", name, PRICES), price)
        self.constants = PRICES | (constants or {})

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        state = write_cell(make_state(cell, values).with_bands(), 0, cell, values)
        assert state.bands is not None
        prices = np.array([self.constants[name] for name in PRICES], np.float64)
        picks = np.empty(cell.size, np.int64)
        run = partial(_run, state, state.bands, prices, picks, np.empty(cell.size, np.bool_))
        if cell.size > _INTERRUPTIBLE_ABOVE:
            count = run_with_stop_flag(self.name, run)
        else:
            count = run(new_stop_flag())
        return Plan(picks[:count], state.tables[0])


@kernel
def _run(
    state: State,
    bands: Bands,
    prices: np.ndarray,
    picks: np.ndarray,
    scratch: np.ndarray,
    stop: np.ndarray,
) -> int:
    """Fill `picks` with the best legal SS until none gains anything, and return their number."""
    own_price, widening_price, feed_price = prices[0], prices[1], prices[2]
    open_frame(state, 0)
    count = 0
    while not stop[0]:
        update_costs(state, 0)
        best, best_efficiency = -1, 0.0
        for slot, ss in enumerate(state.subscribers[0]):
            if not ss.legal:
                continue
            cost = ss.bs_cost
            if ss.station > 0:
                cost = (
                    own_price * bands.own_costs[0, slot] / bands.stations[0, ss.station].band_relays
                )
                cost += widening_price * ss.relay_cost + feed_price * ss.bs_cost
            if ss.gain / cost > best_efficiency * (1 + 1e-12):
                best, best_efficiency = slot, ss.gain / cost
        if best < 0:
            break
        picks[count] = best
        count += 1
        serve_subscriber(state, 0, best, scratch)
    return count


register_references(Priced)
