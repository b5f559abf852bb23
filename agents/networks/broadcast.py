"""The broadcast agent's network, which all viewers share.

For each viewer it forecasts the channel, and what each number of layers would cost in the frames
to come. Summed over a group, that is a worth for every table, and the tables are filled by worth
per kHz. The forecast and the costs are learned, and that last step is fixed.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import torch

from agents.networks.base import Network
from agents.networks.broadcast_plan import (
    INPUTS,
    FrameWorths,
    find_places,
    follow_plan,
    from_no_layer,
    prepare_frame,
    score_actions,
)
from agents.networks.caches import FrameCache
from agents.networks.layers import as_input, build_mlp, mean_among, stack_features
from wimax_env.envs.broadcast.observation import BROADCAST
from wimax_env.envs.broadcast.reports import viewer_reward

_FEATURES, _PARTS, _GAPS = 39, 5, 2  # of `viewer_features`, `outcome_parts` and `report_gaps`
_COMPONENTS = 3  # of the forecast, each a logistic distribution of the SNR
_FIRST_SPREADS_DB = (0.3, 1.5, 3.0)
_COST_SCALE = 0.2  # the costs' samples are far noisier than the forecast's, so they learn slower


@dataclass(frozen=True)
class BroadcastArchitecture:
    width: int = 64
    plans: bool = False  # it plans the tables once a frame; otherwise it scores every step
    unsteadiness: bool = False  # its later costs shrink to nothing on a steady channel
    cost_share: float = 1.0  # how much of the predicted later costs it counts when it acts


class BroadcastNetwork(Network):
    """Forecasts each viewer's channel and later costs, and scores the actions by them."""

    name, architecture_class = "broadcast", BroadcastArchitecture
    architecture: BroadcastArchitecture

    def __init__(self, architecture: BroadcastArchitecture) -> None:
        super().__init__(architecture)
        features = _FEATURES + architecture.unsteadiness
        self.forecaster = build_mlp(features, architecture.width, 3 * _COMPONENTS)
        self.valuer = build_mlp(features, architecture.width, _PARTS * _GAPS)
        self.memo = FrameCache()

    def features(self, parts: dict[str, np.ndarray]) -> np.ndarray:
        return viewer_features(parts, self.architecture.unsteadiness)

    def forward(self, features: np.ndarray) -> torch.Tensor:
        """Predict each viewer's cost in later frames, for each part of its outcome."""
        inputs = as_input(self, features)
        costs = self.valuer(inputs)
        if not self.architecture.unsteadiness:
            return costs
        unsteadiness = inputs[..., -1:]
        return _COST_SCALE * unsteadiness * costs

    def chances_above(
        self, features: np.ndarray, reports_db: np.ndarray, thresholds_db: np.ndarray
    ) -> torch.Tensor:
        """Forecast the chance that each viewer's true SNR reaches each threshold (last axis)."""
        forecast = self.forecaster(as_input(self, features))[..., None]
        weights, shifts, spreads = forecast.chunk(3, dim=-2)
        log_spreads = spreads.clamp(-5, 3) + as_input(self, np.log(_FIRST_SPREADS_DB))[:, None]
        gaps_db = as_input(self, reports_db[..., None] - thresholds_db)[..., None, :] + 3 * shifts
        return (weights.softmax(dim=-2) * (gaps_db / log_spreads.exp()).sigmoid()).sum(dim=-2)

    @torch.no_grad()
    def group_worth(
        self, parts: dict[str, np.ndarray], features: np.ndarray, costs: np.ndarray
    ) -> np.ndarray:
        """Compute the worth of each number of layers to each group's viewers of each quality.

        The axes are copy, programme, station, quality, and layers from 0 up.
        """
        forecast = self.chances_above(features, parts["snr_db"], parts["threshold_db"][:, None])
        above = forecast.cpu().numpy()
        # A current report is the truth.
        certain = parts["snr_db"][..., None] >= parts["threshold_db"][:, None]
        chances = -np.diff(np.where(parts["report_age"][..., None] == 0, certain, above), append=0)
        worths = by_layers(parts, "ladder_worth")
        had_layers = parts["had_layers"][..., None]
        now = viewer_reward(
            worths,
            np.take_along_axis(worths, had_layers, 2),
            np.arange(worths.shape[2]),
            had_layers,
            parts["drop_penalty"][:, None, None],
            parts["outage_penalty"][:, None, None],
        )
        by_gap = outcome_parts(parts) @ costs.reshape(*costs.shape[:2], _PARTS, _GAPS)
        later = self.architecture.cost_share * report_gaps(parts) @ by_gap.swapaxes(2, 3)
        values = (now[:, :, None, :] - later) * (chances * parts["present"][..., None])[..., None]
        groups, shape = _find_groups(parts)
        worth = np.zeros((*shape, *values.shape[2:]))
        by_group = torch.from_numpy(worth).flatten(0, 2)  # a view, as torch adds by index faster
        by_group.index_add_(0, torch.tensor(groups).ravel(), torch.from_numpy(values).flatten(0, 1))
        return worth

    def acting_logits(self, observations: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
        places = find_places(observations)
        frame = FrameWorths(*self.memo(self, observations, places.inputs, self._compute_frame))
        choose = follow_plan if self.architecture.plans else score_actions
        return choose(observations, places, frame)

    @torch.no_grad()
    def _compute_frame(self, observations: np.ndarray) -> FrameWorths:
        parts = BROADCAST.decode(observations, *INPUTS)
        features = self.features(parts)
        return prepare_frame(parts, self.group_worth(parts, features, self(features).cpu().numpy()))


def _find_groups(parts: dict[str, np.ndarray]) -> tuple[np.ndarray, tuple[int, int, int]]:
    """Number each viewer's group in the grid of copy, programme and station. Return its shape."""
    shape = len(parts["present"]), parts["ladder_worth"].shape[1], parts["feed_cq"].shape[1]
    places = np.arange(shape[0])[:, None], parts["programme"], parts["station"]
    return np.ravel_multi_index(places, shape), shape


def by_layers(parts: dict[str, np.ndarray], name: str) -> np.ndarray:
    """Look up each viewer's rate or worth for 0 to L layers, as (B, N, L + 1)."""
    ladders = from_no_layer(parts[name])
    layers = np.minimum(np.arange(ladders.shape[2]), parts["max_layers"][..., None])
    return ladders[np.arange(len(ladders))[:, None, None], parts["programme"][..., None], layers]


def viewer_features(parts: dict[str, np.ndarray], unsteadiness: bool = False) -> np.ndarray:
    """Compute each viewer's features, (B, N, features), from decoded observations.

    With `unsteadiness`, a last feature says how much the cell's reports move, from 0 to 1.
    """
    present, snr_db, age = parts["present"], parts["snr_db"], parts["report_age"]
    copy = np.arange(len(present))[:, None]
    worths = by_layers(parts, "ladder_worth")
    has_history = present & (parts["frames_watched"] > 2)
    count = present.sum(axis=1, keepdims=True).clip(min=1)
    thresholds_db = parts["threshold_db"]
    groups = _find_groups(parts)[0]
    cell_mean, history_mean = partial(mean_among, present), partial(mean_among, has_history)

    def group_sum(values: np.ndarray) -> np.ndarray:
        return np.bincount(groups.ravel(), (values * present).ravel())[groups]

    members = group_sum(present).clip(min=1)
    had_worth = np.take_along_axis(worths, parts["had_layers"][..., None], 2)[..., 0]
    change, from_mean = (parts[name] - snr_db for name in ("previous_snr_db", "mean_snr_db"))
    named = {
        "snr": snr_db / 10,
        "from_cell": (cell_mean(snr_db) - snr_db) / 8,
        "change": change / 5,
        "change_size": np.abs(change) / 5,
        "changed": change != 0,
        "from_mean": from_mean / 5,
        "swing": parts["swing_db"] / 2,
        "age": np.log1p(age),
        "is_current": age == 0,
        "is_new": 1 / (1 + parts["frames_watched"]),
        "handed_over": parts["handed_over"],
        "lost": parts["cq"] == 0,
        "at_top": snr_db >= thresholds_db[:, -1:],
        "above_lowest": np.tanh((snr_db - thresholds_db[:, :1]) / 6),
        "at_bs": parts["station"] == 0,
        "feed": np.log1p(parts["feed_cq"][copy, parts["station"]]),
        "had_worth": had_worth,
        "had_picture": parts["had_layers"] > 0,
        "top_worth": worths[..., -1],
        "base_worth": 3 * worths[..., 1],
        "group_size": np.log(members) / 2,
        "group_share": np.log(members / count) / 3,
        "from_group": (group_sum(snr_db) / members - snr_db) / 8,
        "group_had": group_sum(had_worth) / members,
        "cell_had": cell_mean(had_worth),
        "cell_snr": cell_mean(snr_db) / 10,
        "cell_spread": cell_mean(np.abs(cell_mean(snr_db) - snr_db)) / 5,
        "cell_swing": history_mean(parts["swing_db"]) / 2,
        "cell_change": history_mean(np.abs(change)) / 2,
        "cell_changed": history_mean(change != 0),
        "cell_from_mean": history_mean(np.abs(from_mean)) / 2,
        "cell_at_top": cell_mean(snr_db >= thresholds_db[:, -1:]),
        "cell_handed_over": 10 * cell_mean(parts["handed_over"]),
        "cell_seasoned": cell_mean(has_history),
        "band_width": np.log(
            (thresholds_db[:, -1:] - thresholds_db[:, :1]).clip(min=1) / thresholds_db.shape[1]
        ),
        "drop_penalty": np.log1p(parts["drop_penalty"][:, None]),
        "outage_penalty": np.log1p(parts["outage_penalty"][:, None]),
        "report_delay": np.log1p(parts["report_delay"][:, None]),
        "report_share": parts["report_share"][:, None],
    }
    if unsteadiness:
        named["unsteadiness"] = history_mean(np.tanh(np.abs(change) / 2))
    return stack_features(named.values(), present.shape).clip(-5, 5)


def outcome_parts(parts: dict[str, np.ndarray]) -> np.ndarray:
    """Describe how each number of layers matters to later frames, as (B, N, L + 1, parts)."""
    worths, rates = by_layers(parts, "ladder_worth"), by_layers(parts, "ladder_rate_kbps")
    had_worth = np.take_along_axis(worths, parts["had_layers"][..., None], 2)
    drop, outage = (parts[name][:, None, None] for name in ("drop_penalty", "outage_penalty"))
    load = np.sqrt((rates / parts["bandwidth_khz"][:, None, None].clip(min=1e-9)).clip(max=1))
    named = {
        "worth": drop * worths,
        "picture": outage * (rates > 0),
        "worth_squared": drop * worths**2,
        "new_worth": drop * (worths - had_worth).clip(min=0),
        "load": drop * load,
    }
    return np.stack(list(named.values()), axis=-1) * parts["present"][..., None, None]


def report_gaps(parts: dict[str, np.ndarray]) -> np.ndarray:
    """Return a constant, and how far each quality lies above a viewer's report: (B, N, Q, 2)."""
    above = np.tanh((parts["threshold_db"][:, None, :] - parts["snr_db"][..., None]) / 8)
    return np.stack([np.ones_like(above), above], axis=-1)
