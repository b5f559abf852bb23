"""Curves: the same cases at each value, their tables, their figures and their files."""

import csv
import io
import re
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import baselines
from baselines.evaluation.curves import read_vary
from wimax_env import InputError, Urban, draw_cells
from wimax_env.envs.kinds import find_kind

SMALL = {"subscribers": 12, "bandwidth_khz": 500}


@pytest.fixture(scope="module")
def budgets():
    policies = {"_mine $5 & more": "naive"}
    vary = {"bandwidth_khz": np.array([900, 300])}
    return baselines.curve(policies, "multicast", vary, 6, subscribers=12, seed=3)


def test_each_point_is_the_comparison_at_that_value(budgets):
    assert list(budgets.comparisons) == [300, 900]
    for budget, report in budgets.comparisons.items():
        alone = baselines.compare_episodes(
            [], "multicast", 6, subscribers=12, bandwidth_khz=budget, seed=3
        )
        assert (report.scores["optimal"]["value"] == alone.scores["optimal"]["value"]).all()
    less, more = (report.scores["optimal"]["value"] for report in budgets.comparisons.values())
    assert (more >= less).all()  # as the cells are the same


@pytest.mark.parametrize("channel", [{"crowds": 2}, Urban(crowds=2)])
def test_a_constant_of_the_channel_varies_and_the_others_stay(channel):
    city = {"generator": "urban", **SMALL}
    found = baselines.curve([], "multicast", {"indoor_share": [0, 1]}, 3, channel=channel, **city)
    alone = baselines.compare_episodes(
        [], "multicast", 3, channel={"crowds": 2, "indoor_share": 1}, **city
    )
    outdoors, indoors = found.intervals("share_covered")["greedy"][:, 0]
    assert outdoors > indoors == pytest.approx(alone.mean("greedy", "share_covered"))


def test_labelled_values_and_policies_that_play_only_at_some():
    calls = []
    vary = {"objective": {"rate": "throughput", "count": "users"}}
    found = baselines.curve([], "multicast", vary, 3, progress=lambda *p: calls.append(p), **SMALL)
    assert np.isnan(found.intervals()["bgwa_nt"][:, 0]).tolist() == [False, True]
    assert [label.get_text() for label in found.plot().get_xticklabels()] == ["rate", "count"]
    assert calls == sorted(calls)
    assert calls[-1][0] == calls[-1][1]


def test_tables(budgets):
    frame = budgets.to_frame("used_khz").set_index(["policy", "bandwidth_khz"])
    expected = budgets.comparisons[300].interval("greedy", metric="used_khz")
    assert tuple(frame.loc["greedy", 300]) == expected
    mean = budgets.comparisons[300].mean("_mine $5 & more")
    table = budgets.to_latex(policies=["_mine $5 & more"])
    assert r"bandwidth, kHz & \_mine \$5 \& more \\" in table
    high = budgets.comparisons[300].interval("_mine $5 & more").high
    assert rf"300 & ${mean:.3f}$ $\pm$ ${high - mean:.3f}$ \\" in table
    assert f"{mean:.3f}" in repr(budgets)


def test_a_figure_takes_axes_has_no_title_and_reads_in_grey(budgets):
    ax = Figure().subplots()
    assert budgets.plot(ax=ax) is ax
    assert not ax.get_title(loc="left")
    assert len({(line.get_marker(), line.get_linestyle()) for line in ax.lines}) == 4
    assert len(ax.collections) == 4  # the bands
    assert ax.get_legend().get_texts()[0].get_text().strip() == "_mine $5 & more"
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_window_extent().y0 >= ax.get_window_extent().y1 - 1
    means = [budgets.comparisons[budget].mean("optimal") for budget in (300, 900)]
    assert ax.lines[-1].get_xydata().T.tolist() == [[300, 900], means]
    assert budgets.plot(policies=["greedy"]).lines[0].get_color() == ax.lines[2].get_color()
    assert budgets.plot(title="Mine").figure.get_figwidth() == 3.5


def test_notes_name_their_values_and_print_under_cp1252(budgets, monkeypatch):
    low, high = budgets.comparisons.values()
    scores = low.scores | {"λ-rule": low.scores["greedy"]}
    reports = {
        300: replace(low, scores=scores, notes=["few", "λ=1", "both"], warnings=["few"]),
        900: replace(high, notes=["both"]),
    }
    found = baselines.Curve("bandwidth_khz", reports)
    notes = ["cases: 6", "at bandwidth_khz=300: Warning: few", "at bandwidth_khz=300: λ=1", "both"]
    table = found.to_latex()
    assert table.splitlines()[:4] == [f"% {note}" for note in notes]
    assert r"{Mbit/s: mean and 95\% interval}" in table
    assert "{kHz used: mean" in found.to_latex(metric="used_khz")

    output = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", output)
    found.print()
    _, titles, first, _, *rest = output.buffer.getvalue().decode("cp1252").splitlines()
    assert titles.endswith(r"\u03bb-rule")
    assert len(titles) == len(first)
    assert rest == [note.replace("λ", r"\u03bb") for note in notes]


