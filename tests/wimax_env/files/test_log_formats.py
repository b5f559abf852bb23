"""Titles with a prefix, spare fields, logs with no clock, JSON lines and OMNeT++'s vectors."""

import gzip
import json
from hashlib import sha256

import gymnasium as gym
import numpy as np
import pytest

from wimax_env import InputError, load_traces
from wimax_env.files.logs import sources

VECTORS = """version 3
run General-0-20240302-10:00:00-1
attr configname General

vector 0 Net.ue[0].cellularNic.nrPhy averageCqiDl:vector ETV
attr title "Average Cqi reported in DL, vector"
vector 2 Net.ue[0].cellularNic.nrPhy averageCqiUl:vector ETV
vector 3 Net.ue[0].cellularNic.phy averageCqiDl:vector ETV
vector 4 Net.ue[0].cellularNic.nrChannelModel[0] rcvdSinrDl:vector ETV
0\t10\t0.5\t12
0\t52\t1.5\t13
2\t12\t0.5\t2
3\t13\t0.5\t7
4\t14\t0.5\t21.5
vector 1 Net.ue[1].cellularNic.nrPhy averageCqiDl:vector TV
1\t0.5\t4
1\t1.5\t5
0\t97\t2.5\t11
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "time,ue_ident,mac_dl_cqi,phy_ul_pusch_sinr\n0,1,9,21\n0,2,4,8\n1,1,10,22\n1,2,5,9",
            [[9, 10], [4, 5]],
        ),
        ("recv_time(ms) delay(ms) sinr(db)\n0 20 5\n1000 22 7", [[5, 7]]),
        ("rtt_time,gpsTime,modemSinr,neighbor_sinr,ulSinr\n9,0,5,1,1\n3,1,7,1,1", [[5, 7]]),
        ("time,mac.rnti,snr\n0,7,1\n0,8,5\n1,7,2\n1,8,6", [[1, 2], [5, 6]]),
        ("time,distance_to_ue,snr\n0,10,5\n1,12,7", [[5, 7]]),
        ("time,snr,phy_snr,mac_cqi\n0,5,1,1\n1,7,1,1", [[5, 7]]),
        ("time,snr\n[2024-03-02 10:00:00.120],8\n[2024-03-02 10:00:01.118],9", [[8, 9]]),
        ("snr time\n8 [2024-03-02 10:00:00]\n9 [2024-03-02 10:00:01]", [[8, 9]]),
        ("time snr\n[  9.5] 8\n[ 10.5] 9", [[8, 9]]),
        ("time,cqi,rsrp\n0,9,-90\n1,10,-89,\n2,12,-88,a note", [[9, 10, 12]]),
        ("time,cqi,rsrp\n0,9,-90,4,4\n1,10,-89,5", [[9, 10]]),
        ("time;snr\n0;9,5;1\n1;10;2;3", [[9.5, 10]]),
        ('time,note,snr\n0,"two\nlines",5\n1,,6', [[5, 6]]),
        ('time,snr,note\n0,5,"open\n1,6,\n2,7,"again\n3,8,', [[5, 6, 7, 8]]),
    ],
)
def test_tables(log, text, expected):
    assert log(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,phy_ul_pusch_sinr,target_sinr\n0,5,5", "cqi or snr"),
        ("time,a_cqi,b_cqi\n0,5,6", "cqi could be"),
        ("frame_time,snr\n" + "1,5\n3,5\n2,5\n" * 3, "'frame_time' rises and falls"),
        ("time,snr\n0,9,5\n1,10,5\n2,11,5", "row 2: 3 fields under a header of 2"),
        ('"time";"snr"\n"1";0;9\n"2";1;10', "row 2: 3 fields under a header of 2"),
        ("rsrp,snr\n-90,8\n-91,9", r"none is a time.*--period 1 \(period_s=1\)"),
        ("snr\n8\n9", "--period 1"),
        (json.dumps([{"time": 0, "cqi": 5}], indent=2), "one whole object on each line"),
        ('{"time": 0, "ul": {"sinr": 5}}', "'time', 'ul.sinr', but a log needs"),
        ("vector 0 Net.ue.nic.phy averageCqiUl:vector TV\n0 0 5", "only 'averageCqiUl'"),
        ("vector 0 Net.eNB.lteNic.channelModel rcvdSinr:vector TV\n0 0 5", "no phone recorded"),
        ("SQLite format 3\0", "SQLite"),
        (b"a\n\0" + b"\xff" * 9, "binary data"),
    ],
)
def test_refused(log, text, message):
    with pytest.raises(InputError, match=message):
        log(text)


@pytest.mark.parametrize(
    ("text", "period_s", "expected"),
    [
        ("rsrp,snr\n-90,8\n-91,9\n-89,11\n-88,12", 1, [[8, 9, 11, 12]]),
        ("SNR log\nrsrp,snr\n-90,8\n-91,9\n-89,11\n-88,12", 0.5, [[8.5, 11.5]]),
        ("SNR (dB)\n8,5\nn/a\n11", 1, [[8.5, 8.5, 11]]),
        ("ue,cqi\na,1\nb,7\na,2\nb,8", 2, [[1, 1, 2], [7, 7, 8]]),
        ("rnti,cqi\n7,1\n7,2\n8,3\n8,4", 1, [[1, 2, 3, 4]]),
        ("seq_no,cqi\n1,1\n2,3\n3,5\n4,7", 0.5, [[2, 6]]),
        ("time,cqi\n0,1\n1,2", 0.5, [[1, 2]]),
        ('{"cqi": 1}\n{"cqi": 2}', 1, [[1, 2]]),
    ],
)
def test_a_period_stands_in_for_a_missing_clock(log, text, period_s, expected):
    assert log(text, period_s=period_s) == expected


def test_the_period_is_checked_and_stored(log, tmp_path, wimax):
    assert log("-90 8\n-91 9", "a.txt", columns={"snr": 2}, period_s=1) == [[8, 9]]
    with pytest.raises(InputError, match="period_s must be a number"):
        load_traces(tmp_path, period_s=0)
    (tmp_path / "a.txt").write_text("ue,snr\na,8\nb,3\na,9\nb,4")
    stored = load_traces(tmp_path / "a.txt", period_s=1).to_dict()
    assert gym.make("WimaxStream-v0", traces=stored).unwrapped.traces.files[0].seconds == 2
    assert "a row every 1 s" in wimax("traces", "a.txt", "--period", 1)[1]
    flags = ["--env", "stream", "--frames", 2, "--cases", 2, "--period", 1]
    assert wimax("evaluate", "myopic", "--traces", "a.txt", *flags)[0] == 0
    assert "need --traces" in wimax("evaluate", "myopic", *flags)[2]


def test_an_earlier_release_saw_one_phone_under_a_prefixed_id(log, tmp_path):
    log("time,ue_ident,snr\n0,1,2\n0,2,4\n1,1,4\n1,2,6")
    assert load_traces(tmp_path).files[0].is_among({sha256(np.array([3.0, 5.0])).hexdigest()})


def nested(time, *phones):
    listed = [
        {"ue_container": {"rnti": rnti, "cqi": cqi, "pusch_snr_db": 30}} for rnti, cqi in phones
    ]
    return {"timestamp": time, "ue_list": listed, "neighbours": [{"cqi": 1}, {"cqi": 2}]}


@pytest.mark.parametrize(
    ("objects", "expected"),
    [
        (
            [{"timestamp": 1.7e9 + t, "ue": ue, "cqi": ue + t} for t in (0, 1) for ue in (9, 4)],
            [[9, 10], [4, 5]],
        ),
        ([nested(0), nested(1, (7, 9), (8, 4)), nested(2, (7, 11))], [[9, 11], [4]]),
        (
            [{"event": "start"}, {"t": 0, "snr": "5"}, {"snr": None, "t": 1}, {"snr": 7, "t": 2}],
            [[5, 5, 7]],
        ),
    ],
)
@pytest.mark.parametrize("name", ["a.jsonl", "a.log", "a.ndjson.gz"])
def test_json_lines(log, tmp_path, name, objects, expected):
    data = "\n".join(map(json.dumps, objects)).encode()
    assert log(gzip.compress(data) if name.endswith("gz") else data, name) == expected
    assert load_traces(tmp_path).files[0].source == name


def test_vectors(log, tmp_path):
    assert log(VECTORS, "a.vec") == [[12, 13, 11], [4, 5]]
    assert [file.phone for file in load_traces(tmp_path).files] == ["Net.ue[0]", "Net.ue[1]"]
    assert log(VECTORS, "a.vec", columns={"snr": "rcvdSinrDl"}) == [[21.5]]


def test_simultes_sinr_is_read_at_the_phone_only(log):
    text = (
        "version 2\nrun a\nvector 0  Net.eNB.lteNic.channelModel  rcvdSinr:vector  ETV\n"
        "vector 1  Net.ue1.lteNic.channelModel  rcvdSinr:vector  ETV\n"
        "vector 2  Net.ue1.lteNic.phy  averageCqiDl:vector  ETV\n"
        "0 1 0 30\n0 2 1 30\n1 3 0 8\n1 4 1 9\n"
    )
    assert log(text, "a.vec") == [[8, 9]]


@pytest.mark.parametrize("line", ['{"time": 0, "cqi": 5}\n', VECTORS])
def test_the_new_formats_have_the_same_limits(log, monkeypatch, line):
    monkeypatch.setattr(sources, "_SMALL_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        log(gzip.compress(line.encode() * 50_000), "a.gz")


def test_a_list_of_cells_gives_only_the_registered_one(log):
    cells = '[{"registered": true, "sinr": 20}, {"registered": false, "sinr": -4}]'
    assert log("".join(f'{{"time": {t}, "cells": {cells}}}\n' for t in range(2))) == [[20, 20]]
