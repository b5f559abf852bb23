"""Cell files with an SNR column for each station, and positions in JSON."""

import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from wimax_env import Cell, InputError, cell_from_snrs, draw_cells, load_cell, save_cell
from wimax_env.files.cells import radio_map
from wimax_env.model.radio_map import MAX_SNR_DB

EXAMPLE = Path(__file__).parents[3] / "docs" / "examples" / "radio_map.csv"
HEADER = "id,rate_kbps,snr_BS,snr_RS1\n"
ROWS = "RS1,,30,\na,64,9,\nb,128,,16\nc,64,,\n"
PLAIN = Cell([6], 100, [(0, 2, 64), (1, 4, 128)])
PLACED = "id,rate,x,y,snr_BS,snr_RS1\nBS,,0,0,,\nRS1,,500,0,30,\na,64,10,20,9,\n"


@pytest.fixture
def read(tmp_path):
    def load(text, **options):
        (tmp_path / "map.csv").write_text(text, encoding="utf-8")
        return load_cell(tmp_path / "map.csv", 100, **options)

    return load


def test_the_example_is_the_cell_of_its_arrays():
    table = np.genfromtxt(EXAMPLE, delimiter=",", skip_header=1)
    expected = cell_from_snrs(
        table[3:, 4:],
        table[1:3, 4],
        table[3:, 1],
        1000,
        positions_m=table[3:, 2:4],
        station_positions_m=table[:3, 2:4],
    )
    cell = load_cell(EXAMPLE, 1000)
    assert (cell, cell.out_of_coverage) == (expected, ("SS11",))
    assert cell.stations.tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2, 0, 0]
    assert cell.positions.to_dict() == expected.positions.to_dict()


@pytest.mark.parametrize(
    "text",
    [
        HEADER + ROWS,
        "UE,Demand (kbit/s),BS SNR (dB),RS 1 SNR (dB)\n" + ROWS,
        "id,rate,snr_db_bs,snr_db_rs1\n" + ROWS,
        "id,rate,DL SINR from base station in dB,sinrRS1\n" + ROWS,
        "id,rate,snr_Main,snr_RS1\n" + ROWS,
        "id,rate,snr_Main,snr_RS1\nMain,,,\n" + ROWS,
        "SNR map,,,\n\n" + HEADER + "# surveyed\nBS,0,,\n" + ROWS,
        "snr_RS1;note;snr_BS;rate;id\n;x;9,0 dB;64;a\n16,2;;;0,128 Mbit/s;b\n;;;64;c\n;;30;0;RS1",
        HEADER + "RS1,-,30,99\na,64,9,NaN\nb,128,-inf,16\nc,64,\u2212Infinity,-999\n",
        HEADER + "RS1,,30,n/a\na,64,9,'-inf\nb,128,no signal,16\nc,64\n",
        "id,rate,snr_BS_linear,snr_RS1 (dB)\nRS1,,1000,\na,64,8,\nb,128,0,16\nc,64,,\n",
    ],
)
def test_the_forms_of_one_map(read, text):
    cell = read(text)
    assert (cell, cell.ids, cell.out_of_coverage) == (PLAIN, ("a", "b"), ("c",))
    assert (cell.relay_ids, cell.positions) == (("RS1",), None)


def test_relays_are_paired_with_their_columns_by_name(read):
    cell = read("id,rate,snr_Mill,snr_Dock,snr_BS\nDock,,,,16\nMill,,,,30\na,64,30,,\n")
    assert (cell, cell.relay_ids) == (Cell([4, 6], 100, [(2, 6, 64)]), ("Dock", "Mill"))


def test_chosen_columns_and_a_workbook(read, tmp_path):
    text = "Who,Load,snr_BS,snr_RS1\n" + ROWS
    assert read(text, columns={"id": "Who", "rate": 2}) == PLAIN
    book = openpyxl.Workbook()
    for row in [HEADER.split(","), ["RS1", None, 30], ["a", 64, 9.5], ["b", 128, None, 16]]:
        book.active.append(row)
    book.create_sheet("Notes").append(["SNR from a survey"])
    book.save(tmp_path / "map.xlsx")
    assert load_cell(tmp_path / "map.xlsx", 100) == PLAIN


def test_a_table_with_a_quality_of_its_own_is_no_map(read):
    expected = Cell([], 100, [(0, 2, 64)])
    assert read("id,rate,cq,snr_BS,snr_RS1\na,64,2,30,30") == expected
    assert read(HEADER + "a,64,30,9", columns={"snr": "snr_RS1"}) == expected


