import csv
import time
import tracemalloc
from dataclasses import replace

import numba
import numpy as np
import pytest
from support import many_rates

import baselines
from baselines.evaluation import cases
from wimax_env import InputError, draw_cells
from wimax_env.envs.kinds import KINDS, References, find_kind


class Sleeper:
    """Ends each frame at once, in 20 ms for a call of any size, after a slow first call."""

    calls = 0

    def predict(self, observations, action_masks):
        time.sleep(0.02 if self.calls else 0.5)
        self.calls += 1
        return np.full(len(observations), action_masks.shape[1] - 1), None


def test_time_is_for_one_frame_alone_and_warm(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(time, "sleep", lambda seconds: clock.append(clock[-1] + seconds))
    monkeypatch.setattr(time, "perf_counter", lambda: clock[-1])
    for report in (
        baselines.compare({"slow": Sleeper()}, draw_cells(40)),
        baselines.compare_streams({"slow": Sleeper()}, 3, frames=4, subscribers=5),
    ):
        assert report.mean("slow", "decision_ms") == pytest.approx(20)
    report.print()
    assert "ms per decision" not in capsys.readouterr().out


def test_results_do_not_depend_on_the_chunks(monkeypatch):
    def scores():
        return [
            report.scores[name]["value"].tolist()
            for report, name in [
                (baselines.compare(["throughput"], draw_cells(7)), "throughput"),
                (baselines.compare_streams([], 7, frames=3, subscribers=9), "myopic"),
            ]
        ]

    whole = scores()
    monkeypatch.setattr(cases, "_MAX_CHUNK", 3)
    assert scores() == whole


def test_memory_does_not_grow_with_frames_or_cases(monkeypatch):
    monkeypatch.setattr(cases, "_MAX_CHUNK", 4)
    monkeypatch.setattr("wimax_env.envs.scorer.TIMELINE_FRAMES", 5)

    stream = replace(KINDS["stream"], references=References())  # tuning would hide the growth
    monkeypatch.setitem(KINDS, "stream", stream)

    def peak(episodes, frames):
        tracemalloc.start()
        arguments = {"frames": frames, "subscribers": 300, "bandwidth_khz": 20}
        baselines.compare_episodes([], "stream", episodes, **arguments)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1, 1)
    assert max(peak(4, 50), peak(40, 5)) < 1.5 * peak(4, 5)


def test_an_unproven_optimum_says_so_in_its_row(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "160")
    report = baselines.compare([], [many_rates(200, 10), *draw_cells(1)], time_limit_s=0)
    assert (report.scores["optimal"]["value"] >= report.scores["greedy"]["value"]).all()
    count, bound = report.unproven["optimal"]
    assert count == 1
    assert bound > report.mean("optimal")
    assert report.scores["optimal"]["share_of_optimum"][0].tolist() < [1, 1]
    report.print()
    assert f"optimal (unproven; at most {bound:.3f})" in capsys.readouterr().out
    report.save(tmp_path)
    rows = {
        row["policy"]: row
        for row in csv.DictReader((tmp_path / "results.csv").read_text().splitlines())
    }
    assert (rows["optimal"]["unproven_cases"], float(rows["optimal"]["bound"])) == ("1", bound)


def test_unproven_hindsight_is_never_below_myopic():
    report = baselines.compare_streams([], 2, frames=8, hindsight_time_limit_s=0)
    assert (report.scores["hindsight"]["value"] >= report.scores["myopic"]["value"] - 1e-9).all()
    assert report.unproven["hindsight"].bound > report.mean("hindsight") > 0


def test_the_optimum_can_be_left_out(monkeypatch):
    monkeypatch.setattr("baselines.policies.single_frame.best_plan", None)
    assert list(baselines.compare([], draw_cells(2), optimum=False).scores) == ["bgwa_nt", "greedy"]


def test_only_the_optimum_is_left_out():
    report = baselines.compare_streams([], 1, frames=2, subscribers=5, optimum=False)
    assert list(report.scores) == ["bgwa_nt", "myopic", "cautious", "greedy"]


