"""The policy network for shared bands. One set of weights plays any relays, bands and SSs.

Its input has a row for each distinct legal SS. Widening a band pays only if the band's other relays
use the width too. So besides its own gain and costs, a candidate is told the best single picks at
the other relays that would then come free. Every feature is a ratio, so that it means the same at
any size and under any radio.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from agents.networks.base import Network
from agents.networks.layers import LOGIT_SCALE, SURE_LOGIT, normalise, pool, summarise, two_layers
from agents.networks.masks import EXCLUDED, apply_mask, check_layout, number_runs, sort_legal
from wimax_env.core.jit import helper, kernel, named_indices, record
from wimax_env.envs.layout import Layout, decode_part
from wimax_env.envs.reuse.observation import REUSE
from wimax_env.types import Record

_MAX_FEATURE = 5.0  # values of both signs, from a user's objective, can make a ratio huge
_TINY = 1e-9
_FITS = 1 + 1e-4  # wider than float32's error, so that a pick of the same width counts as fitting

_ALIKE_IN = ("rate_kbps", "cq", "station", "band")
_OBSERVED = (
    *("station", "band", "band_relays", "cq", "bs_cq", "rate_kbps", "gain", "received_kbps"),
    *("bs_cost_khz", "relay_cost_khz", "own_cost_khz", "spare_khz"),
)
CANDIDATE = record(
    **dict.fromkeys(_OBSERVED, "f8"),
    value="f8",  # of all the SSs alike to it
    own_gain="f8",  # without those who overhear the BS feed its relay
)
FEATURE = named_indices(
    (
        *("at_bs", "cq", "bs_cq", "log_rate", "received", "log_band_relays", "is_free", "is_fed"),
        *("bs_cost", "widening", "own_cost", "spare"),  # over the budget left
        *("log_bs_cost", "log_widening", "log_own_cost", "log_lone_cost"),
        "used_width",  # of what its relay would have to spare without widening
        *("log_gain", "gain_of_demand", "own_gain", "own_value"),
        *("log_efficiency", "log_own_efficiency"),  # per kHz paid; per kHz in its relay's table
        "of_best_no_wider",  # its own gain, over the best at its relay that needs no more width
        "of_best_fed",  # the same, among those that its feed would carry
        "of_best_free",  # over the best that fits in the band's present width
        *("band_gain", "log_band_efficiency"),  # with the picks that come free in its band
        *("wide_gain", "log_wide_efficiency"),  # the same, whatever feed those need
        *("cell_gain", "log_cell_efficiency", "log_cell_cost"),  # were all bands widened as much
        *("free_gain", "log_feed_efficiency"),  # of the picks that need nothing but its feed
    )
)
CONTEXT_FEATURE = named_indices(("log_top_cost", "log_bands", "log_stations", "used_share"))


@dataclass(frozen=True)
class ReuseArchitecture:
    width: int = 48
    depth: int = 2
    largest_first: bool = False  # of the picks that it is sure of, it takes the largest gain


class _Exchange(nn.Module):
    """Pools candidates into stations, bands and the cell, and sends the result back down.

    The candidates of one band and rate are pooled too, as they gain from the same width.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.station = nn.Linear(width, width)
        self.band = nn.Linear(2 * width, width)
        self.cell = two_layers(3 * width, 2 * width, width)
        self.station_message = two_layers(3 * width, width, width)
        self.layer_message = two_layers(width, width, width)
        self.inner = nn.Linear(width, width, bias=False)
        self.outer = nn.Linear(width, width)

    def forward(
        self, hidden: torch.Tensor, cells: torch.Tensor, groups: tuple[torch.Tensor, ...]
    ) -> tuple[torch.Tensor, torch.Tensor]:
        of_station, of_layer, station_bands, band_rows = groups
        normalised = normalise(hidden)
        pooled = pool(normalised, of_station, len(station_bands))
        stations = self.station(pooled).relu()
        bands = self.band(summarise(stations, station_bands, len(band_rows), scale=4)).relu()
        summary = torch.cat([cells, summarise(bands, band_rows, len(cells), scale=4)], dim=1)
        cells = cells + self.cell(summary)
        above = torch.cat([bands, normalise(cells).index_select(0, band_rows)], dim=1)
        heard = torch.cat([pooled, above.index_select(0, station_bands)], dim=1)
        layers = pool(normalised, of_layer, int(of_layer.max()) + 1)
        update = (
            self.inner(normalised)
            + self.station_message(heard).index_select(0, of_station)
            + self.layer_message(layers).index_select(0, of_layer)
        )
        return hidden + self.outer(update.relu()), cells


