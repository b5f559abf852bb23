"""A comparison can be saved, loaded, merged and tabulated."""

import csv
import io
import json
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import write_trace

import baselines
from baselines import Comparison
from baselines.reports import latex
from wimax_env import InputError, draw_cells
from wimax_env.envs.broadcast.kind import BroadcastScorer

pytestmark = pytest.mark.usefixtures("blank_pictures")

STORED = Path(__file__).parents[2] / "stored"
CELLS = draw_cells(6, subscribers=(4, 9))
ODD = r"=a_b & 50% #1 {x} $y^2$ ~\ <|> --"


@pytest.fixture(scope="module")
def report():
    return baselines.compare({ODD: "naive", "[seeds]": ["random", "naive"]}, CELLS)


def on_logs(folder, count):
    for index in range(count):
        write_trace(folder / f"{index}.csv", [index + 3, 9, 12] * 4)
    return baselines.compare_streams([], 3, traces=folder, frames=3, subscribers=8, optimum=False)


def test_loading_gives_what_was_saved(report, tmp_path):
    named = replace(report, cases=["-1", 'é,"', "'=x", "a", "a", "7"], focus=ODD)
    named.save(tmp_path)
    loaded = Comparison.load(tmp_path)
    assert (loaded.cases, loaded.summary()) == (named.cases, named.summary())
    assert str(loaded) == str(named)
    assert loaded.to_frame().equals(named.to_frame())


def test_intervals_over_logs_survive_loading(tmp_path):
    report = on_logs(tmp_path / "logs", 8)
    report.by_source["bgwa_nt"][:] = np.nan  # as the bound's parts are
    report.save(tmp_path / "out")
    assert np.isnan(Comparison.load(tmp_path / "out").by_source["bgwa_nt"]).all()
    assert Comparison.load(tmp_path / "out").interval("greedy") == report.interval("greedy")


@pytest.mark.parametrize("folder", ["v1/results", "v3/run"])
def test_the_folders_of_earlier_releases_load(folder):
    stored = json.loads((STORED / folder / "results.json").read_text())["policies"]
    loaded = Comparison.load(STORED / folder)
    for policy, row in loaded.summary().items():
        assert row["value"] == pytest.approx(stored[policy]["value"])
        assert row["against"]["bgwa_nt"]["wins"] == stored[policy]["against"]["bgwa_nt"]["wins"]
    assert "share of" in str(loaded)


def test_an_older_folder_merges_with_a_new_policy():
    new = baselines.compare(["random"], draw_cells(3, subscribers=6, bandwidth_khz=600))
    merged = Comparison.load(STORED / "v1/results").merge(new)
    assert merged.mean("random") == new.mean("random")
    assert merged.interval("naive", "random").mean == merged.mean("naive") - new.mean("random")


def test_damaged_folders_are_refused(report, tmp_path):
    with pytest.raises(InputError, match="holds no comparison"):
        Comparison.load(tmp_path)
    report.save(tmp_path)
    titles, *rows = (tmp_path / "cases.csv").read_text().splitlines()
    for kept in (rows[:-1], rows[5::-1] + rows[6:], []):
        (tmp_path / "cases.csv").write_text("\n".join([titles, *kept]))
        with pytest.raises(InputError, match=r"cases\.csv: damaged"):
            Comparison.load(tmp_path)


def test_results_record_their_origin(wimax, tmp_path):
    wimax("evaluate", "naive", "--cases", 2, "--subscribers", 5, "--seed", 3, "--out", "a")
    wimax("evaluate", "naive", "--cases", 2, "--suite", "scarce-v1", "--out", "b")
    drawn, suite = (Comparison.load(tmp_path / name).origin for name in "ab")
    assert {"env", "arguments", "suite", "seed", "command", "versions"} <= drawn.keys()
    assert (drawn["env"], drawn["suite"], suite["suite"]) == ("multicast", None, "scarce-v1")
    assert "subscribers" in drawn["arguments"]
    assert drawn["versions"]["numpy"] == np.__version__


def test_merging_equals_playing_together():
    apart = baselines.compare(["naive"], CELLS).merge(baselines.compare(["gwa_su"], CELLS))
    together = baselines.compare(["naive", "gwa_su"], CELLS)
    assert apart.scores.keys() == together.scores.keys()
    assert apart.interval("gwa_su", "naive") == together.interval("gwa_su", "naive")


@pytest.mark.parametrize(
    ("policies", "cells", "objective"),
    [
        (["naive"], CELLS[:5], "throughput"),
        (["naive"], CELLS[::-1], "throughput"),
        (["naive"], CELLS, "users"),
        ({ODD: "optimal"}, CELLS, "throughput"),
    ],
)
def test_merging_refuses_other_cases(report, policies, cells, objective):
    with pytest.raises(InputError, match="only comparisons on the same cases merge"):
        report.merge(baselines.compare(policies, cells, objective))


def test_the_frame_has_the_rows_of_cases_csv(report, tmp_path):
    report.to_csv(tmp_path / "cases.csv")
    rows = list(csv.DictReader((tmp_path / "cases.csv").read_text().splitlines()))
    frame = report.to_frame()
    assert frame["value"].tolist() == [float(row["value"]) for row in rows]
    assert [*frame.columns, "format_version"] == list(rows[0])
    own = frame[frame.policy == ODD]
    assert own["subscribers"].tolist() == [cell.size for cell in CELLS]
    assert own["bandwidth_khz"].tolist() == [cell.bandwidth_khz for cell in CELLS]


