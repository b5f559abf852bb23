import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace

import gymnasium as gym
import numpy as np
import psutil
import pytest
from stable_baselines3 import PPO
from support import many_rates, write_trace

import agents
import baselines
from baselines.evaluation import cases, parts, pool, runner
from baselines.policies import tuning
from wimax_env import BUILT_IN_KINDS, InputError, draw_cells

STREAM = {"frames": 3, "subscribers": 12, "bandwidth_khz": 300}


class CountsCalls:
    calls = 0

    def predict(self, observations, action_masks):
        self.calls += 1
        return action_masks.argmax(axis=1), None


class InOrder(baselines.Reference):
    def order(self, frame):
        return np.arange(frame.cell.size)


def workers_of(process):
    return [child for child in process.children() if "popen_loky" in " ".join(child.cmdline())]


def assert_same(one, other):
    def outcome(report):
        scores = {
            label: {name: values for name, values in metrics.items() if name != "decision_ms"}
            for label, metrics in report.scores.items()
        }
        return vars(report) | {"scores": scores, "order": list(scores)}

    np.testing.assert_equal(outcome(one), outcome(other))


@pytest.fixture(scope="module")
def shared_worker():
    """One process for many tests, as each new one takes seconds to load."""
    made = []
    thread = threading.Thread(target=lambda: made.append(pool.start_worker()))
    thread.start()
    thread.join()
    yield made[0]
    made[0].shutdown(kill_workers=True)


@pytest.fixture
def sent(monkeypatch):
    """Makes workers play every part that can be sent, and lists those that they have played."""
    played = []
    try_in = parts.Part.try_in

    def record(part, worker):
        try_in(part, worker)
        if part.is_done:
            played.append(part)

    monkeypatch.setattr(parts.Part, "try_in", record)
    monkeypatch.setattr(pool.Pool, "_next_part", lambda self: self._returned.get(timeout=300))
    monkeypatch.setattr(pool, "_CHECK_EVERY_S", 0.01)
    monkeypatch.setattr(pool, "_WORTH_WORKERS_S", 0)
    monkeypatch.setattr(cases, "_MIN_VIEWER_FRAMES", 1)
    return played


@pytest.fixture
def no_added_references(monkeypatch):
    monkeypatch.setattr(runner, "_with_references", lambda players, *_: players)


@pytest.fixture
def reuse_worker(monkeypatch, shared_worker):
    monkeypatch.setattr(pool, "start_worker", lambda: shared_worker)
    monkeypatch.setattr(shared_worker, "shutdown", lambda **_: None)


