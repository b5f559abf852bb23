import numpy as np
import pytest
from scipy.io import savemat

from wimax_env import InputError, Links, load_links, load_traces, save_links
from wimax_env.files.links import arrays
from wimax_env.files.links.storage import holds_links

TABLE = """frame,viewer,station,snr_db
,feed,RS1,20
0,UE10,BS,3.5
0,UE10,RS1,12
0,UE2,BS,-1
1,UE2,BS,no signal
1,UE2,RS1,7
"""
SNR_DB = [[[-1, np.nan], [3.5, 12]], [[np.nan, 7], [np.nan, np.nan]]]
EXPECTED = Links(SNR_DB, [20], present=[[1, 1], [1, 0]])
NS3_LTE = """% time\tcellId\tIMSI\tRNTI\trsrp\tsinr\tComponentCarrierId
0.2\t1\t7\t1\t1e-13\t10\t0
0.7\t1\t7\t1\t1e-13\t1000\t0
1.2\t2\t7\t3\t1e-13\t1\t0
"""


def digests(episodes):
    return [each.checksum() for each in episodes]


def read(tmp_path, text, **options):
    (tmp_path / "links.csv").write_text(text)
    return load_links(tmp_path / "links.csv", **options)


def drawn(seed):
    rng = np.random.default_rng(seed)
    frames, viewers, stations = rng.integers(1, 13, 3)
    snr_db = rng.normal(8, 8, (frames, viewers, stations))
    snr_db[rng.random(snr_db.shape) < 0.2] = np.nan
    return Links(
        snr_db,
        np.where(np.arange(stations - 1) == 2, np.nan, rng.normal(20, 3, stations - 1)),
        present=rng.random((frames, viewers)) < 0.6,
        rates_kbps=rng.choice([64, 2.048, 1500.5], viewers) if seed % 2 else None,
        programmes=rng.integers(0, 3, viewers) if seed % 3 else None,
    )


@pytest.mark.filterwarnings("ignore:.*serves nobody")
@pytest.mark.parametrize("name", ["links.npz", "LINKS.CSV"])
def test_saved_links_come_back_exactly(tmp_path, name):
    episodes = [drawn(seed) for seed in range(12)]
    save_links(episodes, tmp_path / name)
    assert digests(load_links(tmp_path / name)) == digests(episodes)
    save_links(episodes[1], str(tmp_path / name))
    assert digests(load_links(str(tmp_path / name))) == digests(episodes[1:2])


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("relays", [0, 1, 2])
def test_a_users_own_arrays(tmp_path, suffix, relays):
    path = tmp_path / f"own{suffix}"

    def stored(**named):
        savemat(path, named) if suffix == ".mat" else np.savez(path, **named)
        return digests(load_links(path))

    snr_db = np.random.default_rng(0).normal(8, 8, (3, 5, 4, relays + 1))
    feeds, rates = 20.0 + np.arange(3 * relays).reshape(3, relays), [64, 128, 64, 256]
    one = snr_db[0, ..., 0] if suffix == ".mat" and not relays else snr_db[0]
    assert stored(SINR=one, feeds=feeds[0], rates_kbps=64) == digests(
        [Links(snr_db[0], feeds[0], rates_kbps=64)]
    )
    assert stored(snr_db=snr_db, feed_snr_db=feeds, rates_kbps=rates) == digests(
        [Links(*each, rates_kbps=rates) for each in zip(snr_db, feeds, strict=True)]
    )


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({"gain": np.ones(3)}, "no array is named snr_db; it has 'gain'"),
        ({"snr_db": np.array([print], object)}, "cannot read it as arrays of numbers"),
        ({"snr_db": np.full((5, 4, 3), 9.0)}, "feed_snr_db has 0 value"),
        ({"snr_db": np.full((3, 4, 5), 9.0), "feed_snr_db": [20, 20]}, "axes are swapped"),
        ({"snr_db": np.full((5, 4, 2, 3), 9.0), "feed": [20]}, r"\(5, 4, 2, 3\).*episodes first"),
        ({"snr_db": np.full((5, 4, 1), 900.0)}, "power ratio"),
        ({"snr_db": np.full((5, 4), 9.0)}, r"must be \[frame, viewer, station\]"),
        ({"snr": np.ones(1), "sinr": np.ones(1)}, "snr_db could be 'snr' or 'sinr'"),
        ({"format": "wimax-links", "version": 2}, "format version 2 is unknown"),
        ({"snr_db": np.zeros((50, 50, 1))}, "the bytes of its arrays may be up to 10,000"),
    ],
)
def test_wrong_arrays_are_refused_with_the_cause(tmp_path, named, message, monkeypatch):
    monkeypatch.setattr(arrays, "MAX_BYTES", 10_000)
    np.savez_compressed(tmp_path / "own.npz", **named)
    with pytest.raises(InputError, match=f"own.npz: .*{message}"):
        load_links(tmp_path / "own.npz")


