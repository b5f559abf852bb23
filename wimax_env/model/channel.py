"""The constants of the path-loss, shadowing and mobility model."""

from dataclasses import dataclass

from wimax_env.arguments import argument, check_arguments, document_fields


@document_fields
@dataclass(frozen=True)
class Channel:
    """The constants of the generator `path_loss`, and of channels over time.

    SNR(d) = snr_db - 10 attenuation log10(d / radius_m) + shadowing, in dB.
    """

    radius_m: float = argument(1000.0, "of the cell, in metres.", limits=(1, 1e6))
    attenuation: float = argument(3.0, "the exponent of path loss.", limits=(0, 10))
    bs_snr_db: float = argument(3.0, "the mean SNR one radius from the BS.", limits=(-200, 200))
    relay_snr_db: float = argument(-3.0, "the same for a relay.", limits=(-200, 200))
    relay_gain_db: float = argument(
        8.0, "what a relay's antenna adds to its link from the BS.", limits=(-200, 200)
    )
    shadowing_db: float = argument(6.0, "the standard deviation of shadowing.", limits=(0, 100))
    correlation: float = argument(0.85, "of shadowing, from one frame to the next.", limits=(0, 1))
    speed_m_per_frame: float = argument(3.0, "how far a viewer moves.", limits=(0, 1e6))
    handover_margin_db: float = argument(
        3.0, "how much better another station must be.", limits=(0, 200)
    )
    leave_probability: float = argument(0.01, "that a viewer leaves, per frame.", limits=(0, 1))
    join_probability: float = argument(
        0.2, "that an empty slot is taken, per frame.", limits=(0, 1)
    )

    def __post_init__(self) -> None:
        check_arguments(self)
