"""The shortlist that a full observation implies, so that an agent trained on one plays both."""

import numpy as np

from wimax_env.core.bands import BAND_STATION
from wimax_env.core.jit import kernel
from wimax_env.core.state import CELL, SUBSCRIBER
from wimax_env.core.tables import accumulate_demand, satisfied_by
from wimax_env.envs.layout import Layout, decode_observation
from wimax_env.envs.multicast.observation import SHORTLISTS
from wimax_env.envs.reuse.observation import write_reuse_shortlist
from wimax_env.envs.shortlist import Shortlist, empty_shortlist, write_shortlist
from wimax_env.envs.stream.observation import write_stream_shortlist

_HEADER = len(SHORTLISTS["station"].header)


def shortlist_of(observations: np.ndarray, layout: Layout, length: int) -> tuple[np.ndarray, ...]:
    """Convert full observations to a shortlist's, and return the slot of each offer too.

    An empty offer gets the slot after the last.
    """
    parts = decode_observation(observations)
    copies, slots = parts["present"].shape
    cqs, rates = np.union1d(parts["cq"], parts["bs_cq"]), np.unique(parts["rate_kbps"])
    has_penalties = "interruption_penalty" in layout.header
    penalties = parts.get("interruption_penalty", np.zeros(copies))
    subscribers = np.zeros((copies, slots), SUBSCRIBER)
    for name in ("present", "legal", "station", "value"):
        subscribers[name] = parts[name]
    subscribers["rate"] = parts["rate_kbps"]
    subscribers["bs_cost"] = parts["bs_cost_khz"]
    subscribers["relay_cost"] = parts["relay_cost_khz"]
    subscribers["quality"] = np.searchsorted(cqs, parts["cq"])
    subscribers["feed_quality"] = np.searchsorted(cqs, parts["bs_cq"])
    subscribers["layer"] = np.searchsorted(rates, parts["rate_kbps"])
    if has_penalties and "was_satisfied" in parts:
        subscribers["stake"] = penalties[:, None] * parts["value"] * parts["was_satisfied"]
        subscribers["margin_db"] = parts["snr_margin_db"]
    cells = np.zeros(copies, CELL)
    cells["slots"] = slots
    cells["units_per_khz"] = 1
    cells["budget"] = parts["bandwidth_khz"]
    cells["used"] = parts["bandwidth_khz"] - parts["remaining_khz"]
    shortlist = empty_shortlist(copies, length, "station", layout)
    demand = np.empty((parts["station"].max(initial=0) + 1, max(len(cqs), 1), max(len(rates), 1)))
    listed = np.empty((copies, layout.length(length)), np.float32)
    if "band" in parts:
        subscribers["gain"] = parts["gain"]
        _write_reuse_shortlists(parts, cells, subscribers, cqs, shortlist, listed)
    else:
        _write_shortlists(
            cells, subscribers, cqs, demand, shortlist, has_penalties, penalties, listed
        )
    return listed, shortlist.offers["slot"]


def _write_reuse_shortlists(
    parts: dict[str, np.ndarray],
    cells: np.ndarray,
    subscribers: np.ndarray,
    cqs: np.ndarray,
    shortlist: Shortlist,
    listed: np.ndarray,
) -> None:
    stations = np.zeros((len(cells), parts["station"].max(initial=0) + 1), BAND_STATION)
    rows, slots = np.nonzero(parts["present"])
    places = rows, parts["station"][rows, slots]
    stations["band_relays"][places] = parts["band_relays"][rows, slots]
    stations["spare"][places] = parts["spare_khz"][rows, slots]
    _write_reuse_rows(cells, subscribers, cqs, stations, parts["own_cost_khz"], shortlist, listed)


@kernel
def _write_reuse_rows(
    cells: np.ndarray,
    subscribers: np.ndarray,
    cqs: np.ndarray,
    stations: np.ndarray,
    own_costs: np.ndarray,
    shortlist: Shortlist,
    listed: np.ndarray,
) -> None:
    for row in range(len(cells)):
        write_reuse_shortlist(
            cells[row],
            subscribers[row],
            cqs,
            stations[row],
            own_costs[row],
            shortlist,
            row,
            listed[row],
        )


@kernel
def _write_shortlists(
    cells: np.ndarray,
    subscribers: np.ndarray,
    cqs: np.ndarray,
    demand: np.ndarray,
    shortlist: Shortlist,
    has_penalties: bool,
    penalties: np.ndarray,
    listed: np.ndarray,
) -> None:
    for row in range(len(cells)):
        cell, own = cells[row], subscribers[row]
        demand[:] = 0.0
        for ss in own:
            if ss.legal:  # so is everyone whom a legal SS would satisfy
                demand[ss.station, ss.quality, ss.layer] += ss.value + ss.stake
        for grid in demand:
            accumulate_demand(grid, demand.shape[2])
        for ss in own:
            ss.gain = satisfied_by(demand, ss)
        if has_penalties:
            write_stream_shortlist(cell, own, cqs, shortlist, row, penalties[row], listed[row])
        else:
            write_shortlist(cell, own, cqs, shortlist, row, _HEADER, listed[row])
