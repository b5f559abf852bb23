"""Files that could be misread without a word: each is read rightly, refused, or shown."""

import json

import numpy as np
import pytest

from agents.runs.folder import FORMAT, SETTINGS, read_settings
from wimax_env import InputError, Ladder, load_cell, load_ladders, load_traces

OLD = {"rules": "old"}
TWO_PHONES = "time,handset,cqi\n0,a,13\n0,b,3\n1,a,14\n1,b,4\n2,a,12\n2,b,2"
NR_VECTORS = "vector 0 Net.ue.cellularNic.nrPhy averageCqiDl:vector TV\n0 0 12\n0 1 15\n"


@pytest.fixture
def write(tmp_path):
    def written(text, name="a.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return written


def table(titles, *columns):
    return "\n".join([titles, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def test_phones_under_an_unknown_title_are_not_merged(log):
    with pytest.raises(InputError, match=r"not used: 'handset'.*phone=TITLE.*--links"):
        log(TWO_PHONES)
    assert log(TWO_PHONES, columns={"phone": "handset"}) == [[13, 14, 12], [3, 4, 2]]
    assert log(TWO_PHONES, columns=OLD) == [[8, 9, 7]]


def test_a_chosen_time_has_the_unit_in_its_title(log):
    assert log("clock_ms,snr\n0,5\n2,7\n1000,9", columns={"time": 1}) == [[6, 9]]


def test_a_fast_log_with_whole_seconds_is_read_with_a_word(log, caplog):
    assert log(table("time,snr", [0, 0, 0, 1, 1, 1], [5, 6, 7, 8, 9, 10])) == [[6, 9]]
    assert "several different values" in caplog.text


@pytest.mark.parametrize(("offset_s", "shared_s"), [(0.02, 60), (0, 25)])
def test_phones_that_are_polled_in_turn_or_stay_briefly(log, offset_s, shared_s):
    rows = [(t, "a", 20 + t % 2) for t in range(60)]
    rows += [(t + offset_s, "b", 3) for t in range(shared_s)]
    with pytest.raises(InputError, match="not used: 'handset'"):
        log(table("time,handset,snr", *zip(*sorted(rows), strict=True)))


def test_a_phone_with_two_antennas_keeps_their_median(log):
    rows = [(t, k, 15 - 2 * k) for t in range(4) for k in (0, 1)]
    assert log(table("time,antenna,snr", *zip(*rows, strict=True))) == [[14] * 4]


@pytest.mark.parametrize(
    ("title", "value", "said"),
    [("cqi", 0, "as measured"), ("snr", 30, "is 30 throughout"), ("snr", 80, "dB?")],
)
def test_other_odd_values_are_played_with_a_word(log, caplog, title, value, said):
    assert log(table(f"time,rsrp,{title}", range(60), range(60), [value] * 60)) == [[value] * 60]
    assert said in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,snr,rate\na,99,64\nb,99,64\nc,99,64", "'snr' is 99 in all"),
        ("id,snr,rate\na,-1.0,64\nb,-1,64\nc,-1.0 dB,64", "'snr' is -1 in all"),
        ("id,rate,snr_BS,snr_RS1\nRS1,,30,\na,64,0,0\nb,64,0,0", "the SNR is 0 in all"),
    ],
)
def test_a_filler_in_a_cell(write, text, message):
    with pytest.warns(UserWarning, match=message):
        load_cell(write(text), 100, radio="3gpp")


def test_a_filler_with_one_other_value(log):
    with pytest.raises(InputError, match="'snr' is -1 nearly throughout"):
        log(table("time,snr", range(40), [-1] * 39 + [7]))


def test_two_fillers_get_lines_that_agree(log, caplog):
    assert log(table("time,cqi,sinr", range(15), [0] * 15, [-1] * 15)) == [[0] * 15]
    assert "'cqi' is 0 throughout; that is played as measured" in caplog.text
    assert "'sinr' is taken for not measured" in caplog.text
    assert "'cqi' is taken" not in caplog.text


def test_the_first_few_constant_logs_of_a_folder_are_named(write, tmp_path, caplog):
    for number in range(8):
        write(table("time,snr", range(12 + number), [30] * (12 + number)), f"{number}.csv")
    for _ in range(2):
        load_traces(tmp_path)
    assert [caplog.text.count(f"{number}.csv") for number in range(8)] == [1] * 6 + [0] * 2
    assert caplog.text.count("further such files") == 1


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ([(t, "n", 20) for t in range(8)] + [(t + 0.3, "s", 3) for t in range(0, 8, 2)], {}),
        (
            [(t + 0.02 * (t % 2), "n", 20) for t in range(8)]
            + [(t + 0.02 * (1 - t % 2), "s", 3) for t in range(8)],
            {},
        ),
        ([(t, *each) for t in range(8) for each in ("n9", "s1")], {"period_s": 1}),
        ([(t, *each) for t in range(8) for each in ("n9", "s1")], {"columns": {"phone": "sim"}}),
    ],
)
def test_phones_that_may_be_merged_get_a_line(log, caplog, rows, options):
    titles = "note" if "period_s" in options else "time"
    log(
        table(f"{titles},handset,snr,sim", *zip(*sorted(rows), strict=True), "x" * len(rows)),
        **options,
    )
    assert "'handset'" in caplog.text
    assert "--columns phone=TITLE" in caplog.text


