"""Cells as planners and spreadsheets write them."""

import json
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from support import cells

import baselines
from wimax_env import Cell, InputError, load_cell, save_cell

FIELD = Path(__file__).parent / "field"
PLAIN = Cell([6], 100, [(0, 2, 64), (1, 4, 128)])


@pytest.fixture
def read(tmp_path):
    def load(text, **options):
        (tmp_path / "cell.csv").write_text(text)
        return load_cell(tmp_path / "cell.csv", 100, **options)

    return load


@pytest.mark.parametrize("name", ["cell_xlsx.xlsx", "cell_titles.csv", "cell_snr.csv"])
def test_the_plain_cell(name):
    cell = load_cell(FIELD / name, 100)
    assert (cell, cell.ids, cell.relay_ids) == (PLAIN, ("A", "B"), ("RS1",))


def test_no_parent_column():
    assert load_cell(FIELD / "cell_no_parent.csv", 100) == Cell([], 100, [(0, 2, 64), (0, 4, 128)])


def test_a_cqi_is_never_bits_per_symbol(read):
    cell = load_cell(FIELD / "cell_cqi_as_efficiency.csv", 100, radio="3gpp")
    assert (cell.cqs.tolist(), baselines.solve(cell, "optimal").satisfied) == ([0.2344, 0.6016], [])
    with pytest.raises(InputError, match=r"unknown CQI '0\.377'"):
        read("id,CQI,rate\na,0.377,64", radio="3gpp")


def test_out_of_coverage(wimax, read, tmp_path):
    command = ["solve", FIELD / "cell_cqi_zero.csv", "--bandwidth", 500, "--radio", "3gpp"]
    assert "Served: A, B\nNot served: nobody\nOut of coverage: C\n" in wimax(*command)[1]
    assert json.loads(wimax(*command, "--json")[1])["out_of_coverage"] == ["C"]
    cell = read("id,parent,SNR,rate\nRS1,BS,-9,\nRS2,BS,25,\na,RS1,30,64\nb,RS2,9,64\nc,BS,1,64")
    assert (cell, cell.out_of_coverage) == (Cell([6], 100, [(1, 2, 64)]), ("a", "c"))
    save_cell(cell, tmp_path / "again.json")
    assert load_cell(tmp_path / "again.json").out_of_coverage == ("a", "c")


def test_quoted_numbers_in_json():
    cell = load_cell(FIELD / "cell_json_quoted_number.json")
    assert (cell.bandwidth_khz, baselines.solve(cell, "optimal").used_khz) == (80, 32)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("cell_header_only.csv", "lists no SS"),
        ("cell_bitrate_unitless.csv", "below any video's"),
    ],
)
def test_warnings(name, message):
    with pytest.warns(UserWarning, match=message):
        load_cell(FIELD / name, 100)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("cell_cqi_as_efficiency.csv", "--radio 3gpp"),
        ("cell_cqi_default_radio.csv", "--radio 3gpp"),
        ("cell_modulation_rate.csv", "--radio 802.16e"),
        ("cell_mcs.csv", "no column for a CQ, CQI or SINR.*'MCS'.*--columns"),
        ("cell_xy.csv", "no column for a CQ, CQI or SINR"),
        ("cell_720p.csv", "'360p' is not a number"),
    ],
)
def test_refused(name, message):
    with pytest.raises(InputError, match=message):
        load_cell(FIELD / name, 100)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("UE,Serving cell,CQ,Demand (kB/s)\nRS1,BS,6,\nA,BS,2,8\nB,RS1,4,16", None),
        ("UE ID,cell,CQ,demand [Mbit/s]\nRS1,eNB 7,6,\nA,eNB 7,2,0.064\nB,RS1,4,0.128", None),
        ("id,parent,cq,RATE_KBPS\nMast,,,\nRS1,mast,6,\nA,Mast,2,64\nB,RS1,4,128", None),
        (
            "id,parent,cq,rate,cell,SINR,UE\nRS1,BS,6,,1,0,x\nA,BS,2,64,1,0,x\nB,RS1,4,128,1,0,x",
            None,
        ),
        (
            "who,via,gain,load\nRS1,BS,300,\nA,BS,9,8\nB,RS1,40,16",
            {"id": "who", "parent": 2, "snr": "gain:ratio", "rate": ("load", "kB/s")},
        ),
        ("RS1,BS,6,\nA,BS,2,64\nB,RS1,4,128", {"id": 1, "parent": 2, "cq": 3, "rate": 4}),
    ],
)
def test_other_forms_of_the_plain_cell(read, text, columns):
    assert read(text, columns=columns) == PLAIN


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,parent,cq,rate\nA,north,2,64\nB,south,2,64", "unknown parent"),
        ("id,parent,cq,rate\nA,BS,2,64\nB,Mast,2,64", "unknown parent 'Mast'"),
        ("id,parent,cq,rate\nA,BS,2,64\nB,,2,", "'B' has no parent"),
        ("id,cq,rate\nRS1,6,\nA,2,64", "a relay needs a parent column"),
        ("id,cq,RATE KB/S\nA,2,64", "bits or bytes"),
    ],
)
def test_nothing_is_guessed(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@settings(max_examples=25)
@given(cells(6).filter(lambda cell: cell.size))
def test_a_workbook_reads_like_its_table(tmp_path, cell):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the survey"])
    sheet = book.create_sheet("cell")
    for row in (["A title"], [], ["UE", "Serving cell", "CQ", "Demand (Mbit/s)"]):
        sheet.append(row)
    for name, cq in zip(cell.relay_ids, cell.relay_cq, strict=True):
        sheet.append([name, "BS", cq])
    for number, ss in enumerate(cell.subscribers):
        sheet.append([number, cell.station_ids[ss.station], ss.cq, ss.rate_kbps / 1000])
    book.save(tmp_path / "cell.xlsx")
    loaded = load_cell(tmp_path / "cell.xlsx", cell.bandwidth_khz, radio=cell.radio)
    assert (loaded, loaded.ids[0]) == (cell, "0")
