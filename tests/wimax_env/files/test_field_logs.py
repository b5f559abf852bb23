"""Logs as the field's tools write them. Those in field/ copy real layouts, with invented values."""

import gzip
import io
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import read_stretches as read

from wimax_env import InputError, load_radio, load_traces
from wimax_env.files.logs import rows, sources

FIELD = Path(__file__).parent / "field"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("many_ues.csv", [[14, 13, 14, 15], [3, 4, 2, 3]]),
        ("uplink_rows.txt", [[20, 21, 22]]),
        ("linear_sinr_silent.txt", [[-10, 0, 10, 16.99]]),
        ("first_of_second.csv", [[15, 15]]),
        ("cqi_rare_snr_full.csv", [list(range(4, 14))]),
        ("txt_in_folder", [[7, 8, 9], [11, 12, 13]]),
        ("gnettrack_two_network_columns.csv", [[9, 10, 12]]),
        ("colosseum_dl_cqi.csv", [[7, 9, 12]]),
        ("fractional_cqi.csv", [[7, 9, 12]]),
        ("srsue_metrics.csv", [[14, 16, 18]]),
        ("linear_sinr_refused.txt", [[20, 30, 23.01], [0, 3.01, 10]]),
        ("relative_ms_refused.csv", [[5, 9, 13]]),
        ("sentinel_cqi_intmax.csv", [[9, 9, 11]]),
        ("sentinel_snr.csv", [[10, 10, 12, 12, 13]]),
        ("run_and_seq.csv", [[10, 11, 12], [20, 19, 18]]),
        ("zipped.zip", [[5, 6, 7], [10, 11, 12]]),
        ("one_bad_file", [[5, 6, 7], [10, 11, 12]]),
    ],
)
def test_read_unchanged(name, expected):
    assert read(FIELD / name) == expected


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("uplink_rows.txt", "3 on the uplink"),
        ("srsue_metrics.csv", "1 while not attached"),
        ("one_bad_file", "passed over as no logs: notes.csv"),
    ],
)
def test_what_is_left_out_is_named(name, said):
    assert said in load_traces(FIELD / name).summary()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("odd_epoch_unit.csv", "no likely date"),
        ("no_header.txt", "no header.*--columns time=1"),
        ("xcal_titles.csv", "'5G_CQI'.* or '4G_CQI'.*--columns cqi=3"),
        ("rsrp_only.csv", r"'Time', 'rsrp\(dBm\)', 'rsrq\(dB\)'.*cqi or snr.*--columns"),
        ("short_simulation.txt", "spans only 0.11 s"),
    ],
)
def test_refused(name, message):
    with pytest.raises(InputError, match=message):
        load_traces(FIELD / name)


def test_named_columns():
    assert read(FIELD / "no_header.txt", columns={"time": 1, "cqi": 5}) == [[8, 9, 11]]
    assert read(FIELD / "xcal_titles.csv", columns={"cqi": "5G_CQI"}) == [[11, 12, 13]]
    assert read(FIELD / "xcal_titles.csv", columns={"cqi": 4}) == [[6, 7, 8]]
    assert read(FIELD / "cqi_rare_snr_full.csv", columns={"cqi": "cqi"}) == [[7]]
    assert read(FIELD / "fractional_cqi.csv", columns={"snr": (2, "ratio")}) == [[8.6, 9.73, 10.91]]