@pytest.mark.parametrize("ids", [("north", "North"), ("\u00e9", "e\u0301")])
def test_ids_that_look_alike_get_a_line(log, caplog, ids):
    assert log(table("time,ue,snr", [0, 0, 1, 1], ids * 2, [5, 6, 7, 8])) == [[5, 7], [6, 8]]
    assert "are taken for different phones" in caplog.text


def test_a_trimmed_copy_of_a_slow_log_is_dropped(write, tmp_path):
    drive = np.random.default_rng(0).integers(1, 16, 20).repeat(15)
    alike = np.append(drive[:200], drive[:80] % 15 + 1)
    for name, cqis in {"a": drive, "b": drive[10:290], "c": alike}.items():
        write(table("time,cqi", range(len(cqis)), cqis), f"{name}.csv")
    assert [file.name for file in load_traces(tmp_path).usable] == ["a.csv", "c.csv"]
    assert len(load_traces(tmp_path, columns=OLD).usable) == 3


def test_a_map_pairs_stations_by_their_numbers_and_knows_words_for_no_signal(write):
    path = write("id,rate,snr_BS,snr_RS1.1\nRS11,,30,\na,384,Unavailable,16")
    with pytest.raises(InputError, match=r"'snr_RS1\.1' may not be that of 'RS11'"):
        load_cell(path, 100)
    assert list(map(tuple, load_cell(path, 100, columns=OLD).subscribers)) == [(1, 4, 384)]
    assert load_cell(write(path.read_text().replace("RS11", "RS1-1")), 100).size == 1


def test_a_json_cell_with_an_unknown_key_and_an_odd_rate(write, caplog):
    viewer = {"id": "a", "cq": 2, "bitrate": 400000}
    document = {"format": "wimax-cell", "version": 1, "bands": [], "subscribers": [viewer]}
    with pytest.warns(UserWarning, match="if they are in bit/s, say so in the key"):
        load_cell(write(json.dumps(document), "a.json"), 100)
    assert "keys not used: 'bands'\n" in caplog.text


def test_a_vmaf_far_above_100(write):
    assert load_ladders(write("rate,vmaf\n400,41\n900,101"))[0].qualities == (41, 101)
    path = write("rate,vmaf\n400,41\n900,720")
    with pytest.raises(InputError, match="'vmaf' goes up to 720"):
        load_ladders(path)
    for columns in (OLD, {"quality": "vmaf:points"}):
        assert load_ladders(path, columns=columns)[0].qualities == (41, 720)