@pytest.mark.usefixtures("reuse_worker")
class TestWithOneWorker:
    def test_cells_score_the_same(self, sent, monkeypatch):
        monkeypatch.setattr(cases, "_MAX_CHUNK", 4)
        monkeypatch.setattr(runner, "_CHUNKS_AT_ONCE", 2)
        cells = [*draw_cells(9, subscribers=20), many_rates(200, 10)]
        policies = {"random": "random", "offer": "random_offer"}
        calls = []
        alone = baselines.compare(policies, cells, seed=3, time_limit_s=0)
        shared = baselines.compare(
            policies, cells, seed=3, time_limit_s=0, jobs=2, progress=lambda *at: calls.append(at)
        )
        assert_same(alone, shared)
        assert shared.unproven["optimal"].cases == 1
        assert sum(len(part.chunk.names) for part in sent) == 50
        assert (calls[-1], sorted(calls)) == ((50, 50), calls)

    @pytest.mark.usefixtures("no_added_references")  # a worker does not shorten their tuning
    @pytest.mark.parametrize("env", ["stream", "logs", "broadcast"])
    def test_episodes_score_the_same(self, env, sent, monkeypatch, tmp_path):
        monkeypatch.setattr(cases, "_MAX_CHUNK", 4)
        arguments = STREAM | {"env": env, "episodes": 6}
        if env == "logs":
            for number in range(12):
                write_trace(tmp_path / f"{number}.csv", [3 + number, 5, 9, 2 + number] * 5)
            arguments |= {"env": "stream", "traces": tmp_path}
        policies = ["random", "greedy", "myopic"]
        alone = baselines.compare_episodes(policies, **arguments)
        assert_same(alone, baselines.compare_episodes(policies, **arguments, jobs=2))
        assert len(alone.timelines) == 3
        assert bool(alone.by_source) == (env == "logs")
        assert (len(sent) > 6) == (env != "logs")  # chunks are cut, unless there are logs
        assert sum(len(part.chunk.names) for part in sent) == 18

    def test_the_bound_and_the_records_are_the_same(self, sent, no_added_references):
        arguments = STREAM | {"env": "stream", "episodes": 3, "bound": True, "records": True}
        alone, shared = (
            baselines.compare_episodes(["greedy"], jobs=n, **arguments) for n in (1, 2)
        )
        assert alone.records.equals(shared.records)
        assert_same(replace(alone, records=None), replace(shared, records=None))
        assert sum(part.score is runner.find_bounds for part in sent) == 3

    def test_a_rule_is_tuned_once_in_the_worker(self, sent, monkeypatch):
        monkeypatch.setattr("baselines.policies.stream._VIEWER_FRAMES", 80_000)  # as it is there
        monkeypatch.setattr(tuning, "_KNOWN", {})
        monkeypatch.setattr(tuning, "_read_cache", None)  # fails if this process looks further
        report = baselines.compare_streams([], 3, frames=1, subscribers=4, jobs=2)
        assert [part.score is parts.tune for part in sent] == [True] + [False] * (len(sent) - 1)
        assert report.mean("cautious", "decision_ms") > 0

    @pytest.mark.slow
    @pytest.mark.filterwarnings("ignore:.*runs pickle")
    def test_models_score_the_same_also_when_sampled(self, sent, monkeypatch, tmp_path):
        monkeypatch.setattr(cases, "_MAX_CHUNK", 3)
        PPO("MlpPolicy", gym.make("WimaxMulticastShortlist-v0"), seed=0).save(tmp_path / "ppo.zip")
        policies = {
            "agent": "throughput",
            "sampled": baselines.Model("throughput", play="sampled"),
            "zip": baselines.Model(tmp_path / "ppo.zip", play="sampled"),
        }
        cells = draw_cells(5, subscribers=20)
        assert_same(baselines.compare(policies, cells), baselines.compare(policies, cells, jobs=2))
        assert sum(len(part.chunk.names) for part in sent) == 30

    def test_a_users_policy_plays_here_and_keeps_its_state(self, sent):
        alone, beside = CountsCalls(), CountsCalls()
        cells = draw_cells(4, subscribers=10)
        assert_same(
            baselines.compare([alone, InOrder], cells),
            baselines.compare([beside, InOrder], cells, jobs=2),
        )
        assert beside.calls == alone.calls > 0
        assert sum(len(part.chunk.names) for part in sent) == 12

    def test_a_policy_that_fails_to_load_in_a_worker_plays_here(self, sent, monkeypatch):
        monkeypatch.setattr(parts, "_KNOWN_PACKAGES", {*parts._KNOWN_PACKAGES, __name__})
        only_here = type("OnlyHere", (InOrder,), {"__module__": __name__})
        monkeypatch.setitem(globals(), "OnlyHere", only_here)
        assert parts.pack(only_here)
        cells = draw_cells(4, subscribers=10)
        alone = baselines.compare([only_here], cells)
        assert_same(alone, baselines.compare([only_here], cells, jobs=2))
        assert sum(len(part.chunk.names) for part in sent) == 12

    def test_errors_are_raised_in_the_main_thread(self, sent):
        with pytest.raises(InputError, match="unicast plays only"):
            baselines.compare(["unicast"], draw_cells(2), jobs=2)
        with pytest.raises(ZeroDivisionError):
            baselines.compare([], draw_cells(2), jobs=2, progress=lambda done, _: done and 1 / 0)


