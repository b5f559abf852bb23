"""Turning a reference's plan for a whole frame into the environment's actions, step by step."""

from functools import singledispatch

import numpy as np

from wimax_env.checks import InputError
from wimax_env.core.jit import kernel
from wimax_env.core.state import pad_to
from wimax_env.core.tables import serve
from wimax_env.envs.batch import Batch
from wimax_env.envs.broadcast.env import BroadcastBatch
from wimax_env.envs.multicast.env import MulticastBatch


@singledispatch
def translate_plan(batch: Batch, row: int, plan: np.ndarray) -> np.ndarray:
    """Return a plan for `batch.frame(row)` in the form that `next_planned_action` takes."""
    return plan


@singledispatch
def next_planned_action(batch: Batch, row: int, plan: np.ndarray) -> int:
    """Return the action that carries a plan on, or that ends the frame once it is done."""
    raise InputError(f"a reference cannot play its plan in a {type(batch).__name__}")


@singledispatch
def planned_actions(batch: Batch, row: int, plan: np.ndarray) -> np.ndarray:
    """Mark every action that carries a plan on. At the plan's end there is none."""
    return np.zeros(batch.mask_length, np.bool_)


@singledispatch
def sent_off_plan(batch: Batch, row: int, plan: np.ndarray) -> np.ndarray | None:
    """Return what a row has sent so far, if that is more than its plan sends anywhere.

    That is a bool for each SS of the frame's cell or, in a broadcast, the tables' layers.
    """
    return None


@translate_plan.register
def _picks_to_slots(batch: MulticastBatch, row: int, plan: np.ndarray) -> np.ndarray:
    return batch.covered_slots(row)[plan]


@next_planned_action.register
def _next_pick(batch: MulticastBatch, row: int, plan: np.ndarray) -> int:
    """Return the plan's next legal pick. On a shortlist: one on offer, or else the best offer."""
    subscribers = batch.state.subscribers[row]
    waiting = plan[subscribers["legal"][plan]]
    if batch.shortlist is None:
        return int(waiting[0]) if waiting.size else batch.slots
    offers = batch.shortlist.offers[row]
    nothing_on_offer = offers["slot"][0] == batch.slots
    if nothing_on_offer or (batch.has_stop and not waiting.size):
        return batch.mask_length - 1
    wanted, offered = subscribers[waiting][:, None], subscribers[offers["slot"]]
    same_station = wanted["station"] == offered["station"]
    alike = (wanted["quality"] == offered["quality"]) & (wanted["layer"] == offered["layer"])
    # An offer that one of the picks would satisfy anyway does not spoil the plan.
    within = (wanted["quality"] <= offered["quality"]) & (wanted["layer"] >= offered["layer"])
    for matches in (alike & same_station, within & same_station):
        if matches.any():
            return int(np.argwhere(matches)[0, 1])
    return int(offers["efficiency"].argmax())


@planned_actions.register
def _planned_picks(batch: MulticastBatch, row: int, plan: np.ndarray) -> np.ndarray:
    marks = np.zeros(batch.slots + 1, np.bool_)
    marks[plan] = batch.state.subscribers["legal"][row, plan]
    return marks if batch.shortlist is None else marks[batch.picked_slots()[row]]


@sent_off_plan.register
def _satisfied_off_plan(batch: MulticastBatch, row: int, plan: np.ndarray) -> np.ndarray | None:
    subscribers, tables = batch.state.subscribers[row], batch.state.tables[row]
    if _is_within(tables, subscribers.take(plan), np.zeros(tables.shape), batch.state.row_costs):
        return None
    return subscribers["satisfied"][batch.covered_slots(row)]


@kernel
def _is_within(
    tables: np.ndarray, picks: np.ndarray, planned: np.ndarray, row_costs: np.ndarray
) -> bool:
    """Whether serving these SSs sends all that `tables` do. `planned` starts as zeros."""
    for ss in picks:
        serve(planned, ss, row_costs)
    for station in range(len(tables)):
        for quality in range(len(row_costs)):
            if tables[station, quality] > planned[station, quality]:
                return False
    return True


@translate_plan.register
def _levels_by_action(batch: BroadcastBatch, row: int, plan: np.ndarray) -> np.ndarray:
    if batch.scenario.margins:
        raise InputError("a reference sets tables, not margins, so it plays WimaxBroadcast-v0")
    return pad_to(plan, batch.scenario.shape).ravel()


@next_planned_action.register
def _next_broadcast_action(batch: BroadcastBatch, row: int, plan: np.ndarray) -> int:
    return next_layer(batch.broadcast.levels[row].ravel(), plan)


@planned_actions.register
def _planned_layers(batch: BroadcastBatch, row: int, plan: np.ndarray) -> np.ndarray:
    return np.append(batch.broadcast.levels[row].ravel() < plan, False)


@sent_off_plan.register
def _layers_off_plan(batch: BroadcastBatch, row: int, plan: np.ndarray) -> np.ndarray | None:
    levels = batch.broadcast.levels[row]
    if (levels.ravel() <= plan).all():
        return None
    programmes, stations, _ = batch.frame(row).shape
    return levels[:programmes, :stations].astype(np.int64)


@kernel
def next_layer(levels: np.ndarray, wanted: np.ndarray) -> int:
    """Return the first action that brings flat `levels` nearer to `wanted`, or else stop."""
    for action in range(len(levels)):
        if levels[action] < wanted[action]:
            return action
    return len(levels)
