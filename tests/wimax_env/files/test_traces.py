from datetime import UTC, datetime, timedelta

import gymnasium as gym
import numpy as np
import pytest
from support import write_trace

import baselines
from wimax_env import Channel, InputError, decode_observation, load_radio, load_traces

RADIO = load_radio("3gpp")


def cqis(path):
    (file,) = load_traces(path).files
    return [np.searchsorted(RADIO.snr_thresholds_db, s, "right").tolist() for s in file.stretches]


def test_quirks_are_counted(tmp_path):
    path = tmp_path / "a.csv"
    rows = [
        *("00,5G,10", "00,5G,11", "01,LTE,-", "03,LTE,0", "04,HSPA+,25", "05,UMTS,-"),
        *("20,5G,15", "21,5G,1"),
    ]
    lines = [f"2019.11.25_15.34.{row}" for row in rows]
    path.write_text("\n".join(["Timestamp,NetworkMode,CQI", *lines]))
    assert cqis(path) == [[10, 10, 10, 0], [15, 1]]
    summary = load_traces(path).summary()
    assert "8 rows: dropped 4 (2 on 2G or 3G, 1 with no CQI, 1 repeating a second)" in summary
    assert "filled 2 second(s)" in summary


@pytest.mark.parametrize(
    "spell",
    [
        *(
            lambda moment, form=form: moment.strftime(form)
            for form in (
                "%Y.%m.%d_%H.%M.%S",
                "%Y-%m-%dT%H:%M:%SZ",
                "%Y-%m-%d %H:%M:%S.000+01:00",
                "%d/%m/%Y %H:%M:%S",
                "%m/%d/%Y %I:%M:%S %p",
                "%d.%m.%Y_%H.%M.%S",
                "%d %b %Y %H:%M:%S",
                "%Y%m%d%H%M%S",
                "%H:%M:%S",
            )
        ),
        lambda moment: f"{moment.timestamp():.0f}",
        lambda moment: f"{1000 * moment.timestamp():.0f}",
        lambda moment: f"{moment.timestamp() / 86400 + 25569:.8f}".replace(".", ","),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp932"])
def test_date_spellings_across_midnight(tmp_path, spell, encoding):
    start = datetime(2020, 2, 1, 23, 59, 58, tzinfo=UTC)
    rows = [
        f"{cqi};x;{spell(start + timedelta(seconds=s))}"
        for s, cqi in ((0, 3), (1, 4), (3, 5), (4, 6))
    ]
    (tmp_path / "a.csv").write_text("\n".join(["走行、試験", " cqi ;Note;TIME", *rows]), encoding)
    assert cqis(tmp_path) == [[3, 4, 4, 5, 6]]


def test_snr_logs_and_split_dates(tmp_path):
    (tmp_path / "a.csv").write_text(
        "Date;Time;SNR (dB)\n1.2.2020;10:00:01;-20\n1.2.2020;10:00:00;30,5"
    )
    assert load_traces(tmp_path).files[0].stretches[0].tolist() == [30.5, -20]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Timestamp,CQI\n2020.01.01_10.00.00,16", "row 2: CQI '16' is unknown"),
        ("Timestamp,CQI\n2020.01.01_10.00.00,5\nsoon,5", "row 3: timestamp 'soon'"),
        ("Timestamp,RSRP\n2020.01.01_10.00.00,5", "cqi or snr"),
        ("Timestamp,CQI\n2020.01.01_10.00.00,-", "no usable row"),
        ("Timestamp,CQI\n" + "".join(f"1/2/2020 10:0{m},5\n" for m in range(3)), "seconds lost"),
    ],
)
def test_wrong_traces(tmp_path, content, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        gym.make("WimaxStream-v0", traces=tmp_path)


def test_missing_traces_are_never_replaced(tmp_path):
    with pytest.raises(InputError, match="no such file or folder"):
        gym.make("WimaxStream-v0", traces=tmp_path / "gone")
    with pytest.raises(InputError, match=r"holds no \.csv"):
        gym.make("WimaxStream-v0", traces=tmp_path)
    write_trace(tmp_path / "only.csv", [5] * 9)
    with pytest.raises(InputError, match="different trace files"):
        baselines.compare_streams([], traces=tmp_path)


def test_training_and_test_use_different_files(tmp_path):
    for cqi in range(1, 9):
        write_trace(tmp_path / "set" / f"day{cqi}" / "log.csv", [cqi] * 30)
    write_trace(tmp_path / "set" / "z-copy.csv", [4] * 30)
    (tmp_path / "__MACOSX").mkdir()
    (tmp_path / "__MACOSX" / "._log.csv").write_bytes(b"\0\5\x16\7")
    for split, expected in (("train", [1, 2, 3, 5, 6, 7]), ("test", [4, 8])):
        env = gym.make("WimaxStream-v0", traces=tmp_path, split=split)
        env.reset(seed=0)
        assert set(env.unwrapped.cell.cqs) == {RADIO.efficiencies[cqi - 1] for cqi in expected}


def test_viewers_follow_their_trace_and_leave_at_its_end(tmp_path):
    write_trace(tmp_path / "ramp.csv", range(16))
    env = gym.make("WimaxStream-v0", traces=tmp_path, channel=Channel(leave_probability=0))
    before = decode_observation(env.reset(seed=0)[0])
    after = decode_observation(env.step(50)[0])
    earlier, later = (np.searchsorted(RADIO.efficiencies, p["cq"] + 1e-3) for p in (before, after))
    assert (after["present"] == (earlier < 15)).all()
    assert (later == earlier + 1)[after["present"]].all()
    assert not before["legal"][earlier == 0].any()
