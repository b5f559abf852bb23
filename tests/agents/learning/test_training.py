import csv
import json
import signal
import subprocess
import sys
import time
from dataclasses import replace

import pytest
from support import QUICK, env_for, play, write_trace

import agents
import baselines
from agents.learning import training
from agents.runs.folder import lock_folder
from agents.runs.task import Task
from wimax_env import InputError, draw_cells, save_cell

QUICK_FLAGS = QUICK.command().split()[2:]
SWEEP_FLAGS = " ".join(QUICK_FLAGS).replace("--seed 0", "").split()  # a sweep takes --seeds
NO_SHAPE = {"width": 48, "depth": 2}  # the defaults, as a plain MLP refuses others


def weights(folder):
    return (folder / "agent.safetensors").read_bytes()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return agents.train(QUICK, tmp_path_factory.mktemp("run"), quiet=True)


def test_run_folder_holds_everything(run):
    stored = json.loads((run.folder / "settings.json").read_text())
    assert (stored["version"], stored["settings"]["seed"]) == (4, 0)
    assert {"python", "torch", "gymnasium", "wimax-env"} <= set(stored["versions"])
    rows = list(csv.DictReader((run.folder / "results.csv").read_text().splitlines()))
    policies = "agent bgwa_nt bgwa_su greedy naive random untrained optimal"
    assert [row["policy"] for row in rows] == policies.split()
    assert float(rows[4]["agent_low"]) < float(rows[4]["agent_lead"]) < float(rows[4]["agent_high"])
    curve = list(csv.DictReader((run.folder / "curve.csv").read_text().splitlines()))
    assert [point["steps"] for point in curve] == ["0", "2048", "4096"]
    assert float(curve[0]["bgwa_nt"]) > 0
    assert (run.folder / "curve.png").stat().st_size
    assert list((run.folder / "tensorboard").glob("events.out.*"))
    for cell in draw_cells(3):
        assert baselines.solve(cell, run.folder) == baselines.solve(cell, run.agent)


@pytest.mark.usefixtures("blank_pictures")
def test_the_seed_decides_the_run(run, tmp_path):
    same, other = (
        agents.train(replace(QUICK, seed=s), tmp_path / str(s), quiet=True) for s in (0, 1)
    )
    assert weights(same.folder) == weights(run.folder) != weights(other.folder)


@pytest.mark.parametrize(
    "stage",
    [
        {"steps": 20_000},
        pytest.param({"steps": 0, "imitation_steps": 20_000}, marks=pytest.mark.slow),
    ],
)
def test_training_learns(tmp_path, stage):
    settings = replace(
        QUICK, subscribers=(25,), bandwidth_khz=(1500,), width=16, eval_cases=300, **stage
    )
    comparison = agents.train(settings, tmp_path, quiet=True).comparison
    assert comparison.interval("agent", "untrained").low > 0
    assert comparison.interval("agent", "bgwa_nt").low > 0


