"""Broadcast scheduling for the references that trust the reported channel qualities."""

import heapq
import operator
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from baselines.exact.optimum import best_tables
from baselines.heuristics import gwa
from baselines.heuristics.broadcast import (
    ONE_MORE,
    Tables,
    first_fit_tables,
    greedy_tables,
    gwa_tables,
    opportunistic_tables,
    random_tables,
    reported_worth,
    serve_in_order,
    worst_user_tables,
)
from baselines.heuristics.plan import Plan
from baselines.policies import single_frame
from baselines.policies.reference import Reference, register_references, schedule
from baselines.policies.replay import translate_plan
from wimax_env.checks import InputError, check_count
from wimax_env.envs.batch import Batch
from wimax_env.envs.broadcast.env import BroadcastBatch
from wimax_env.envs.broadcast.frame import BroadcastFrame
from wimax_env.model.broadcast import unicast_costs
from wimax_env.model.cell import Cell

_MAX_TRANSMISSIONS = 1_000_000  # in one frame, so that an endless generator is noticed


class BroadcastRule(Reference):
    """A reference that sets a broadcast's tables itself."""

    def tables(self, frame: BroadcastFrame) -> Tables:
        """Return the layers to send in a frame, by programme, station and modulation."""
        raise NotImplementedError

    def plan(self, cell: Cell, values: np.ndarray) -> Plan:
        raise InputError(f"{self.name} plays only WimaxBroadcast-v0")

    def _check_broadcast(self, batch: Batch) -> BroadcastBatch:
        if not isinstance(batch, BroadcastBatch):
            raise InputError(f"{self.name} plays only WimaxBroadcast-v0")
        return batch


class Unicast(BroadcastRule):
    """No multicast: each viewer gets its own stream, with layers added by most worth per kHz."""

    name = "unicast"

    def tables(self, frame: BroadcastFrame) -> Tables:
        cell = frame.broadcast
        viewers = cell.viewers
        rates = frame.cost_model.rates.tolist()
        worths = frame.worths.tolist()
        prices = unicast_costs(frame.cell).tolist()
        layers = [0] * cell.size
        budget_left = frame.budget

        def best_upgrade(index: int) -> tuple[float, int, int, float]:
            """Return a viewer's best upgrade that fits: (-gain per cost, index, layers, cost)."""
            viewer = viewers[index]
            rate, worth = rates[viewer.programme], worths[viewer.programme]
            held = layers[index]
            upgrades = []
            for count in range(held + 1, viewer.max_layers + 1):
                cost = (rate[count] - rate[held]) * prices[index]
                if cost <= budget_left:
                    upgrades.append(((worth[held] - worth[count]) / cost, index, count, cost))
            return min(upgrades, default=(0.0, index, held, 0.0))

        heap = sorted(best_upgrade(index) for index in range(cell.size))
        while heap and heap[0][0] < 0:
            _, index, count, cost = heap[0]
            if cost <= budget_left:
                layers[index] = count
                budget_left -= cost
            heapq.heapreplace(heap, best_upgrade(index))
        return Tables(np.zeros(frame.shape, np.int64), copies=np.array(layers, np.int64))

    def plan_row(self, batch: Batch, row: int) -> np.ndarray:
        batch = self._check_broadcast(batch)
        # The streams are sent outside the actions, so they must reach the batch itself.
        if not any(batch is each for each in self.batches()):
            raise InputError(
                "unicast cannot play environments in other processes; use gym.make_vec's own "
                'vector environment, or vectorization_mode="sync"'
            )
        tables = schedule(batch.frame(row), self)
        plan = translate_plan(batch, row, tables.picks)
        if tables.copies is not None:
            batch.send_unicast(row, tables.copies)
        return plan


class WorstUser(BroadcastRule):
    """Conventional multicast: layer by layer, each group at its worst member's CQ.

    Within a layer the largest groups come first. A member counts for the layers that it takes.
    """

    name = "worst_user"

    def tables(self, frame: BroadcastFrame) -> Tables:
        return worst_user_tables(frame)


class Opportunistic(BroadcastRule):
    """Multicast by layer, each group at the modulation of most efficiency times receivers."""

    name = "opportunistic"

    def tables(self, frame: BroadcastFrame) -> Tables:
        return opportunistic_tables(frame)


