import codecs
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import cells

from wimax_env import Cell, InputError, RadioProfile, load_cell, load_cells, load_radio, save_cell
from wimax_env.files import text
from wimax_env.files.cells import entries as cell_rows
from wimax_env.files.cells import table as cell_table

HEADER = "id,parent,cq,rate_kbps\n"


@pytest.fixture
def read(tmp_path):
    def load(content, name="cell.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_cell(path, 80, **options)

    return load


def each_line(change):
    return lambda clean: "\n".join(map(change, clean.splitlines()))


def reordered(clean):
    header, *rows = clean.splitlines()
    return "\n".join([header, *rows[2:], *rows[:2]])


FORMS = {
    "clean": lambda t: t,
    "bom": lambda t: codecs.BOM_UTF8 + t.encode(),
    "utf16": lambda t: t.encode("utf-16"),
    "utf16 big-endian, unmarked": lambda t: t.encode("utf-16-be"),
    "utf32": lambda t: t.encode("utf-32"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "semicolons, decimal commas": lambda t: t.replace(",", ";").replace("64", "64,0"),
    "sep line": lambda t: "sep=;\n" + t.replace(",", ";"),
    "tabs": lambda t: t.replace(",", "\t"),
    "full-width letters": lambda t: t.replace("BS", "\uff22\uff33"),
    "case": lambda t: t.replace(HEADER, HEADER.upper()).replace(",RS", ",rs").replace("BS", "bs"),
    "spaces": lambda t: t.replace(",", " \u00a0, "),
    "blank rows": lambda t: t.replace("\n", "\n\n,,,\n"),
    "title": lambda t: 'Cell 7, "north"; id\n\n' + t,
    "comment": lambda t: t + "# the end\n",
    "extra columns": each_line(lambda line: f"note,{line},x"),
    "reordered columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "quoted": each_line(lambda line: ",".join(f'"{field}"' for field in line.split(","))),
    "relays last": reordered,
    "modulations": lambda t: (
        t.replace(",4,", ",16-QAM,").replace(",6,", ",64qam,").replace(",2,", ",qpsk,")
    ),
    "units": lambda t: t.replace("128", "128 kbit/s").replace("192", "0.192 Mbps"),
    "unit in the title": lambda t: t.replace("rate_kbps", "Rate (kbit/s)"),
    "short relay rows": lambda t: t.replace(",\n", "\n"),
    "dashes": lambda t: t.replace(",\n", ",-\n"),
    "a row for the BS": lambda t: t + "BS,,,\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_read_like_the_clean_file(read, figure2, figure2_csv, form):
    cell = read(FORMS[form](figure2_csv.read_text()))
    assert cell == figure2
    assert cell.ids == ("SS0.1", "SS0.2", "SS1.1", "SS1.2", "SS1.3", "SS2.1")


def test_code_pages(read):
    with pytest.warns(UnicodeWarning, match="Windows-1252"):
        assert read(f"{HEADER}Café,BS,2,64".encode("cp1252")).ids == ("Café",)
    assert read(f"{HEADER}Дом,BS,2,64".encode("cp1251"), encoding="cp1251").ids == ("Дом",)


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "rate",
    [
        "2,048",
        "2.048",
        "2 048",
        "2'048",
        "2,048.0",
        "2.048,0",
        "2048 kbit/s",
        "2,048 Mbit/s",
        "2.048E+03",
    ],
)
def test_spellings_of_a_rate(read, delimiter, rate):
    content = f'{HEADER}a,BS,2,"RATE"'.replace(",", delimiter).replace("RATE", rate)
    assert read(content).rates_kbps.tolist() == [2048]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,BS,2,64\nA,BS,2,64", "row 3: the id 'A' is repeated"),
        ("a,RS9,2,64", "row 2: unknown parent 'RS9'; allowed: BS"),
        ("RS1,BS,6,\nRS2,RS1,6,\na,RS2,2,64", "row 3: .*third hop"),
        ("a,BS,2,64\nb,a,2,64", "row 3: the parent 'a' has a rate"),
        ("a,BS,3,64", r"row 2: unknown CQ '3'.*4 \(16-QAM\)"),
        ("a,BS,2,", "row 2: 'a' has no rate"),
        ("a,BS,2,-5", "row 2: a rate.*-5"),
        ("a,BS,2,fast", "row 2: rate 'fast' is not a number"),
        ("a,BS,2,64 kB/s", "row 2: .*bytes"),
        ("a,BS,2,2,048", "row 2: 5 fields under a header of 4"),
        (",BS,2,64", "row 2: .*needs an id"),
        ('a,BS,2,64\n"b,BS,2,64\nc,BS,2,64', "row 3"),
    ],
)
def test_wrong_rows(read, rows, message):
    with pytest.raises(InputError, match=rf"cell\.csv, {message}"):
        read(HEADER + rows)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"PK\x03\x04rest", "workbook"),
        (b"\xd0\xcf\x11\xe0rest", "workbook"),
        (b"id,parent,cq\n", "row 1: no column for a rate"),
        (b"id,parent,cq,cq,rate\n", "cq could be 'cq' or 'cq'"),
        (b"id;parent;cq;rate\na;BS;2;1,500", "row 2: .*may be 1.5 or 1500"),
        (b"{", "row 1: not valid JSON"),
        (b'{"format": "other"}', '"format" must be "wimax-cell"'),
        (b'{"format": "wimax-cell", "version": 3}', "version 3 is unknown"),
        (b'{"format": "wimax-cell", "version": 1, "subscribers": [{}]}', r"subscribers\[0\]"),
    ],
)
def test_wrong_files(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_limits(read, monkeypatch, figure2_csv):
    monkeypatch.setattr(cell_rows, "MAX_FILE_SUBSCRIBERS", 5)
    with pytest.raises(InputError, match="row 9: more than the limit"):
        read(figure2_csv.read_text())
    monkeypatch.setattr(cell_table, "_MAX_ROWS", 2)
    with pytest.raises(InputError, match="row 4: more than the limit"):
        read(HEADER + "never,parsed,at,all\n" * 3)
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="larger than the limit"):
        read(figure2_csv.read_text())


