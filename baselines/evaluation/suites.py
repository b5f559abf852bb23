"""Named sets of test cases. A suite never changes: other cases get another version."""

from wimax_env.checks import InputError
from wimax_env.envs.kinds import find_suite
from wimax_env.envs.sampling import draw_cells
from wimax_env.model.cell import Cell

SEED = 2011


def suite(name: str) -> list[Cell]:
    """A suite's cells. They are drawn from the test split, which training never draws from.

    Args:
        name: a suite of single frames, such as "default-v1", "urban-v1" or "reuse-v1".
    """
    kind, (settings, count) = find_suite(name)
    if not kind.single_frame:
        raise InputError(f"{name} holds episodes, not cells; give its name to compare_episodes()")
    return [
        cell
        for index, arguments in enumerate(settings)
        for cell in draw_cells(count, SEED + index, split="test", env=kind.name, **arguments)
    ]
