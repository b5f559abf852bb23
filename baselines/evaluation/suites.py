"""Named sets of test cells. A suite never changes: other cells get another version."""

from typing import Any

from wimax_env.checks import check_choice
from wimax_env.envs.sampling import draw_cells
from wimax_env.model.cell import Cell

SEED = 2011
_PAPER_GRID = [
    *({"subscribers": size, "bandwidth_khz": 3000} for size in range(10, 151, 10)),
    *({"subscribers": 100, "bandwidth_khz": k * 1000} for k in range(1, 11) if k != 3),
]
_DEFAULT = {"subscribers": (10, 150), "bandwidth_khz": (1000, 10000)}

# For each suite: its settings, and the number of cells of each.
SUITES: dict[str, tuple[list[dict[str, Any]], int]] = {
    "default-v1": ([_DEFAULT], 2000),
    "paper-v1": (_PAPER_GRID, 50),
    "scarce-v1": ([{**_DEFAULT, "bandwidth_khz": (100, 1000)}], 1000),
    "large-v1": ([{**_DEFAULT, "subscribers": 1000, "relays": 20}], 200),
    "path-loss-v1": ([{**_DEFAULT, "generator": "path_loss"}], 1000),
}


def suite(name: str) -> list[Cell]:
    """A suite's cells. They are drawn from the test split, which training never draws from."""
    settings, count = SUITES[check_choice("suite", name, SUITES)]
    return [
        cell
        for index, arguments in enumerate(settings)
        for cell in draw_cells(count, SEED + index, split="test", **arguments)
    ]
