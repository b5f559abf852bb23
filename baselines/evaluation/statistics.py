"""Bootstrap intervals."""

from typing import NamedTuple

import numpy as np

_RESAMPLES = 2000


class Interval(NamedTuple):
    """A mean with its 95% interval. From a single case the ends are NaN."""

    mean: float
    low: float
    high: float


def mean_interval(scores: np.ndarray, rival: np.ndarray | None = None) -> Interval:
    """The mean of `scores`, less `rival`'s on the same cases. Both are shaped (runs, cases).

    Cases are resampled in pairs. So are the runs of each side, where it has several, so that the
    interval covers the luck of training as well as that of the cases.
    """
    from scipy import stats

    scores = np.atleast_2d(scores)
    other = np.zeros((1, scores.shape[1])) if rival is None else np.atleast_2d(rival)
    mean = float(scores.mean() - other.mean())
    if scores.shape[1] < 2:
        return Interval(mean, np.nan, np.nan)
    if scores is other:
        return Interval(0.0, 0.0, 0.0)
    sides = [(1, scores), (-1, other)]
    fixed = sum(
        (sign * side[0] for sign, side in sides if len(side) == 1), np.zeros(other.shape[1])
    )
    varied = [sign * side for sign, side in sides if len(side) > 1]

    def difference(cases: np.ndarray, *runs: np.ndarray) -> float:
        chosen = (side[rows].mean(axis=0) for side, rows in zip(varied, runs, strict=True))
        return float(sum(chosen, fixed)[cases].mean())

    samples = [np.arange(scores.shape[1]), *(np.arange(len(side)) for side in varied)]
    ends = stats.bootstrap(
        samples, difference, n_resamples=_RESAMPLES, batch=100, method="percentile", rng=0
    ).confidence_interval
    return Interval(mean, float(ends.low), float(ends.high))


def ratio(part: np.ndarray, whole: np.ndarray, *, empty: float) -> np.ndarray:
    """`part / whole`, and `empty` where the whole is zero."""
    part, whole = np.broadcast_arrays(part, whole)
    return np.divide(part, whole, out=np.full(part.shape, empty), where=whole != 0)
