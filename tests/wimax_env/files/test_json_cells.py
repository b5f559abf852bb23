"""A cell in JSON may vary as a table may."""

import json

import pytest

from wimax_env import Cell, InputError, load_cell

RELAYED = Cell([6], 80, [(0, 2, 64), (1, 4, 128)])
PLAIN = {"id": "A", "parent": "BS", "cq": 2, "rate_kbps": 64}


@pytest.fixture
def read(tmp_path):
    def written(**keys):
        document = {"format": "wimax-cell", "version": 1, "bandwidth_khz": 80, **keys}
        (tmp_path / "a.json").write_text(json.dumps(document))
        return load_cell(tmp_path / "a.json")

    return written


@pytest.mark.parametrize(
    "first",
    [
        {"id": " A\u200b", "parent": " BS ", "cq": " QPSK ", "rate_kbps": " 64 kbit/s "},
        {"ID": "A", " Parent ": "\tbase station", "CQ": 2, "Rate (Mbit/s)": 0.064, "note": [1]},
        {"user": "A", "serving cell": "bs", "SINR (dB)": 9, "demand": 64},
    ],
)
def test_keys_and_values_vary(read, first):
    relays = [{"id": "BS"}, {"Id": "RS1 ", "parent": None, "cq": "64-QAM"}]
    second = {"id": "B", "parent": " rs1", "cq": 4, "rate_kbps": 128}
    cell = read(Relays=relays, subscribers=[first, second])
    assert (cell, cell.ids, cell.relay_ids) == (RELAYED, ("A", "B"), ("RS1",))


def test_without_parents_everyone_listens_to_the_bs(read):
    assert read(subscribers=[{"id": "A", "cq": 2, "rate": 64}]) == Cell([], 80, [(0, 2, 64)])


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"id": "B", "cq": 2, "rate_kbps": 64}, '"parent" must be'),
        ({"ue": "B", "user": "C", "parent": "BS"}, "id could be 'ue' or 'user'"),
        (PLAIN | {"id": " a "}, "the id 'a' is repeated"),
        (5, "a relay or SS must be an object"),
    ],
)
def test_refused(read, second, message):
    with pytest.raises(InputError, match=rf"subscribers\[1\]: {message}"):
        read(subscribers=[PLAIN, second])


def test_beside_a_relay_an_unknown_key_for_the_parent_is_refused(read):
    subscriber = {"id": "A", "via": "RS1", "cq": 2, "rate": 64}
    with pytest.raises(InputError, match='"parent" must be'):
        read(relays=[{"id": "RS1", "cq": 6}], subscribers=[subscriber])