def test_nrs_second_table():
    traces = load_traces(FIELD / "nr_cqi_table2.csv", cqi_table=2)
    env = gym.make("WimaxStream-v0", traces=traces)
    env.reset(seed=0)
    assert env.unwrapped.cell.radio == load_radio("nr")
    assert sorted(set(env.unwrapped.cell.cqs)) == [1.4766, 2.7305, 5.1152, 7.4063]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        # ns-3 NR's packets: the same RNTI in two cells, both directions, and an unset CQI.
        (
            "Time\tdirection\tcellId\tbwpId\trnti\tSINR(dB)\tCQI\n"
            + "".join(
                f"{t}.1\tDL\t1\t0\t1\t{t}\t255\n{t}.2\tDL\t2\t0\t1\t9\t7\n{t}.3\tUL\t1\t0\t1\t30\t15\n"
                for t in range(2)
            ),
            [[0, 1], [9, 9]],
        ),
        # ns-3 LTE with spaces, two carriers, and the RNTI that comes with attaching.
        (
            "% time cellId IMSI RNTI rsrp sinr ComponentCarrierId\n"
            "0.1 1 7 0 1e-9 10 0\n0.1 1 7 0 1e-9 1 1\n1.1 2 7 4 1e-9 100 0\n",
            [[10, 20]],
        ),
        (
            "time;cc;rsrp;dl_mcs;dl_snr;is_attached\n1000;0;-60;1;n/a;1\n2000;0;-60;1;7;1\n3000;0;-60;1;8;1\n#eof\n",
            [[7, 8]],
        ),
        (
            "Timestamp,dl_cqi,ul_sinr\n1700000000000,9,30\n1700000001000,0,30\n1700000002000,8,30\n",
            [[9, 9, 8]],
        ),
        (
            "seq_num,lte_rssnr,nr_ssSinr,nr_csiSinr\n1,3,11,2\n2,3,2147483647,2\n3,3,12,2\n",
            [[11, 11, 12]],
        ),
        ("time,cqi\n0,5\n1,6\n2,7\ntime,cqi\n0,9\n1,10\n", [[5, 6, 7], [9, 10]]),
        ("time,cqi\n0,5\n1,6\n3,8\n2,7\n4,9\n", [[5, 6, 7, 8, 9]]),
        ("time_us,sinr_linear\n0,100\n1000000,255\n", [[20, 24.07]]),
        ("timestamp  snr (dB)\n2024-01-01 10:00:00.5  3\n2024-01-01 10:00:01.5  4\n", [[3, 4]]),
    ],
)
def test_other_layouts_of_the_same_tools(log, text, expected):
    assert log(text) == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("% time\tcellId\tIMSI\tRNTI\tsinrLinear\n0\t1\t1\t1\t5\n", {}, "log of the uplink"),
        ("time,ul_sinr\n0,5\n", {}, "cqi or snr"),
        ("time,sinr\n0,5\n1,4000\n", {}, "row 3: .*snr=TITLE:ratio"),
        ("time,cqi\n0,5\n1000,5\n2000,6\n", {}, "time=TITLE:ms"),
        ("time,lte_sinr,nr_sinr\n0,5,6\n", {}, "snr could be"),
        ("time,cqi\n0,5\n", {"columns": {"snr": "gain"}}, "'time', 'cqi'.*snr=gain"),
        ("time,cqi\n0,5\n", {"columns": {"time": "1:weeks"}}, "unit of time 'weeks'"),
        ("time,cqi\n0,5\n", {"columns": {"cqi": 0}}, "column of cqi"),
        ("time,cqi\n0,5\n", {"columns": {"speed": 1}}, "role in columns 'speed'"),
    ],
)
def test_nothing_is_guessed(log, text, options, message):
    with pytest.raises(InputError, match=message):
        log(text, **options)


def test_a_phone_is_on_one_side_of_the_split_in_all_its_runs_and_files(tmp_path):
    for name in ("a", "b"):
        lines = [
            f"{t},{run},{ue},{ue + run + t + ord(name) % 2}"
            for ue in range(8)
            for run in range(2)
            for t in range(3)
        ]
        (tmp_path / f"{name}.csv").write_text("\n".join(["time,run,imsi,cqi", *lines]))
    for path in (tmp_path, tmp_path / "a.csv"):
        train, test = (
            {file.phone for file in load_traces(path).split(side).files}
            for side in ("train", "test")
        )
        assert (test, len(train - test), len(train)) == ({"3", "7"}, 6, 6)


def test_mixed_scales_get_a_warning(tmp_path):
    (tmp_path / "a.csv").write_text("time,cqi\n0,5\n")
    (tmp_path / "b.csv").write_text("time,snr\n0,5\n")
    with pytest.warns(UserWarning, match="mixes CQI logs, such as a.csv, with SNR logs"):
        load_traces(tmp_path)


