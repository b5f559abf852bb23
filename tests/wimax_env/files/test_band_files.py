"""Cell files whose relays share bands."""

import json
from pathlib import Path

import openpyxl
import pytest

import baselines
from agents import cli
from wimax_env import Cell, InputError, cell_from_snrs, load_cell, save_cell

EXAMPLE = Path(__file__).parents[3] / "docs" / "examples" / "bands.csv"
# Each form takes the bands of two relays and a viewer.
PARENTS = "id,parent,cq,rate,Band\nRS1,BS,6,,{}\nRS2,BS,6,,{}\na,RS1,6,64,{}\n"
MAP = "id,rate,snr_BS,snr_RS1,snr_RS2,Band\nRS1,,30,,,{}\nRS2,,30,,,{}\na,64,,25,15,{}\n"
both_forms = pytest.mark.parametrize("form", [PARENTS, MAP], ids=["parents", "map"])


@pytest.fixture
def read(tmp_path):
    def load(text, **options):
        (tmp_path / "cell.csv").write_text(text, encoding="utf-8")
        return load_cell(tmp_path / "cell.csv", 100, **options)

    return load


def banded(bands):
    return Cell([6, 6, 4], 100, [(1, 2, 64), (3, 4, 128)], bands=bands)


@both_forms
@pytest.mark.parametrize(
    ("fields", "bands"),
    [
        (("A", "B", ""), ("A", "B")),
        (("East", " east ", "n/a"), ("East", "East")),
        (("0", "0.0", "-"), (0, 0)),
        (("", "", ""), None),
        (("", "", "n78"), None),
        (("n78", "", "n78"), None),
    ],
)
def test_relays_rows_give_the_bands(read, form, fields, bands):
    assert read(form.format(*fields)).bands == bands


def test_a_radio_map_uses_the_sinr(read):
    cell = read(MAP.format(1, 1, ""))
    assert cell == cell_from_snrs([[-99, 25, 15]], [30, 30], 64, 100, bands=[1, 1])
    assert (cell.cqs[0], read(MAP.format(1, 2, "")).cqs[0]) == (2, 6)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for line in PARENTS.format(1, 1, "").splitlines():
        book.active.append([int(text) if text.isdigit() else text for text in line.split(",")])
    book.save(tmp_path / "cell.xlsx")
    assert load_cell(tmp_path / "cell.xlsx", 100).bands == (1, 1)


@both_forms
def test_every_relay_has_a_band_or_none_has(read, form):
    with pytest.raises(InputError, match="row 3: 'RS2' has no band"):
        read(form.format("A", "", ""))


@both_forms
def test_a_drive_tests_frequency_band_counts_only_if_chosen(read, form):
    text = form.format("n78", "n78", "n78")
    with pytest.warns(UserWarning, match=r"'Band' is not used.*--columns band=\d"):
        assert read(text) == read(form.format("", "", ""))
    assert read(text, columns={"band": "Band"}).bands == ("n78", "n78")
    assert read(text.replace("Band", "Group"), columns={"band": "Group"}).shares_bands


def test_two_band_columns_are_refused_only_if_both_could_count(read):
    form = PARENTS.replace("Band", "Band,band")
    assert read(form.format(",A", ",A", "n78,")).bands == ("A", "A")
    with pytest.raises(InputError, match="band could be 'Band' or 'band'"):
        read(form.format("1,A", "2,A", ","))


@pytest.mark.parametrize("text", [PARENTS + "BS,,,,A\n", MAP + "BS,,,,,A\n"])
def test_the_bs_shares_no_band(read, text):
    assert read(text.format("", "", "")).bands is None
    with pytest.warns(UserWarning, match="row 5: the BS always has a band of its own"):
        assert read(text.format("A", "A", "")).bands == ("A", "A")


def test_a_relay_out_of_coverage_is_dropped_with_its_band(read):
    cell = read(PARENTS.format("A", "B", "").replace("RS1,BS,6", "RS1,BS,0"))
    assert (cell.bands, cell.out_of_coverage) == (("B",), ("a",))


