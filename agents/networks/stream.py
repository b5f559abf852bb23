"""What the shared network adds in a stream: the later cost of serving a viewer now.

A viewer's features do not change within a frame. How steady the channels are shows in the viewer's
own history and, with far less noise, in that of the whole cell.
"""

import math
from functools import cache

import numpy as np
import torch
from torch import nn

from agents.networks.caches import FrameCache, Results, entries_of
from agents.networks.layers import as_input, build_mlp, three_layers
from wimax_env.core.jit import helper, kernel, named_indices, record
from wimax_env.core.tables import accumulate_demand, link_cost, send
from wimax_env.envs.layout import decode_observation
from wimax_env.envs.stream.observation import STREAM
from wimax_env.types import Record

_OF_CELL = ("bandwidth_khz", "interruption_penalty", "fairness", "frame")
_OF_VIEWER = (
    *("present", "station", "cq", "bs_cq", "rate_kbps", "value", "was_satisfied"),
    *("served_share", "previous_cq", "mean_cq", "snr_margin_db"),
)
INPUTS = (*_OF_CELL, *_OF_VIEWER)
_CELL = record(**dict.fromkeys(_OF_CELL, "f8"))
_VIEWER = record(
    **dict.fromkeys(_OF_VIEWER, "f8")
    | dict.fromkeys(("present", "was_satisfied"), "?")
    | dict.fromkeys(("station", "quality", "feed_quality", "layer"), "i8")
)

# A viewer's features are its own, and then those that the whole cell shares.
_OWN = named_indices(
    (
        *("cq", "bs_cq", "snr", "margin", "change", "change_size", "changed", "from_mean"),
        *("from_mean_size", "at_bs", "was_satisfied", "served_share", "rate", "is_top_rate"),
        *("value", "load", "own_cost", "lone_cost", "lone_efficiency", "added_cost", "rides_free"),
        *("carriers", "worse_carriers", "station_carriers", "headroom"),
        *("kept_peer_worth", "peer_worth", "worse_peer_worth", "gain"),
    )
)
_HISTORY = (  # these tell a still cell from a new one, and jumps from a drift
    *("is_first_frame", "history", "log_changed", "log_change_size", "log_from_mean_size"),
    *("settled", "jumped"),
)
_SHARED = named_indices(
    (
        *("cost_of_keeping", "cost_of_all", "kept_worth", "mean_snr", "mean_margin"),
        *("mean_change_size", "mean_changed", "mean_from_mean_size", "lost"),
        *("lowest_cq", "highest_cq", "viewers", "penalty", "fairness", *_HISTORY),
    )
)
_LEAST_CQ, _LOST_DB = 1e-3, -12.0  # each stands for a CQ of 0
_TINY = 1e-9
_RISK_FEATURES, _RISK_WIDTH = 10, 32


class FutureCost(nn.Module):
    """A viewer's risk: the reward that serving them now costs later, over penalty times value."""

    history = False  # for the pickles of releases that had no such features

    def __init__(self, width: int, history: bool = False) -> None:
        super().__init__()
        self.history = history
        self.layers = build_mlp(_count_features(history), width, 1)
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
    viewers, cells = np.empty(parts["cq"].shape, _VIEWER), np.empty(len(parts["cq"]), _CELL)
    for name in _OF_VIEWER:
        viewers[name] = parts[name]
    for name in _OF_CELL:
        cells[name] = parts[name]
    links = np.maximum((parts["cq"], parts["bs_cq"]), _LEAST_CQ)
    cqs, rates = np.unique(links), np.unique(parts["rate_kbps"])
    viewers["quality"], viewers["feed_quality"] = cqs.searchsorted(links)
    viewers["layer"] = rates.searchsorted(parts["rate_kbps"])
    row_costs = 1 / cqs  # what a kbit/s costs at each CQ, beyond its cost at the next better one
    row_costs[:-1] -= 1 / cqs[1:]
    stations = parts["station"].max(initial=0) + 1
    # Scratch for `_write_peer_features`, which names the two tables and the four grids.
    tables, grids = np.empty((2, stations, len(cqs))), np.empty((4, stations, len(cqs), len(rates)))
    own, shared = np.empty((*viewers.shape, len(_OWN))), np.empty((len(cells), len(_SHARED)))
    _write_channel_features(viewers, own)
    _write_peer_features(viewers, cells, cqs, row_costs, tables, grids, own, shared)
    _write_cell_features(viewers, cells, own, shared)
    features = np.empty((*viewers.shape, _count_features(history)), np.float32)
    features[..., : len(_OWN)] = own
    features[..., len(_OWN) :] = shared[:, None, : features.shape[2] - len(_OWN)]
    return features


