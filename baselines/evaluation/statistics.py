"""95% intervals that allow for the cases, the training seeds and the measured logs."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

TIE = 1e-9
_RESAMPLES = 2000
# With fewer cases a bootstrap is too narrow, and with more it equals Student's interval.
_BOOTSTRAP_CASES = range(100, 20_001)


class Interval(NamedTuple):
    """A mean with its 95% interval. From a single case, or a single log, the ends are NaN."""

    mean: float
    low: float
    high: float


class Sources(NamedTuple):
    """How a mean splits over the logs that drove the channels."""

    shares: np.ndarray  # of the viewer-frames
    parts: np.ndarray  # of the mean, which they add up to


def paired_leads(scores: np.ndarray, rival: np.ndarray) -> np.ndarray:
    """Return each case's lead, over the runs. One that is only rounding is exactly 0."""
    own, other = scores.mean(axis=0), rival.mean(axis=0)
    return np.where(np.isclose(own, other, rtol=TIE, atol=1e-12), 0.0, own - other)


def mean_interval(
    scores: np.ndarray, rival: np.ndarray | None = None, sources: Sources | None = None
) -> Interval:
    """The mean of `scores`, less `rival`'s on the same cases. Both are shaped (runs, cases).

    Each kind of luck gets a half-width at its own degrees of freedom, and these add in squares
    (Banerjee's rule). So two or three training seeds widen the interval as much as they should.
    """
    scores = np.atleast_2d(scores)
    other = np.zeros((1, scores.shape[1])) if rival is None else np.atleast_2d(rival)
    leads = paired_leads(scores, other)
    mean = float(scores.mean() - other.mean()) if leads.any() else 0.0
    if scores.shape[1] < 2:
        return Interval(mean, np.nan, np.nan)
    if scores is other:
        return Interval(0.0, 0.0, 0.0)
    others = [_student_half_width(side.mean(axis=1)) for side in (scores, other) if len(side) > 1]
    if sources is not None:
        others.append(_half_width_over_logs(sources))
    below, above = _half_widths_over_cases(leads)
    return Interval(mean, mean - math.hypot(below, *others), mean + math.hypot(above, *others))


def _quantile(freedom: float) -> float:
    from scipy import special

    return float(special.stdtrit(freedom, 0.975))


def _student_half_width(sample: np.ndarray) -> float:
    return _quantile(len(sample) - 1) * float(sample.std(ddof=1)) / math.sqrt(len(sample))


def _half_widths_over_cases(leads: np.ndarray) -> tuple[float, float]:
    if len(leads) not in _BOOTSTRAP_CASES:
        return _student_half_width(leads), _student_half_width(leads)
    return _bootstrap(leads.astype(np.float64).tobytes())


@lru_cache(maxsize=128)  # a report is printed, drawn and saved, each time with the same intervals
def _bootstrap(packed_leads: bytes) -> tuple[float, float]:
    from scipy import stats

    leads = np.frombuffer(packed_leads)
    ends = stats.bootstrap(
        [leads], np.mean, n_resamples=_RESAMPLES, batch=100, method="percentile", rng=0
    ).confidence_interval
    return float(leads.mean() - ends.low), float(ends.high - leads.mean())


def _half_width_over_logs(sources: Sources) -> float:
    """Treat each log as one cluster. A few long logs leave few degrees of freedom."""
    shares, parts = (array[sources.shares > 0] for array in sources)
    if len(shares) < 2:
        return math.nan
    residuals = parts - shares * parts.sum()
    effective = 1 / float((shares**2).sum())
    return _quantile(max(effective - 1, 1)) * math.sqrt((residuals**2 / (1 - shares)).sum())