@both_forms
def test_a_broadcast_shares_no_bands(read, form):
    form = form.replace("rate", "programme").replace("64", "sports")
    assert read(form.format("A", "B", ""), radio="paper").size == 1
    with pytest.raises(InputError, match=r"row 3: 'RS2' shares a band with 'RS1'.*WimaxReuse-v0"):
        read(form.format("A", "A", ""), radio="paper")


def test_a_broadcast_in_json_shares_no_bands(read, tmp_path):
    text = PARENTS.replace("rate", "programme").replace("64", "sports").format("", "", "")
    path = tmp_path / "cell.json"
    save_cell(read(text, radio="paper"), path)
    path.write_text(path.read_text().replace('"id": "RS', '"band": 1, "id": "RS'))
    with pytest.raises(InputError, match=r"relays\[1\]: .*WimaxReuse-v0"):
        load_cell(path)


@pytest.mark.parametrize("suffix", [".csv", ".json"])
@pytest.mark.parametrize("bands", [(0, -1, 0), ("01", 1, "01"), ("=A1", "é, b", "=A1"), (1, 2, 3)])
def test_round_trips_keep_the_labels(tmp_path, suffix, bands):
    path = tmp_path / f"cell{suffix}"
    save_cell(banded(bands), path)
    again = load_cell(path, 100)
    assert (again, again.bands) == (banded(bands), bands)
    assert b",=" not in path.read_bytes()


@pytest.mark.parametrize("bands", [(1, "1", 1), ("a", "A", "a"), ("", "b", ""), ("NA", 0, "NA")])
def test_labels_that_csv_would_merge_or_lose_are_numbered(tmp_path, bands):
    save_cell(banded(bands), tmp_path / "cell.json")
    assert load_cell(tmp_path / "cell.json").bands == bands
    with pytest.warns(UserWarning, match="they are numbered"):
        save_cell(banded(bands), tmp_path / "cell.csv")
    assert load_cell(tmp_path / "cell.csv", 100) == banded(bands)


@pytest.mark.parametrize(("bands", "version"), [(None, 1), ((0, 1, 0), 2)])
def test_only_a_cell_with_bands_is_written_with_them(tmp_path, bands, version):
    for path in (tmp_path / "cell.csv", tmp_path / "cell.json"):
        save_cell(banded(bands), path)
        assert ("band" in path.read_text().replace("bandwidth", "")) == bool(bands)
    assert json.loads(path.read_text())["version"] == version


@pytest.mark.parametrize(("band", "message"), [("null", "has no band"), ("[1]", "number or text")])
def test_a_wrong_band_in_json_names_its_relay(tmp_path, band, message):
    path = tmp_path / "cell.json"
    save_cell(banded([0, 7, 0]), path)
    path.write_text(path.read_text().replace('"band": 7', f'"band": {band}'))
    with pytest.raises(InputError, match=rf"relays\[1\]: .*{message}"):
        load_cell(path)


def test_sharing_matters_in_the_example():
    cell = load_cell(EXAMPLE, 1000)
    apart = Cell(**cell.to_dict() | {"bands": None})
    assert [baselines.solve(each, "optimal").throughput_kbps for each in (cell, apart)] == [
        5568,
        4416,
    ]


def test_solve_prints_and_draws_the_bands(tmp_path, capsys):
    command = ["solve", str(EXAMPLE), "--bandwidth", "1000"]
    assert cli.main([*command, "--plot", str(tmp_path / "bands.png")]) == 0
    printed = capsys.readouterr().out
    assert "Band A, 384 kHz wide: RS1, RS3\nBand B, 288 kHz wide: RS2, RS4" in printed
    assert (tmp_path / "bands.png").read_bytes().startswith(b"\x89PNG")
    assert cli.main([*command, "--json"]) == 0
    bands = json.loads(capsys.readouterr().out)["bands"]
    assert [(band["band"], band["width_khz"]) for band in bands] == [("A", 384), ("B", 288)]