@pytest.mark.parametrize("filler", [-1, 99])
def test_a_filler_is_no_measurement(log, filler):
    text = table("time,rsrp,snr", range(60), range(-120, -60), [filler] * 60)
    with pytest.raises(InputError, match=f"'snr' is {filler} throughout.*--columns snr=3"):
        log(text)
    assert log(text, columns={"snr": 3}) == log(text, columns=OLD) == [[filler] * 60]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time,cqi,sinr\n0,0,5\n1,0,7\n2,0,6", [[5, 7, 6]]),
        ("time,cqi,sinr\n0,15,25\n1,15,27\n2,15,26", [[15, 15, 15]]),
        ("time,snr\n0,5\n1,Not available\n2,UNKNOWN\n3,7", [[5, 5, 5, 7]]),
        ('[{"time": 0, "snr": 5}, {"time": 1, "snr": 7}]', [[5, 7]]),
        (
            "[10:00:00] pci rsrp | snr\n[10:00:00] 1 -80 | 5\n[10:00:01] Random access is done\n"
            "[10:00:01] pci rsrp | snr\n[10:00:01] 1 -81 | 7",
            [[5, 7]],
        ),
    ],
)
def test_logs_that_are_read(log, text, expected):
    assert log(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5\n7\n6", "--columns.*--period"),
        ("module,name,vectime,vecvalue\nue,averageCqiDl,0 1,5 6", r"give the \.vec file"),
        (NR_VECTORS + "vector 1 Net.b.cellularNic.phy averageCqiDl TV\n1 0 5", "--cqi-table"),
    ],
)
def test_logs_that_are_refused(log, text, message):
    with pytest.raises(InputError, match=message):
        log(text)


@pytest.mark.parametrize(("per_second", "held"), [(1, 1), (10, 1), (1, 5), (10, 10)])
def test_a_trimmed_copy_is_dropped(write, tmp_path, caplog, per_second, held):
    drive, other = np.random.default_rng(0).integers(0, 25, (2, 90 * per_second)).repeat(held, 1)
    for name, snrs in {"a": drive[13:-17], "b": drive, "c": other}.items():
        write(table("time,snr", np.arange(len(snrs)) / per_second, snrs), f"{name}.csv")
    assert [file.name for file in load_traces(tmp_path).usable] == ["b.csv", "c.csv"]
    assert "a.csv (of b.csv)" in caplog.text
    assert len(load_traces(tmp_path, columns=OLD).usable) == 3


def test_simu5g_uses_the_second_cqi_table_for_nr(write):
    path = write(NR_VECTORS, "a.vec")
    logs, told = load_traces(path), load_traces(path, cqi_table=2)
    assert (logs.radio.name, logs.files[0].checksum()) == ("nr", told.files[0].checksum())
    for options in ({"cqi_table": 1}, {"columns": OLD}):
        assert load_traces(path, **options).radio.name == "3gpp"


def test_unused_columns_are_named(write, caplog):
    logs = load_traces(write("time,snr,modem\n0,5,x\n1,6,x"))
    assert "not used: modem" in logs.summary()
    assert logs.files[0].reading.endswith("not used: 'modem'")
    load_cell(write("id,cq,rate,carrier group\na,2,64,A"), 100)
    assert "columns not used: 'carrier group'" in caplog.text
    viewer = {"id": "a", "cq": 2, "rate": 64, "priority": 1}
    document = {"format": "wimax-cell", "version": 1, "subscribers": [viewer]}
    load_cell(write(json.dumps(document), "a.json"), 100)
    assert "keys not used: 'priority'" in caplog.text


def test_a_column_of_relay_bands(write):
    path = write("id,parent,cq,rate,Relay band\nRS1,BS,6,,X\nRS2,BS,6,,X\na,RS1,2,64,")
    assert load_cell(path, 100).bands == ("X", "X")
    assert load_cell(path, 100, columns=OLD).bands is None


def test_sinrs_already_allow_for_a_shared_band(write):
    rows = "\nRS1,,X,30,,\nRS2,,X,30,,\na,64,,-5,17,15"
    path = write("id,rate,band,snr_BS,sinr_RS1,sinr_RS2" + rows)
    cell = load_cell(path, 100)
    assert (cell.bands, list(map(tuple, cell.subscribers))) == (("X", "X"), [(1, 4, 64)])
    assert load_cell(path, 100, columns=OLD).out_of_coverage == ("a",)
    with pytest.raises(InputError, match="title every relay's column"):
        load_cell(write("id,rate,band,snr_BS,sinr_RS1,snr_RS2" + rows), 100)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("| rate | vmaf |\n|---:|:--|\n| 500 | 40 |\n| 900 | 70 |", {}),
        ("rate   vmaf\n 500   40\n 900   70", {}),
        ("name,rate,vmaf\nlow,500,40\nhigh,900,70", {"layer": 1}),
        ("rate,vmaf\n500000,40\n900000,70", {"rate": "rate:bit/s"}),
    ],
)
def test_ladders_that_are_read(write, caplog, text, columns):
    assert load_ladders(write(text), columns=columns) == (Ladder([500, 900], [40, 70], "a"),)
    assert "1 programme(s) ('a') of 2 layer(s), from 500 to 900 kbit/s" in caplog.text


