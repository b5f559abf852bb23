"""Simulated channels of many kinds, so that an agent learns to judge how steady one is."""

import numpy as np
from scipy.signal import lfilter

from wimax_env.files.logs.phones import TraceFile
from wimax_env.files.logs.traces import Traces
from wimax_env.model.channel import Channel
from wimax_env.model.radio import NR, THREE_GPP, RadioProfile
from wimax_env.types import Arguments

_PHONES, _SECONDS = 48, 400


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def draw_channel(rng: np.random.Generator, logged_share: float) -> Arguments:
    """Draw environment arguments: other constants of the channel model, or synthetic logs."""
    if rng.random() < logged_share:
        radio = THREE_GPP if rng.random() < 0.8 else NR
        return {"traces": draw_logs(rng, radio), "radio": radio}
    shift_db = rng.uniform(-4, 8)
    channel = Channel(
        bs_snr_db=Channel.bs_snr_db + shift_db,
        relay_snr_db=Channel.relay_snr_db + shift_db,
        shadowing_db=rng.uniform(2, 9),
        correlation=1 - log_uniform(rng, 0.002, 0.5),
        speed_m_per_frame=rng.choice([0, 1.5, 3, 10, 30]),
        leave_probability=log_uniform(rng, 0.003, 0.03),
    )
    radio_name = str(rng.choice(["paper", "802.16e", "3gpp", "3gpp", "nr"]))
    generator = "path_loss" if rng.random() < 0.85 else "uniform"
    return {"channel": channel, "radio": radio_name, "generator": generator, "traces": None}


def draw_logs(rng: np.random.Generator, radio: RadioProfile) -> Traces:
    """Draw the logs of still and moving phones, all with one refresh rate and one unit."""
    centre_db, spread_db = rng.uniform(4, 18), rng.uniform(1, 6)
    still_share = rng.uniform(-0.5, 1)
    slow_db, slow_s = rng.uniform(2, 8), log_uniform(rng, 4, 100)
    fast_db = log_uniform(rng, 0.3, 5)
    fade_chance = log_uniform(rng, 1e-3, 0.05)
    refresh_s = rng.choice([1, 1, 2, 3, 5, 10])
    logs_cqi, is_regular = rng.random(2) < 0.5
    files = []
    for phone in range(_PHONES):
        mobility = rng.uniform(0, 0.5) if rng.random() < still_share else rng.uniform(0.7, 1.3)
        correlation = np.exp(-mobility / slow_s)
        shocks = rng.normal(size=_SECONDS) * np.append(
            1, np.full(_SECONDS - 1, np.sqrt(1 - correlation**2))
        )
        snr_db = rng.normal(centre_db, spread_db) + slow_db * lfilter(
            [1], [1, -correlation], shocks
        )
        snr_db += mobility * fast_db * rng.normal(size=_SECONDS)
        fades = (rng.random(_SECONDS) < mobility * fade_chance) * rng.exponential(6, _SECONDS)
        snr_db -= lfilter([1], [1, -0.6], fades)
        seconds = np.arange(_SECONDS)
        fresh = seconds % refresh_s == 0 if is_regular else rng.random(_SECONDS) < 1 / refresh_s
        snr_db = snr_db[np.maximum.accumulate(seconds * fresh)].round()
        if logs_cqi:
            steps = np.searchsorted(radio.snr_thresholds_db, snr_db, "right").clip(min=1)
            snr_db = np.array(radio.snr_middles_db)[steps - 1]
        files.append(TraceFile(str(phone), (snr_db,), _SECONDS, {}, 0))
    return Traces(tuple(files), radio, held_out=())
