"""The results of a step, in the shapes that single and vector environments return."""

from typing import NamedTuple

import numpy as np

from wimax_env.core.state import StepOutput
from wimax_env.types import Info

SingleStep = tuple[np.ndarray, float, bool, bool, Info]


class EndedEpisodes(NamedTuple):
    """The last step of the episodes that were restarted at once."""

    rows: np.ndarray  # in any order
    observations: np.ndarray  # one for each of those rows
    infos: dict[str, np.ndarray]  # for every row, with zeros in the others


class VectorStep(NamedTuple):
    """A step of all copies. Where one was restarted, `out` and `infos` show its new episode."""

    out: StepOutput
    rewards: np.ndarray
    terminated: np.ndarray
    truncated: np.ndarray
    infos: dict[str, np.ndarray]
    ended: EndedEpisodes | None


def vector_step(out: StepOutput, infos: dict[str, np.ndarray]) -> VectorStep:
    return VectorStep(
        out,
        out.reports["reward"].copy(),
        out.reports["terminated"].copy(),
        out.reports["truncated"].copy(),
        infos,
        ended=None,
    )


def ended_episodes(step: VectorStep) -> EndedEpisodes | None:
    """Copy what a restart would overwrite. None if no episode ended."""
    rows = np.flatnonzero(step.terminated | step.truncated)
    if not rows.size:
        return None
    infos = {key: np.zeros_like(array) for key, array in step.infos.items()}
    for key, array in step.infos.items():
        infos[key][rows] = array[rows]
    return EndedEpisodes(rows, step.out.observations[rows], infos)


def clear_reports(out: StepOutput, rows: np.ndarray) -> None:
    out.reports[rows] = 0
    out.newly_satisfied[rows] = False