def test_csv_needs_a_budget(figure2_csv):
    with pytest.raises(InputError, match="give bandwidth_khz"):
        load_cell(figure2_csv)


NAMES = st.text(st.sampled_from("=+-@'\",;\t\n $[]é漢0a"), max_size=5)


@pytest.mark.filterwarnings("ignore:.*lists no SS")
@given(cells(6), st.sampled_from(["json", "csv"]), st.lists(NAMES, min_size=6, max_size=6))
def test_round_trip(tmp_path, cell, suffix, names):
    ids = [f"{name.lstrip()}x{index}" for index, name in enumerate(names[: cell.size])]
    named = Cell(cell.relay_cq, cell.bandwidth_khz, cell.subscribers, radio=cell.radio, ids=ids)
    path = tmp_path / f"cell.{suffix}"
    save_cell(named, path)
    options = {} if suffix == "json" else {"bandwidth_khz": cell.bandwidth_khz, "radio": cell.radio}
    loaded = load_cell(path, **options)
    assert (loaded, loaded.ids) == (named, named.ids)


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_fractional_rates_survive_saving(tmp_path, suffix):
    cell = Cell([], 80, [(0, 2, 2.048), (0, 2, 1.125)])
    save_cell(cell, tmp_path / f"a.{suffix}")
    assert load_cell(tmp_path / f"a.{suffix}", 80) == cell


@pytest.mark.filterwarnings("ignore:.*(lists no SS|far below)")
@settings(max_examples=400)
@given(st.sampled_from(["csv", "json"]), st.data())
def test_damaged_files_load_or_get_one_line(read, tmp_path, figure2, suffix, data):
    path = tmp_path / f"clean.{suffix}"
    if not path.exists():
        save_cell(figure2, path)
    content = bytearray(path.read_bytes())
    junk = st.binary(max_size=3) | st.sampled_from([b'"', b",", b"\n", b"1e999", b"null", b"[]"])
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(content)))
        content[at : at + data.draw(st.integers(0, 8))] = data.draw(junk)
    try:
        outcome = read(bytes(content), f"cell.{suffix}", encoding="latin-1")
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, Cell) or (f"cell.{suffix}" in outcome and "\n" not in outcome)


def test_a_folder_skips_what_is_not_data(tmp_path, figure2):
    save_cell(figure2, tmp_path / "b" / "one.JSON")
    (tmp_path / "__MACOSX").mkdir()
    for junk in ("__MACOSX/one.csv", "._one.csv", "~$one.csv", "notes.md"):
        (tmp_path / junk).write_bytes(b"\0\5")
    assert [cell.name for cell in load_cells(tmp_path)] == ["b/one.JSON"]


def test_own_radio(tmp_path, read):
    path = tmp_path / "mine.json"
    fields = {"efficiencies": [0.5, 3], "rates_kbps": [100, 250], "modulations": ["slow", "fast"]}
    path.write_text(json.dumps({"format": "wimax-radio", "version": 1, **fields}))
    assert load_radio(path) == RadioProfile("mine", **fields)
    cell = read("id;parent;cq;rate\na;BS;FAST;100\nb;BS;0,5;250", radio=path)
    assert cell.cqs.tolist() == [3, 0.5]
    save_cell(cell, tmp_path / "cell.json")
    assert load_cell(tmp_path / "cell.json").radio == cell.radio
    path.write_text(path.read_text().replace("rates_kbps", "rates"))
    with pytest.raises(InputError, match=r"mine\.json: unknown radio field 'rates'"):
        load_radio(path)


def test_cqi_indices(read):
    cell = read(f"{HEADER}a,BS,7,64\nb,BS,CQI 15,64\nc,BS,0.377,64", radio="3gpp")
    assert cell.cqs.tolist() == [1.4766, 5.5547, 0.377]