def test_timing_is_warm_and_comes_after_the_workers(sent, monkeypatch):
    before, timed = workers_of(psutil.Process()), []

    def count_timings(prepared, *_):
        assert workers_of(psutil.Process()) == before
        timed.append(prepared.player)
        return np.array([1000.0 / timed.count(prepared.player)])

    monkeypatch.setattr(runner, "milliseconds_per_frame", count_timings)
    report = baselines.compare([InOrder], draw_cells(2), optimum=False, jobs=2)
    assert [report.mean(name, "decision_ms") for name in ("InOrder", "greedy")] == [1000, 500]


@pytest.mark.usefixtures("no_added_references")
def test_the_job_goes_on_when_a_worker_dies(sent, monkeypatch):
    try_in = parts.Part.try_in

    def kill_first(part, worker):
        worker.submit(os._exit, 1)
        try_in(part, worker)

    monkeypatch.setattr(parts.Part, "try_in", kill_first)
    cells = draw_cells(1)
    assert_same(baselines.compare(["naive"], cells), baselines.compare(["naive"], cells, jobs=2))
    assert sent == []


def test_a_users_own_code_is_never_packed(monkeypatch):
    env = gym.make("WimaxMulticast-v0")
    stream = BUILT_IN_KINDS[1]
    own = [InOrder, CountsCalls(), assert_same, baselines.Greedy(env), replace(stream, cases=3)]
    assert [parts.pack({"item": item}) for item in own] == [None] * 5
    assert all(map(parts.pack, [baselines.Greedy, stream, agents.load("stream")]))
    monkeypatch.setattr(parts, "_MAX_BYTES", 1000)
    assert parts.pack(np.zeros(1000)) is None


def test_no_worker_starts_unasked_or_for_a_small_job_or_a_users_function(monkeypatch):
    started = []
    monkeypatch.setattr(pool, "start_worker", lambda: started.append(True))
    monkeypatch.setattr(pool, "_CHECK_EVERY_S", 0.001)
    monkeypatch.setattr(pool, "_WORTH_WORKERS_S", 1e6)
    baselines.compare([], draw_cells(20), jobs=4)
    monkeypatch.setattr(pool, "_WORTH_WORKERS_S", 0)
    baselines.compare([], draw_cells(20))
    baselines.compare([], draw_cells(20), lambda cell: cell.cqs, jobs=4)
    assert started == []


def test_a_wrong_number_of_jobs_is_refused(wimax):
    with pytest.raises(InputError, match="jobs"):
        baselines.compare([], draw_cells(1), jobs=0)
    status, _, error = wimax("evaluate", "--jobs", -1)
    assert (status, error.count("\n"), "jobs" in error) == (2, 1, True)


UNGUARDED_SCRIPT = """
import signal, sys
from agents.cli import main
from baselines.evaluation import pool
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
pool._CHECK_EVERY_S = 0.1
print("started", flush=True)
sys.exit(main(["evaluate", "--suite", "stream-v1", "--jobs", "2"]))
"""


@pytest.mark.parametrize(
    ("how", "delay_s"),
    [
        ("Ctrl-C", 0),
        pytest.param("Ctrl-C", 5, marks=pytest.mark.slow),
        pytest.param("kill", 5, marks=pytest.mark.slow),
    ],
)
def test_a_script_with_no_guard_stops_and_leaves_no_worker(how, delay_s, tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "script.py"]
    with psutil.Popen(command, cwd=tmp_path, start_new_session=True, **pipes) as script:
        try:
            while not workers_of(script):
                assert script.poll() is None
                time.sleep(0.05)
            time.sleep(delay_s)
            if how == "kill":
                script.kill()
            else:
                os.killpg(script.pid, signal.SIGINT)
            output, error = script.communicate(timeout=60)  # a worker would keep the pipes open
        finally:
            with suppress(ProcessLookupError):
                os.killpg(script.pid, signal.SIGKILL)
    assert output == "started\n"
    if how == "Ctrl-C":
        assert script.returncode == 130
        assert error.endswith("wimax: interrupted\n")
        assert "Traceback" not in error