def test_a_pause_of_the_machine_does_not_count_as_time(monkeypatch):
    clock, calls = [0.0], []
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    class Paused(baselines.Reference):
        """Takes 1 ms for each SS, and is held up in every fourth frame, so once in each timing."""

        def order(self, frame):
            calls.append(frame)
            clock[0] += 0.001 * frame.cell.size + 0.1 * (len(calls) % 4 == 0)
            return []

    cells = [*draw_cells(2, subscribers=2), *draw_cells(1, subscribers=8)]
    report = baselines.compare([Paused], cells, optimum=False)
    assert report.mean("Paused", "decision_ms") == pytest.approx(4)


def test_no_compiling_counts_as_time(monkeypatch):
    clock, alone = [0.0], []
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    class Compiling:
        """Compiles on its first call with one case, and with Numba on a call that comes later."""

        def predict(self, observations, action_masks):
            alone.extend([True] * (len(observations) == 1))
            if len(alone) == 2:
                numba.njit(lambda: 0)()
            clock[0] += 5 if len(alone) in (1, 2) else 0.02
            return np.full(len(observations), action_masks.shape[1] - 1), None

    report = baselines.compare([Compiling()], draw_cells(4))
    assert report.mean("Compiling", "decision_ms") == pytest.approx(20)


@pytest.mark.parametrize(
    ("suite", "value"),
    [
        ("stream-v1", 3.77024),
        ("stream-3gpp-v1", 10.32512),
        ("stream-crowd-v1", 15.48288),
        ("stream-short-v1", 9.2544),
        ("stream-urban-v1", 22.40192),
        ("broadcast-urban-v1", 44.5816),
        ("broadcast-v1", 36.3858),
        ("broadcast-sparse-v1", 38.4582),
        ("broadcast-late-v1", 36.3886),
        ("broadcast-large-v1", 345.9008),
    ],
)
def test_suites_of_episodes_never_change(suite, value):
    from baselines.evaluation.rollout import play
    from baselines.models.matching import prepare_policy

    first = cases.suite_cases(suite, 1)
    (played,) = play(prepare_policy("greedy", first.kind, first.probe), first, next(first.chunks()))
    assert played.metrics["value"][0] == pytest.approx(value, abs=1e-5)


def test_a_suite_fixes_its_arguments():
    assert len(baselines.compare_streams([], "stream-short-v1", optimum=False).cases) == 30
    with pytest.raises(InputError, match="fixes its arguments"):
        baselines.compare_streams([], "stream-short-v1", frames=3)


def test_saving_again_moves_the_earlier_results_aside(tmp_path, caplog):
    baselines.compare_streams([], 1, frames=2, optimum=False).save(tmp_path)
    (tmp_path / "mine.txt").touch()
    before = (tmp_path / "results.csv").read_bytes()
    baselines.compare([], draw_cells(2)).save(tmp_path)
    assert (tmp_path / "earlier" / "results.csv").read_bytes() == before
    assert [path.parent.name for path in tmp_path.rglob("timeline.png")] == ["earlier"]
    assert (tmp_path / "mine.txt").exists()
    assert str(tmp_path / "earlier") in caplog.text


def test_every_policy_gets_a_label_of_its_own():
    rules = [type(name, (baselines.Greedy,), {}) for name in ("ppo", "ppo (3)", "ppo")]
    report = baselines.compare([*rules, rules[0]], draw_cells(1), optimum=False)
    assert list(report.scores)[:4] == ["ppo", "ppo (3)", "ppo (4)", "bgwa_nt"]
    with pytest.raises(InputError, match="read the same"):
        baselines.compare({1: "naive", "1": "random"}, draw_cells(1))
    with pytest.raises(InputError, match="'hindsight' belongs to a reference"):
        baselines.compare_streams({"hindsight": "naive"}, 1, frames=2, hindsight_time_limit_s=1)


def test_cells_that_a_kind_cannot_play_are_refused_at_once():
    cells = [*draw_cells(1, subscribers=30), *draw_cells(1, env="reuse", subscribers=5)]
    with pytest.raises(InputError, match="share bands"):
        cases.standard_cases(find_kind("multicast"), {}, cells=cells)
