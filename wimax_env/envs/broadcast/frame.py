"""What a rule knows when it schedules one frame of a broadcast."""

from dataclasses import dataclass

import numpy as np

from wimax_env.core.state import BUDGET_SLACK, OUT_OF_COVERAGE
from wimax_env.envs.broadcast.greedy_fill import CostModel
from wimax_env.envs.broadcast.reports import viewer_reward
from wimax_env.envs.broadcast.state import KNOWN
from wimax_env.envs.frame import Frame
from wimax_env.model.broadcast import BroadcastCell, ladder_arrays


@dataclass(frozen=True, eq=False, kw_only=True)
class BroadcastFrame(Frame):
    """One frame of a broadcast, before anything is sent.

    In `cell`, each viewer asks for its device's top layer, at the CQ that it last reported.

    Attributes:
        broadcast: the same viewers as a `BroadcastCell`, with their programmes.
        viewers: a record for everyone there, also those who reported no coverage; its fields are
            `id`, `station`, `programme`, `max_layers` and `frames_watched`; from its reports,
            `quality` (the modulation, from 0; -1 out of coverage), `snr_db`, `previous_snr_db`,
            `mean_snr_db`, `swing_db` and `report_age`; and of the layers that it decoded,
            `reported_layers`, `layers_age` and `had_layers`. `state.KNOWN` explains each.
        cost_model: the ladders' rates, the feeds and the modulations, from which costs follow.
        worths: by programme and number of layers, their worth to one viewer.
        interruption_penalty: the cost of each unit by which a viewer's worth falls.
        outage_penalty: the cost of a viewer losing the picture.
        index: the frame's number in its episode.
    """

    broadcast: BroadcastCell
    viewers: np.ndarray
    cost_model: CostModel
    worths: np.ndarray
    outage_penalty: float = 0.0
    index: int = 0

    @classmethod
    def of(
        cls,
        cell: BroadcastCell,
        viewers: np.ndarray | None = None,
        *,
        interruption_penalty: float = 0.0,
        outage_penalty: float = 0.0,
        index: int = 0,
    ) -> "BroadcastFrame":
        """Return a cell's frame. Without `viewers`, it has no past and its channels are known."""
        if viewers is None:
            viewers = np.zeros(cell.size, KNOWN)
            viewers["station"], viewers["programme"] = cell.stations, cell.watching
            viewers["quality"], viewers["max_layers"] = cell.qualities, cell.max_layers
            viewers["snr_db"] = np.array(cell.radio.snr_middles_db)[cell.qualities]
        rates, ladder_worths, _ = ladder_arrays(cell.programmes)
        feeds = np.searchsorted(cell.radio.efficiencies, (0, *cell.relay_cq))
        covered = viewers[viewers["quality"] != OUT_OF_COVERAGE]
        had_all = covered["had_layers"] == covered["max_layers"]
        return cls(
            cell.requests,
            ladder_worths[cell.watching, cell.max_layers],
            had_all,
            np.ones(cell.size),
            np.zeros(cell.size),
            broadcast=cell,
            viewers=viewers,
            cost_model=CostModel(rates, feeds, cell.radio.row_costs),
            worths=ladder_worths,
            interruption_penalty=interruption_penalty,
            outage_penalty=outage_penalty,
            index=index,
        )

    @property
    def budget(self) -> float:
        """The budget in the radio's cost units."""
        return self.cell.bandwidth_khz * self.cell.radio.units_per_khz * BUDGET_SLACK

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of programmes, stations and modulations."""
        return len(self.worths), len(self.cost_model.feeds), len(self.cost_model.row_costs)

    def viewer_rewards(self, penalties: bool, new_share: float = 1.0) -> np.ndarray:
        """Return the reward for sending each viewer each number of layers, if it decodes them.

        The shape is (viewers, L + 1). A layer that it did not have counts `new_share` of its worth.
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
        """Sum the viewers' `values` into (P, S, Q, L + 1), if each has one quality for certain."""
        covered = qualities != OUT_OF_COVERAGE
        viewers = self.viewers[covered]
        group_worth = np.zeros((*self.shape, values.shape[1]))
        places = viewers["programme"], viewers["station"], qualities[covered]
        np.add.at(group_worth, places, values[covered])
        return group_worth