def test_many_lines_get_fainter_bands_and_one_without_values_is_not_drawn(budgets):
    reports = {}
    for budget, report in budgets.comparisons.items():
        greedy = report.scores["greedy"]
        further = {"again": greedy, "bound": greedy | {"jain_index": np.full((1, 6), np.nan)}}
        reports[budget] = replace(report, scores=report.scores | further)
    found = baselines.Curve("bandwidth_khz", reports)
    ax = found.plot(metric="jain_index")
    assert ax.get_ylabel() == "Jain's index"
    assert [text.get_text().strip() for text in ax.get_legend().get_texts()][-1] == "again"
    assert len(ax.collections) == 5
    assert ax.collections[0].get_alpha() < budgets.plot().collections[0].get_alpha()


def test_one_policy_needs_no_list(budgets):
    report = baselines.compare_episodes([], "multicast", 2, records=True, **SMALL)
    for ax in (budgets.plot(policies="greedy"), report.plot_cdf("cq", policies="greedy")):
        assert [line.get_label().strip() for line in ax.lines] == ["greedy"]
    for each in (budgets, report):
        assert each.to_latex(policies="greedy") == each.to_latex(policies=["greedy"])
    with pytest.raises(InputError, match="unknown policy with records 'naive'"):
        report.plot_cdf("cq", policies=["naive"])


def test_saved_files(budgets, tmp_path):
    budgets.save(tmp_path)
    with (tmp_path / "curve.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["policy"] == "greedy"]
    assert [float(row["mean"]) for row in rows] == budgets.intervals()["greedy"][:, 0].tolist()
    assert (tmp_path / "point2" / "results.json").exists()
    again = baselines.Curve.load(tmp_path)
    assert again.to_frame().equals(budgets.to_frame())
    with pytest.raises(InputError, match=r"Curve\.load"):
        baselines.Comparison.load(tmp_path)
    pdf = (tmp_path / "curve.pdf").read_bytes()
    assert b"/FontFile2" in pdf  # an embedded TrueType font
    baselines.Curve("bandwidth_khz", {300: budgets.comparisons[300]}).save(tmp_path)
    assert not (tmp_path / "point2").exists()
    assert baselines.Curve.load(tmp_path / "earlier").to_frame().equals(budgets.to_frame())
    assert not re.search(rb"/Subtype\s*/Type3", pdf)


@pytest.mark.parametrize(
    ("vary", "arguments", "cause"),
    [
        ({}, {}, "one name"),
        ({"relays": [1], "subscribers": [2]}, {}, "one name"),
        ({"relay": [1]}, {}, "unknown argument to vary"),
        ({"relays": []}, {}, "different values"),
        ({"relays": [1, 1]}, {}, "different values"),
        ({"radio": "3gpp"}, {}, "different values"),
        ({"channel": [{"radius_m": 1}]}, {}, "dict from labels"),
        ({"relays": [1, -1]}, {}, "relays"),
        ({"relays": [1, 2]}, {"relays": 3}, "cannot also"),
        ({"crowds": [1, 2]}, {}, "channel constant"),
        ({"relays": [1, 2]}, {"cells": draw_cells(1)}, "cells fix relays"),
    ],
)
def test_refusals_come_before_any_play(vary, arguments, cause):
    with pytest.raises(InputError, match=cause):
        baselines.curve([], "multicast", vary, 2, progress=pytest.fail, **arguments)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("subscribers=10,20 30", ("subscribers", [10, (20, 30)])),
        ("bandwidth-khz=5e2", ("bandwidth_khz", [500])),
        ("radio=paper,3gpp", ("radio", ["paper", "3gpp"])),
        ("crowds=2,3", ("crowds", [2, 3])),
        ("fairness=true,false", ("fairness", [True, False])),
    ],
)
def test_the_flag(text, expected):
    assert read_vary(find_kind("stream"), text) == expected


def test_a_cdf_counts_viewers_or_frames(tmp_path):
    report = baselines.compare_episodes([], "multicast", 4, records=True, subscribers=(3, 30))
    own = report.records[report.records["policy"] == "greedy"]
    for field, values in (
        ("delivered_kbps", own["delivered_kbps"].to_numpy()),
        ("used_khz", report.scores["greedy"]["used_khz"][0]),
    ):
        ax = report.plot_cdf(field, tmp_path / "cdf.svg")
        x, y = next(line for line in ax.lines if "greedy" in line.get_label()).get_data()
        for value in values:
            assert y[x <= value + 1e-6].max() == pytest.approx((values <= value).mean(), abs=1e-3)
    for field, cause in (
        ("snr_db", "have no snr_db"),
        ("colour", "unknown field"),
        ("quality", "broadcast"),
    ):
        with pytest.raises(InputError, match=cause):
            report.plot_cdf(field)


def test_a_comparison_draws_on_axes_and_has_no_cdf_without_records(budgets):
    report, ax = budgets.comparisons[300], Figure().subplots()
    assert report.plot(ax=ax) is ax
    assert len(ax.get_yticklabels()) == len(report.scores)
    with pytest.raises(InputError, match="records=True"):
        report.plot_cdf("cq")


def test_a_solver_of_another_reward_is_no_ceiling(capsys):
    found = baselines.curve(
        ["optimal"], "multicast", {"subscribers": [4]}, 2, reward=lambda o: -o.used_khz
    )
    found.print()
    line = found.plot().lines[0]
    for text in (capsys.readouterr().out, found.to_latex(), line.get_label()):
        assert "optimal (for the built-in reward)" in text
    assert line.get_color() != "#000000"