@pytest.mark.parametrize(
    ("rounds_done", "changes"),
    [
        (1, {"imitation_steps": 4096}),
        (3, {"imitation_steps": 4096}),
        pytest.param(1, {"algo": "dqn", "steps": 6144, **NO_SHAPE}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.usefixtures("blank_pictures")
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, monkeypatch, rounds_done, changes):
    settings = replace(QUICK, **changes)
    whole = agents.train(settings, tmp_path / "whole", quiet=True)
    save = training.save_checkpoint

    def interrupt(folder, learner, curve):
        if len(curve) > rounds_done + 1:
            raise KeyboardInterrupt
        save(folder, learner, curve)

    with monkeypatch.context() as patch:
        patch.setattr(training, "save_checkpoint", interrupt)
        with pytest.raises(KeyboardInterrupt):
            agents.train(settings, tmp_path / "broken", quiet=True)
    with pytest.raises(InputError, match="has not finished"):
        agents.load(tmp_path / "broken")
    assert weights(agents.resume(tmp_path / "broken", quiet=True).folder) == weights(whole.folder)


@pytest.mark.parametrize(
    "sent", [signal.SIGINT, pytest.param(signal.SIGKILL, marks=pytest.mark.slow)]
)
def test_resume_after_a_signal(root, tmp_path, wimax, sent):
    command = [sys.executable, root / "train.py", *QUICK_FLAGS, "--steps", "8192", "--seed", "1"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not list(tmp_path.glob("runs/*/checkpoint.safetensors")):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.02)
        process.send_signal(sent)
        errors = process.communicate()[1]
    assert process.returncode == (130 if sent == signal.SIGINT else -sent)
    assert "Traceback" not in errors
    assert ("--resume" in errors) == (sent == signal.SIGINT)
    assert "keeps its seed, 1; got 0" in wimax("train", "--resume", "--seed", 0)[2]
    status, output, _ = wimax("train", "--resume")
    assert status == 0
    assert "Lead of agent over each" in output
    assert len(list(tmp_path.glob("runs/*"))) == 1


def test_no_run_overwrites_another(run, wimax, tmp_path):
    before = weights(run.folder)
    with pytest.raises(InputError, match="already in use"):
        agents.train(replace(QUICK, seed=1), run.folder)
    with lock_folder(run.folder), pytest.raises(InputError, match="another process"):
        agents.resume(run.folder)
    assert weights(run.folder) == before
    assert [wimax("train", *QUICK_FLAGS, "--steps", 0)[0] for _ in range(2)] == [0, 0]
    assert len(list(tmp_path.glob("runs/*/results.json"))) == 2


def test_a_damaged_checkpoint(run, tmp_path):
    (tmp_path / "settings.json").write_bytes((run.folder / "settings.json").read_bytes())
    good = (run.folder / "checkpoint.safetensors").read_bytes()
    other_curve = good.replace(b"[[0, ", b"[[1, ", 1)
    for content in (good[:100], good[:-1] + bytes([good[-1] ^ 1]), other_curve):
        (tmp_path / "checkpoint.safetensors").write_bytes(content)
        with pytest.raises(InputError, match=r"checkpoint\.safetensors: damaged"):
            agents.resume(tmp_path, quiet=True)


@pytest.mark.parametrize(
    ("algo", "shortlist"), [("ppo", None), ("a2c", None), ("dqn", 5), ("dqn", 0)]
)
@pytest.mark.usefixtures("blank_pictures")
def test_plain_algorithms(tmp_path, algo, shortlist):
    settings = replace(QUICK, algo=algo, shortlist=shortlist, **NO_SHAPE)
    run = agents.train(settings, tmp_path, quiet=True)
    assert run.comparison.mean("agent", "illegal_picks") == 0
    again = agents.resume(tmp_path, quiet=True).comparison
    assert again.mean("agent") == run.comparison.mean("agent")
    (cell,) = draw_cells(1, subscribers=8 if shortlist == 0 else 200)
    assert baselines.solve(cell, tmp_path) == baselines.solve(cell, run.agent)
    if shortlist != 0:  # it plays the full form as it plays the one that it learned on
        env, observation, _ = env_for(cell, shortlist=shortlist or 12)
        play(env, agents.load(tmp_path), observation)
        assert env.unwrapped.allocation == baselines.solve(cell, tmp_path)


def test_streams_train_on_traces(tmp_path):
    for index in range(4):
        write_trace(tmp_path / "logs" / f"{index}.csv", [index + 5, 9, 12, 15] * 10)
    stream = {"env": "WimaxStream-v0", "frames": 4, "traces": str(tmp_path / "logs")}
    settings = replace(
        QUICK, **stream, steps=2048, imitation_steps=6144, variety=True, eval_cases=3
    )
    comparison = agents.train(settings, tmp_path / "run", quiet=True).comparison
    assert "myopic" in comparison.scores
    assert "test split: 1 trace file(s)" in comparison.notes[2]
    assert (tmp_path / "run" / "timeline.png").exists()


def test_a_folder_of_cells_is_split(tmp_path):
    drawn = draw_cells(10, subscribers=(5, 9))
    for index, cell in enumerate([*drawn, drawn[4].with_bandwidth(7)]):
        save_cell(cell, tmp_path / "cells" / f"{index:02}.json")
    settings = replace(QUICK, subscribers=(), bandwidth_khz=(), cells=str(tmp_path / "cells"))
    assert Task(settings).arguments["cells"] == drawn[:4] + drawn[6:9]
    assert len(agents.train(settings, tmp_path / "run", quiet=True).comparison.cases) == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--objective", "speed"], "'speed'; allowed"),
        (["--device", "abacus"], "device 'abacus'"),
        (["--steps", "-1"], "steps must be"),
        (["--bandwidth", "nan"], "got nan"),
        (["--traces", "logs"], "only with --env"),
        (["--env", "stream", "--traces", "logs"], "no such file or folder"),
        (["--algo", "dqn", "--imitation-steps", "5"], "only with algo maskable_ppo"),
        (["--resume"], "no unfinished run"),
    ],
)
def test_bad_flags_leave_no_folder(wimax, tmp_path, flags, message):
    status, _, errors = wimax("train", *flags)
    assert (status, errors.count("\n")) == (2, 1)
    assert message in errors
    assert not list(tmp_path.iterdir())


