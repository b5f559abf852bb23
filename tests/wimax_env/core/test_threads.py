import gc
import multiprocessing
import threading
import warnings

import gymnasium as gym
import numba
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given
from hypothesis import strategies as st

from wimax_env.core import threads


@numba.njit(nogil=True)
def count_visits(visits, worker):
    thread = 0 if worker is None else worker.thread
    row = threads.next_row(worker, -1, visits.shape[1])
    while row >= 0:
        visits[thread, row] += 1
        row = threads.next_row(worker, row, visits.shape[1])


@given(st.integers(1, 3000), st.integers(1, 5))
def test_each_row_is_handed_out_once(rows, count):
    visits = np.zeros((count, rows), np.int64)
    threads.run_in_threads(rows, count, count_visits, visits)
    assert (visits.sum(axis=0) == 1).all()


@pytest.mark.parametrize("late", [0, 1])
def test_a_thread_takes_over_the_rows_of_a_late_one(late):
    visits, done = np.zeros((2, 1000), np.int64), threading.Event()

    def work(worker):
        if worker.thread == late:
            assert done.wait(60)
        count_visits(visits, worker)
        done.set()

    threads.run_in_threads(1000, 2, work)
    assert (visits[1 - late] == 1).all()
    assert not visits[late].any()


def test_an_error_in_a_worker_reaches_the_caller_and_spares_the_worker():
    def work(started, worker):
        if worker.thread:
            started.set()
            raise ValueError("from the worker")
        assert started.wait(60)

    for _ in range(2):
        with pytest.raises(ValueError, match="from the worker"):
            threads.run_in_threads(10, 2, work, threading.Event())


def _meet():
    barrier = threading.Barrier(2, timeout=60)
    threads.run_in_threads(10, 2, lambda worker: barrier.wait())


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
def test_a_forked_child_gets_workers_of_its_own():
    _meet()
    child = multiprocessing.get_context("fork").Process(target=_meet)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # Python's, on forking with threads
        child.start()
    child.join()
    assert child.exitcode == 0


def test_threads_change_no_result(small):
    envs = [
        gym.make_vec(**small, num_envs=777, autoreset_mode="SameStep", threads=n) for n in (1, 3)
    ]
    assert data_equivalence(*(env.reset(seed=0) for env in envs), exact=True)
    autoreset = 0
    for actions in np.random.default_rng(0).integers(0, 13, (30, 777)):
        actions[::5] = envs[0].single_action_space.n - 1
        alone, shared = (env.step(actions) for env in envs)
        for step in (alone, shared):
            last = step[-1].pop("final_obs", ())
            step[-1]["last"] = np.array([each for each in last if each is not None])
        autoreset += len(alone[-1]["last"])
        assert data_equivalence(alone, shared, exact=True)
    assert autoreset > 777


@pytest.mark.parametrize("enabled", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was(enabled):
    def broken():
        return object()

    broken.__module__ = "wimax_env.example"
    gc.enable() if enabled else gc.disable()
    try:
        with pytest.raises(numba.TypingError):
            numba.njit(broken)()
        assert gc.isenabled() == enabled
    finally:
        gc.enable()
