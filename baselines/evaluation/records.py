"""The outcomes of a comparison as one table, with a row for each frame and viewer."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from baselines.evaluation.cases import Cases
from wimax_env.checks import InputError, check_memory
from wimax_env.envs.frame import Outcome

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, np.ndarray]

# A row is held about three times while the table is joined, and each array has a header.
_BYTES_PER_ROW, _BYTES_PER_FRAME = 600, 3000


def check_records(cases: Cases, runs: int) -> None:
    """Refuse records that the kind does not keep, or that would not fit in memory."""
    if not cases.probe.outcome_fields:
        raise InputError(f"{cases.kind.env_id} keeps no outcomes, so it has no records")
    frames = runs * cases.count * cases.probe.scenario.frame_count
    needed = frames * (_BYTES_PER_FRAME + _BYTES_PER_ROW * cases.probe.slots)
    check_memory(f"the records of {frames:,} frames", needed)


def columns_of(outcomes: Sequence[Outcome]) -> Columns:
    """Return one case's rows. Each has its frame's numbers, and its own station's `station_khz`."""
    rows = [vars(each) | {"station_khz": each.station_khz[each.station]} for each in outcomes]
    return {
        name: np.concatenate([np.broadcast_to(row[name], row["viewer"].shape) for row in rows])
        for name, value in (rows[0] if rows else {}).items()
        if value is not None and not name.endswith("_penalty")  # those are arguments
    }


def join_records(
    names: Sequence[str], by_policy: Mapping[str, list[list[Columns]]]
) -> "pd.DataFrame":
    """Return the table. `by_policy` holds the columns of each run and case."""
    import pandas as pd

    pieces = []
    for policy, runs in by_policy.items():
        for run, by_case in enumerate(runs):
            for case, columns in zip(names, by_case, strict=True):
                if columns:  # an episode may be cut off before its first frame ends
                    size = len(columns["viewer"])
                    labels = {"policy": policy, "run": run, "case": case}
                    pieces.append(
                        {key: np.full(size, labels[key], object) for key in labels} | columns
                    )
    if not pieces:
        return pd.DataFrame(columns=["policy", "run", "case"])
    joined = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    return pd.DataFrame(joined, copy=False).astype({"run": int})
