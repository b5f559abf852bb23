"""The results of a step that also restarts the episodes that it ends.

The threads write them as they are returned, since what is left to the caller's thread takes as
long with any number of cores.
"""

from typing import Any, NamedTuple

import numpy as np

from wimax_env.core.instructions import fetch_add
from wimax_env.core.jit import helper
from wimax_env.core.state import Outcome
from wimax_env.envs.batch import Stepped

_SHOWN, _LAST = 0, 1  # the info that goes with the observation; that of an episode that ended


class Endings(NamedTuple):
    rewards: np.ndarray  # (B,)
    terminated: np.ndarray  # (B,)
    truncated: np.ndarray  # (B,)
    amounts: np.ndarray  # (2, 3, B) shown and last: spent, reclaimed and remaining kHz
    illegal: np.ndarray  # (2, B) shown and last
    masks: np.ndarray  # the last ones, and zeros in other rows
    newly_satisfied: np.ndarray  # likewise
    observations: np.ndarray  # the last ones, packed so that they stay in the cache
    rows: np.ndarray  # (B + 1,) the row of each of those, and at the end their number


def empty_endings(out: Outcome, room: np.ndarray) -> Endings:
    """`room` is shaped as the observations, and may serve again at the next step."""
    copies = len(room)
    rows = np.empty(copies + 1, np.int64)
    rows[-1] = 0
    return Endings(
        np.empty(copies),
        np.empty(copies, np.bool_),
        np.empty(copies, np.bool_),
        np.zeros((2, 3, copies)),
        np.zeros((2, copies), np.bool_),
        np.zeros(out.masks.shape, np.int8),
        np.zeros(out.newly_satisfied.shape, np.bool_),
        room,
        rows,
    )


def stepped(out: Outcome, endings: Endings) -> Stepped:
    count, ended = endings.rows.item(-1), None
    if count:
        last = _infos(endings, _LAST, endings.masks, endings.newly_satisfied)
        ended = endings.rows[:count], endings.observations[:count].copy(), last
    infos = _infos(endings, _SHOWN, out.masks, out.newly_satisfied)
    return Stepped(out, endings.rewards, endings.terminated, endings.truncated, infos, ended)


def _infos(
    endings: Endings, which: int, masks: np.ndarray, newly_satisfied: np.ndarray
) -> dict[str, np.ndarray]:
    return {
        "spent_khz": endings.amounts[which, 0],
        "reclaimed_khz": endings.amounts[which, 1],
        "remaining_khz": endings.amounts[which, 2],
        "illegal_action": endings.illegal[which],
        "action_mask": masks,
        "newly_satisfied": newly_satisfied,
    }


@helper
def note_step(out: Outcome, row: int, endings: Endings) -> bool:
    """Keep what a restart would overwrite. Returns whether the row's episode is over."""
    report = out.reports[row]
    over = report.terminated | report.truncated
    endings.rewards[row] = report.reward
    endings.terminated[row], endings.truncated[row] = report.terminated, report.truncated
    if over:
        place = fetch_add(endings.rows, len(endings.rewards), 1)
        endings.rows[place] = row
        _note_info(report, row, _LAST, endings)
        _copy(out.observations[row], endings.observations[place])
        _copy(out.masks[row], endings.masks[row])
        _copy(out.newly_satisfied[row], endings.newly_satisfied[row])
    return over


@helper
def note_shown(out: Outcome, row: int, endings: Endings) -> None:
    _note_info(out.reports[row], row, _SHOWN, endings)


@helper
def _note_info(report: Any, row: int, which: int, endings: Endings) -> None:
    endings.amounts[which, 0, row] = report.spent_khz
    endings.amounts[which, 1, row] = report.reclaimed_khz
    endings.amounts[which, 2, row] = report.remaining_khz
    endings.illegal[which, row] = report.illegal_action


@helper
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(source)):  # a slice assignment would allocate
        target[index] = source[index]