def _count_features(history: bool) -> int:
    return len(_OWN) + len(_SHARED) - (0 if history else len(_HISTORY))


@helper(inline=False)
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@helper(inline=False)
def _decibels(cq: float) -> float:
    """Return the SNR that a CQ needs, by Shannon's bound plus a gap."""
    return max(10 * math.log10(math.expm1(math.log(2) * _clip(cq, _LEAST_CQ, 30.0))) + 3, _LOST_DB)


@helper(inline=False)
def _log_share(part: float, whole: float) -> float:
    return math.log(_clip(part / max(whole, _TINY), 1e-3, 20.0)) / 2


@kernel
def _write_channel_features(viewers: np.ndarray, own: np.ndarray) -> None:
    """Write the features that depend on the viewer alone."""
    feature = _OWN  # Numba builds a global tuple anew at each use
    for row in range(len(viewers)):
        for slot, viewer in enumerate(viewers[row]):
            out, now_db = own[row, slot], _decibels(viewer.cq)
            change = _clip(_decibels(viewer.previous_cq) - now_db, -20.0, 20.0) / 6
            from_mean = _clip(_decibels(viewer.mean_cq) - now_db, -20.0, 20.0) / 6
            out[feature.cq] = now_db / 10
            out[feature.bs_cq] = _decibels(viewer.bs_cq) / 10
            out[feature.snr] = _clip(now_db + viewer.snr_margin_db, -20.0, 40.0) / 10
            out[feature.margin] = math.tanh(viewer.snr_margin_db / 4)
            out[feature.change], out[feature.change_size] = change, abs(change)
            out[feature.changed] = change != 0
            out[feature.from_mean], out[feature.from_mean_size] = from_mean, abs(from_mean)
            out[feature.at_bs] = viewer.station == 0
            out[feature.was_satisfied] = viewer.was_satisfied
            out[feature.served_share] = viewer.served_share


@kernel
def _write_peer_features(
    viewers: np.ndarray,
    cells: np.ndarray,
    cqs: np.ndarray,
    row_costs: np.ndarray,
    tables: np.ndarray,
    grids: np.ndarray,
    own: np.ndarray,
    shared: np.ndarray,
) -> None:
    """Write the features that depend on other viewers: free rides, and the cost added.

    A viewer's carriers are those whose transmission would satisfy it too, and its riders are those
    whom its own would satisfy. The kept viewers are those who were satisfied in the last frame and
    are still covered. `tables` and `grids` are scratch.
    """
    feature = _OWN
    old, full = tables[0], tables[1]  # what serves the kept viewers, and what serves all
    # By station, quality and layer: the kept carriers, their worth, all carriers', and the riders'.
    counts, kept_worth, all_worth, riders = grids[0], grids[1], grids[2], grids[3]
    for row in range(len(viewers)):
        tables.fill(0.0)
        grids.fill(0.0)
        total = kept_total = top_worth = top_rate = old_khz = full_khz = 0.0
        for viewer in viewers[row]:
            top_rate = max(top_rate, viewer.rate_kbps)
            if viewer.cq <= 0:
                continue
            place, worth = (viewer.station, viewer.quality, viewer.layer), abs(viewer.value)
            total, top_worth = total + worth, max(top_worth, worth)
            all_worth[place] += worth
            riders[place] += worth
            _serve(full, viewer, row_costs)
            if viewer.was_satisfied:
                kept_total += worth
                counts[place] += 1
                kept_worth[place] += worth
                _serve(old, viewer, row_costs)
        for station in range(len(old)):
            accumulate_demand(riders[station], grids.shape[3])
            for carriers in grids[:3]:  # the other way: worse CQs, and higher rates
                accumulate_demand(carriers[station, ::-1, ::-1], grids.shape[3])
            for quality in range(len(cqs)):
                old_khz += old[station, quality] * row_costs[quality]
                full_khz += full[station, quality] * row_costs[quality]
        budget, safe_total = max(cells[row].bandwidth_khz, _TINY), max(total, _TINY)
        shared[row, _SHARED.cost_of_keeping] = 2 * max(_log_share(old_khz, budget), -1.0)
        shared[row, _SHARED.cost_of_all] = 2 * _log_share(full_khz, budget)
        shared[row, _SHARED.kept_worth] = kept_total / safe_total

        for slot, viewer in enumerate(viewers[row]):
            station, quality, layer = viewer.station, viewer.quality, viewer.layer
            out, rate, cq = own[row, slot], viewer.rate_kbps, cqs[quality]
            covered, gain = viewer.cq > 0, riders[station, quality, layer]
            kept, carriers = covered and viewer.was_satisfied, counts[station, :, layer]
            lone_khz, added = rate / cq, link_cost(old[station], quality, rate, row_costs)
            if station > 0:
                lone_khz += rate / cqs[viewer.feed_quality]
                added += link_cost(old[0], viewer.feed_quality, rate, row_costs)
            headroom_db = 0.0  # above the station's worst carrier
            for worst in range(len(cqs)):
                if carriers[worst] > 0:
                    headroom_db = _decibels(cq) - _decibels(cqs[worst])
                    break
            out[feature.rate] = _log_share(rate, top_rate)
            out[feature.is_top_rate] = rate == top_rate
            out[feature.value] = _log_share(abs(viewer.value) * covered, top_worth)
            out[feature.load] = _log_share(rate, budget)
            out[feature.own_cost] = _log_share(rate / cq, budget)
            out[feature.lone_cost] = min(lone_khz / budget, 2.0)
            efficiency = gain / max(lone_khz, _TINY)
            out[feature.lone_efficiency] = _log_share(efficiency, 5 * total / budget)
            out[feature.added_cost] = math.sqrt(min(added / budget, 2.0))
            out[feature.rides_free] = added == 0
            out[feature.carriers] = math.log1p(carriers[quality] - kept)
            out[feature.worse_carriers] = math.log1p(carriers[quality - 1]) if quality else 0.0
            out[feature.station_carriers] = math.log1p(carriers[-1] - kept)
            out[feature.headroom] = _clip(headroom_db, -20.0, 20.0) / 10
            out[feature.kept_peer_worth] = math.sqrt(kept_worth[station, -1, layer] / safe_total)
            peers = all_worth[station, :, layer]
            out[feature.peer_worth] = math.sqrt(peers[-1] / safe_total)
            out[feature.worse_peer_worth] = math.sqrt(peers[quality] / safe_total)
            out[feature.gain] = math.sqrt(gain / safe_total)


