"""The arguments of `WimaxMulticast-v0`."""

from dataclasses import dataclass

from wimax_env.arguments import argument
from wimax_env.envs.scenario import Scenario, ScenarioArguments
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
    """The arguments of one frame: a cell's, the objective, and the form of the actions."""

    objective: Objective = argument(
        "throughput",
        "what counts: throughput (Mbit/s), users, or a function (module:name) from a cell to a "
        "value per SS.",
        choices=OBJECTIVES,
    )
    shortlist: int | None = argument(
        None,
        "offer only this many SSs each step, so that no mask is needed.",
        limits=(1, MAX_LENGTH),
        fixed=True,
        flag=False,
    )
    shortlist_order: str = argument(
        "station",
        "station (by station, CQ and rate) or best_first.",
        choices=ORDERS,
        fixed=True,
        flag=False,
    )

    @property
    def unit(self) -> str:
        return unit_of(self.objective)
