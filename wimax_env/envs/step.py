"""The compiled loop that steps a batch of any kind, and the results of a step.

Numba compiles a form of the loop for each argument that is None, without the branches that need it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wimax_env.core.generators import begin_episode
from wimax_env.core.jit import helper, kernel
from wimax_env.core.state import STEP_REPORT, State, StepOutput, copy_into
from wimax_env.core.step import OPEN, SKIP, finish_report
from wimax_env.core.threads import Worker, fetch_add, next_row
from wimax_env.core.world import World
from wimax_env.envs.shortlist import Shortlist, offered_slot
from wimax_env.types import Info

SingleStep = tuple[np.ndarray, float, bool, bool, Info]
NO_RESTART = None, None, None  # as the loop's `autoreset`, `world` and `path_loss`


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


class Autoreset(NamedTuple):
    """Where the loop keeps the last step of each episode that it restarts."""

    last: StepOutput  # other rows hold only their reward; the observations are packed, for speed
    rows: np.ndarray  # (B + 1,) the row of each of those observations, and at the end their number


def empty_autoreset(out: StepOutput, buffer: np.ndarray) -> Autoreset:
    """Make one step's arrays. `buffer` takes the last observations, and may be reused."""
    masks, newly = np.zeros(out.masks.shape, np.int8), np.zeros(out.newly_satisfied.shape, np.bool_)
    last = StepOutput(buffer, masks, newly, np.zeros(len(buffer), STEP_REPORT))
    return Autoreset(last, np.zeros(len(buffer) + 1, np.int64))


def vector_step(
    out: StepOutput,
    infos: dict[str, np.ndarray],
    reports: np.ndarray | None = None,
    ended: EndedEpisodes | None = None,
) -> VectorStep:
    """Return a step's results. After restarts, `reports` are those from before them."""
    if reports is None:
        reports = out.reports
    terminated, truncated = reports["terminated"].copy(), reports["truncated"].copy()
    return VectorStep(out, reports["reward"].copy(), terminated, truncated, infos, ended)


def clear_reports(out: StepOutput, rows: np.ndarray) -> None:
    out.reports[rows] = 0
    out.newly_satisfied[rows] = False


def commands_for(copies: int, rows: np.ndarray, command: int) -> np.ndarray:
    """Return the commands that give one to some rows, and leave the others alone."""
    commands = np.full(copies, SKIP)
    commands[rows] = command
    return commands


@helper
def _keep_if_last(out: StepOutput, row: int, autoreset: Autoreset) -> bool:
    """Keep what a restart would overwrite. Returns whether the row's episode is over."""
    arrays, rows = autoreset
    report, last = out.reports[row], StepOutput(*arrays)
    if not (report.terminated | report.truncated):
        last.reports[row].reward = report.reward
        return False
    place = fetch_add(rows, len(out.reports), 1)
    rows[place] = row
    last.reports[row] = report
    copy_into(last.observations[place], out.observations[row])
    copy_into(last.masks[row], out.masks[row])
    copy_into(last.newly_satisfied[row], out.newly_satisfied[row])
    return True


def step_kernel(
    play: Callable[..., None],
    observe: Callable[..., None],
    observe_shortlist: Callable[..., None] | None = None,
) -> Callable[..., None]:
    """Return the compiled loop around a kind's helpers. `own` is whatever else these need.

    Args:
        play: `(state, own, row, command, out)` applies an action, OPEN or OBSERVE.
        observe: `(state, own, row, scales, out)` writes the observation and the mask.
        observe_shortlist: `(state, own, row, shortlist, observation)`, if the kind has that form.
    """

    @kernel
    def advance_rows(
        state: State,
        commands: np.ndarray,
        worker: Worker | None,
        scales: np.ndarray,
        shortlist: Shortlist | None,
        out: StepOutput,
        autoreset: Autoreset | None,
        world: World | None,
        path_loss: bool | None,
        own: object = None,
    ) -> None:
        """Apply each row's command. With `autoreset` and `world`, restart an episode that ends."""
        # Callers pass plain tuples, such as `state[:]`: Numba takes each a microsecond sooner.
        state, out = State(*state), StepOutput(*out)
        row = -1
        while True:
            row = next_row(worker, row, len(state.cells))
            if row < 0:
                return
            command = commands[row]
            if command >= 0:
                command = offered_slot(shortlist, row, command, state.subscribers.shape[1])
            while command != SKIP:  # a second round opens the next episode, after a restart
                play(state, own, row, command, out)
                finish_report(state, row, out)
                if shortlist is None:
                    observe(state, own, row, scales, out)
                else:
                    assert observe_shortlist is not None
                    observe_shortlist(state, own, row, shortlist, out.observations[row])
                    out.masks[row] = 1
                was_action, command = command >= 0, SKIP
                if autoreset is not None:  # noqa: SIM102  (Numba drops only a plain test)
                    if was_action and _keep_if_last(out, row, autoreset):
                        assert world is not None
                        begin_episode(state, World(*world), row, path_loss)
                        command = OPEN

    return advance_rows