def test_other_array_files(tmp_path):
    np.savez(tmp_path / "own.npz", snr_db=SNR_DB, presence=[[1, 1], [1, 0]])
    with pytest.warns(UserWarning, match="not used: 'presence'"):
        assert load_links(tmp_path / "own.npz", feed_snr_db=[20])[0].feed_snr_db.tolist() == [20]
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "own.npz").read_bytes()[:300])
    savemat(tmp_path / "struct.mat", {"channel": {"snr_db": SNR_DB}})
    (tmp_path / "text.mat").write_text(TABLE)
    for name, message in (
        ("new.mat", "save it with -v7"),
        ("cut.npz", "cannot read it"),
        ("text.mat", "cannot read it"),
        ("struct.mat", "'channel' is a struct"),
        ("one.npy", "np.savez"),
        ("none.npz", "No such file"),
    ):
        with pytest.raises(InputError, match=message):
            load_links(tmp_path / name)


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.replace(",", ";").replace("3.5", "3,5 dB"),
        TABLE.replace("frame,viewer,station,snr_db", "Time (s),rx,tx,SINR (dB)"),
        TABLE.replace("frame", "time_ms").replace("\n1,", "\n1000,"),
        TABLE.replace(",feed,RS1,20", "0,RS1,BS,20\n1,RS1,BS,20"),
        TABLE.replace("BS", "7").replace("RS1", "3"),
        TABLE + "1,UE2,RS1,7\n",
        TABLE.replace("no signal", "Unavailable"),
        TABLE.replace("1,UE2,RS1", "1,ue2,rs1"),
        TABLE.replace("UE2", "1.0").replace("UE10", "2.0").replace("BS", "0").replace("RS1", "1.0"),
        TABLE.replace("frame", "Time").replace("\n0,", "\n+0ns,").replace("\n1,", "\n+1e+09ns,"),
    ],
)
def test_ways_to_write_one_table(tmp_path, text):
    assert digests(read(tmp_path, text)) == digests([EXPECTED])


def test_ns3s_ratios_are_averaged_in_db_over_each_second(tmp_path):
    with pytest.warns(UserWarning, match="3 times are averaged into 2 frame.*{'frame': '% time'}"):
        (links,) = read(tmp_path, NS3_LTE, feed_snr_db=[25])
    np.testing.assert_array_equal(links.snr_db, [[[20, np.nan]], [[np.nan, 0]]])
    (links,) = read(tmp_path, NS3_LTE, feed_snr_db=[25], columns={"frame": 1})
    assert links.frames == 3


def test_the_bs_is_never_guessed_from_the_alphabet(tmp_path):
    text = TABLE.replace(",feed,RS1,20\n", "").replace("BS", "tower").replace("RS1", "relay")
    assert digests(read(tmp_path, text, feed_snr_db={"relay": 20})) == digests([EXPECTED])
    for feeds in ([20], {"other": 20}):
        with pytest.raises(InputError, match="cannot tell which of 'relay', 'tower' is the BS"):
            read(tmp_path, text, feed_snr_db=feeds)


def test_a_second_has_no_signal_if_most_of_its_samples_have_none(tmp_path):
    text = "sim_ms,ue,tx,snr\n0,a,BS,20\n1,a,BS,\n2,a,BS,\n1000,a,BS,20\n1001,a,BS,\n1002,a,BS,10\n"
    with pytest.warns(UserWarning, match="6 times are averaged into 2"):
        (links,) = read(tmp_path, text, columns={"time": "sim_ms"})
    np.testing.assert_array_equal(links.snr_db.ravel(), [np.nan, 15])


def test_what_is_changed_is_said(tmp_path, monkeypatch):
    said = []
    monkeypatch.setattr("wimax_env.files.text.notice", said.append)
    read(tmp_path, TABLE.replace("snr_db", "snr_db,is_present"))
    assert said == [f"{tmp_path / 'links.csv'}: columns not used: 'is_present'"]
    with pytest.warns(UserWarning, match="no row in just one frame"):
        read(tmp_path, TABLE + "2,UE10,BS,4\n")
    with pytest.warns(UserWarning, match="'frame' has gaps"):
        assert digests(read(tmp_path, TABLE.replace("\n1,", "\n9,"))) == digests([EXPECTED])
    with pytest.warns(UserWarning, match="'RS1' has no SNR, so it serves nobody"):
        read(tmp_path, TABLE.replace("RS1,20", "RS1,"))
    with pytest.warns(UserWarning, match="the feed of 'RS1' varies"):
        assert read(tmp_path, TABLE + ",feed,RS1,22\n")[0].feed_snr_db.tolist() == [21]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NS3_LTE, "the stations with no feed are '1', '2'.*feed_snr_db="),
        (TABLE + "1,UE2,RS1,8\n", "row 8: row 7 has another snr"),
        (TABLE.replace("3.5", "high"), "row 3: .*'high' is not a number"),
        (TABLE.replace("3.5", "inf"), "row 3: .*'inf' is not a number"),
        (TABLE.replace("3.5", "3500"), "row 3: .*for a power ratio"),
        (TABLE.replace("snr_db", "snr_linear"), "row 5: the snr '-1' is no power ratio"),
        (TABLE.replace("0,UE2", "0,"), "row 5: the viewer '' is missing"),
        (TABLE.replace("0,UE2", "noon,UE2"), "row 5: the frame 'noon' is not a number"),
        (TABLE.replace("viewer", "RNTI"), "an RNTI names a viewer only within one station"),
        (TABLE.replace("station", "site"), "no column for the station"),
        (TABLE[:25], "no row"),
        (TABLE.replace("frame", "Time").replace("\n1,", "\n100,"), "100 apart.*'Time:ms'"),
        ("frame,ue,tx,snr,rate\n0,a,BS,5,64\n1,a,BS,5,128\n", "another rate for this viewer"),
    ],
)
def test_a_wrong_table_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("form", ["%.1f", "%.18e"])
def test_ids_that_are_written_as_floats(tmp_path, form):
    path, titles = tmp_path / "a.csv", "frame,viewer,station,snr,present"
    rows = [(0, viewer, tx, 5 * viewer + tx, 1) for viewer in (1, 2, 10) for tx in (0, 1)]
    np.savetxt(path, rows, form, ",", header=titles)
    for feeds in ([20], {1: 20}, {1.0: 20}):
        (links,) = load_links(path, feed_snr_db=feeds)
        assert links.snr_db.tolist() == [[[5, 6], [10, 11], [50, 51]]]
    with pytest.raises(InputError, match="no feed are '0', '1'"):
        load_links(path)


