"""The scenarios that `--variety` draws, so that an agent meets channels of many kinds."""

import numpy as np

from wimax_env.files.logs.phones import TraceFile
from wimax_env.files.logs.traces import Traces
from wimax_env.model.channel import Channel, Urban
from wimax_env.model.radio import NR, THREE_GPP, RadioProfile
from wimax_env.types import Arguments

_PHONES, _SECONDS = 24, 400
_URBAN_SHARE = 0.25  # of the channels that are not logs
# Of the batches: the scenario of the flags, and channels that change fast.
_STREAM_TASK_SHARE, _STREAM_FAST_SHARE = 0.22, 0.15
_BROADCAST_TASK_SHARE = 0.2


def draw_stream(rng: np.random.Generator) -> Arguments:
    """Draw the arguments of a stream that differ from the user's."""
    draw = rng.random()
    if draw < _STREAM_TASK_SHARE:
        return {}
    if draw < _STREAM_TASK_SHARE + _STREAM_FAST_SHARE:  # one frame says little about the next
        fast = Channel(correlation=rng.uniform(0.1, 0.7), speed_m_per_frame=rng.uniform(5, 60))
        channel = {"radio": "paper", "traces": None, "channel": fast, "generator": "path_loss"}
    else:
        channel = draw_channel(rng, logged_share=0.55)
    usual = rng.random() < 0.65
    return channel | {
        "subscribers": 50 if usual else round(log_uniform(rng, 15, 200)),
        "relays": 5 if usual else int(rng.integers(0, 9)),
        "bandwidth_khz": 2000 if usual else (800, 6000),
        "interruption_penalty": 5 if usual else log_uniform(rng, 1, 15),
        "cells": None,
        "max_subscribers": None,
    }


def draw_broadcast(rng: np.random.Generator) -> Arguments:
    """Draw the arguments of a broadcast that differ from the user's."""
    if rng.random() < _BROADCAST_TASK_SHARE:
        return {}
    report_delay = int(rng.choice([1, 1, 1, 1, 0, 2, 3, 5]))
    drawn: Arguments = {"traces": None}
    if rng.random() < 0.8:
        drawn = draw_channel(rng, logged_share=0.5)
    drawn["report_delay"] = report_delay
    drawn["report_share"] = rng.choice([1, 1, rng.uniform(0.1, 0.5), rng.uniform(0.2, 1)])
    if rng.random() < 0.5:
        drawn |= {
            "subscribers": round(log_uniform(rng, 20, 250)),
            "relays": int(rng.integers(0, 8)),
            "programmes": int(rng.integers(1, 9)),
            "bandwidth_khz": (3000, 20_000),
            "drop_penalty": log_uniform(rng, 0.3, 3),
            "outage_penalty": log_uniform(rng, 0.3, 3),
        }
    return drawn | {"cells": None, "max_subscribers": None}


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def draw_channel(rng: np.random.Generator, logged_share: float) -> Arguments:
    """Draw environment arguments: synthetic logs, a city, or other constants of the model."""
    if rng.random() < logged_share:
        radio = THREE_GPP if rng.random() < 0.8 else NR
        return {"traces": draw_logs(rng, radio), "radio": radio}
    radio_name = str(rng.choice(["paper", "paper", "802.16e", "3gpp", "3gpp", "nr"]))
    drawn: Arguments = {"radio": radio_name, "traces": None}
    if rng.random() < _URBAN_SHARE:
        city = Urban(speed_kmh=rng.choice([3, 3, 10, 50]), indoor_share=rng.uniform(0.4, 1))
        return drawn | {"channel": city, "generator": "urban"}
    shift_db = rng.uniform(-4, 8) if rng.random() < 0.5 else 0.0
    is_steady = rng.random() < 0.5
    channel = Channel(
        bs_snr_db=Channel.bs_snr_db + shift_db,
        relay_snr_db=Channel.relay_snr_db + shift_db,
        shadowing_db=rng.uniform(2, 9),
        correlation=1 - log_uniform(rng, 0.0002, 0.1) if is_steady else rng.uniform(0, 0.95),
        speed_m_per_frame=rng.choice([0, 0, 0, 1.5, 3] if is_steady else [0, 3, 10, 30, 60]),
        leave_probability=log_uniform(rng, 0.003, 0.03),
    )
    generator = "path_loss" if rng.random() < 0.85 else "uniform"
    return drawn | {"channel": channel, "generator": generator}


def draw_logs(rng: np.random.Generator, radio: RadioProfile) -> Traces:
    """Draw the logs of still and moving phones, all with one refresh rate and one unit.

    A phone's SNR drifts or jumps from level to level, flickers, and fades for a few seconds.
    """
    centre_db, spread_db = rng.uniform(4, 18), rng.uniform(0, 6)
    still_share = rng.uniform(-1, 1)  # in half of the draws, no phone is still
    slow_db, slow_s = rng.uniform(2, 8), log_uniform(rng, 3, 100)
    fast_db = log_uniform(rng, 0.1, 5)
    fade_chance = log_uniform(rng, 1e-3, 0.05)
    refresh_s = rng.choice([1, 1, 1, 2, 3, 5, 8, 15])
    reports_cqi, is_regular = rng.random(2) < 0.5
    jumps = rng.random() < 0.35
    files = []
    for phone in range(_PHONES):
        mobility = rng.uniform(0.01, 0.5) if rng.random() < still_share else rng.uniform(0.7, 1.3)
        slow = (_draw_jumps if jumps else _draw_drift)(rng, mobility / slow_s)
        snr_db = rng.normal(centre_db, spread_db) + slow_db * slow
        snr_db += mobility * fast_db * rng.normal(size=_SECONDS)
        fades = (rng.random(_SECONDS) < mobility * fade_chance) * rng.exponential(6, _SECONDS)
        snr_db -= _decay(fades, 0.6)
        seconds = np.arange(_SECONDS)
        fresh = seconds % refresh_s == 0 if is_regular else rng.random(_SECONDS) < 1 / refresh_s
        snr_db = _hold(snr_db, fresh).round()
        if reports_cqi:
            steps = np.searchsorted(radio.snr_thresholds_db, snr_db, "right").clip(min=1)
            snr_db = np.array(radio.snr_middles_db)[steps - 1]
        files.append(TraceFile(str(phone), (snr_db,), _SECONDS, {}, 0))
    return Traces(tuple(files), radio, held_out=())


def _draw_drift(rng: np.random.Generator, rate: float) -> np.ndarray:
    """Draw a standard normal series that forgets its past by small steps, at `rate` a second."""
    correlation = np.exp(-rate)
    shocks = rng.normal(size=_SECONDS)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    return _decay(shocks, correlation)


def _decay(shocks: np.ndarray, share: float) -> np.ndarray:
    """Return the series in which each second keeps a share of the last, and adds its shock."""
    from scipy.signal import lfilter  # too slow to load for every command

    return lfilter([1], [1, -share], shocks)


def _draw_jumps(rng: np.random.Generator, rate: float) -> np.ndarray:
    """Draw a standard normal series that forgets its past all at once, at `rate` a second."""
    return _hold(rng.normal(size=_SECONDS), rng.random(_SECONDS) < rate)


def _hold(series: np.ndarray, fresh: np.ndarray) -> np.ndarray:
    """Repeat each fresh value of a series until the next."""
    return series[np.maximum.accumulate(np.arange(len(series)) * fresh)]
