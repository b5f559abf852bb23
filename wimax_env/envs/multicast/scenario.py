"""The arguments of `WimaxMulticast-v0`."""

from dataclasses import dataclass

from wimax_env.arguments import argument
from wimax_env.checks import check_choice, check_count
from wimax_env.envs.scenario import Scenario, ScenarioArguments, named_or_callable
from wimax_env.envs.shortlist import MAX_LENGTH, ORDERS
from wimax_env.model.objective import OBJECTIVES, Objective, unit_of


class CellArguments(ScenarioArguments, total=False):
    objective: Objective
    shortlist: int | None
    shortlist_order: str


class MulticastArguments(CellArguments, total=False):
    split: str


@dataclass(kw_only=True)
class MulticastScenario(Scenario):
    objective: Objective = argument(
        "throughput", '"throughput" (Mbit/s), "users", or a function from a cell to a value per SS.'
    )
    shortlist: int | None = argument(
        None, "offer only this many SSs each step, so that no mask is needed.", fixed=True
    )
    shortlist_order: str = argument(
        "station", '"station" (by station, CQ and rate) or "best_first".', fixed=True
    )

    def __post_init__(self) -> None:
        self.objective = named_or_callable("objective", self.objective, OBJECTIVES)
        if self.shortlist is not None:
            check_count("shortlist", self.shortlist, 1, MAX_LENGTH)
        check_choice("shortlist_order", self.shortlist_order, ORDERS)
        super().__post_init__()

    @property
    def unit(self) -> str:
        return unit_of(self.objective)
