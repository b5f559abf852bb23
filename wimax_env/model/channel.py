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

    `bs_snr_db` and `relay_snr_db` are the mean SNRs one radius from the transmitter, and a relay's
    antenna adds `relay_gain_db` to its link from the BS. The fields from `correlation` on say what
    happens between two frames of a stream.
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
