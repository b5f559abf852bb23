"""The results of a step that also restarts the episodes that it ends.

The threads write them as they are returned, since work left to the caller's thread does not
get faster with more cores.
"""

from typing import NamedTuple

import numpy as np

from wimax_env.core.instructions import fetch_add
from wimax_env.core.jit import helper
from wimax_env.core.state import StepOutput
from wimax_env.envs.results import EndedEpisodes, VectorStep
from wimax_env.types import Record

_CURRENT, _FINAL = 0, 1  # the info that goes with the observation; that of an episode that ended


class AutoresetOutput(NamedTuple):
    """The arrays that the threads fill during a step that restarts episodes."""

    rewards: np.ndarray  # (B,)
    terminated: np.ndarray  # (B,)
    truncated: np.ndarray  # (B,)
    amounts: np.ndarray  # (2, 3, B) current and final: spent, reclaimed and remaining kHz
    illegal: np.ndarray  # (2, B) current and final
    masks: np.ndarray  # the final ones, and zeros in other rows
    newly_satisfied: np.ndarray  # likewise
    observations: np.ndarray  # the final ones, packed so that they stay in the cache
    rows: np.ndarray  # (B + 1,) the row of each of those, and at the end their number


def empty_autoreset_output(out: StepOutput, buffer: np.ndarray) -> AutoresetOutput:
    """Make one step's arrays. `buffer` takes the final observations, and may be reused."""
    copies = len(buffer)
    rows = np.empty(copies + 1, np.int64)
    rows[-1] = 0
    return AutoresetOutput(
        np.empty(copies),
        np.empty(copies, np.bool_),
        np.empty(copies, np.bool_),
        np.zeros((2, 3, copies)),
        np.zeros((2, copies), np.bool_),
        np.zeros(out.masks.shape, np.int8),
        np.zeros(out.newly_satisfied.shape, np.bool_),
        buffer,
        rows,
    )


def collect_step(out: StepOutput, autoreset: AutoresetOutput) -> VectorStep:
    """Return the arrays that the threads filled as a `VectorStep`."""
    count = autoreset.rows.item(-1)
    ended = None
    if count:
        final = _infos(autoreset, _FINAL, autoreset.masks, autoreset.newly_satisfied)
        ended = EndedEpisodes(autoreset.rows[:count], autoreset.observations[:count].copy(), final)
    infos = _infos(autoreset, _CURRENT, out.masks, out.newly_satisfied)
    return VectorStep(
        out, autoreset.rewards, autoreset.terminated, autoreset.truncated, infos, ended
    )


def _infos(
    autoreset: AutoresetOutput, which: int, masks: np.ndarray, newly_satisfied: np.ndarray
) -> dict[str, np.ndarray]:
    return {
        "spent_khz": autoreset.amounts[which, 0],
        "reclaimed_khz": autoreset.amounts[which, 1],
        "remaining_khz": autoreset.amounts[which, 2],
        "illegal_action": autoreset.illegal[which],
        "action_mask": masks,
        "newly_satisfied": newly_satisfied,
    }


@helper
def store_step(out: StepOutput, row: int, autoreset: AutoresetOutput) -> bool:
    """Keep what a restart would overwrite. Returns whether the row's episode is over."""
    report = out.reports[row]
    over = report.terminated | report.truncated
    autoreset.rewards[row] = report.reward
    autoreset.terminated[row], autoreset.truncated[row] = report.terminated, report.truncated
    if over:
        place = fetch_add(autoreset.rows, len(autoreset.rewards), 1)
        autoreset.rows[place] = row
        _store_info(report, row, _FINAL, autoreset)
        _copy(out.observations[row], autoreset.observations[place])
        _copy(out.masks[row], autoreset.masks[row])
        _copy(out.newly_satisfied[row], autoreset.newly_satisfied[row])
    return over


@helper
def store_current_info(out: StepOutput, row: int, autoreset: AutoresetOutput) -> None:
    _store_info(out.reports[row], row, _CURRENT, autoreset)


@helper
def _store_info(report: Record, row: int, which: int, autoreset: AutoresetOutput) -> None:
    autoreset.amounts[which, 0, row] = report.spent_khz
    autoreset.amounts[which, 1, row] = report.reclaimed_khz
    autoreset.amounts[which, 2, row] = report.remaining_khz
    autoreset.illegal[which, row] = report.illegal_action


@helper
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(source)):  # a slice assignment would allocate
        target[index] = source[index]