@pytest.mark.parametrize(("rates", "unit"), [((0.5, 25), "Mbit/s"), ((5e5, 9e5), "bit/s")])
def test_rates_that_no_video_has(write, rates, unit):
    with pytest.warns(UserWarning, match=f"--ladder-columns rate=bitrate:{unit}"):
        load_ladders(write(table("bitrate,vmaf", rates, (40, 70))))


def test_the_best_encode_at_each_rate_is_used(write):
    path = write("video,rate,vmaf_score\nv,500,40\nv,500,31\nv,900,62\nv,900,70")
    with pytest.warns(UserWarning, match="the best is used"):
        assert load_ladders(path) == (Ladder([500, 900], [40, 70], "v"),)


def test_names_that_may_be_of_layers(write):
    path = write("name,rate,vmaf\nlow,500,40\nmid,700,50\nhigh,900,70\nhigh,950,75")
    with pytest.raises(InputError, match="layer=1 or programme=1"):
        load_ladders(path)
    assert len(load_ladders(path, columns={"programme": 1})) == 3


def test_punctuation_tells_programmes_apart(write):
    ladders = load_ladders(write("programme,rate,vmaf\nch1.1,500,40\nch11,900,70"))
    assert [ladder.name for ladder in ladders] == ["ch1.1", "ch11"]
    with pytest.raises(InputError, match="unknown programme 'ch1-1'"):
        load_cell(write("id,cqi,programme\na,9,ch1-1"), 100, ladders=ladders[1:])


def test_full_width_letters_make_no_second_programme(tmp_path):
    (tmp_path / "a.csv").write_text(
        "programme,rate,vmaf\nt v,500,40\n\uff54_\uff56,900,70", "utf-8"
    )
    assert load_ladders(tmp_path / "a.csv") == (Ladder([500, 900], [40, 70], "t v"),)


def test_a_workbook_with_several_sheets_of_ladders(write, monkeypatch):
    sheets = {"one": "rate\tvmaf\n500\t40", "two": "rate\tvmaf\n900\t70"}
    for module in ("table", "ladders"):
        monkeypatch.setattr(f"wimax_env.files.{module}.sheet_texts", lambda *_: sheets)
    with pytest.raises(InputError, match="the sheets 'one', 'two' each hold ladders"):
        load_ladders(write("", "a.xlsx"))
    assert load_ladders(write("", "a.xlsx"), columns=OLD) == (Ladder([500], [40], "a"),)


def test_an_old_run_reads_its_files_as_it_began(write, tmp_path):
    ladders = write("programme,rate,vmaf\nch1.1,500,40\nch11,900,70")
    stored = {"env": "broadcast", "ladders": str(ladders), "ladder_columns": []}
    stored["traces"] = str(write(TWO_PHONES, "log.csv"))
    write(json.dumps({"format": FORMAT, "version": 3, "settings": stored}), SETTINGS)
    arguments = read_settings(tmp_path).env_arguments()
    assert arguments["ladders"] == (Ladder([500, 900], [40, 70], "ch1.1"),)
    assert [file.seconds for file in arguments["traces"].files] == [3]


@pytest.mark.parametrize("command", ["solve cell.csv", "evaluate greedy --env broadcast --cases 2"])
def test_the_commands_say_which_ladders_they_read(wimax, write, caplog, command):
    write("id,cqi,programme\na,9,film", "cell.csv")
    write("rate,vmaf\n500,40\n900,70", "film.csv")
    status, _, errors = wimax(*command.split(), "--bandwidth", 500, "--ladders", "film.csv")
    assert status == 0
    assert "1 programme(s) ('film') of 2 layer(s)" in errors + caplog.text
