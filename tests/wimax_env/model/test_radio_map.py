import math

import numpy as np
import pytest

from wimax_env import Cell, InputError, cell_from_snrs

# The paper's radio decodes CQ 1, 2, 4 and 6 from 3, 7.8, 14.8 and 21 dB.
NAN, NONE = math.nan, -math.inf


def test_each_viewer_takes_the_least_cost_over_both_hops():
    snr_db = [
        [16, 40, 10],  # 1/4 at the BS beats 1/6 + 1/6, though the relay is stronger
        [10, 22, NONE],  # 1/2 does not
        [10, 16, NAN],
        [2, NAN, NONE],  # hears nobody
        [NONE, 4, 4.5],  # the second is stronger, but its feed is poorer
    ]
    cell = cell_from_snrs(snr_db, [30, 9], [64, 128, 192, 384, 768], 500)
    assert cell == Cell([6, 2], 500, [(0, 4, 64), (1, 6, 128), (1, 4, 192), (1, 1, 768)])
    assert (cell.ids, cell.out_of_coverage) == (("SS0", "SS1", "SS2", "SS4"), ("SS3",))
    assert cell.share_covered == 0.8


def test_a_tie_goes_to_the_stronger_station():
    cell = cell_from_snrs([[9, 16], [14, 15.5], [-5, -5]], [16], 64, 500)  # 1/2 = 1/4 + 1/4
    assert cell.stations.tolist() == [1, 1]
    assert cell_from_snrs([[-1, 25, 30], [-1, 30, 25]], [30, 30], 64, 9).stations.tolist() == [2, 1]


def test_a_relay_that_cannot_hear_the_bs_serves_nobody():
    cell = cell_from_snrs([[4, 40], [-3, 40]], [NAN], 64, 500)
    assert (cell.subscribers, cell.out_of_coverage) == (((0, 1, 64),), ("SS1",))


def test_labels_and_positions_follow_the_viewers():
    places = {"positions_m": [[1, 2, 1.5], [3, 4, 1.5]], "station_positions_m": [[0, 0, 25]]}
    cell = cell_from_snrs([[-9], [20]], [], 64, 500, ids=["far", "near"], **places)
    assert (cell.ids, cell.out_of_coverage) == (("near",), ("far",))
    assert cell.positions.subscribers_m.tolist() == [[3, 4]]
    assert cell.positions.uncovered_m.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("snr_db", "feeds", "rates", "message"),
    [
        (np.full((2, 5), 9), [20], 64, r"2 column\(s\).*\(2, 5\); give its transpose"),
        ([9, 9], [20], 64, "a row for each viewer"),
        ([[9, 9], [9]], [20], 64, "array of numbers"),
        ([[9, 9]], 20, 64, "one SNR for each relay"),
        ([[9, 9]], [20], [64, 64], "each of the 1 rows"),
        ([[9, 4000]], [20], 64, "no SNR in dB.*10 \\* log10"),
        ([[9, 9]], [math.inf], 64, "feed_snr_db goes up to inf"),
        ([[9j, 9]], [20], 64, "complex"),
        ([[10**400]], [], 64, "array of numbers"),
        ([[9]], [], 10**400, "must be one rate"),
        ([[9], [NONE]], [], [64, -1], "subscriber 1 has rate_kbps -1"),
        ([[NONE], [NONE], [9]], [], [64, 64, NAN], "subscriber 2 has rate_kbps nan"),
    ],
)
def test_what_cannot_be_a_radio_map_is_refused(snr_db, feeds, rates, message):
    with pytest.raises(InputError, match=message):
        cell_from_snrs(snr_db, feeds, rates, 500)


@pytest.mark.parametrize(
    ("convert", "message"),
    [
        (lambda snr_db: snr_db - 149, "no viewer is in coverage.*path gains"),
        (lambda snr_db: 10 ** ((snr_db - 149) / 10), "linear path gains"),
        (lambda snr_db: 120 - snr_db, "path losses"),
        (lambda snr_db: 10 ** (snr_db / 10), "power ratios"),
    ],
)
def test_other_units_get_a_warning(convert, message):
    snr_db = np.random.default_rng(0).uniform(-15, 20, (40, 2))
    cell_from_snrs(snr_db, [30], 64, 500)
    cell_from_snrs(snr_db + 15, [30], 64, 500)
    with pytest.warns(UserWarning, match=message):
        cell_from_snrs(convert(snr_db), [30], 64, 500)


@pytest.mark.parametrize(
    ("feeds", "message"), [([1e-9, 0], "linear path gains"), ([-95, NAN], "no relay hears the BS")]
)
def test_feeds_given_as_path_gains_get_a_warning(feeds, message):
    cell_from_snrs([[9, 20, 20]], [30, 0.5], 64, 500)
    with pytest.warns(UserWarning, match=f"feed_snr_db runs from .*{message}"):
        cell_from_snrs([[9, 20, 20]], feeds, 64, 500)


@pytest.mark.parametrize("ids", [["a", "a", "b"], ["b", "a", "a"]])
def test_ids_are_distinct_out_of_coverage_too(ids):
    with pytest.raises(InputError, match="'a' is used twice"):
        cell_from_snrs([[9], [NONE], [NONE]], [], 64, 500, ids=ids)


def test_a_position_too_large_for_a_float_is_refused():
    with pytest.raises(InputError, match="positions_m must be rows"):
        cell_from_snrs([[9]], [], 64, 9, positions_m=[[10**400, 0]], station_positions_m=[[0, 0]])
