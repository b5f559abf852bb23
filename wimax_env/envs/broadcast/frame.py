"""What a rule knows when it schedules one frame of a broadcast."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wimax_env.core.state import BUDGET_SLACK, OUT_OF_COVERAGE
from wimax_env.envs.broadcast.greedy_fill import CostModel
from wimax_env.envs.broadcast.reward import viewer_reward
from wimax_env.envs.broadcast.state import KNOWN
from wimax_env.envs.frame import Frame
from wimax_env.model.broadcast import BroadcastCell
from wimax_env.model.ladder import ladder_arrays


@dataclass(frozen=True, eq=False, kw_only=True)
class BroadcastFrame(Frame):
    """In `cell`, each viewer asks for its device's top layer, at the CQ that it last reported.

    Attributes:
        broadcast: the same viewers as a `BroadcastCell`, with their programmes.
        viewers: a record for everyone there, also those who reported no coverage; its fields are
            those of `state.KNOWN`.
        outage_penalty: the cost of a viewer losing the picture. `interruption_penalty` is the
            cost of each unit by which a viewer's worth falls.
        index: the frame's number in its episode.
    """

    broadcast: BroadcastCell
    viewers: np.ndarray
    cost_model: CostModel
    worths: np.ndarray  # (P, L + 1)
    outage_penalty: float = 0.0
    index: int = 0

    @classmethod
    def of(
        cls, cell: BroadcastCell, viewers: np.ndarray | None = None, **settings: Any
    ) -> "BroadcastFrame":
        """Without `viewers`, a frame with no past, whose channels are known."""
        if viewers is None:
            viewers = np.zeros(cell.size, KNOWN)
            viewers["station"], viewers["programme"] = cell.stations, cell.watching
            viewers["quality"], viewers["max_layers"] = cell.qualities, cell.max_layers
            viewers["snr_db"] = np.array(cell.radio.snr_middles_db)[cell.qualities]
        rates, worths, _ = ladder_arrays(cell.programmes)
        feeds = np.searchsorted(cell.radio.efficiencies, (0, *cell.relay_cq))
        had_all = (viewers["had_layers"] == viewers["max_layers"])[
            viewers["quality"] != OUT_OF_COVERAGE
        ]
        return cls(
            cell.requests,
            worths[cell.watching, cell.max_layers],
            had_all,
            np.ones(cell.size),
            np.zeros(cell.size),
            broadcast=cell,
            viewers=viewers,
            cost_model=CostModel(rates, feeds, cell.radio.row_costs),
            worths=worths,
            **settings,
        )

    @property
    def budget(self) -> float:
        """In the radio's cost units."""
        return self.cell.bandwidth_khz * self.cell.radio.units_per_khz * BUDGET_SLACK

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.worths), len(self.cost_model.feeds), len(self.cost_model.row_costs)

    def viewer_rewards(self, penalties: bool, new_share: float = 1.0) -> np.ndarray:
        """(viewers, L + 1): the reward for sending each that many layers, if it decodes them.

        A layer that it did not have counts `new_share` of its worth.
        """
        viewers = self.viewers
        layers = np.minimum(np.arange(self.worths.shape[1]), viewers["max_layers"][:, None])
        values = self.worths[viewers["programme"][:, None], layers]
        if not penalties:
            return values
        had_layers = viewers["had_layers"][:, None]
        had_worth = self.worths[viewers["programme"][:, None], had_layers]
        rewards = viewer_reward(
            values, had_worth, layers, had_layers, self.interruption_penalty, self.outage_penalty
        )
        return rewards - (1 - new_share) * (values - had_worth).clip(min=0)

    def worth_at(self, qualities: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(P, S, Q, L + 1), if each viewer has one quality for certain."""
        worth, covered = np.zeros((*self.shape, values.shape[1])), qualities != OUT_OF_COVERAGE
        viewers = self.viewers[covered]
        np.add.at(
            worth, (viewers["programme"], viewers["station"], qualities[covered]), values[covered]
        )
        return worth
