"""A user's own channel: the SNR from each station to each viewer, frame by frame."""

import hashlib
import warnings
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from wimax_env.checks import MAX_SLOTS, InputError, check_limit
from wimax_env.model.broadcast import MAX_PROGRAMMES
from wimax_env.model.cell import MAX_RELAYS, check_rates
from wimax_env.model.radio import THREE_GPP
from wimax_env.model.radio_map import as_decibels, warn_of_other_units
from wimax_env.types import Arguments

MAX_LINK_VALUES = 100_000_000  # frames times viewers times stations: 800 MB
_HIGH_FEED_DB, _LOW_RATE_KBPS = 100, 10  # beyond these, another unit is likelier


class Links:
    """One episode's channel, for the argument `links=` of a stream or a broadcast.

    The arguments are kept as read-only arrays of the same names. See docs/own_channel.md.

    Args:
        snr_db: `[frame, viewer, station]`, with the BS first. NaN means no signal.
        feed_snr_db: the SNR from the BS at each relay.
        present: `[frame, viewer]`, whether that viewer is there. By default all are, throughout.
        rates_kbps: in a stream, the rate that each viewer asks for, or one for all. None: drawn.
        programmes: in a broadcast, what each viewer watches, from 0, or one for all. None: drawn.
    """

    def __init__(
        self,
        snr_db: ArrayLike,
        feed_snr_db: ArrayLike = (),
        *,
        present: ArrayLike | None = None,
        rates_kbps: ArrayLike | None = None,
        programmes: ArrayLike | None = None,
    ) -> None:
        if not isinstance(snr_db, np.ndarray):
            snr_db = as_decibels("snr_db", snr_db)
        check_limit("frames x viewers x stations", snr_db.size, MAX_LINK_VALUES)  # before the copy
        self.snr_db = as_decibels("snr_db", snr_db)
        self.feed_snr_db = np.atleast_1d(as_decibels("feed_snr_db", feed_snr_db))
        _check_shapes(self.snr_db.shape, self.feed_snr_db.shape)
        self.frames, self.viewers, self.stations = self.snr_db.shape
        self.present = self._check_present(present)
        self.rates_kbps = self.programmes = None
        self._checksum = ""
        if rates_kbps is not None:
            self.rates_kbps = check_rates(self._for_each_viewer("rates_kbps", rates_kbps))
        if programmes is not None:
            numbers = self._for_each_viewer("programmes", programmes)
            if not np.isin(numbers, np.arange(MAX_PROGRAMMES)).all():
                raise InputError(
                    f"programmes must be whole numbers from 0 to {MAX_PROGRAMMES - 1}, "
                    f"got {programmes!r:.80}"
                )
            self.programmes = numbers.astype(np.int64)
        warn_of_other_units(self.snr_db, self.feed_snr_db, THREE_GPP)
        if (self.feed_snr_db > _HIGH_FEED_DB).any():
            warnings.warn(
                f"feed_snr_db goes up to {np.nanmax(self.feed_snr_db):g}: "
                "if these are power ratios, give 10 * log10 of them",
                stacklevel=2,
            )
        if self.rates_kbps is not None and self.rates_kbps.max() < _LOW_RATE_KBPS:
            warnings.warn(
                f"rates_kbps is at most {self.rates_kbps.max():g}: "
                "if these are Mbit/s, give 1,000 times as much",
                stacklevel=2,
            )
        for array in self.arrays().values():
            array.flags.writeable = False

    def __repr__(self) -> str:
        return f"Links({self.frames} frames, {self.viewers} viewers, {self.stations} stations)"

    def __deepcopy__(self, memo: Arguments) -> Self:
        return self  # it never changes, so copies of an environment share it

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arguments that build these links, without those that are None."""
        return {name: array for name, array in vars(self).items() if isinstance(array, np.ndarray)}

    def checksum(self) -> str:
        """Return a digest of the data, which is the same for equal links."""
        if not self._checksum:  # kept, as the data may be large
            digest = hashlib.sha256()
            for name, array in sorted(self.arrays().items()):
                digest.update(f"{name}{array.shape}".encode())
                digest.update(array.data)
            self._checksum = digest.hexdigest()
        return self._checksum

    def _check_present(self, given: ArrayLike | None) -> np.ndarray:
        shape = self.frames, self.viewers
        if given is None:
            return np.ones(shape, np.bool_)
        present = _as_numbers("present", given)
        if not np.isin(present, (0, 1)).all():
            raise InputError(f"present must hold only True and False, got {given!r:.80}")
        if present.shape != shape:
            swapped = "; the axes of one of them are swapped" * (present.shape == shape[::-1])
            raise InputError(
                f"present must be [frame, viewer], with the shape {shape} of snr_db; "
                f"got the shape {present.shape}{swapped}"
            )
        return present.astype(np.bool_, order="C")

    def _for_each_viewer(self, what: str, given: ArrayLike) -> np.ndarray:
        values = _as_numbers(what, given)
        if values.shape not in ((), (self.viewers,)):
            swapped = "; are its frames and viewers swapped?" * (values.shape == (self.frames,))
            raise InputError(
                f"{what} has the shape {values.shape}, but must be one number, or one for each of "
                f"the {self.viewers} viewers of snr_db{swapped}"
            )
        return np.full(self.viewers, values)


def _as_numbers(what: str, given: ArrayLike) -> np.ndarray:
    try:
        return np.asarray(given, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be an array of numbers, got {given!r:.80}") from None


def _check_shapes(shape: tuple[int, ...], feed_shape: tuple[int, ...]) -> None:
    if len(shape) != 3 or 0 in shape:
        advice = {
            2: "; for the BS alone give snr_db[:, :, None], and for one frame snr_db[None]",
            4: "; for several episodes give a list of Links",
        }
        raise InputError(
            f"snr_db must be [frame, viewer, station], with at least one of each; "
            f"got the shape {shape}{advice.get(len(shape), '')}"
        )
    if len(feed_shape) != 1:
        raise InputError(
            "feed_snr_db must list one SNR for each relay, which holds for the whole episode; "
            f"got the shape {feed_shape}"
        )
    stations = feed_shape[0] + 1
    if shape[2] != stations:
        message = (
            f"snr_db has the shape {shape}, so [frame, viewer, station] means the BS and "
            f"{shape[2] - 1} relay(s), but feed_snr_db has {stations - 1} value(s); "
            "it needs the SNR from the BS at each relay"
        )
        if stations in shape:
            axis = shape.index(stations)
            first, last = shape[1 - axis], shape[2]
            message += (
                f". If the axes are swapped, give np.moveaxis(snr_db, {axis}, 2) for {first} "
                f"frames of {last} viewers, or snr_db.transpose(2, {1 - axis}, {axis}) for {last} "
                f"frames of {first} viewers"
            )
        raise InputError(message)
    check_limit("the number of viewers", shape[1], MAX_SLOTS)
    check_limit("the number of relays", stations - 1, MAX_RELAYS)