def _gwa_tables(rule: single_frame.Weighted, frame: BroadcastFrame) -> Tables:
    return gwa_tables(frame, rule.goal, second_pass=type(rule).algorithm is gwa.bgwa)


def _exact_tables(
    rule: single_frame.Optimal,
    frame: BroadcastFrame,
    penalties: bool,
    sent: np.ndarray | None = None,
) -> Tables:
    return best_tables(frame, reported_worth(frame, penalties), "auto", rule.time_limit_s, sent)[0]


def _transmit(rule: Reference, frame: BroadcastFrame) -> Tables:
    """Check a rule's `transmissions`, and send each one that fits."""
    programmes, stations, modulations = frame.shape
    transmissions = rule.transmissions(frame)
    requests: list[tuple[int, int, int, int]] = []
    for given in transmissions if isinstance(transmissions, Iterable) else [transmissions]:
        try:
            station, programme, modulation, *layers = given
            station, programme, *layers = map(operator.index, (station, programme, *layers))
            modulation = -1 if isinstance(modulation, float) else operator.index(modulation)
        except (TypeError, ValueError):
            station, programme, modulation, layers = -1, -1, -1, []
        is_group = 0 <= station < stations and 0 <= programme < programmes
        is_modulation = 0 <= modulation < modulations
        if not is_group or not is_modulation or len(layers) > 1:
            hint = ". A modulation is an index, as in frame.broadcast.qualities, and not a CQ"
            raise InputError(
                f"{rule.name}.transmissions() must give (station, programme, modulation) as whole "
                f"numbers from 0, below {stations, programmes, modulations}; got {given!r:.80}"
                f"{hint if is_group and not is_modulation else ''}"
            )
        if layers:
            top = len(frame.broadcast.programmes[programme].rates_kbps)
            check_count(f"the layers in {rule.name}.transmissions()", layers[0], 0, top)
        requests.append((programme, station, modulation, layers[0] if layers else ONE_MORE))
        if len(requests) > _MAX_TRANSMISSIONS:
            raise InputError(f"{rule.name}.transmissions() must end, but gave over a million")
    return first_fit_tables(frame, np.reshape(requests, (-1, 4)))


# For a class of reference, the function from such a reference and a frame to its tables.
BROADCAST_RULES: dict[type, Callable[..., Tables]] = {
    BroadcastRule: lambda rule, frame: rule.tables(frame),
    single_frame.GWA_NT: _gwa_tables,
    single_frame.GWA_SU: _gwa_tables,
    single_frame.BGWA_NT: _gwa_tables,
    single_frame.BGWA_SU: _gwa_tables,
    single_frame.Random: lambda rule, frame: random_tables(frame, rule.seed),
    single_frame.Greedy: lambda rule, frame: greedy_tables(frame, reported_worth(frame, False)),
    single_frame.Optimal: partial(_exact_tables, penalties=False),
    single_frame.Myopic: partial(_exact_tables, penalties=True),
}


@schedule.register
def _schedule_broadcast(
    frame: BroadcastFrame,
    reference: Reference,
    sent: np.ndarray | None = None,
    inherited: bool = False,
) -> Tables:
    """Schedule a broadcast frame by the reference's nearest class that has a rule for it.

    `inherited` passes over its own `transmissions`, which is then the caller. A rule that
    `replans` may also be given the layers `sent` so far.
    """
    for owner in type(reference).__mro__:
        if owner is not Reference and not inherited and callable(vars(owner).get("transmissions")):
            return _transmit(reference, frame)
        if owner in BROADCAST_RULES:
            rule = BROADCAST_RULES[owner]
            return rule(reference, frame) if sent is None else rule(reference, frame, sent=sent)
        if owner is not Reference and "order" in vars(owner):
            return serve_in_order(frame, reference.check_order(frame))
        if "plan" in vars(owner) or "weigh" in vars(owner):
            break
    raise InputError(
        f"{reference.name} has no rule for several programmes, so it cannot play a broadcast; "
        "a rule of your own needs a method transmissions(self, frame)"
    )


register_references(Unicast, WorstUser, Opportunistic)
