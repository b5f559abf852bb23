"""`baselines.benchmark`, and whether the scores that it ships are still true."""

import csv
import importlib
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import agents
import baselines
from agents import cli
from baselines.evaluation.benchmark import AGENT, BOUND, load_scores, scores_file
from baselines.evaluation.cases import suite_cases
from baselines.evaluation.runner import measure
from baselines.policies.reference import REFERENCES
from baselines.policies.tuning import TunedRule
from wimax_env import BUILT_IN_KINDS, InputError
from wimax_env.envs.kinds import KINDS, Suite

SHIPPED = [
    pytest.param(suite, objective, id=f"{suite}-{objective}")
    for kind in BUILT_IN_KINDS
    for suite in kind.suites
    for objective in kind.training.agents
]
EPISODES = [suite for kind in BUILT_IN_KINDS if not kind.single_frame for suite in kind.suites]
STALE = "the shipped scores are stale: run `make scores`"
SHORT = "stream-short-v1"


def first_cases(suite, objective, count):
    return suite_cases(suite, count, None if objective == "throughput" else objective)


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "benchmarks")
    return importlib.import_module("scores")


def test_every_row_is_shipped_and_in_the_manual(script):
    missing = {row for row in script.all_rows() if row[2] not in load_scores(*row[:2])}
    assert missing <= {(suite, "throughput", BOUND) for suite in script.SLOW_BOUNDS}
    for suite, objective in {row[:2] for row in script.all_rows()}:
        values = {row: scores["value"] for row, scores in load_scores(suite, objective).items()}
        best = values.get("optimal", values.get(BOUND, np.inf))
        assert all((value <= best + 1e-9).all() for value in values.values())
    assert script.leaderboard() in script.PAGE.read_text("utf-8")


def test_the_bound_on_streams_is_at_most_15_percent_above_the_agent():
    scores = load_scores("stream-v1", "throughput")
    assert 1 < scores[BOUND]["value"].mean() / scores[AGENT]["value"].mean() <= 1.15


@pytest.mark.parametrize(("suite", "objective"), SHIPPED)
def test_the_shipped_scores_are_those_of_today(suite, objective, script):
    """Tuned rules play with their shipped constants; a slow test tunes them again."""
    scores, arrays = load_scores(suite, objective), script.read(scores_file(suite, objective))
    count = 5 if "optimal" in scores else 1
    cases = first_cases(suite, objective, count)
    rows = scores.keys() - {BOUND}
    if suite == "broadcast-large-v1":  # one episode of an agent or a tuned rule takes too long
        rows &= {"bgwa_nt"}
    assert rows
    for row in rows:
        policy = REFERENCES.get(row) or agents.load(cases.kind.training.agents[objective])
        if keys := [key for key in arrays if key.startswith(f"constants/{row}/")]:
            constants = {key.rpartition("/")[2]: float(arrays[key]) for key in keys}
            policy = partial(policy, constants=constants)
        measured = measure(policy, cases)
        assert measured.keys() == scores[row].keys(), STALE
        for metric, values in measured.items():
            assert values == pytest.approx(scores[row][metric][:count], rel=1e-6), (STALE, row)


@pytest.mark.parametrize(
    "suite",
    [pytest.param(suite, marks=[] if suite == SHORT else [pytest.mark.slow]) for suite in EPISODES],
)
def test_so_is_the_bound(suite, script):
    if BOUND not in (scores := load_scores(suite, "throughput")):
        assert suite in script.SLOW_BOUNDS
        return
    (value,) = script.measure_row(BOUND, suite_cases(suite, 1), "throughput").values()
    assert value == pytest.approx(scores[BOUND]["value"][:1], rel=1e-6), STALE


@pytest.mark.slow
@pytest.mark.parametrize("suite", EPISODES)
def test_so_are_the_tuned_constants(suite, tmp_path):
    """In a process of its own, as the tests shorten tuning."""
    command = ["evaluate", "greedy", "--suite", suite, "--cases", "1", "--out", tmp_path / "out"]
    variables = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    subprocess.run([sys.executable, "-m", "agents.cli", *command], env=variables, check=True)
    report, scores = baselines.Comparison.load(tmp_path / "out"), load_scores(suite, "throughput")
    for row in report.against:
        assert report.mean(row) == pytest.approx(scores[row]["value"][0], rel=1e-6), (STALE, row)


