"""A bad row costs that row, and a bad file costs that file."""

import gzip
import json
import random
import warnings
import zipfile

import pytest
from support import read_stretches

from wimax_env import InputError, load_traces
from wimax_env.files.logs import rows

CAMPAIGN = {
    "a.csv": "time,cqi\n0,5\n1,6\n2,7\n",
    "b.csv": "time,cqi\n" + "2024-03-02 10:00,9\n" * 12,
    "c.csv": "time,cqi\n0,8\n1,-71\n2,9\n3,9\n",
    "d.csv": "time,cqi\n0,8\n1,20\n2,9\n3,27\n4,3\n",
    "notes.txt": "Driven on a rainy day.\n",
}


@pytest.fixture(params=["logs", "logs.zip"])
def campaign(request, tmp_path):
    (tmp_path / "logs").mkdir()
    with zipfile.ZipFile(tmp_path / "logs.zip", "w") as archive:
        for name, text in CAMPAIGN.items():
            (tmp_path / "logs" / name).write_text(text)
            archive.writestr(name, text)
    return tmp_path / request.param


def test_a_campaign_loads_without_what_is_bad(campaign):
    causes = r"b\.csv: every timestamp.*c\.csv, row 3: CQI '-71'.*d\.csv.*2 of 5 rows are bad"
    with pytest.warns(UserWarning, match=rf"2 bad file\(s\) and 1 bad row\(s\): .*{causes}"):
        assert read_stretches(campaign) == [[5, 6, 7], [8, 8, 9, 9]]
    with pytest.raises(InputError, match=r"b\.csv: every timestamp"):
        load_traces(campaign, strict=True)


@pytest.mark.filterwarnings("default")
def test_the_command_names_what_is_bad(campaign, wimax):
    status, output, errors = wimax("traces", campaign)
    assert status == 0
    assert "left out 2 bad file(s)" in errors
    for said in ("Files: 2 usable, of 5", "1 with a bad value", "b.csv: every", "c.csv, row 3"):
        assert said in output
    assert wimax("traces", campaign, "--strict")[0] == 2


def test_broken_archives_cost_only_themselves(tmp_path):
    (tmp_path / "b.zip").write_bytes(b"PK\3\4 cut off")
    (tmp_path / "c.gz").write_bytes(gzip.compress(CAMPAIGN["a.csv"].encode())[:-9])
    with pytest.raises(InputError, match=r"b\.zip: not a zip.*nor can the 1 other"):
        load_traces(tmp_path)
    (tmp_path / "a.csv").write_text(CAMPAIGN["a.csv"])
    with pytest.warns(UserWarning, match="2 bad file"):
        assert list(load_traces(tmp_path).passed_over) == ["b.zip", "c.gz"]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ("soon,9", "timestamp 'soon'"),
        ("1700000000,x", "CQI 'x' is not a number"),
        ("1700000000,91700000000,9", "3 fields under a header of 2"),
        ("17000000\0\0\0,9", "timestamp"),
        ('1700000000,"9x', "CQI '9x'"),
    ],
)
def test_even_the_first_row_may_be_bad(log, bad, cause):
    text = f"time,cqi\n{bad}\n" + "".join(f"170000000{t},{t}\n" for t in range(1, 5))
    with pytest.warns(UserWarning, match=f"1 bad row.*row 2: {cause}"):
        assert log(text) == [[1, 2, 3, 4]]
    with pytest.raises(InputError, match=f"row 2: {cause}|binary"):
        log(text, strict=True)


def test_a_time_that_lost_a_digit(log):
    with pytest.warns(UserWarning, match="1 bad row.*more than an hour"):
        assert log("time,cqi\n170000000,9\n1700000001,1\n1700000002,2\n1700000003,3") == [[1, 2, 3]]


def test_power_ratios_are_not_taken_for_damaged_db(log):
    ratios = [3, 8, 20, 64, 12, 140, 9, 4]
    with pytest.raises(InputError, match="snr=TITLE:ratio"):
        log("time,sinr\n" + "".join(f"{t},{ratio}\n" for t, ratio in enumerate(ratios)))


def test_a_mistaken_column_is_refused_before_the_end(log, monkeypatch):
    monkeypatch.setattr("wimax_env.files.logs.damage._ROWS_TO_JUDGE", 10)
    monkeypatch.setattr(rows, "_ROWS_AT_ONCE", 10)
    with pytest.raises(InputError, match="10 of 10 rows are bad"):
        log("time,cqi\n" + "0,-90\n" * 100)


