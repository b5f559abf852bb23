"""Environments that earlier releases pickled. Each function is a batch's `__setstate__`."""

import numpy as np

from wimax_env.envs.batch import Batch
from wimax_env.types import Arguments, Unchecked


def _unpickle(batch: Unchecked, attributes: Arguments) -> None:
    Batch.__setstate__(batch, attributes)  # type: ignore[attr-defined]  # `members.py` adds it


def unpickle_stream(batch: Unchecked, attributes: Arguments) -> None:
    _unpickle(batch, attributes)
    if "_objectives" not in attributes:  # all rows once shared one
        batch._objectives = np.full(batch.copies, batch._own_objective(), object)


def unpickle_broadcast(batch: Unchecked, attributes: Arguments) -> None:
    _unpickle(batch, attributes)
    shared = batch.broadcast.popularity
    if shared.ndim == 1:  # all rows once shared one
        batch._next_popularity = shared
        batch.broadcast = batch.broadcast._replace(popularity=np.tile(shared, (batch.copies, 1)))
