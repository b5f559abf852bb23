"""`Links` as checked data."""

import copy
import pickle

import numpy as np
import pytest

from wimax_env import InputError, Links

SNRS = np.random.default_rng(0).normal(10, 8, (7, 5, 3))
FEEDS = [20, 25]


def test_links_keep_a_read_only_copy():
    given = SNRS.copy()
    given[0, 0] = np.nan, -np.inf, 4
    links = Links(given, FEEDS, rates_kbps=64, programmes=[0, 1, 2, 1, 0])
    given[1] = 0
    assert (links.frames, links.viewers, links.stations) == (7, 5, 3)
    np.testing.assert_array_equal(links.snr_db[0, 0], [np.nan, np.nan, 4])
    np.testing.assert_array_equal(links.snr_db[1:], SNRS[1:])
    assert links.present.all()
    assert links.rates_kbps.tolist() == [64] * 5
    assert not any(array.flags.writeable for array in links.arrays().values())
    assert copy.deepcopy(links) is links


def test_the_checksum_follows_the_data():
    links = Links(SNRS, FEEDS)
    same = Links(**links.arrays()), Links(np.asfortranarray(SNRS), FEEDS)
    assert {each.checksum() for each in (*same, pickle.loads(pickle.dumps(links)))} == {
        links.checksum()
    }
    others = Links(SNRS + 1, FEEDS), Links(SNRS, [20, 26]), Links(SNRS, FEEDS, programmes=0)
    assert len({each.checksum() for each in (links, *others)}) == 4


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"snr_db": SNRS[:, :, 0]}, r"snr_db\[:, :, None\]"),
        ({"snr_db": SNRS[None]}, "a list of Links"),
        ({"snr_db": SNRS[:0]}, "at least one of each"),
        ({"snr_db": SNRS.transpose(2, 0, 1)}, r"np.moveaxis\(snr_db, 0, 2\)"),
        ({"snr_db": np.ones((3, 8, 6))}, r"for 8 frames of 6 .*\(2, 1, 0\) for 6 frames of 8"),
        ({"snr_db": np.ones((8, 3, 6))}, r"for 8 frames of 6 .*\(2, 0, 1\) for 6 frames of 8"),
        ({"snr_db": 10 ** (SNRS / 10) * 10}, "power ratio"),
        ({"snr_db": SNRS + 1j}, "complex"),
        ({"snr_db": "text"}, "array of numbers"),
        ({"snr_db": np.broadcast_to(0.0, (10**5, 10**4, 3))}, "up to 100,000,000"),
        ({"feed_snr_db": ()}, r"2 relay\(s\), but feed_snr_db has 0"),
        ({"feed_snr_db": np.ones((7, 2))}, "one SNR for each relay"),
        ({"present": np.ones((5, 7))}, "swapped"),
        ({"present": np.full((7, 5), 0.5)}, "True and False"),
        ({"rates_kbps": [64] * 7}, "swapped"),
        ({"rates_kbps": -1}, "rate"),
        ({"programmes": "sports"}, "array of numbers"),
        ({"programmes": 0.5}, "whole numbers"),
        ({"programmes": [0, 1]}, "each of the 5 viewers"),
    ],
)
def test_wrong_links_are_refused_with_their_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        Links(**{"snr_db": SNRS, "feed_snr_db": FEEDS} | changes)


@pytest.mark.parametrize(
    ("changes", "unit"),
    [
        ({"snr_db": 10 ** (SNRS / 10) / 100}, "look like power ratios"),
        ({"feed_snr_db": [140, 40]}, "if these are power ratios"),
        ({"rates_kbps": 0.5}, "if these are Mbit/s"),
    ],
)
def test_likely_other_units_are_warned_of(changes, unit):
    with pytest.warns(UserWarning, match=unit):
        Links(**{"snr_db": SNRS, "feed_snr_db": FEEDS} | changes)
