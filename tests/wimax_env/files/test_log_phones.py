"""Which rows of a log are one phone's, and which are the uplink's."""

from dataclasses import replace
from hashlib import sha256

import numpy as np
import pytest
from support import QUICK

from agents.runs.task import Task
from wimax_env import load_traces


def table(titles, rows):
    """A log from its titles and its rows, both parted by spaces."""
    return "\n".join([titles, *rows.split()])


@pytest.mark.parametrize(
    ("titles", "rows", "expected"),
    [
        ("time,node,snr", "0,a,1 1,a,2 2,b,3 3,b,4 4,a,5 5,a,6", [[1, 2, 3, 4, 5, 6]]),
        ("time,pci,c-rnti,snr", "0,1,7,1 1,1,7,2 2,2,8,3 4,1,9,4", [[1, 2, 3, 3, 4]]),
        ("time,rnti,snr", "0,7,1 1,7,2 1,8,4 2,8,5", [[1, 3, 5]]),
        ("time,rnti,snr", "0,7,1 1,7,2 2,,3 3,8,4", [[1, 2, 3, 4]]),
        (
            "Timestamp,NetworkTech,Node,CQI",
            "0,4G,a,1 1,4G,a,2 30,4G,b,3 31,4G,b,4",
            [[1, 2], [3, 4]],
        ),
    ],
)
def test_one_phone_handed_over(log, tmp_path, titles, rows, expected):
    assert log(table(titles, rows)) == expected
    assert len(load_traces(tmp_path).files) == 1


@pytest.mark.parametrize(
    ("titles", "rows", "expected"),
    [
        ("time,imsi,snr", "0,7,1 1,7,2 2,8,3 3,8,4", [[1, 2], [3, 4]]),
        ("time,rnti,snr", "0,7,1 1,7,2 20,8,3 21,8,4", [[1, 2], [3, 4]]),
        ("time,node,snr", "0,a,1 0.5,b,7 1,a,2 1.5,b,8", [[1, 2], [7, 8]]),
        ("time,rnti,snr", "0,7,1 1,8,7 2,7,2 3,8,8", [[1, 1, 2], [7, 7, 8]]),
        ("time,node,rnti,snr", "0,a,7,1 0,a,8,7 1,a,7,2 1,a,8,8", [[1, 2], [7, 8]]),
        # One of two phones is handed over, and then both at once.
        ("time,rnti,snr", "0,7,1 0,8,7 1,7,2 1,8,8 2,9,3 2,8,9", [[1, 2, 3], [7, 8, 9]]),
        ("time,rnti,snr", "0,7,1 0,8,7 1,7,2 1,8,8 2,5,9 2,6,3", [[1, 2, 3], [7, 8, 9]]),
        # RNTI 0 is any phone that has not attached.
        ("time,rnti,snr", "0,0,31 0.1,0,-4 0.6,1,1 0.6,2,7 1.6,1,2 1.6,2,8", [[1, 2], [7, 8]]),
    ],
)
def test_two_phones(log, tmp_path, titles, rows, expected):
    assert log(table(titles, rows)) == expected
    assert len(load_traces(tmp_path).usable) == 2


def test_a_column_named_as_the_phone_is_taken_at_its_word(log):
    assert log(table("time,node,snr", "0,a,1 1,b,2"), columns={"phone": "node"}) == [[1], [2]]


@pytest.mark.parametrize(
    ("damaged", "expected"),
    [
        (b"10\xff1", 2),
        (b"101\x01", 2),
        ("Â101".encode(), 2),
        ("\uff1101".encode(), 2),
        (b"1\xff1", 1),
        (b"1x1", 1),
    ],
)
def test_a_stray_byte_makes_no_phone(log, damaged, expected):
    content = b"time,imsi,snr\n0,101,1\n0,102,7\n1,%s,2\n1,102,8\n2,101,3\n2,102,9\n" % damaged
    assert log(content) == [[1, expected, 3], [7, 8, 9]]


def test_ids_in_another_code_page_stay_apart(log):
    content = table("time,ue,snr", "0,юг,1 0,ял,7 1,юг,2 1,ял,8").encode("cp1251")
    assert log(content) == [[1, 2], [7, 8]]


@pytest.mark.parametrize(
    ("titles", "rows", "expected"),
    [
        ("time,direction,nr_ssSinr", "0,downlink,1 1,uplink,2 2,downlink,3", [1, 2, 3]),
        ("time,direction,dl_cqi", "0,DL,1 1,UL,2 2,DL,3", [1, 2, 3]),
        ("time,direction,rsrp,sinr", "0,down,-90,1 1,up,-90,2 2,down,-90,3", [1, 2, 3]),
        ("time,direction,sinr", "0,DL,1 1,UL,30 2,DL,3", [1, 1, 3]),
        ("time,direction,sinr", "0,D,1 0,U,30 1,D,2 1,U,30", [1, 2]),
        ("time,link_direction,sinr", "0,DL,1 0,UL,30 1,DL,2 1,UL,30", [1, 2]),
        ("time,data_direction,sinr", "0,DL,1 1,UL,2 2,DL,3", [1, 2, 3]),
        ("time,direction,tput,sinr", "0,DL,5,1 0.1,UL,5,30 1,DL,5,2 1.1,UL,5,30", [1, 2]),
    ],
)
def test_only_the_uplinks_own_measurements_are_dropped(log, titles, rows, expected):
    assert log(table(titles, rows)) == [expected]


def test_a_run_of_an_earlier_release_finds_its_logs(tmp_path):
    (tmp_path / "a.csv").write_text(table("time,snr", "0.501,1 1.499,2 2.502,3"))
    (tmp_path / "b.csv").write_text(table("time,rnti,snr", "0,7,4 1,7,5 2,8,6 3,8,7"))
    (tmp_path / "c.csv").write_text(table("time,dir,dl_snr", "0,DL,8 1,UL,9 2,DL,10"))

    def entry(*values):
        return ["a name", sha256(np.array(values, float).tobytes()).hexdigest()]

    train, test = [entry(1.5, 1.5, 3), entry(4, 5), entry(8, 8, 10)], [entry(6, 7)]
    stored = {"traces": {"train": train, "validation": [], "test": test}}
    task = Task(replace(QUICK, env="stream", traces=str(tmp_path), frames=2), stored)
    for role, entries in stored["traces"].items():
        assert [each[1] for each in task.split["traces"][role]] == [each[1] for each in entries]
    assert not any("added" in note for note in task.notes)
    seen = {entry(4, 5)[1]}
    assert [file.is_among(seen) for file in load_traces(tmp_path).files] == [False, True, False]