class ReuseNetwork(Network):
    """Scores each distinct legal SS of `WimaxReuse-v0`."""

    name, architecture_class = "reuse", ReuseArchitecture
    architecture: ReuseArchitecture

    def __init__(self, architecture: ReuseArchitecture) -> None:
        super().__init__(architecture)
        width = architecture.width
        self.embed = nn.Linear(len(FEATURE), width)
        self.embed_context = nn.Linear(len(CONTEXT_FEATURE), width)
        self.exchanges = nn.ModuleList(_Exchange(width) for _ in range(architecture.depth))
        self.score = nn.Linear(width, 1)

    def forward(self, observations: np.ndarray) -> torch.Tensor:
        """Return a logit for each action. Stop is the best only when no SS is legal."""
        device, slots = self.score.weight.device, REUSE.slots(observations.shape[1])
        logits = torch.full((len(observations), slots + 1), EXCLUDED, device=device)
        logits[:, -1] = EXCLUDED / 2
        found = find_candidates(observations)
        if not len(found.slots):
            return logits
        features, picks, rows, *groups, context = (torch.as_tensor(a, device=device) for a in found)
        hidden = self.embed(features.clamp(-_MAX_FEATURE, _MAX_FEATURE)).relu()
        cells = self.embed_context(context)
        for exchange in self.exchanges:
            hidden, cells = exchange(hidden, cells, tuple(groups))
        scores = LOGIT_SCALE * self.score(normalise(hidden)).squeeze(1)
        return logits.index_put((rows, picks), scores)

    def acting_logits(self, observations: np.ndarray, allowed: np.ndarray | None) -> np.ndarray:
        layout = check_has_bands(observations)
        logits = super().acting_logits(apply_mask(observations, layout, allowed), allowed)
        if self.architecture.largest_first:  # that pick often satisfies other sure ones too
            picks, gains = logits[:, :-1], layout.views(observations)["gain"][0]  # from -1 to 1
            np.copyto(picks, SURE_LOGIT + 1 + gains, where=picks > SURE_LOGIT)
        return logits


def check_has_bands(observations: np.ndarray) -> Layout:
    """Return the layout of shared bands, or refuse observations of another."""
    return check_layout(observations, REUSE, "WimaxReuse-v0 (--env reuse) and cells with bands")


class Candidates(NamedTuple):
    """C candidates of B observations, with the groups that the network pools them in."""

    features: np.ndarray  # (C, len(FEATURE))
    slots: np.ndarray  # (C,) the action that picks each
    rows: np.ndarray  # (C,) its observation
    stations: np.ndarray  # (C,) its station, numbered over all observations
    layers: np.ndarray  # (C,) its band and rate together, numbered likewise
    station_bands: np.ndarray  # each station's band, numbered likewise
    band_rows: np.ndarray  # each band's observation
    context: np.ndarray  # (B, len(CONTEXT_FEATURE))


def find_candidates(observations: np.ndarray) -> Candidates:
    """Compute the network's input. The first of SSs that are alike stands for them all."""
    views = REUSE.views(observations)
    rows, slots, alike, firsts = sort_legal(observations, REUSE, *_ALIKE_IN)
    values = decode_part(views["value"][0][rows, slots], views["value"][1])
    rows, slots = rows[firsts], slots[firsts]

    candidates = np.zeros(len(rows), CANDIDATE)
    for name in _OBSERVED:
        stored, scale = views[name]
        candidates[name] = decode_part(stored[rows, slots], scale)
    candidates["value"] = np.bincount(alike, values, len(rows))
    stations, station_starts = number_runs(rows, candidates["station"])
    bands, band_starts = number_runs(rows, candidates["band"])
    rates = np.unique(candidates["rate_kbps"], return_inverse=True)[1]
    layers = np.unique(bands * (rates.max(initial=0) + 1) + rates, return_inverse=True)[1]

    budgets = REUSE.decode(observations, "bandwidth_khz", "remaining_khz")
    features = np.zeros((len(rows), len(FEATURE)), np.float32)
    context = np.zeros((len(observations), len(CONTEXT_FEATURE)), np.float32)
    starts = np.searchsorted(rows, np.arange(len(observations) + 1))
    _write_features(candidates, starts, budgets["remaining_khz"], features, context)
    context[:, CONTEXT_FEATURE.used_share] = 1 - budgets["remaining_khz"] / (
        budgets["bandwidth_khz"] + _TINY
    )
    return Candidates(
        features, slots, rows, stations, layers, bands[station_starts], rows[band_starts], context
    )


@helper(inline=False)
def _log_ratio(part: float, whole: float) -> float:
    return math.log(min(max(part / max(whole, _TINY), 1e-3), 1e3)) / 2