def test_a_broadcast(read, tmp_path):
    cell = read(
        "id,programme,max_layers,x,y,snr_BS,snr_RS1\nBS,,,0,0\nRS1,,,5,0,30\n"
        "c,news,,9,9\na,sports,2,1,1,9\nb,news,1,6,1,,16"
    )
    names = [cell.programme_ids[programme] for programme in cell.watching]
    assert (names, cell.max_layers.tolist()) == (["sports", "news"], [2, 1])
    assert (cell.stations.tolist(), cell.radio.name, cell.bandwidth_khz) == ([0, 1], "3gpp", 100)
    save_cell(cell, tmp_path / "cell.json")
    assert load_cell(tmp_path / "cell.json").to_dict() == cell.to_dict() | {"name": "cell.json"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "a,64,9,9", "row 1: the column 'snr_RS1' names no relay that has a row"),
        (HEADER + ROWS + "RS2,,30,", "row 6: 'RS2' has no rate or programme; give it one or"),
        (HEADER + ROWS + "rs1,,30,", "row 6: the id 'rs1' is repeated"),
        (HEADER + ROWS + "C,64,,", "row 6: the id 'C' is repeated"),
        (HEADER + ROWS + ",64,9,", "row 6: this row has no id"),
        (HEADER + "RS1,64,30,", "row 2: 'RS1' has an SNR column, so it is a station"),
        (HEADER + ROWS + "d,64,9,good", "row 6: under 'snr_RS1', the SNR 'good' is not a number"),
        (HEADER + ROWS + "d,64,255,", "row 6: under 'snr_BS', the SNR '255' is above 150 dB"),
        (HEADER + ROWS + "Total,256,39,16", "row 6: 'Total' sums up other rows; remove it"),
        (HEADER + ",kbit/s,dB,dB\n" + ROWS, "row 2: this row has no id; remove it, and put any"),
        (HEADER + ROWS + "d,fast,9,", "row 6: rate 'fast' is not a number"),
        ("id,rate,snr_BS_ratio\na,64,-3", "row 2: under 'snr_BS_ratio', '-3' is not a power ratio"),
        ("id,rate,snr_BS,BS SINR\na,64,9,9", "row 1: both 'snr_BS' and 'BS SINR' give the SNR"),
        ("id,rate,snr_RS1,snr_RS2\na,64,9,9", "row 1: cannot tell which SNR column is the base"),
        ("id,snr_BS,snr_RS1\na,9,9", "row 1: no column for a rate,"),
        ("id,rate,UL SINR\na,64,9", "row 1: no column for a CQ, CQI or SINR"),
        ("id,programme,snr_BS\na,opera,9", "row 2: unknown programme 'opera'"),
        (PLACED + "b,64,east,0,9,", "row 5: x 'east' is not a number of metres"),
        (PLACED.replace(",", ";") + "b;64;1,250;0;9;", "row 5: x '1,250' may be 1.25 or 1250 m"),
    ],
)
def test_errors_name_the_row_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=re.escape(f"map.csv, {message}")):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "RS1,,,30\na,64,9,30", "row 2: 'RS1' has no SNR under 'snr_BS', so it serves"),
        (HEADER + "RS1,,30,\na,64,-90,-120", "row 1: the SNR runs from -120 to -90: no viewer"),
        ("id,rate,snr_BS,best SNR\na,64,9,9", "row 1: the column 'best SNR' names no relay"),
        ("id,rate,parent,snr_BS\na,64,BS,9", "row 1: the column 'parent' is not used"),
        (PLACED.replace("BS,,0,0,,\n", ""), "row 1: the BS has no row with its x and y"),
        (PLACED + "b,64,,5,9,", "row 5: 'b' has no x or y, so there is no map"),
    ],
)
def test_warnings_name_the_row_and_the_cause(read, text, message):
    with pytest.warns(UserWarning, match=re.escape(f"map.csv, {message}")):
        assert read(text).positions is None


def test_the_size_is_limited(read, monkeypatch):
    monkeypatch.setattr(radio_map, "MAX_SNRS", 6)
    with pytest.raises(InputError, match="row 5: more than the limit of 6 rows times stations"):
        read(HEADER + ROWS)


@pytest.mark.parametrize(
    ("delimiter", "row"),
    [(",", 'b,64,"1,250",2.125,9,'), (";", "b;64;1.250;2,125 m;9,5;")],
)
def test_coordinates_follow_the_files_decimal_mark(read, delimiter, row):
    cell = read(PLACED.replace(",", delimiter) + row)
    assert cell.positions.subscribers_m.tolist() == [[10, 20], [1250, 2.125]]


def test_json_keeps_positions_and_csv_leaves_them_out(tmp_path):
    path = tmp_path / "cell.json"
    for cell in (*draw_cells(1, generator="urban"), load_cell(EXAMPLE, 1000)):
        save_cell(cell, path)
        again = load_cell(path)
        assert (again, again.positions.to_dict()) == (cell, cell.positions.to_dict())
    save_cell(cell, tmp_path / "cell.csv")
    again = load_cell(tmp_path / "cell.csv", 1000)
    assert (again, again.positions) == (cell, None)

    document = json.loads(path.read_text())
    del document["subscribers"][0]
    path.write_text(json.dumps(document))
    with pytest.warns(UserWarning, match=r"cell\.json: positions must place 3 station.* 10 SS"):
        assert load_cell(path).positions is None
    save_cell(PLAIN, path)
    assert "positions" not in path.read_text()


def test_files_and_arrays_have_one_highest_snr(read):
    assert read(HEADER + f"RS1,,30,\na,64,{MAX_SNR_DB},9\n").size == 1
    with pytest.raises(InputError, match=f"row 3: .* is above {MAX_SNR_DB} dB"):
        read(HEADER + f"RS1,,30,\na,64,{MAX_SNR_DB + 1},9\n")


def test_feeds_given_as_path_gains_get_a_warning(read):
    with pytest.warns(UserWarning, match="row 1: the relays' SNR runs from -95 .*no relay hears"):
        read(HEADER + "RS1,,-95,\na,64,9,16\n")
