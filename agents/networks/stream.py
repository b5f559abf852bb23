"""What the shared network adds in a stream: the later cost of serving a viewer now.

A viewer's features do not change within a frame. How steady the channels are shows in the viewer's
own history and, with far less noise, in that of the whole cell.
"""

from functools import cache, partial

import numpy as np
import torch
from torch import nn

from agents.networks.caches import FrameCache, Results, entries_of
from agents.networks.layers import as_input, build_mlp, mean_among, stack_features, three_layers
from wimax_env.envs.layout import decode_observation
from wimax_env.envs.stream.observation import STREAM

_OWN = ("present", "station", "cq", "bs_cq", "rate_kbps", "value", "was_satisfied")
_PAST = ("served_share", "previous_cq", "mean_cq", "snr_margin_db")
INPUTS = ("bandwidth_khz", "interruption_penalty", "fairness", "frame", *_OWN, *_PAST)
_LOST_DB = -12.0  # stands for a CQ of 0
_FEATURES, _HISTORY_FEATURES = 43, 7  # of `viewer_features`
_RISK_FEATURES, _RISK_WIDTH = 10, 32


class FutureCost(nn.Module):
    """A viewer's risk: the reward that serving them now costs later, over penalty times value."""

    history = False  # for the pickles of releases that had no such features

    def __init__(self, width: int, history: bool = False) -> None:
        super().__init__()
        self.history = history
        self.layers = build_mlp(_FEATURES + history * _HISTORY_FEATURES, width, 1)
        self.memo = FrameCache()

    def forward(self, features: np.ndarray) -> torch.Tensor:
        """Predict each viewer's risk: from -0.3 to 1, and about 0 before any learning."""
        raw = self.layers(as_input(self, features))
        return 1.3 * torch.sigmoid(3 * raw - 1.2) - 0.3

    def worths(self, observations: np.ndarray) -> np.ndarray:
        """Return what each slot's viewer is worth, given the predicted risks."""
        entries = _input_entries(observations.shape[1])
        return self.memo(self, observations, entries, self._compute_worths)[0]

    @torch.no_grad()
    def _compute_worths(self, observations: np.ndarray) -> Results:
        parts = STREAM.decode(observations, *INPUTS)
        risks = self(viewer_features(parts, self.history))[..., 0].cpu().numpy()
        return (worths_under_risk(parts, risks),)


def worths_under_risk(parts: dict[str, np.ndarray], risks: np.ndarray) -> np.ndarray:
    """Return each slot's worth: value * (1 + penalty * (was_satisfied - risk))."""
    penalties_saved = parts["interruption_penalty"][:, None] * (parts["was_satisfied"] - risks)
    return parts["value"] * (1 + penalties_saved)


@cache
def _input_entries(length: int) -> np.ndarray:
    """Return the entries of an observation on which the features depend."""
    return entries_of(np.zeros(length), STREAM, INPUTS)


def viewer_features(parts: dict[str, np.ndarray], history: bool = False) -> np.ndarray:
    """Compute each viewer's features, (B, slots, features), from decoded stream observations."""
    named = _channel_features(parts) | _peer_features(parts)
    named |= _cell_features(parts, named)
    if history:
        named |= _history_features(parts, named)
    return stack_features(named.values(), parts["cq"].shape)


def _decibels(cq: np.ndarray) -> np.ndarray:
    """Return the SNR that a CQ needs, by Shannon's bound plus a gap."""
    return np.maximum(10 * np.log10(np.expm1(np.log(2) * cq.clip(1e-3, 30))) + 3, _LOST_DB)


def _log_share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.log((part / np.maximum(whole, 1e-9)).clip(1e-3, 20)) / 2


