"""What a table or a plot of a comparison shows."""

import math
from typing import Any, NamedTuple

from wimax_env.envs.scorer import Column


class Report(NamedTuple):
    summary: dict[str, dict[str, Any]]  # as `Comparison.summary` gives it
    cases: int
    unit: str
    against: list[str]
    focus: str | None
    service: dict[str, Column]
    quality: dict[str, Column]
    warnings: list[str]
    notes: list[str]

    def label(self, policy: str) -> str:
        row = self.summary[policy]
        if row.get("unproven_cases"):
            bound = f"; at most {row['bound']:.3f}" * (not math.isnan(row["bound"]))
            return f"{policy} (unproven{bound})"
        return policy + (f" ({row['runs']} seeds)" if row["runs"] > 1 else "")
