"""Path loss, line of sight (LOS) and shadowing in a city, after 3GPP TR 38.901.

The figures are those of its Tables 7.4.1-1, 7.4.2-1, 7.5-6 and 7.6.3.1-2. UMa is the urban macro
cell, our BS. UMi is the urban micro cell in a street canyon, our relays.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wimax_env.checks import InputError, check_amount, check_choice
from wimax_env.core.jit import helper, record
from wimax_env.types import Numbers, Record

PHONE_HEIGHT_M, RELAY_HEIGHT_M = 1.5, 10.0
MIN_DISTANCE_M = 10.0  # the formulas start here, so a nearer receiver counts as this far
ALWAYS_LOS_M = 18.0
LOS_CORRELATION_M = 50.0


class LinkModel(NamedTuple):
    """One kind of link. Each loss is `db + slope * log10(distance between the antennas)`."""

    height_gap_m: float
    near_db: float  # with LOS, up to the breakpoint
    near_slope: float
    far_db: float  # with LOS, beyond it; the slope is 40
    nlos_db: float
    nlos_slope: float
    los_decay_m: float
    los_shadowing_db: float
    nlos_shadowing_db: float
    los_shadowing_m: float  # the correlation distance
    nlos_shadowing_m: float


LINK_MODEL = record(**dict.fromkeys(LinkModel._fields, "f8"))


def link_model(name: str, frequency_ghz: float, height_m: float = PHONE_HEIGHT_M) -> LinkModel:
    """Return the model "uma" or "umi", for a receiver at this height."""
    station_height_m = 25.0 if name == "uma" else RELAY_HEIGHT_M
    gap_m = station_height_m - height_m
    breakpoint_m = 4 * (station_height_m - 1) * (height_m - 1) * frequency_ghz / 0.3
    log_f, log_break = math.log10(frequency_ghz), math.log10(breakpoint_m**2 + gap_m**2)
    if name == "uma":
        return LinkModel(
            gap_m,
            near_db=28 + 20 * log_f,
            near_slope=22,
            far_db=28 + 20 * log_f - 9 * log_break,
            nlos_db=13.54 + 20 * log_f - 0.6 * (height_m - 1.5),
            nlos_slope=39.08,
            los_decay_m=63,
            los_shadowing_db=4,
            nlos_shadowing_db=6,
            los_shadowing_m=37,
            nlos_shadowing_m=50,
        )
    return LinkModel(
        gap_m,
        near_db=32.4 + 20 * log_f,
        near_slope=21,
        far_db=32.4 + 20 * log_f - 9.5 * log_break,
        nlos_db=22.4 + 21.3 * log_f - 0.3 * (height_m - 1.5),
        nlos_slope=35.3,
        los_decay_m=36,
        los_shadowing_db=4,
        nlos_shadowing_db=7.82,
        los_shadowing_m=10,
        nlos_shadowing_m=13,
    )


@helper
def losses_db(model: Record, distance_m: Numbers) -> tuple[Numbers, Numbers]:
    """Return the path loss with LOS and without, at one ground distance or at an array of them."""
    squared = np.maximum(distance_m, MIN_DISTANCE_M) ** 2 + model.height_gap_m**2
    log_distance = np.log(squared) * (0.5 / math.log(10))
    # The two LOS lines cross at the breakpoint, so the larger is the one that applies.
    near_db = model.near_db + model.near_slope * log_distance
    los_db = np.maximum(near_db, model.far_db + 40 * log_distance)
    return los_db, np.maximum(los_db, model.nlos_db + model.nlos_slope * log_distance)


@helper
def los_probability(model: Record, distance_m: float) -> float:
    near_share = ALWAYS_LOS_M / max(distance_m, ALWAYS_LOS_M)
    return near_share + (1 - near_share) * math.exp(-distance_m / model.los_decay_m)


def path_loss_db(
    model: str,
    distance_m: ArrayLike,
    los: ArrayLike = True,
    frequency_ghz: float = 2.0,
) -> np.ndarray:
    """Return the path loss of 3GPP TR 38.901 in dB to a phone 1.5 m high, without shadowing.

    Args:
        model: "uma" for a station 25 m high, or "umi" for one 10 m high in a street canyon.
        distance_m: on the ground; one value or an array. Less than 10 m counts as 10 m.
        los: whether there is a line of sight; one value or an array.
        frequency_ghz: of the carrier, from 0.5 to 100.
    """
    name = check_choice("model", str(model).lower(), ("uma", "umi"))
    check_amount("frequency_ghz", frequency_ghz, 0.5, 100)
    try:
        distances_m, has_los = np.broadcast_arrays(np.asarray(distance_m, np.float64), los)
    except (TypeError, ValueError):
        raise InputError("distance_m and los must be numbers, or arrays of one shape") from None
    if has_los.dtype.kind not in "biu":
        raise InputError(f"los must be True or False, got {los!r:.80}")
    if not (distances_m >= 0).all():
        raise InputError(f"distance_m must be at least 0, got {distance_m!r:.80}")
    los_db, nlos_db = losses_db(link_model(name, frequency_ghz), distances_m)
    return np.where(has_los, los_db, nlos_db)[()]
