"""Making a cell from a user's radio map: the SNR from each station to each viewer."""

import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from wimax_env.checks import InputError
from wimax_env.model.cell import Band, Cell, Positions, as_points, check_bands, check_rates
from wimax_env.model.radio import PAPER, RadioProfile, radio_from_json

MAX_SNR_DB = 150  # a watt over thermal noise, with no path loss at all, is about this
_FEW_VALUES = 8  # with fewer, their spread says nothing of their unit


def cell_from_snrs(
    snr_db: ArrayLike,
    feed_snr_db: ArrayLike,
    rates_kbps: ArrayLike,
    bandwidth_khz: float,
    *,
    bands: Sequence[Band] | np.ndarray | None = None,
    radio: RadioProfile | str = PAPER,
    ids: Sequence[str] | None = None,
    relay_ids: Sequence[str] | None = None,
    positions_m: ArrayLike | None = None,
    station_positions_m: ArrayLike | None = None,
    name: str = "",
) -> Cell:
    """Make a cell from SNRs in dB, as a ray tracer, a planning tool or a measurement gives them.

    Each viewer joins the station with the least kHz per kbit/s over both hops, and on a tie the
    stronger. A viewer who hears no station is listed in the cell's `out_of_coverage`. A relay that
    cannot hear the BS stays in the cell at the lowest CQ, and serves nobody.

    Args:
        snr_db: a row for each viewer, and a column for each station with the BS first. NaN or
            -inf means no signal.
        feed_snr_db: the SNR from the BS at each relay.
        rates_kbps: the rate that each viewer asks for, or one for all.
        bandwidth_khz: the budget that all stations share.
        bands: a label for each relay. A link's CQ then comes from its SINR while all the other
            relays with that label send.
        radio: the modulations and their thresholds: a `RadioProfile`, or a built-in one's name.
        ids: a label for each viewer. By default "SS" and its row's number, from 0.
        relay_ids: a label for each relay.
        positions_m: (x, y) for each viewer. With the stations' too, the cell is drawn as a map.
        station_positions_m: (x, y) for each station, with the BS first.
        name: labels the cell in reports.
    """
    radio = radio_from_json(radio)
    snrs, feeds = as_decibels("snr_db", snr_db), as_decibels("feed_snr_db", feed_snr_db)
    snrs, feeds = np.fmax(snrs, -np.inf), np.fmax(feeds, -np.inf)  # in place of NaN
    _check_shapes(snrs, feeds)
    warn_of_other_units(snrs, feeds, radio)
    # `Cell` sees only the viewers in coverage, so all rows are checked here.
    viewers = len(snrs)
    rates = _rate_of_each(rates_kbps, viewers)
    labels = _check_ids(ids, viewers)

    feed_cqs = _cqs(radio, feeds)
    bands = check_bands(bands, len(feeds))
    if bands is not None:
        snrs = _sinrs_db(snrs, bands, sends=feed_cqs > 0)
    cqs = _cqs(radio, snrs)
    with np.errstate(divide="ignore"):
        costs = 1 / cqs + np.append(0, 1 / feed_cqs)
    least = costs.min(axis=1, keepdims=True)
    stations = np.where(costs <= least + 1e-12, snrs, -np.inf).argmax(axis=1)
    covered = np.isfinite(least[:, 0])
    subscribers = np.column_stack([stations, cqs[np.arange(viewers), stations], rates])
    return Cell(
        np.maximum(feed_cqs, radio.efficiencies[0]),
        bandwidth_khz,
        subscribers[covered],
        bands=bands,
        radio=radio,
        ids=labels[covered].tolist(),
        relay_ids=relay_ids,
        name=name,
        out_of_coverage=[str(label) for label in labels[~covered]],
        positions=_positions(positions_m, station_positions_m, covered),
    )


def _sinrs_db(snrs_db: np.ndarray, bands: Sequence[Band], sends: np.ndarray) -> np.ndarray:
    """Return each link's SINR while the other relays of its band send, if they have a feed."""
    labels = np.array(bands, dtype=object)
    interferes = (labels[:, None] == labels) & ~np.eye(len(bands), dtype=np.bool_) & sends[:, None]
    interference = 10 ** (snrs_db[:, 1:] / 10) @ interferes  # in units of the noise
    return np.column_stack([snrs_db[:, 0], snrs_db[:, 1:] - 10 * np.log10(1 + interference)])


