import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from support import write_trace

import baselines
from baselines.evaluation.comparison import Comparison
from baselines.exact.bound import episode_bounds
from wimax_env import InputError, draw_cells

SMALL = {"frames": 3, "subscribers": 8, "bandwidth_khz": 400}


@pytest.mark.parametrize("env", ["WimaxStream-v0", "WimaxBroadcast-v0"])
def test_the_bound_is_a_row_and_the_records_add_up(env, tmp_path, blank_pictures):
    report = baselines.compare_episodes(
        ["greedy"], env, 3, seed=4, bound=True, records=True, **SMALL
    )
    single = gym.make(env, split="test", **SMALL)
    single.reset(seed=6)
    bounds = report.scores["bound"]["value"][0]
    assert bounds[2] == episode_bounds(single.unwrapped.batch)[0] / 3
    frames = report.records.groupby(["policy", "case", "frame"])
    for policy in report.records.policy.unique():
        scores = report.scores[policy]
        assert scores["share_of_bound"][0] == pytest.approx(scores["value"][0] / bounds)
        assert scores["share_of_bound"].max() <= 1 + 1e-9
        for metric, by_frame in (
            ("value", frames.reward.first()),
            ("satisfied_users", frames.satisfied.sum()),
        ):
            assert by_frame[policy].groupby("case").mean().tolist() == pytest.approx(
                scores[metric][0]
            )
    assert list(report.records)[:4] == ["policy", "run", "case", "frame"]
    assert ("layers" in report.records) == ("Broadcast" in env)
    assert report.case_details["subscribers"].tolist() == [8] * 3
    assert "nan" not in repr(report)
    report.save(tmp_path)


def test_the_bound_on_logs_and_what_is_said_of_the_cases(tmp_path, blank_pictures):
    for number in range(12):
        write_trace(tmp_path / f"{number}.csv", [3 + number, 5, 9, 2 + number] * 5)
    report = baselines.compare_streams([], 2, seed=3, bound=True, traces=tmp_path, **SMALL)
    assert np.isnan(report.interval("bound", "myopic").low)
    report.save(tmp_path / "out")
    arguments = SMALL | {"split": "test", "traces": len(report.source_shares)}
    expected = {"env": "stream", "arguments": arguments, "suite": None, "seed": 3, "cases_seed": 3}
    assert json.loads(json.dumps(report.origin)) == expected


def test_records_leave_out_the_khz_that_naive_wastes():
    report = baselines.compare(["naive"], draw_cells(4, subscribers=20), records=True)
    recorded = report.records.groupby(["policy", "case"]).used_khz.first()
    assert recorded["naive"].mean() < report.mean("naive", "used_khz") - 1
    assert recorded["greedy"].mean() == pytest.approx(report.mean("greedy", "used_khz"))


def test_records_change_no_score_and_follow_the_best_sample():
    cells = draw_cells(4, subscribers=20)
    policies = {"naive": "naive", "best": baselines.Model("throughput", samples=3)}
    plain, kept = (baselines.compare(policies, cells, records=keep) for keep in (False, True))
    assert plain.records is None
    assert plain.mean("naive", "used_khz") == kept.mean("naive", "used_khz")
    rewards = kept.records.groupby(["policy", "case"]).reward.first()
    for policy, scores in plain.scores.items():
        assert rewards[policy].tolist() == pytest.approx(scores["value"][0])
    assert len(kept.records) == 5 * 4 * 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"env": "multicast", "bound": True}, "one frame has the optimum"),
        ({"env": "stream", "bound": True, "reward": lambda _: 1}, "built-in reward only"),
        (
            {"env": "stream", "episodes": 10_000, "subscribers": 1000, "records": True},
            "the records of",
        ),
    ],
)
def test_refusals_come_before_any_play(arguments, message):
    with pytest.raises(InputError, match=message):
        baselines.compare_episodes([], progress=lambda *_: 1 / 0, **arguments)


def test_the_flags(wimax, tmp_path, blank_pictures):
    flags = "--env stream --frames 3 --subscribers 8 --bandwidth 400 --cases 2 --bound --records"
    status, output, _ = wimax("evaluate", "greedy", *flags.split(), "--out", tmp_path)
    assert (status, "knows the future" in output) == (0, True)
    saved = pd.read_csv(tmp_path / "records.csv")
    assert saved.groupby(["policy", "case", "frame"]).ngroups == 4 * 2 * 3


def test_vary_plays_each_value_or_none(wimax, tmp_path, blank_pictures):
    flags = "--cases", 2, "--out", tmp_path
    assert wimax("evaluate", "naive", "--vary", "subscribers=5,-1", *flags)[0] == 2
    assert not list(tmp_path.iterdir())
    assert wimax("evaluate", "naive", "--vary", "subscribers=5,9", *flags)[0] == 0
    assert len(list(tmp_path.rglob("cases.csv"))) == 2


def test_the_table_is_printed_when_saving_fails(wimax, tmp_path, monkeypatch):
    def full_disk(*_):
        raise InputError("no space left")

    monkeypatch.setattr(Comparison, "save", full_disk)
    status, output, error = wimax("evaluate", "naive", "--cases", 2, "--out", tmp_path)
    assert (status, "Means over 2 cases" in output, "no space left" in error) == (2, True, True)


def test_the_origin_has_what_decided_the_scores():
    origin = baselines.compare(["random"], draw_cells(1), seed=7, time_limit_s=9).origin
    assert (origin["seed"], origin["time_limit_s"]) == (7, 9)


def test_timing_can_be_skipped(monkeypatch):
    monkeypatch.setattr("baselines.evaluation.runner.milliseconds_per_frame", None)
    report = baselines.compare_episodes([], "multicast", 2, timed=False)
    assert np.isnan(report.mean("greedy", "decision_ms"))