SAMPLES = [(1_700_000_000 + t, ue, 1 + (t + ue) % 15) for t in range(20) for ue in (101, 102)]
VALID = {
    "a.csv": ("time,imsi,cqi\n", [f"{t},{ue},{cqi}\n" for t, ue, cqi in SAMPLES]),
    "a.txt": (
        "Timestamp RNTI mac_cqi\n",
        [f"[2024-03-02 10:00:{t % 100:02}] {ue} {cqi}\n" for t, ue, cqi in SAMPLES],
    ),
    "a.jsonl": (
        "",
        [json.dumps({"time": t, "ue": {"id": ue, "cqi": cqi}}) + "\n" for t, ue, cqi in SAMPLES],
    ),
    "a.vec": (
        "".join(f"vector {ue} Net.ue[{ue}].nic.phy averageCqiDl:vector TV\n" for ue in (101, 102)),
        [f"{ue}\t{t % 100}\t{cqi}\n" for t, ue, cqi in SAMPLES],
    ),
}
JUNK = [b"", b"\0", b"\xff", b'"', b",", b" ", b"\n", b"[", b"{", b"-", b"9", b"1e999", b"nan"]


def load_damaged(path, content):
    """What loads and the number of warnings, or None after a refusal in one line."""
    path.write_bytes(content)
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "left out")
        try:
            return load_traces(path), len(caught)
        except InputError as error:
            message = str(error)
    assert path.name in message
    assert "\n" not in message
    return None


@pytest.mark.parametrize("name", VALID)
def test_random_damage_is_counted_or_refused(tmp_path, name):
    rng = random.Random(0)
    head, lines = VALID[name]
    loaded = 0
    for _ in range(150):
        content = bytearray((head + "".join(lines)).encode())
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(content))
            junk = rng.choice([rng.choice(JUNK), rng.randbytes(rng.randint(1, 3))])
            content[at : at + rng.randint(0, 8)] = junk
        if outcome := load_damaged(tmp_path / name, content):
            logs, warned = outcome
            loaded += 1
            assert warned == bool(logs.damage)
            for file in logs.files:
                assert file.rows - sum(file.dropped.values()) == file.seconds - file.filled
                assert all((abs(stretch) < 100).all() for stretch in file.stretches)
    assert loaded > 100


@pytest.mark.parametrize("name", VALID)
def test_each_spoilt_value_costs_its_row_and_no_other(tmp_path, name):
    rng = random.Random(0)
    head, lines = VALID[name]
    for _ in range(30):
        spoilt = rng.sample(range(len(lines)), rng.randint(1, 6))
        junk = rng.choice([b"x\n", b"\xff\n", b"\0\0\n", b"99\n"])
        parts = [
            line.encode()[:-1] + junk if index in spoilt else line.encode()
            for index, line in enumerate(lines)
        ]
        logs, warned = load_damaged(tmp_path / name, head.encode() + b"".join(parts))
        assert (len(logs.usable), warned) == (2, 1)
        assert sum(sum(file.dropped.values()) for file in logs.files) == len(spoilt)
        assert sum(file.seconds - file.filled for file in logs.files) == len(lines) - len(spoilt)


@pytest.mark.parametrize("short", ["5,2", "5,-90"])
def test_a_rare_row_that_stops_short_is_bad(log, tmp_path, short):
    text = "time,snr,rsrp\n" + "".join(f"{t},2{t},-90\n" for t in range(5)) + short
    with pytest.warns(UserWarning, match="1 bad row.*fewer fields"):
        assert log(text) == [[20, 21, 22, 23, 24]]
    (file,) = load_damaged(tmp_path / "a.csv", text.encode())[0].files
    assert [part.seconds for part in file.former] == [6]  # for a stored run
    with pytest.raises(InputError, match="fewer fields"):
        log(text, strict=True)


def test_many_rows_may_leave_out_their_last_fields(log):
    assert log("time,snr,note\n0,1\n1,2,tunnel\n2,3\n3,4\n") == [[1, 2, 3, 4]]


def test_true_is_no_cqi(log):
    lines = [json.dumps({"time": t, "cqi": cqi}) for t, cqi in enumerate([9, True, 8, 7])]
    with pytest.warns(UserWarning, match="CQI 'True' is not a number"):
        assert log("\n".join(lines)) == [[9, 9, 8, 7]]


@pytest.mark.parametrize("name", [b"Jos\xe9", "\u624b\u673a".encode()])
def test_a_stray_byte_in_an_id_of_any_alphabet(log, name):
    ids = [name, name + b"\xff", name, b"\1" + name]
    assert log(b"time,ue,snr\n" + b"".join(b"%d,%s,7\n" % row for row in enumerate(ids))) == [
        [7] * 4
    ]
