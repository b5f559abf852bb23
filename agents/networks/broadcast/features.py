"""The broadcast agent's features of each viewer. They do not change within a frame."""

import numpy as np

from agents.networks.pooling import stack_features
from wimax_env.envs.broadcast.observation import BROADCAST

_RULES = ("bandwidth_khz", "drop_penalty", "outage_penalty", "report_delay", "report_share")
_TABLES = ("efficiency", "threshold_db", "ladder_rate_kbps", "ladder_worth", "feed_cq")
SIZES = ("programmes", "stations", "modulations", "ladder_length")
INPUTS = (*SIZES, *_RULES, *_TABLES, *BROADCAST.features)


def from_no_layer(ladders: np.ndarray) -> np.ndarray:
    """Put a 0, for no layer at all, before each ladder of rates or worths."""
    return np.concatenate([np.zeros((*ladders.shape[:2], 1)), ladders], axis=2)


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
    stations = parts["feed_cq"].shape[1]
    group_count = parts["ladder_worth"].shape[1] * stations
    groups = copy * group_count + parts["programme"] * stations + parts["station"]

    def cell_mean(values: np.ndarray, among: np.ndarray = present) -> np.ndarray:
        size = among.sum(axis=1, keepdims=True).clip(min=1)
        return (values * among).sum(axis=1, keepdims=True) / size

    def group_sum(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(groups.ravel(), (values * present).ravel(), len(present) * group_count)
        return sums[groups]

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
        "cell_swing": cell_mean(parts["swing_db"], has_history) / 2,
        "cell_change": cell_mean(np.abs(change), has_history) / 2,
        "cell_changed": cell_mean(change != 0, has_history),
        "cell_from_mean": cell_mean(np.abs(from_mean), has_history) / 2,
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
        named["unsteadiness"] = cell_mean(np.tanh(np.abs(change) / 2), has_history)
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