def _channel_features(parts: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    now_db, margin_db = _decibels(parts["cq"]), parts["snr_margin_db"]
    change = (_decibels(parts["previous_cq"]) - now_db).clip(-20, 20) / 6
    from_mean = (_decibels(parts["mean_cq"]) - now_db).clip(-20, 20) / 6
    return {
        "cq": now_db / 10,
        "bs_cq": _decibels(parts["bs_cq"]) / 10,
        "snr": (now_db + margin_db).clip(-20, 40) / 10,
        "margin": np.tanh(margin_db / 4),
        "change": change,
        "change_size": np.abs(change),
        "changed": change != 0,
        "from_mean": from_mean,
        "from_mean_size": np.abs(from_mean),
        "at_bs": parts["station"] == 0,
        "was_satisfied": parts["was_satisfied"],
        "served_share": parts["served_share"],
    }


def _peer_features(parts: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Compute the features that depend on other viewers: free rides, and the cost added.

    A viewer's carriers are those whose transmission would satisfy it too. The kept viewers are
    those who were satisfied in the last frame and are still covered.
    """
    covered, station, rate = parts["cq"] > 0, parts["station"], parts["rate_kbps"]
    cq, bs_cq = parts["cq"].clip(min=1e-3), parts["bs_cq"].clip(min=1e-3)
    budget = parts["bandwidth_khz"][:, None]
    worth = np.abs(parts["value"]) * covered
    kept = parts["was_satisfied"] & covered
    total = worth.sum(axis=1, keepdims=True)
    safe_total, safe_budget = total.clip(min=1e-9), budget.clip(min=1e-9)  # to divide by
    top_rate = rate.max(axis=1, keepdims=True, initial=0)
    cqs, rates = np.union1d(cq, bs_cq), np.unique(rate)
    quality = np.searchsorted(cqs, cq)
    feed = np.searchsorted(cqs, bs_cq)
    layer = np.searchsorted(rates, rate)
    row = np.broadcast_to(np.arange(len(cq))[:, None], cq.shape)
    shape = len(cq), station.max(initial=0) + 1, len(cqs) + 1, len(rates)
    place = np.ravel_multi_index((row, station, quality + 1, layer), shape)  # quality 0 is empty

    def grid(weights: np.ndarray) -> np.ndarray:
        return np.bincount(place.ravel(), weights.ravel(), np.prod(shape)).reshape(shape)

    def carriers(weights: np.ndarray) -> np.ndarray:
        """Sum the weights over a station's equal or worse CQs, and equal or higher rates."""
        return grid(weights).cumsum(axis=2)[..., ::-1].cumsum(axis=3)[..., ::-1]

    def tables(served: np.ndarray) -> np.ndarray:
        """Return the rate that each station sends with each CQ to serve these viewers."""
        sent = np.zeros((*shape[:2], len(cqs)))
        np.maximum.at(sent, (row[served], station[served], quality[served]), rate[served])
        np.maximum.at(sent, (row[served], 0, feed[served]), rate[served])
        return np.maximum.accumulate(sent, axis=2)

    row_costs = 1 / cqs - np.append(1 / cqs[1:], 0)
    old, full = tables(kept), tables(covered)
    old_khz, full_khz = ((sent * row_costs).sum(axis=(1, 2))[:, None] for sent in (old, full))
    extra = (rates[:, None] - old[:, :, None, :]).clip(min=0) * row_costs
    extra = extra[..., ::-1].cumsum(axis=-1)[..., ::-1]
    added = extra[row, station, layer, quality] + (station > 0) * extra[row, 0, layer, feed]
    counts, kept_worth, all_worth = carriers(kept), carriers(kept * worth), carriers(worth)
    riders = grid(worth)[:, :, ::-1].cumsum(axis=2)[:, :, ::-1].cumsum(axis=3)
    gain = riders[row, station, quality + 1, layer]
    lone_khz = rate / cq + (station > 0) * rate / bs_cq
    floors = np.append(1e-3, cqs)[(counts > 0).argmax(axis=2)][row, station, layer]
    is_carried = counts[row, station, -1, layer] > 0
    return {
        "rate": _log_share(rate, top_rate),
        "is_top_rate": rate == top_rate,
        "value": _log_share(worth, worth.max(axis=1, keepdims=True, initial=0)),
        "load": _log_share(rate, budget),
        "own_cost": _log_share(rate / cq, budget),
        "lone_cost": (lone_khz / safe_budget).clip(max=2),
        "lone_efficiency": _log_share(gain / lone_khz.clip(min=1e-9), 5 * total / safe_budget),
        "added_cost": np.sqrt((added / safe_budget).clip(max=2)),
        "rides_free": added == 0,
        "carriers": np.log1p((counts[row, station, quality + 1, layer] - kept).clip(min=0)),
        "worse_carriers": np.log1p(counts[row, station, quality, layer]),
        "station_carriers": np.log1p((counts[row, station, -1, layer] - kept).clip(min=0)),
        "headroom": is_carried * (_decibels(cq) - _decibels(floors)).clip(-20, 20) / 10,
        "kept_peer_worth": np.sqrt(kept_worth[row, station, -1, layer] / safe_total),
        "peer_worth": np.sqrt(all_worth[row, station, -1, layer] / safe_total),
        "worse_peer_worth": np.sqrt(all_worth[row, station, quality + 1, layer] / safe_total),
        "gain": np.sqrt(gain / safe_total),
        "cost_of_keeping": 2 * _log_share(old_khz, budget).clip(min=-1),
        "cost_of_all": 2 * _log_share(full_khz, budget),
        "kept_worth": (kept * worth).sum(axis=1, keepdims=True) / safe_total,
    }


def _cell_features(
    parts: dict[str, np.ndarray], own: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    mean, covered = partial(mean_among, parts["present"]), parts["cq"] > 0
    count = parts["present"].sum(axis=1, keepdims=True).clip(min=1)
    return {
        **{f"mean_{name}": mean(own[name]) for name in ("snr", "margin")},
        **{
            f"mean_{name}": 3 * mean(own[name])
            for name in ("change_size", "changed", "from_mean_size")
        },
        "lost": 5 * mean(~covered),
        "lowest_cq": own["cq"].min(axis=1, keepdims=True, where=covered, initial=3),
        "highest_cq": own["cq"].max(axis=1, keepdims=True, where=covered, initial=-1),
        "viewers": np.log(count / 50).clip(-2, 2),
        "penalty": np.log(parts["interruption_penalty"][:, None].clip(0.5, 50) / 5),
        "fairness": parts["fairness"][:, None],
    }


def _history_features(
    parts: dict[str, np.ndarray], own: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Compute the features that tell a still cell from a new one, and jumps from a drift."""
    mean, frame = partial(mean_among, parts["present"]), parts["frame"][:, None]
    return {
        "is_first_frame": frame == 0,
        "history": 1 - 0.8**frame,
        "log_changed": np.log(mean(own["changed"]) + 0.02) / 2,
        "log_change_size": np.log(mean(own["change_size"]) + 0.01) / 2,
        "log_from_mean_size": np.log(mean(own["from_mean_size"]) + 0.01) / 2,
        "settled": mean(own["from_mean_size"] < 0.02),
        "jumped": np.sqrt(mean(own["change_size"] > 1)),
    }


def risk_features(parts: dict[str, np.ndarray]) -> np.ndarray:
    """Compute the input of `CutOffRisk`, (B, slots, features), from decoded observations."""
    cq, bs_cq = parts["cq"].clip(min=0.05), parts["bs_cq"].clip(min=0.05)
    load = parts["rate_kbps"].clip(min=1e-3) / parts["bandwidth_khz"][:, None].clip(min=1e-3)
    shannon_db = 10 * np.log10(np.exp2(cq.clip(max=20)) - 1)
    columns = [
        np.log(cq),
        np.log(bs_cq),
        np.log(load).clip(-8, 3) / 2,
        np.log(load / cq).clip(-8, 3) / 2,
        parts["station"] == 0,
        np.tanh(parts["snr_margin_db"] / 6),
        (shannon_db + parts["snr_margin_db"]).clip(-20, 40) / 10,
        np.log(parts["mean_cq"].clip(min=0.05) / cq),
        parts["was_satisfied"],
        parts["served_share"],
    ]
    return np.stack(columns, axis=-1, dtype=np.float32)


class CutOffRisk(nn.Module):
    """Predicts the logit of the chance that a viewer served now is cut off in the next frame."""

    def __init__(self, caution: float) -> None:
        super().__init__()
        self.caution = caution
        self.layers = three_layers(_RISK_FEATURES, _RISK_WIDTH, 1, nn.ReLU)

    def forward(self, features: np.ndarray) -> torch.Tensor:
        return self.layers(as_input(self, features)).squeeze(-1)

    @torch.no_grad()
    def worths(self, observations: np.ndarray) -> np.ndarray:
        """Return what each slot's viewer is worth, with the risk weighted by `caution`."""
        parts = decode_observation(observations)
        risks = np.zeros(parts["value"].shape)
        if self.caution:
            risks += self.caution * self(risk_features(parts)).sigmoid().cpu().numpy()
        return worths_under_risk(parts, risks)