def test_a_policy_stands_beside_the_shipped_scores_and_nothing_else_plays(monkeypatch):
    monkeypatch.setattr(TunedRule, "_tune", lambda *_: pytest.fail("a rule was tuned"))
    result = baselines.benchmark({"mine": "greedy"}, "stream", suites=SHORT)
    report = result[SHORT]
    assert list(result) == [SHORT]
    assert list(report.scores) == ["mine", *report.shipped]
    assert set(report.shipped) == {"bgwa_nt", "greedy", "myopic", "cautious", AGENT, BOUND}
    assert report.interval("mine", "greedy") == pytest.approx((0, 0, 0))
    assert report.mean("mine", "decision_ms") > 0
    assert all(np.isnan(report.mean(row, "decision_ms")) for row in report.shipped)

    rows = result.to_frame().set_index("policy")
    best = max(("bgwa_nt", "greedy", "myopic", "cautious"), key=report.mean)
    mine, bounds = report.scores["mine"]["value"], report.scores[BOUND]["value"]
    assert rows.loc["mine", ["shipped", "best_rule", "share_of"]].tolist() == [False, best, "bound"]
    assert rows.loc["mine", "lead"] == pytest.approx(mine.mean() - report.mean(best))
    assert rows.loc["mine", "share"] == pytest.approx((mine / bounds).mean())
    assert rows.loc[best, "shipped"]


@pytest.fixture
def own_suites(monkeypatch):
    for name, size in (("few-v1", 20), ("many-v1", 160)):
        suite = Suite([{"subscribers": size, "bandwidth_khz": 500}], 3)
        monkeypatch.setitem(KINDS["multicast"].suites, name, suite)
    return ["many-v1", "few-v1"]


def test_without_shipped_scores_the_references_play(own_suites):
    report = baselines.benchmark("naive", suites=own_suites)["few-v1"]
    assert not report.shipped
    assert (
        report.mean("naive", "share_of_optimum") < report.mean("optimal", "share_of_optimum") == 1
    )


class OnlySmallCells(baselines.Reference):
    def order(self, frame):
        if frame.cell.size > 150:
            raise MemoryError("too many SSs")
        return []


def test_a_suite_that_cannot_be_played_is_named_with_the_reason(own_suites, tmp_path, capsys):
    result = baselines.benchmark({"small": OnlySmallCells}, suites=own_suites)
    assert list(result.not_played) == [("many-v1", "small")]
    assert result["few-v1"].mean("small") == 0
    result.print()
    reason = f"MemoryError('too many SSs') at {__file__}:"
    assert f"small did not play many-v1: {reason}" in capsys.readouterr().out
    table = result.to_latex()
    assert r"\emph{many-v1}" in table.partition("small & not played")[0]
    assert "% small did not play many-v1" in table
    assert "policy & Mbit/s & interval & lead & interval & optimum" in table
    with pytest.raises(MemoryError):
        baselines.benchmark(OnlySmallCells, suites="many-v1")
    (tmp_path / "large-v1").mkdir()
    result.save(tmp_path)
    *_, last = csv.DictReader((tmp_path / "benchmark.csv").read_text("utf-8-sig").splitlines())
    assert "too many SSs" in last["not_played"]
    assert (tmp_path / "earlier" / "large-v1").exists()
    with pytest.raises(InputError, match="subfolder of one of its suites"):
        baselines.Comparison.load(tmp_path)


@pytest.mark.parametrize(
    ("policies", "arguments", "cause"),
    [
        ("greedy", {"env": "multicast", "suites": SHORT}, "unknown suite of WimaxMulticast-v0"),
        ({"optimal": "greedy"}, {}, "belongs to a reference"),
        ({AGENT: "greedy"}, {}, "belongs to a reference"),
        ("greedy", {"env": SHORT}, "give it as suites="),
        ("greedy", {"jobs": 0}, "jobs"),
        ("greedy", {"env": "broadcast", "objective": "users"}, "objective"),
    ],
)
def test_wrong_arguments_are_refused(policies, arguments, cause):
    with pytest.raises(InputError, match=cause):
        baselines.benchmark(policies, **arguments)


def test_the_command_prints_one_table_and_saves_what_loads_again(tmp_path, capsys):
    words = ["benchmark", "greedy", "--suite", SHORT, "--jobs", "1"]
    assert cli.main([*words, "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert printed.count("95%") == 2
    assert "pretrained*" in printed
    assert "greedy*" not in printed
    loaded = baselines.Comparison.load(tmp_path / SHORT)
    assert set(loaded.scores) - set(loaded.shipped) == {"greedy"}