def _cqs(radio: RadioProfile, snrs_db: np.ndarray) -> np.ndarray:
    """Return the CQ that each SNR decodes, or 0."""
    steps = np.searchsorted(radio.snr_thresholds_db, snrs_db, "right")
    return np.array([0, *radio.efficiencies])[steps]


def as_decibels(what: str, given: ArrayLike) -> np.ndarray:
    """Return SNRs as a new array of floats, with NaN for no signal."""
    try:
        if np.iscomplexobj(given):
            raise InputError(f"{what} holds complex numbers; give SNRs in dB, not coefficients")
        values = np.ma.filled(np.ma.asarray(given).astype(np.float64, order="C"), np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{what} must be an array of numbers, got {given!r:.80}") from None
    if (values > MAX_SNR_DB).any():
        raise InputError(
            f"{what} goes up to {np.nanmax(values):g}, which is no SNR in dB; "
            "for a power ratio give 10 * log10 of it, and for a path loss give the SNR"
        )
    values[values == -np.inf] = np.nan
    return values


def _check_shapes(snrs: np.ndarray, feeds: np.ndarray) -> None:
    if feeds.ndim != 1:
        raise InputError(
            f"feed_snr_db must list one SNR for each relay, got the shape {feeds.shape}"
        )
    stations = len(feeds) + 1
    if snrs.ndim != 2 or snrs.shape[1] != stations:
        message = (
            f"snr_db must have a row for each viewer and {stations} column(s), for the BS and the "
            f"{len(feeds)} relay(s) of feed_snr_db; got the shape {snrs.shape}"
        )
        if snrs.ndim == 2 and snrs.shape[0] == stations:
            message += "; give its transpose"
        raise InputError(message)


def warn_of_other_units(snrs: np.ndarray, feeds: np.ndarray, radio: RadioProfile) -> None:
    """Warn of values that are far likelier to be something other than SNRs in dB."""
    for what, values, if_unheard in (
        ("snr_db", snrs, "no viewer is in coverage"),
        ("feed_snr_db", feeds, "no relay hears the BS"),
    ):
        is_heard = np.isfinite(values)
        if not is_heard.any():
            continue
        low = values.min(where=is_heard, initial=np.inf)
        high = values.max(where=is_heard, initial=-np.inf)
        positive = values[values > 0] if low >= 0 else np.zeros(0)
        # The feeds may well be all strong, or far apart.
        is_telling = what == "snr_db" and positive.size >= _FEW_VALUES
        if positive.size and high <= 1:
            advice = (
                "these look like linear path gains; give power + 10 * log10(gain) - noise, in dB"
            )
        elif high < radio.snr_thresholds_db[0]:
            advice = f"{if_unheard}; for path gains in dB, give power + gain - noise"
        elif is_telling and low > 60:
            advice = "these look like path losses; give power - loss - noise, in dB"
        elif is_telling and positive.mean() > 2 * np.median(positive):
            advice = "these look like power ratios; give 10 * log10 of them"
        else:
            continue
        warnings.warn(f"{what} runs from {low:g} to {high:g}: {advice}", stacklevel=3)


def _rate_of_each(rates_kbps: ArrayLike, viewers: int) -> np.ndarray:
    """Return a rate for each viewer."""
    try:
        rates = np.broadcast_to(np.asarray(rates_kbps, np.float64), viewers)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"rates_kbps must be one rate, or one for each of the {viewers} rows of snr_db; "
            f"got {rates_kbps!r:.80}"
        ) from None
    return check_rates(rates)


def _check_ids(ids: Sequence[str] | None, viewers: int) -> np.ndarray:
    """Return a distinct label for each viewer."""
    labels = np.array([f"SS{row}" for row in range(viewers)] if ids is None else ids, dtype=object)
    if labels.shape != (viewers,):
        raise InputError(f"ids must hold {viewers} labels, one for each row of snr_db")
    for label, count in Counter(map(str, labels)).items():
        if count > 1:
            raise InputError(f"ids must be distinct, but {label!r:.60} is used twice")
    return labels


def _positions(
    viewers_m: ArrayLike | None, stations_m: ArrayLike | None, covered: np.ndarray
) -> Positions | None:
    if viewers_m is None and stations_m is None:
        return None
    if viewers_m is None or stations_m is None:
        raise InputError("a map needs both positions_m and station_positions_m")
    points = as_points("positions_m", viewers_m)
    if len(points) != len(covered):
        raise InputError(f"positions_m must have {len(covered)} rows, got {len(points)}")
    return Positions(
        as_points("station_positions_m", stations_m), points[covered], points[~covered]
    )