@helper(inline=False)
def _serve(tables: np.ndarray, viewer: Record, row_costs: np.ndarray) -> None:
    for station, quality in ((viewer.station, viewer.quality), (0, viewer.feed_quality)):
        send(tables, station, quality, viewer.rate_kbps, row_costs)


@kernel
def _write_cell_features(
    viewers: np.ndarray, cells: np.ndarray, own: np.ndarray, shared: np.ndarray
) -> None:
    """Write the features that sum up the channels of all the viewers who are present."""
    feature, of_viewer = _SHARED, _OWN
    for row, cell in enumerate(cells):
        count = snr = margin = change_size = changed = from_mean_size = 0.0
        lost = settled = jumped = 0.0
        lowest_cq, highest_cq = 3.0, -1.0
        for slot, viewer in enumerate(viewers[row]):
            each = own[row, slot]
            if viewer.cq > 0:
                lowest_cq = min(lowest_cq, each[of_viewer.cq])
                highest_cq = max(highest_cq, each[of_viewer.cq])
            if viewer.present:
                count += 1
                snr += each[of_viewer.snr]
                margin += each[of_viewer.margin]
                change_size += each[of_viewer.change_size]
                changed += each[of_viewer.changed]
                from_mean_size += each[of_viewer.from_mean_size]
                lost += viewer.cq <= 0
                settled += each[of_viewer.from_mean_size] < 0.02
                jumped += each[of_viewer.change_size] > 1
        out, count = shared[row], max(count, 1.0)
        out[feature.mean_snr], out[feature.mean_margin] = snr / count, margin / count
        out[feature.mean_change_size] = 3 * change_size / count
        out[feature.mean_changed] = 3 * changed / count
        out[feature.mean_from_mean_size] = 3 * from_mean_size / count
        out[feature.lost] = 5 * lost / count
        out[feature.lowest_cq], out[feature.highest_cq] = lowest_cq, highest_cq
        out[feature.viewers] = _clip(math.log(count / 50), -2.0, 2.0)
        out[feature.penalty] = math.log(_clip(cell.interruption_penalty, 0.5, 50.0) / 5)
        out[feature.fairness] = cell.fairness
        out[feature.is_first_frame], out[feature.history] = cell.frame == 0, 1 - 0.8**cell.frame
        out[feature.log_changed] = math.log(changed / count + 0.02) / 2
        out[feature.log_change_size] = math.log(change_size / count + 0.01) / 2
        out[feature.log_from_mean_size] = math.log(from_mean_size / count + 0.01) / 2
        out[feature.settled], out[feature.jumped] = settled / count, math.sqrt(jumped / count)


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
