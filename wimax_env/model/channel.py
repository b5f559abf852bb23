"""The constants of the two channel models: path loss with shadowing, and the city cell.

The city cell's constants are our own choice; its path loss is 3GPP's.
"""

from dataclasses import dataclass

from wimax_env.arguments import argument, check_arguments, document_fields

_DB = (-200, 200)
# The constants that act between frames. All others place stations and viewers, and give their SNRs.
TURNOVER = {"leave_probability", "join_probability"}
OVER_TIME = TURNOVER | {"correlation", "speed_m_per_frame", "speed_kmh", "handover_margin_db"}


@document_fields
@dataclass(frozen=True)
class Channel:
    """The constants of the generator `path_loss`, and of channels over time.

    SNR(d) = snr_db - 10 attenuation log10(d / radius_m) + shadowing, in dB.
    """

    radius_m: float = argument(1000.0, "of the cell, in metres.", limits=(1, 1e6))
    attenuation: float = argument(3.0, "the exponent of path loss.", limits=(0, 10))
    bs_snr_db: float = argument(3.0, "the mean SNR one radius from the BS.", limits=_DB)
    relay_snr_db: float = argument(-3.0, "the same for a relay.", limits=_DB)
    relay_gain_db: float = argument(
        8.0, "what a relay's antenna adds to its link from the BS.", limits=_DB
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


@document_fields
@dataclass(frozen=True)
class Urban:
    """The constants of the generator `urban`. Give it to an environment as `channel=`."""

    radius_m: float = argument(1000.0, "of the cell.", limits=(10, 1e5))
    frequency_ghz: float = argument(2.0, "of the carrier.", limits=(0.5, 100))
    phone_noise_dbm: float = argument(-95.0, "the noise at a viewer's phone.", limits=_DB)
    relay_noise_dbm: float = argument(-99.0, "the noise at a relay.", limits=_DB)
    bs_power_dbm: float = argument(46.0, "what the BS sends with.", limits=_DB)
    bs_gain_dbi: float = argument(8.0, "of the BS's antenna.", limits=_DB)
    relay_power_dbm: float = argument(37.0, "what a relay sends with.", limits=_DB)
    relay_gain_dbi: float = argument(5.0, "of the antenna that a relay sends with.", limits=_DB)
    feed_gain_dbi: float = argument(7.0, "of the antenna that it hears the BS with.", limits=_DB)
    crowds: int = argument(
        5, "how many. Relay k stands in the middle of crowd k.", limits=(0, 1000)
    )
    crowd_radius_m: float = argument(100.0, "of each crowd's disc.", limits=(1, 1e5))
    inner_ring: float = argument(
        0.5, "crowds and relays lie from this share of the radius to the edge.", limits=(0, 0.99)
    )
    crowd_share: float = argument(2 / 3, "the chance that a viewer is in a crowd.", limits=(0, 1))
    indoor_share: float = argument(0.8, "the chance that a viewer is indoors.", limits=(0, 1))
    indoor_loss_db: float = argument(20.0, "what that costs on every link.", limits=(0, 200))
    speed_kmh: float = argument(3.0, "of every viewer. A frame is one second.", limits=(0, 1000))
    handover_margin_db: float = argument(
        3.0, "another station must still be better with this much less SNR.", limits=(0, 200)
    )
    leave_probability: float = argument(0.01, "that a viewer leaves, per frame.", limits=(0, 1))
    join_probability: float = argument(
        0.2, "that an empty slot is taken, per frame.", limits=(0, 1)
    )

    def __post_init__(self) -> None:
        check_arguments(self)
