"""From the worths that the broadcast agent gives a frame, to the scores of its actions."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from agents.networks.caches import entries_of
from agents.networks.masks import EXCLUDED, check_layout
from wimax_env.core.jit import helper, kernel
from wimax_env.envs.broadcast.greedy_fill import OFFER, CostModel, fill_greedily, price_offers
from wimax_env.envs.broadcast.observation import BROADCAST
from wimax_env.envs.layout import unsquash

_RULES = ("bandwidth_khz", "drop_penalty", "outage_penalty", "report_delay", "report_share")
_TABLES = ("efficiency", "threshold_db", "ladder_rate_kbps", "ladder_worth", "feed_cq")
_SIZES = ("programmes", "stations", "modulations", "ladder_length")
INPUTS = (*_SIZES, *_RULES, *_TABLES, *BROADCAST.features)

_STOP_LOGIT, _UNWANTED_LOGIT, _SHARPNESS = -1e4, -2e4, 20.0
_ROUNDING = 1 + 1e-5  # a budget is read generously, as the mask decides exactly
_SIZES_END = BROADCAST.entry.ladder_length + 1  # the tag and the sizes come first
_REMAINING, _REMAINING_SCALE = BROADCAST.entry.remaining_khz, BROADCAST.header["remaining_khz"]
_LAYERS_SCALE = float(BROADCAST.tables[-1].features["sent_layers"])


class Places(NamedTuple):
    """Where some parts lie in the observations of one broadcast environment."""

    inputs: np.ndarray  # those on which the frame's worths depend
    legal: np.ndarray  # by action
    sent_layers: np.ndarray


def find_places(observations: np.ndarray) -> Places:
    """Return the places in these observations, or refuse those of another environment."""
    return _find_places(observations.shape[1], *observations[:1, :_SIZES_END].ravel().tolist())


@lru_cache(maxsize=16)
def _find_places(length: int, *start: float) -> Places:
    blank = np.zeros(length if start else 0)
    blank[: len(start)] = start
    check_layout(blank, BROADCAST, "WimaxBroadcast-v0 (--env broadcast)")
    parts = INPUTS, ("legal",), ("sent_layers",)
    return Places(*(entries_of(blank, BROADCAST, names) for names in parts))


class FrameWorths(NamedTuple):
    """What stays the same through a frame, with a row for each observation."""

    worth: np.ndarray  # (B, P, S, Q, L + 1)
    rates: np.ndarray  # these three make a `CostModel`, with costs in kHz
    feeds: np.ndarray
    row_costs: np.ndarray
    plans: np.ndarray  # (B, actions) the layers that the tables should end with


def from_no_layer(ladders: np.ndarray) -> np.ndarray:
    """Put a 0, for no layer at all, before each ladder of rates or worths."""
    return np.concatenate([np.zeros((*ladders.shape[:2], 1)), ladders], axis=2)


def prepare_frame(parts: dict[str, np.ndarray], worth: np.ndarray) -> FrameWorths:
    """Work out a frame's costs, and plan its tables by worth per kHz."""
    efficiencies, feed_cq = parts["efficiency"], parts["feed_cq"]
    rates = from_no_layer(parts["ladder_rate_kbps"])
    feeds = (efficiencies[:, None, :] <= feed_cq[..., None]).sum(axis=-1) - 1
    row_costs = -np.diff(1 / efficiencies, append=0)
    plans = np.zeros(worth.shape[:4], np.int64)
    offers = np.empty((len(OFFER), *plans.shape[1:]))
    for row, budget_khz in enumerate(parts["bandwidth_khz"]):
        cost_model = CostModel(rates[row], feeds[row], row_costs[row])
        fill_greedily(cost_model, worth[row], budget_khz * _ROUNDING, plans[row], offers)
    return FrameWorths(worth, rates, feeds, row_costs, plans.reshape(len(plans), -1))


def follow_plan(observations: np.ndarray, places: Places, frame: FrameWorths) -> np.ndarray:
    """Return logits that favour the actions which the plan still needs, and then stop.

    Ties go to the lowest quality. That action also raises all better ones, so the plan takes the
    fewest steps. If somebody else's actions have sent more than planned, each step is scored.
    """
    logits = np.empty((len(observations), len(places.legal) + 1), np.float32)
    has_left = np.zeros(len(observations), np.bool_)
    stored = np.ascontiguousarray(observations)
    if _write_planned(stored, places.legal, places.sent_layers, frame.plans, has_left, logits):
        logits[has_left] = score_actions(observations, places, frame)[has_left]
    return logits


def score_actions(observations: np.ndarray, places: Places, frame: FrameWorths) -> np.ndarray:
    """Return each action's logit: the log of the best worth per kHz that it leads to."""
    levels = np.empty(frame.worth.shape[1:4], np.int64)
    offers = np.empty((len(OFFER), *levels.shape))
    logits = np.empty((len(observations), levels.size + 1), np.float32)
    _write_scores(np.ascontiguousarray(observations), places, frame, levels, offers, logits)
    return logits


@helper
def _layers(stored: float) -> int:
    return int(unsquash(stored, _LAYERS_SCALE) + 0.5)


@kernel
def _write_planned(
    observations: np.ndarray,
    legal: np.ndarray,
    sent_layers: np.ndarray,
    plans: np.ndarray,
    has_left: np.ndarray,
    logits: np.ndarray,
) -> bool:
    """Fill `logits`, and mark the rows that have left their plan. Returns whether any has."""
    any_has_left = False
    for row, stored in enumerate(observations):
        for action, planned in enumerate(plans[row]):
            sent = _layers(stored[sent_layers[action]])
            if sent > planned:
                has_left[row] = any_has_left = True
            if stored[legal[action]] <= 0:
                logits[row, action] = EXCLUDED
            else:
                logits[row, action] = 0.0 if sent < planned else _UNWANTED_LOGIT
        logits[row, -1] = _STOP_LOGIT
    return any_has_left


@kernel
def _write_scores(
    observations: np.ndarray,
    places: Places,
    frame: FrameWorths,
    levels: np.ndarray,
    offers: np.ndarray,
    logits: np.ndarray,
) -> None:
    """Fill `logits`. `levels` and `offers` are scratch."""
    flat_levels, ratios = levels.reshape(levels.size), offers[OFFER.ratio].reshape(levels.size)
    for row, stored in enumerate(observations):
        for action, entry in enumerate(places.sent_layers):
            flat_levels[action] = _layers(stored[entry])
        left_khz = unsquash(stored[_REMAINING], _REMAINING_SCALE) * _ROUNDING + 1e-3
        cost_model = CostModel(frame.rates[row], frame.feeds[row], frame.row_costs[row])
        for programme in range(len(levels)):
            price_offers(cost_model, frame.worth[row], levels, programme, left_khz, offers)
        for action, entry in enumerate(places.legal):
            if stored[entry] <= 0:
                logits[row, action] = EXCLUDED
            elif ratios[action] > 0:
                logits[row, action] = _SHARPNESS * math.log(ratios[action])
            else:
                logits[row, action] = _UNWANTED_LOGIT
        logits[row, -1] = _STOP_LOGIT