def test_records_survive_loading(tmp_path):
    report = baselines.compare({"=1": "naive"}, CELLS[:2], records=True)
    report.save(tmp_path)
    assert (tmp_path / "records.csv").read_text().splitlines()[1].endswith(",1")
    loaded = Comparison.load(tmp_path).records
    assert list(loaded) == list(report.records)
    for name in ("policy", "case", "satisfied", "delivered_kbps"):
        assert loaded[name].tolist() == report.records[name].tolist()


def test_merging_names_what_differs_and_works_out_shares(report):
    with pytest.raises(InputError, match="these have different objective"):
        report.merge(baselines.compare([], CELLS, "users"))
    with pytest.raises(InputError, match=r"Comparison\.load"):
        report.merge("a folder")
    apart = baselines.compare({"again": "naive"}, CELLS, optimum=False)
    merged = report.merge(replace(apart, origin={"versions": {"numpy": "1"}}))
    assert merged.notes[-1].startswith("again: played with other versions")
    assert merged.mean("again", "share_of_optimum") == report.mean(ODD, "share_of_optimum")


def test_merging_blames_no_setting_that_is_the_default():
    def played(rule, **arguments):
        return baselines.compare_episodes({"mine": rule}, "multicast", 2, timed=False, **arguments)

    mine = played("naive", subscribers=9)
    with pytest.raises(InputError, match="have different values for 'mine'"):
        mine.merge(played("random", subscribers=9, relays=5))
    with pytest.raises(InputError, match=r"have different subscribers$"):
        mine.merge(played("naive", subscribers=8, relays=5))
    with pytest.raises(InputError, match="have different values for 'mine'"):
        mine.merge(baselines.compare({"mine": "random"}, draw_cells(2, subscribers=9)))


def test_merging_keeps_the_records_of_either_side():
    kept, plain = baselines.compare([], CELLS, records=True), baselines.compare(["naive"], CELLS)
    for merged in (kept.merge(plain), plain.merge(kept)):
        assert merged.records.equals(kept.records)
        assert merged.notes == ["played without records: naive"]
    again = baselines.compare(["naive"], CELLS, records=True)
    whole = merged.merge(again)
    assert (len(whole.records), whole.notes) == (len(again.records), [])


def test_latex_takes_the_metrics_that_sum_up_all_cases(report):
    shares = report.scores["greedy"]["share_of_optimum"]
    text = report.to_latex(metrics=["worst_share", "how_often_optimal"], policies="greedy")
    assert rf"${shares.min():.3f}$ & ${100 * np.isclose(shares, 1).mean():.1f}\%$" in text


def test_a_timeline_counts_one_outage_without_a_plural(monkeypatch):
    remarks = []
    monkeypatch.setattr(
        "wimax_env.pictures.timeline.plot_timelines",
        lambda timelines, _, remark, __: remarks.append(remark(timelines["mine"])),
    )
    BroadcastScorer.plot_timelines({"mine": np.array([[50.0], [0.0]])}, "unused.png")
    assert remarks == ["outages: 1"]


def test_latex_takes_rows_columns_and_a_rival(report):
    text = report.to_latex(metrics=["used_khz"], policies=["greedy"], against="optimal")
    assert text.startswith("% cases: 6\n")
    assert text.count(r"\\") == 3
    assert "policy & Mbit/s & interval & used & optimal & interval" in text
    assert "share" not in text
    assert (latex.number(-1e-9, "+.3f"), latex.number(2, "+.1f")) == ("$0.000$", "$+2.0$")
    with pytest.raises(InputError, match="metric"):
        report.to_latex(metrics=["speed"])


def test_latex_escapes_labels(report):
    text = report.to_latex()
    assert r"=a\_b \& 50\% \#1 \{x\} \$y\textasciicircum{}2\$" in text
    assert f"${report.mean('greedy'):.3f}$" in text
    assert "\n{[}seeds] (2 seeds) &" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_tables_compile_and_fit_a_page(report, tmp_path):
    shipped = baselines.benchmark([], "broadcast")
    curve = baselines.Curve("bandwidth_khz", dict(enumerate(shipped.values())))
    symbols = replace(report, scores=report.scores | {"≥ ≤ ≠ ≈ ∞": report.scores["greedy"]})
    tables = [each.to_latex() for each in (symbols, shipped, shipped["broadcast-v1"], curve)]
    boxes = "".join(rf"\sbox0{{{table}}}\typeout{{width \the\wd0}}" for table in tables)
    document = r"\documentclass{article}\usepackage{booktabs}\begin{document}" + boxes
    (tmp_path / "paper.tex").write_text(document + r"\end{document}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper"]
    subprocess.run(command, cwd=tmp_path, check=True)
    widths = re.findall(r"width ([\d.]+)pt", (tmp_path / "paper.log").read_text("latin-1"))
    assert [float(width) <= 516 for width in widths] == [True] * len(tables)


def test_saving_twice_at_once_loses_nothing(report, tmp_path):
    reports = [replace(report, notes=[str(number)]) for number in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda each: each.save(tmp_path), reports))
    kept = [Comparison.load(path.parent).notes for path in tmp_path.rglob("results.json")]
    assert sorted(kept) == [each.notes for each in reports]


def test_a_missing_interval_is_explained(tmp_path):
    report = on_logs(tmp_path, 4)
    assert np.isnan(report.interval("greedy").low)
    assert any("the logs of at least 8 phones" in note for note in report.notes)
    single = str(baselines.compare([], CELLS[:1]))
    assert "Means over 1 case " in single
    assert "one case gives no interval" in single


def test_a_report_prints_under_cp1252(monkeypatch):
    report = baselines.compare({"é 基站": "naive"}, CELLS)
    output = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", output)
    print(report)
    report.print()
    assert output.buffer.getvalue().decode("cp1252").count("é \\u57fa\\u7ad9") >= 6
