"""What a table or a plot of a comparison shows."""

import math
from typing import NamedTuple

from wimax_env.envs.scorer import Column
from wimax_env.types import Json


class Report(NamedTuple):
    summary: dict[str, dict[str, Json]]  # as `Comparison.summary` gives it
    cases: int
    unit: str
    against: list[str]
    focus: str | None
    service: dict[str, Column]
    quality: dict[str, Column]
    warnings: list[str]
    notes: list[str]

    def label(self, policy: str) -> str:
        """Return a policy's name, with its number of seeds or a mark that it is unproven."""
        row = self.summary[policy]
        if row.get("unproven_cases"):
            if math.isnan(row["bound"]):
                return f"{policy} (unproven)"
            return f"{policy} (unproven; at most {row['bound']:.3f})"
        return f"{policy} ({row['runs']} seeds)" if row["runs"] > 1 else policy