def test_stations_are_found_over_all_episodes(tmp_path):
    runs = "run,frame,viewer,station,snr\n1,0,a,BS,3\n1,0,a,RS1,4\n2,0,a,BS,5\n3,0,a,RS1,6\n"
    feeds = [f"{run},0,RS1,BS,20\n" for run in (1, 2, 3)]
    expected = digests(Links([[snrs]], [20]) for snrs in ([3, 4], [5, np.nan], [np.nan, 6]))
    assert digests(read(tmp_path, runs, feed_snr_db=[20])) == expected
    assert digests(read(tmp_path, runs + "".join(feeds))) == expected
    assert digests(read(tmp_path, runs + "".join(feeds).replace("RS1,BS", "feed,RS1"))) == expected
    for rows in (feeds[0], ",,feed,RS1,20\n"):
        with pytest.raises(InputError, match="each episode needs its own feed rows"):
            read(tmp_path, runs + rows)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE + "0,RS2,BS,20\n", "'RS2': named like a relay, but read as a viewer"),
        ("frame,ue,tx,snr,bitrate\n0,a,BS,5,400000", "--columns rate=bitrate:bit/s"),
        ("frame,ue,tx,snr\n0,a,BS,-1\n1,a,BS,-1\n2,a,BS,-1", "is -1 in all .* was it measured"),
    ],
)
def test_a_doubtful_table_gets_a_warning(tmp_path, text, message):
    with pytest.warns(UserWarning, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("name", ["links.npz", "links.csv"])
@pytest.mark.parametrize("period_s", [None, 1])
def test_links_are_no_log(tmp_path, name, period_s):
    save_links(EXPECTED, tmp_path / name)
    with pytest.raises(InputError, match="holds links, not a log, so give it as --links"):
        load_traces(tmp_path / name, period_s=period_s)


def test_a_log_may_name_its_frame_and_cell(log, tmp_path):
    assert log("frame,ue,cell,snr\n0,a,1,5\n1,a,2,6", period_s=1) == [[5, 6]]
    assert log("frame,rnti,cellId,snr\n0,7,1,5\n1,7,1,6", period_s=1) == [[5, 6]]
    assert log("time,frame,rnti,cellId,snr\n0,0,1,1,5\n1,100,1,1,6") == [[5, 6]]
    assert not holds_links(tmp_path / "log.txt")


def test_what_cannot_be_saved(tmp_path):
    with pytest.raises(InputError, match=r"must end in \.npz or \.csv"):
        save_links(EXPECTED, tmp_path / "links.mat")
    with pytest.raises(InputError, match=r"must be a wimax_env\.Links"):
        save_links(np.ones((2, 2, 1)), tmp_path / "links.npz")


def test_the_command_shows_what_is_understood(wimax, tmp_path):
    (tmp_path / "links.csv").write_text(TABLE.replace("snr_db", "snr_db,note"))
    save_links(EXPECTED, tmp_path / "links.npz")
    table, stored = (wimax("traces", name)[1] for name in ("links.csv", "links.npz"))
    for text in (table, stored):
        assert "Frames: 2\nViewers: 2, present in 75% of their frames\nRelays: 1\n" in text
        assert "best SNR, in dB: -1 to 12; no signal in 0 of 3" in text
    assert "Columns not used: 'note'" in table
    assert "Stations, the BS first: 'BS', 'RS1'" in table
    (tmp_path / "fed.csv").write_text(TABLE.replace("frame,viewer,station", "Time,IMSI,cellId"))
    assert "1 test, all the same one" in wimax("traces", "fed.csv")[1]
    (tmp_path / "ns3.txt").write_text(NS3_LTE)
    assert "no feed" in wimax("traces", "ns3.txt", "--links")[2]
    assert "are for logs" in wimax("traces", "links.npz", "--plot", "a.png")[2]
