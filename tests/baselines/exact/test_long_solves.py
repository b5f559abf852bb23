"""A long solve says that it is running, and ends on Ctrl-C with whatever it started."""

import os
import signal
import subprocess
import sys
import threading
import time

import gymnasium as gym
import numpy as np
import pytest
from support import many_rates

import baselines
from baselines import interrupts
from baselines.exact import dynamic, highs, milp
from wimax_env import Cell, InputError, check_allocation, draw_cells, save_cell


@pytest.mark.parametrize(("sent", "bands"), [(signal.SIGINT, [0, 1] * 10), (signal.SIGTERM, None)])
def test_the_milp_gives_notice_and_stops(tmp_path, sent, bands):
    save_cell(Cell(**many_rates(1500, 20).to_dict() | {"bands": bands}), tmp_path / "hard.json")
    with subprocess.Popen(
        [sys.executable, "-m", "agents.cli", "solve", tmp_path / "hard.json"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any("still running" in line for line in process.stderr)
        process.send_signal(sent)
        assert process.stderr.read() == "wimax: interrupted\n"
    assert process.returncode == 128 + sent
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


def test_compiled_work_is_stopped_at_its_deadline():
    cell = draw_cells(1, subscribers=30, relays=29, bandwidth_khz=1e6)[0]
    from baselines.exact.brute_force import _search
    from wimax_env.core.state import make_state

    state, threads = make_state(cell, np.ones(30)), threading.active_count()
    found = interrupts.run_with_stop_flag("it", lambda stop: _search(state, stop), time.monotonic())
    assert found.sum() < 30  # the whole search would take hours, and end with all served
    assert threading.active_count() == threads


def test_a_time_limited_answer_is_never_below_greedy(monkeypatch):
    monkeypatch.setattr(dynamic, "_POOL_SIZES", (64,))
    for cell in (many_rates(200, 10), *draw_cells(1, subscribers=3000, relays=1000)):
        result = baselines.optimum(cell, time_limit_s=0)
        check_allocation(cell, result.allocation)
        assert not result.exact
        assert result.bound >= result.allocation.value >= baselines.solve(cell, "greedy").value > 0


def test_a_process_of_its_own_gives_the_same_optimum(monkeypatch):
    (cell,) = draw_cells(1)
    monkeypatch.setattr(highs, "_SMALL_VARIABLES", 0)
    result = baselines.optimum(cell, method="milp")
    assert result.exact
    assert result.bound == pytest.approx(baselines.optimum(cell, method="dp").bound)


def with_bands(cell):
    return Cell(**cell.to_dict() | {"bands": [relay % 2 for relay in range(len(cell.relay_cq))]})


def broadcast_cell(seed, subscribers):
    env = gym.make("WimaxBroadcast-v0", subscribers=subscribers, bandwidth_khz=1500).unwrapped
    env.reset(seed=seed)
    return env.cell


def test_an_unproven_answer_is_never_below_any_rule():
    shared = ["greedy", "bgwa_nt", "bgwa_su", "gwa_nt", "gwa_su", "random"]
    own = ["priced", "naive", "bgwa_reserved_nt", "bgwa_reserved_su"]
    cases = [(cell, own) for env in ("multicast", "reuse") for cell in draw_cells(4, env=env)]
    cases += [(broadcast_cell(seed, 12), ["worst_user", "opportunistic"]) for seed in range(4)]
    above_greedy = 0
    for cell, names in cases:
        result = baselines.optimum(cell, method="milp", time_limit_s=0)
        check_allocation(cell, result.allocation)
        values = [baselines.solve(cell, name).value for name in shared + names]
        assert result.allocation.value >= max(values) - 1e-9
        assert result.bound >= baselines.optimum(cell).bound - 1e-9
        above_greedy += max(values) > values[0]
    assert above_greedy


@pytest.mark.slow
def test_unproven_hindsight_is_never_below_cautious():
    report = baselines.compare_streams([], 3, frames=8, subscribers=20, hindsight_time_limit_s=0)
    for name in ("cautious", "myopic", "greedy"):
        assert (report.scores["hindsight"]["value"] >= report.scores[name]["value"] - 1e-9).all()


def test_every_method_ends_at_its_limit():
    for method, cell in (
        ("dp", with_bands(many_rates(1500, 1))),  # 1,501 ways to feed the relay
        ("brute_force", draw_cells(1, subscribers=30, relays=29, bandwidth_khz=1e6)[0]),
        ("brute_force", broadcast_cell(0, 8)),
    ):
        result = baselines.optimum(cell, method=method, time_limit_s=0)
        assert not result.exact
        assert np.inf > result.bound >= result.allocation.value > 0


def test_a_problem_too_large_for_the_milp_is_refused_or_left_to_the_rules():
    cell = with_bands(many_rates(2000, 100))
    assert milp.MAX_VARIABLES < 101 * 4 * 2000
    with pytest.raises(InputError, match=r"over 500,000 variables.*give a time limit"):
        baselines.optimum(cell)
    result = baselines.optimum(cell, time_limit_s=600)
    assert not result.exact
    assert result.bound > result.allocation.value >= baselines.solve(cell, "priced").value


def test_a_killed_solver_is_an_error_with_its_cause(monkeypatch):
    class Killed(subprocess.Popen):
        def __init__(self, *arguments, **keywords):
            super().__init__(*arguments, **keywords)
            self.kill()
            self.wait()

    (cell,) = draw_cells(1)
    monkeypatch.setattr(highs, "_SMALL_VARIABLES", 0)
    monkeypatch.setattr(subprocess, "Popen", Killed)
    with pytest.raises(InputError, match="HiGHS failed: its process was killed"):
        baselines.optimum(cell, method="milp")
    assert not baselines.optimum(cell, method="milp", time_limit_s=600).exact


def run_child_after(monkeypatch, preamble):
    """Let HiGHS's process run some code of the test's before it answers."""
    load = f"import runpy; child = runpy.run_path({highs.__file__!r})['_answer_parent']"
    code = f"{load}\n{preamble}\nchild()"
    start = subprocess.Popen
    monkeypatch.setattr(highs, "_SMALL_VARIABLES", 0)
    monkeypatch.setattr(
        subprocess, "Popen", lambda _, **pipes: start([sys.executable, "-c", code], **pipes)
    )


@pytest.mark.slow
def test_the_child_imports_scipy_before_a_thread_waits_on_stdin(monkeypatch):
    watch = """
import sys, threading
start = threading.Thread.start
threading.Thread.start = lambda self: start(self) if "scipy.optimize" in sys.modules else 1 / 0
"""
    (cell,) = draw_cells(1)
    run_child_after(monkeypatch, watch)
    assert baselines.optimum(cell, method="milp").exact


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_the_child_ends_at_its_limit_of_memory(monkeypatch):
    run_child_after(monkeypatch, "child.__globals__['_MAX_BYTES'] = 2**22")
    with pytest.raises(InputError, match=r"HiGHS failed: .*(?i:memory|alloc)"):
        baselines.optimum(many_rates(1500, 20))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_highs_runs_in_a_fork_of_a_process_where_it_had_threads():
    code = """
import os, signal, time
import numpy as np
from scipy import optimize, sparse
from baselines.exact.highs import minimise
rng = np.random.default_rng(0)
costs, whole = -rng.random(30), np.ones(30)
matrix, limits = sparse.csr_array(rng.random((3, 30))), np.full(3, 4.0)
rows = (matrix, 0, limits)
optimize.milp(costs, integrality=whole, bounds=(0, 1), constraints=rows, options={"threads": 4})
if not (pid := os.fork()):
    signal.alarm(30)
    os._exit(not minimise((costs, whole, matrix, limits), time.monotonic() + 20)[1])
print(os.waitpid(pid, 0)[1])
"""
    assert subprocess.check_output([sys.executable, "-W", "ignore", "-c", code]) == b"0\n"