FRAGILE = """
import pathlib, sys
def value(cell):
    if "--resume" in sys.argv and not pathlib.Path("mended").exists():
        raise RuntimeError("out of order")
    return cell.rates_kbps / 1000
"""


def test_a_sweep_trains_and_reports(wimax, tmp_path):
    status, output, _ = wimax("sweep", *SWEEP_FLAGS, "--steps", 0, "--seeds", 0)
    assert status == 0
    assert "1 run(s), 0 already finished" in output
    assert "Means over 20 cases" in output
    assert (tmp_path / "runs" / "sweep" / "agent" / "seed0" / "results.json").exists()


@pytest.mark.slow
def test_sweep_outlives_a_failure_and_skips_finished_runs(wimax, tmp_path, monkeypatch):
    (tmp_path / "fragile.py").write_text(FRAGILE)
    monkeypatch.syspath_prepend(tmp_path)
    command = [
        "sweep",
        *SWEEP_FLAGS,
        "--steps",
        1,
        "--seeds",
        0,
        1,
        "--grid",
        "objective=throughput,fragile:value",
    ]
    status, output, _ = wimax(*command)
    assert status == 1
    assert output.count("Failed: RuntimeError: out of order") == 2
    assert "objective=throughput (2 seeds)" in output
    finished = {
        path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/sweep/*/*/results.json")
    }
    (tmp_path / "mended").touch()
    status, output, _ = wimax(*command)
    assert status == 0
    assert "4 run(s), 2 already finished" in output
    ranking, test = output.split("The best setting, on test cases")
    assert "objective=fragile:value (2 seeds)" in ranking
    assert "cells of the validation split" in ranking
    assert ("objective=fragile:value" in test) != ("objective=throughput" in test)
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in finished.items())
    assert "other settings" in wimax(*command, "--width", 4)[2]


def test_ppo_trains_on_short_streams_with_no_discount():
    settings = agents.TrainSettings(env="stream", algo="ppo")
    assert settings.steps > agents.TrainSettings(algo="ppo").steps == 200_000
    assert settings.command() == "wimax train --env stream --algo ppo --seed 0"
    for recipe, frames, discount in ((2, 3, 1), (1, 100, 0.97)):
        task = Task(agents.TrainSettings(env="stream", algo="ppo", recipe=recipe))
        model = training.build_learners(task, None)[0].model
        assert (model.env.batch.scenario.frames, model.gamma) == (frames, discount)
        assert task.cases("test").probe.scenario.frames == 100
