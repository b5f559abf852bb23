"""What the stream agent knows of each viewer's chances next frame, from one observation.

Nothing here changes within a frame. How steady the channels are shows in the viewer's own history
and, with far less noise, in that of the whole cell.
"""

from functools import cache

import numpy as np

from agents.networks.frame_cache import entries_of
from agents.networks.pooling import stack_features
from wimax_env.envs.stream.observation import STREAM

_OWN = ("present", "station", "cq", "bs_cq", "rate_kbps", "value", "was_satisfied")
_PAST = ("served_share", "previous_cq", "mean_cq", "snr_margin_db")
INPUTS = ("bandwidth_khz", "interruption_penalty", "fairness", "frame", *_OWN, *_PAST)
_LOST_DB = -12.0  # stands for a CQ of 0


@cache
def input_entries(length: int) -> np.ndarray:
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
        "rate": _log_share(rate, rate.max(axis=1, keepdims=True, initial=0)),
        "is_top_rate": rate == rate.max(axis=1, keepdims=True, initial=0),
        "value": _log_share(worth, worth.max(axis=1, keepdims=True, initial=0)),
        "load": _log_share(rate, budget),
        "own_cost": _log_share(rate / cq, budget),
        "lone_cost": (lone_khz / budget.clip(min=1e-9)).clip(max=2),
        "lone_efficiency": _log_share(
            gain / lone_khz.clip(min=1e-9), 5 * total / budget.clip(min=1e-9)
        ),
        "added_cost": np.sqrt((added / budget.clip(min=1e-9)).clip(max=2)),
        "rides_free": added == 0,
        "carriers": np.log1p((counts[row, station, quality + 1, layer] - kept).clip(min=0)),
        "worse_carriers": np.log1p(counts[row, station, quality, layer]),
        "station_carriers": np.log1p((counts[row, station, -1, layer] - kept).clip(min=0)),
        "headroom": is_carried * (_decibels(cq) - _decibels(floors)).clip(-20, 20) / 10,
        "kept_peer_worth": np.sqrt(kept_worth[row, station, -1, layer] / total.clip(min=1e-9)),
        "peer_worth": np.sqrt(all_worth[row, station, -1, layer] / total.clip(min=1e-9)),
        "worse_peer_worth": np.sqrt(
            all_worth[row, station, quality + 1, layer] / total.clip(min=1e-9)
        ),
        "gain": np.sqrt(gain / total.clip(min=1e-9)),
        "cost_of_keeping": 2
        * _log_share((old * row_costs).sum(axis=(1, 2))[:, None], budget).clip(min=-1),
        "cost_of_all": 2 * _log_share((full * row_costs).sum(axis=(1, 2))[:, None], budget),
        "kept_worth": (kept * worth).sum(axis=1, keepdims=True) / total.clip(min=1e-9),
    }


def _cell_features(
    parts: dict[str, np.ndarray], own: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    present, covered = parts["present"], parts["cq"] > 0
    count = present.sum(axis=1, keepdims=True).clip(min=1)

    def mean(values: np.ndarray) -> np.ndarray:
        return (values * present).sum(axis=1, keepdims=True) / count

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
    present, frame = parts["present"], parts["frame"][:, None]
    count = present.sum(axis=1, keepdims=True).clip(min=1)

    def mean(values: np.ndarray) -> np.ndarray:
        return (values * present).sum(axis=1, keepdims=True) / count

    return {
        "is_first_frame": frame == 0,
        "history": 1 - 0.8**frame,
        "log_changed": np.log(mean(own["changed"]) + 0.02) / 2,
        "log_change_size": np.log(mean(own["change_size"]) + 0.01) / 2,
        "log_from_mean_size": np.log(mean(own["from_mean_size"]) + 0.01) / 2,
        "settled": mean(own["from_mean_size"] < 0.02),
        "jumped": np.sqrt(mean(own["change_size"] > 1)),
    }
