import pytest

from wimax_env import InputError
from wimax_env.files.columns import ColumnChoice, find_columns, refuse_tie

PATTERNS = {"id": ("id", "name"), "parent": ("parent",), "cqi": ("cqi",), "snr": ("si?nr",)}
TITLES = ["Name", " I.D. ", "CQI", "SNR", "sinr"]


def test_a_role_takes_all_titles_that_match_its_best_pattern():
    assert find_columns(TITLES, PATTERNS) == {"id": [1], "parent": [], "cqi": [2], "snr": [3, 4]}


def test_a_chosen_quality_rules_out_the_others():
    found = find_columns(TITLES, PATTERNS, {"snr": ColumnChoice("SINR")})
    assert (found["cqi"], found["snr"]) == ([], [4])


@pytest.mark.parametrize(("next_best", "left"), [(True, [0]), (False, [])])
def test_a_chosen_column_serves_no_other_role(next_best, left):
    found = find_columns(TITLES, PATTERNS, {"parent": ColumnChoice(2)}, next_best=next_best)
    assert (found["parent"], found["id"]) == ([1], left)


def test_a_tie_names_each_way_to_settle_it():
    with pytest.raises(InputError, match="'SNR' or 'sinr'; choose with --columns snr=4 or snr=5"):
        refuse_tie("snr", TITLES, [3, 4], "--columns")
