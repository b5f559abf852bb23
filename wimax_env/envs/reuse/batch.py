"""Copies of `WimaxReuse-v0` stepped together."""

from typing import ClassVar

from wimax_env.envs.layout import Layout
from wimax_env.envs.multicast.batch import MulticastBatch
from wimax_env.envs.reuse.observation import REUSE, SHORTLISTS
from wimax_env.envs.reuse.scenario import ReuseScenario
from wimax_env.envs.reuse.step import advance_reuse_rows
from wimax_env.envs.scenario import Scenario


class ReuseBatch(MulticastBatch):
    """Copies of one frame in which a relay's hop costs only what it widens that relay's band."""

    scenario_class: ClassVar[type[Scenario]] = ReuseScenario
    full_layout: ClassVar[Layout] = REUSE
    shortlist_layouts: ClassVar[dict[str, Layout]] = SHORTLISTS
    advance_kernel = staticmethod(advance_reuse_rows)
    scenario: ReuseScenario

    def allocate(self) -> None:
        super().allocate()
        self.state = self.state.with_bands()

    def apply_scenario(self) -> None:
        super().apply_scenario()
        assert self.state.bands is not None
        self.state.bands.next_count[0] = self.scenario.bands