@helper
def _write_rival_features(
    own: Record, others: np.ndarray, bands: int, left: float, demand: float, features: np.ndarray
) -> None:
    """Weigh a candidate against the best single pick of each relay, under a few conditions."""
    feature, price = FEATURE, demand / left  # the gain per kHz that serving everyone would need
    growth = own.relay_cost_khz
    band_gain = wide_gain = cell_gain = free_gain = 0.0
    wide = fed = free = 0.0  # the best so far at the relay in hand
    for index in range(len(others)):
        other = others[index]
        is_fed = other.bs_cost_khz == 0 or (
            other.rate_kbps <= own.rate_kbps and other.bs_cq >= own.bs_cq
        )
        fits = other.own_cost_khz <= (other.spare_khz + growth) * _FITS
        if other.station == own.station:
            fits = other.own_cost_khz <= own.own_cost_khz * _FITS
        if fits:
            wide = max(wide, other.own_gain)
            fed = max(fed, other.own_gain if is_fed else 0.0)
        if is_fed and other.relay_cost_khz == 0:
            free = max(free, other.own_gain)
        if index + 1 < len(others) and others[index + 1].station == other.station:
            continue
        if other.station == own.station:
            features[feature.of_best_no_wider] = own.own_gain / max(wide, _TINY)
            features[feature.of_best_fed] = own.own_gain / max(fed, _TINY)
            features[feature.of_best_free] = min(own.own_gain / max(free, _TINY), 3.0)
        elif other.station > 0:
            free_gain += free
            cell_gain += fed
            if other.band == own.band:
                band_gain += fed
                wide_gain += wide
        wide = fed = free = 0.0
    cost, cell_cost = own.bs_cost_khz + growth, own.bs_cost_khz + bands * growth
    features[feature.band_gain] = (own.gain + band_gain) / demand
    features[feature.wide_gain] = (own.gain + wide_gain) / demand
    features[feature.cell_gain] = (own.gain + cell_gain) / demand
    features[feature.free_gain] = free_gain / demand
    features[feature.log_band_efficiency] = _log_ratio(own.gain + band_gain, price * cost)
    features[feature.log_wide_efficiency] = _log_ratio(own.gain + wide_gain, price * growth)
    features[feature.log_cell_efficiency] = _log_ratio(own.gain + cell_gain, price * cell_cost)
    features[feature.log_cell_cost] = _log_ratio(cell_cost, left)
    features[feature.log_feed_efficiency] = _log_ratio(
        own.gain + free_gain, price * own.bs_cost_khz
    )


@kernel
def _write_features(
    candidates: np.ndarray,
    starts: np.ndarray,
    remaining_khz: np.ndarray,
    features: np.ndarray,
    context: np.ndarray,
) -> None:
    """Fill `features` and `context`. `starts` says where each observation's candidates begin."""
    feature = FEATURE  # Numba builds a global tuple anew at each use
    for row in range(len(context)):
        others = candidates[starts[row] : starts[row + 1]]
        demand = top_gain = top_cq = top_rate = _TINY
        left, bands, stations = max(remaining_khz[row], 1e-3), 0, 0
        for index in range(len(others)):
            own = others[index]
            for other in others:
                covers = other.cq >= own.cq and other.rate_kbps <= own.rate_kbps
                if other.station == own.station and covers:
                    own.own_gain += other.value
            demand += abs(own.value)
            top_gain, top_rate = max(top_gain, abs(own.gain)), max(top_rate, own.rate_kbps)
            top_cq = max(top_cq, max(own.cq, own.bs_cq))
            bands += own.band > 0 and (index == 0 or others[index - 1].band != own.band)
            stations += index == 0 or others[index - 1].station != own.station
        context[row, CONTEXT_FEATURE.log_top_cost] = _log_ratio(top_rate / top_cq, left)
        context[row, CONTEXT_FEATURE.log_bands] = math.log(1 + bands)
        context[row, CONTEXT_FEATURE.log_stations] = math.log(1 + stations) / 2
        for index in range(len(others)):
            own, out = others[index], features[starts[row] + index]
            cost = own.bs_cost_khz + own.relay_cost_khz
            out[feature.at_bs] = own.station == 0
            out[feature.cq], out[feature.bs_cq] = own.cq / top_cq, own.bs_cq / top_cq
            out[feature.log_rate] = _log_ratio(own.rate_kbps, top_rate)
            out[feature.received] = own.received_kbps / own.rate_kbps
            out[feature.log_band_relays] = math.log(own.band_relays) / 2
            out[feature.is_free], out[feature.is_fed] = cost == 0, own.bs_cost_khz == 0
            out[feature.bs_cost] = min(own.bs_cost_khz / left, 1.0)
            out[feature.widening] = min(own.relay_cost_khz / left, 1.0)
            out[feature.own_cost] = min(own.own_cost_khz / left, 2.0)
            out[feature.spare] = min(own.spare_khz / left, 2.0)
            out[feature.log_bs_cost] = _log_ratio(own.bs_cost_khz, left)
            out[feature.log_widening] = _log_ratio(own.relay_cost_khz, left)
            out[feature.log_own_cost] = _log_ratio(own.own_cost_khz, left)
            out[feature.log_lone_cost] = _log_ratio(own.rate_kbps / own.cq, left)
            out[feature.used_width] = min(own.own_cost_khz / max(own.spare_khz, _TINY), 2.0)
            out[feature.log_gain] = _log_ratio(own.gain, top_gain)
            out[feature.gain_of_demand] = own.gain / demand
            out[feature.own_gain] = min(max(own.own_gain / max(own.gain, _TINY), 0.0), 2.0)
            out[feature.own_value] = min(max(own.value / max(own.gain, _TINY), -1.0), 1.0)
            out[feature.log_efficiency] = _log_ratio(own.gain, demand / left * cost)
            own_share = own.own_cost_khz / own.band_relays
            out[feature.log_own_efficiency] = _log_ratio(own.own_gain, demand / left * own_share)
            _write_rival_features(own, others, bands, left, demand, out)
