"""Which second each row of a log stands for."""

import numpy as np
import pytest


def timed(times):
    return "time,snr\n" + "".join(f"{time:.3f},{row % 50}\n" for row, time in enumerate(times))


@pytest.mark.parametrize("period", [0.9, 1, 1.02, 1.2])
@pytest.mark.parametrize("jitter", [0.003, 0.2, 0.45])
@pytest.mark.parametrize("start", [0, 0.5, 1.7e9])
def test_about_a_row_a_second_keeps_every_row(log, start, jitter, period):
    rows = np.arange(300)
    times = start + 1 + period * (rows + np.random.default_rng(0).uniform(-jitter, jitter, 300))
    assert log(timed(times)) == [(rows % 50).tolist()]


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ([0.501, 1.499, 2.502, 3.498, 4.503, 5.497], [[0, 1, 2, 3, 4, 5]]),
        ([0.9, 1.1, 2.9, 3.1, 4.9, 5.1], [[0, 1, 2, 3, 4, 5]]),
        ([0.1, 1.8, 2.7, 3.8], [[0, 1, 2, 3]]),
        ([5.002, 3.999, 3.001, 1.998], [[3, 2, 1, 0]]),
        # A lost row is filled, a long gap ends the stretch, and an extra row joins its second.
        ([0.501, 1.499, 3.498, 4.503, 5.497], [[0, 1, 1, 2, 3, 4]]),
        ([0.501, 1.499, 2.502, 20.1, 21.099, 22.1], [[0, 1, 2], [3, 4, 5]]),
        ([0.501, 1.499, 1.52, 2.502, 3.498, 4.5], [[0, 1.5, 3, 4, 5]]),
        # Whole seconds: jitter repeats one and skips the next, but an event only repeats one.
        ([0, 1, 1, 3, 4], [[0, 1, 2, 3, 4]]),
        ([0, 1, 1, 2, 3, 5, 6], [[0, 1.5, 3, 4, 4, 5, 6]]),
        # Slower, faster, and faster for a while.
        ([0.001, 1.999, 4.002, 5.998], [[0, 0, 1, 1, 2, 2, 3]]),
        (np.arange(8) / 4, [[1.5, 5.5]]),
        ([*range(10), *(10 + np.arange(8) / 4), 12, 13], [[*range(10), 11.5, 15.5, 18, 19]]),
    ],
)
def test_seconds(log, times, expected):
    assert log(timed(times)) == expected
