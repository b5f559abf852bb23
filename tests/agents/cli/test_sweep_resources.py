"""What a sweep does before its runs start: it finds their folders, and asks for cores and GPUs."""

import os

import pytest

from agents import TrainSettings
from agents.cli import sweep
from wimax_env import InputError


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs CPU affinity")
def test_one_worker_for_each_usable_core(wimax, monkeypatch):
    asked = []

    def run_nothing(folders, workers):
        asked.append(workers)
        yield from ()

    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0})
    monkeypatch.setattr(sweep, "run_locally", run_nothing)
    wimax("sweep", "--subscribers", 5)
    assert asked == [1]


@pytest.mark.parametrize(
    ("device", "has_gpus", "gpus"),
    [
        ("cpu", True, 0),
        ("cuda", True, 1),
        ("cuda:0", True, 1),
        ("auto", True, 1),
        ("auto", False, 0),
    ],
)
def test_a_run_on_ray_asks_for_its_gpu(device, has_gpus, gpus):
    assert sweep.ray_resources(TrainSettings(device=device), has_gpus)["num_gpus"] == gpus


@pytest.mark.parametrize(
    ("device", "has_gpus", "message"), [("cuda", False, "has none"), ("cuda:1", True, "no number")]
)
def test_a_gpu_that_ray_cannot_give(device, has_gpus, message):
    with pytest.raises(InputError, match=message):
        sweep.ray_resources(TrainSettings(device=device), has_gpus)


def test_a_sweep_over_recipes_finds_its_own_runs_again(wimax, monkeypatch):
    def stop(*_):
        raise InputError("the runs would start")

    monkeypatch.setattr(sweep, "run_locally", stop)
    for folder, recipes in [("up", "2,3"), ("down", "3,2")] * 2:
        flags = "--subscribers", 5, "--seeds", 0, "--grid", f"recipe={recipes}", "--folder", folder
        assert "the runs would start" in wimax("sweep", *flags)[2]
