"""The constants of the path-loss, shadowing and mobility model."""

from dataclasses import dataclass, fields

from wimax_env.checks import check_amount

_LIMITS = {
    "radius_m": (1, 1e6),
    "attenuation": (0, 10),
    "bs_snr_db": (-200, 200),
    "relay_snr_db": (-200, 200),
    "relay_gain_db": (-200, 200),
    "shadowing_db": (0, 100),
    "correlation": (0, 1),
    "speed_m_per_frame": (0, 1e6),
    "handover_margin_db": (0, 200),
    "leave_probability": (0, 1),
    "join_probability": (0, 1),
}


@dataclass(frozen=True)
class Channel:
    """SNR(d) = snr_db - 10 attenuation log10(d / radius_m) + shadowing, in dB.

    Args:
        radius_m: of the cell, in metres.
        attenuation: the exponent of path loss.
        bs_snr_db: the mean SNR one radius from the BS, in dB.
        relay_snr_db: the same for a relay.
        relay_gain_db: what a relay's antenna adds to its link from the BS, in dB.
        shadowing_db: the standard deviation of shadowing, in dB.
        correlation: of shadowing, from one frame to the next.
        speed_m_per_frame: how far a viewer moves, in metres a frame.
        handover_margin_db: how much better another station must be, in dB.
        leave_probability: that a viewer leaves, per frame.
        join_probability: that an empty slot is taken, per frame.
    """

    radius_m: float = 1000.0
    attenuation: float = 3.0
    bs_snr_db: float = 3.0
    relay_snr_db: float = -3.0
    relay_gain_db: float = 8.0
    shadowing_db: float = 6.0
    correlation: float = 0.85
    speed_m_per_frame: float = 3.0
    handover_margin_db: float = 3.0
    leave_probability: float = 0.01
    join_probability: float = 0.2

    def __post_init__(self) -> None:
        for field in fields(self):
            check_amount(field.name, getattr(self, field.name), *_LIMITS[field.name])