def test_archives_past_the_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_SMALL_BYTES", 10_000)
    text = b"time,cqi\n" + b"0,5\n" * 500_000
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", text)
    (tmp_path / "a.gz").write_bytes(gzip.compress(text))
    monkeypatch.setattr(rows, "_Collector", None)  # no row is ever parsed
    for name in ("a.zip", "a.gz"):
        with pytest.raises(InputError, match="unpacks to more than the limit"):
            load_traces(tmp_path / name)


PHONES = st.lists(st.lists(st.integers(-20, 40), min_size=2, max_size=6), min_size=1, max_size=4)


@settings(max_examples=150)
@given(
    PHONES,
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(
        [
            ("time", 1, 0),
            ("time_ms", 1e3, 0),
            ("Time(us)", 1e6, 5),
            ("timestamp", 1e3, 1.7e9),
            ("epoch", 1e9, 1.7e9),
        ]
    ),
    st.booleans(),
    st.sampled_from(["a.csv", "a.log", "a.txt.gz", "a.zip"]),
    st.sampled_from([1, 3]),
    st.sampled_from([3, 2000]),
)
def test_any_form_reads_like_the_plain_one(
    tmp_path, monkeypatch, phones, delimiter, clock, is_ratio, name, per_second, block
):
    monkeypatch.setattr(rows, "_ROWS_AT_ONCE", block)
    title, per_unit, origin = clock
    header = [title, "cellId", "rnti", "link", "sinr_linear" if is_ratio else "SINR(dB)"]
    table = [header]
    for second in range(6):
        for phone, series in enumerate(phones):
            for part, fade_db in enumerate([-30, 0, 0][-per_second:] * (second < len(series))):
                snr_db, time = (
                    series[second] + fade_db,
                    int((origin + second + part / 4) * per_unit * 4) / 4,
                )
                ids = [time, phone // 2, phone % 2]
                table += [
                    [*ids, "DL", 10 ** (snr_db / 10) if is_ratio else snr_db],
                    [*ids, "UL", 1],
                ]
        table += [header] * (second == 2)
    data = "".join(delimiter.join(map(str, row)) + "\n" for row in table).encode()
    if name.endswith("zip"):
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            archive.writestr("in/a.csv", data)
        data = buffer.getvalue()
    (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith("gz") else data)
    assert read(tmp_path / name) == phones


@pytest.mark.filterwarnings("ignore:left out")
@settings(max_examples=300)
@given(
    st.sampled_from(sorted(p.name for p in FIELD.glob("*.*") if not p.name.startswith("cell"))),
    st.data(),
)
def test_damaged_logs_load_or_get_one_line(tmp_path, name, data):
    content = bytearray((FIELD / name).read_bytes())
    junk = st.binary(max_size=3) | st.sampled_from(
        [b'"', b",", b"\n", b"\t", b"1e999", b"nan", b"-"]
    )
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(content)))
        content[at : at + data.draw(st.integers(0, 8))] = data.draw(junk)
    (tmp_path / name).write_bytes(content)
    try:
        outcome = all(np.isfinite(stretch).all() for stretch in read(tmp_path / name))
    except InputError as error:
        outcome = name in str(error) and "\n" not in str(error)
    assert outcome


def test_the_command_shows_what_was_understood(wimax, tmp_path):
    status, output, _ = wimax("traces", FIELD / "linear_sinr_refused.txt")
    assert status == 0
    for said in ("Phones and runs: 2", "6 s", "snr=sinr (a power ratio), phone=IMSI", "Test: 1"):
        assert said in output
    assert (tmp_path / "results" / "traces" / "traces.png").read_bytes().startswith(b"\x89PNG")
    assert (
        "cqi=column 5" in wimax("traces", FIELD / "no_header.txt", "--columns", "time=1,cqi=5")[1]
    )
    flags = ["--env", "stream", "--frames", 2, "--cases", 2, "--columns", "time=time:s", "cqi=3"]
    assert wimax("evaluate", "--traces", FIELD / "many_ues.csv", *flags)[0] == 0
