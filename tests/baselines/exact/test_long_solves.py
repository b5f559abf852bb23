"""A long solve says that it is running, and ends on Ctrl-C with whatever it started."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from support import many_rates

import baselines
from baselines import interrupts
from baselines.exact import dynamic, highs
from wimax_env import Cell, check_allocation, draw_cells, save_cell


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
