"""Nothing that a run trained on reaches a test result unnamed."""

import json
import shutil
from dataclasses import replace

import pytest
from support import QUICK, write_trace

import agents
import baselines
from agents.learning.imitation import Imitation
from agents.learning.reinforcement import Reinforcement
from agents.runs.folder import read_settings, read_split
from agents.runs.task import Task
from wimax_env import InputError, draw_cells, load_traces, save_cell
from wimax_env.envs.batch import Batch

pytestmark = pytest.mark.usefixtures("blank_pictures", "untimed")

DRAWN = draw_cells(11, subscribers=(5, 9))


def cases_in(folder):
    return sorted(
        {line.split(",")[2] for line in (folder / "cases.csv").read_text().splitlines()[1:]}
    )


@pytest.fixture
def cell_run(tmp_path):
    for index, cell in enumerate(DRAWN[:10]):
        save_cell(cell, tmp_path / "cells" / f"{index}.json")
    settings = replace(
        QUICK, subscribers=(), bandwidth_khz=(), steps=0, cells=str(tmp_path / "cells")
    )
    return agents.train(settings, tmp_path / "run", quiet=True).folder


@pytest.mark.parametrize(
    "stage", [{"steps": 2048}, {"steps": 0, "imitation_steps": 2048, "variety": True}]
)
def test_training_draws_only_from_the_training_split(tmp_path, monkeypatch, stage):
    splits, learning = set(), []
    learner = Reinforcement if stage["steps"] else Imitation
    step, learn = Batch.new_output, learner.learn

    def watched_step(self, *arguments):
        if learning:
            splits.add(self.scenario.split)
        return step(self, *arguments)

    def watched_learn(self, *arguments):
        learning.append(True)
        learn(self, *arguments)
        learning.pop()

    monkeypatch.setattr(Batch, "new_output", watched_step)
    monkeypatch.setattr(learner, "learn", watched_learn)
    agents.train(replace(QUICK, **stage), tmp_path, quiet=True)
    assert splits == {"train"}


def test_the_splits_share_no_cell():
    training_cells = draw_cells(2000, baselines.evaluation.cases.SEED, split="train")
    assert not set(training_cells) & set(baselines.suite("default-v1"))


def test_evaluate_leaves_out_or_names_what_was_trained_on(cell_run, wimax, tmp_path):
    (tmp_path / "cells" / "0.json").rename(tmp_path / "cells" / "renamed.json")
    output = wimax("evaluate", "run", "--cells", "cells", "--out", "a")[1]
    assert cases_in(tmp_path / "a") == ["4.json", "9.json"]
    assert "left out, as an agent trained on them: 1.json" in output
    output = wimax("evaluate", "run", "--cells", "cells", "--split", "train", "--out", "b")[1]
    assert len(cases_in(tmp_path / "b")) == 8
    assert output.startswith("Warning: run was trained on 8 of these cell(s)")
    assert "trained on 8 of these" in baselines.compare([cell_run], tmp_path / "cells").warnings[0]


def test_a_version_1_run_names_what_it_saw_too(cell_run, tmp_path):
    description = json.loads((cell_run / "agent.json").read_text())
    description["about"] = {"command": description["about"]["command"]}
    (cell_run / "agent.json").write_text(json.dumps(description | {"version": 1}))
    (cell_run / "split.json").unlink()
    assert "trained on 8 of these" in baselines.compare([cell_run], tmp_path / "cells").warnings[0]


def test_a_new_file_does_not_move_the_split(cell_run, tmp_path):
    save_cell(DRAWN[10], tmp_path / "cells" / "0a.json")
    comparison = agents.resume(cell_run, quiet=True).comparison
    assert comparison.cases == ["4.json", "9.json"]
    assert "1 file(s) added since the run began are left out" in comparison.notes
    save_cell(DRAWN[10], tmp_path / "cells" / "4.json")
    with pytest.raises(InputError, match=r"lost or changed 1 .*'4\.json'"):
        agents.resume(cell_run, quiet=True)


def test_logs_keep_their_sides(tmp_path, wimax):
    for index in range(4):
        write_trace(tmp_path / "logs" / f"{index}.csv", [index + 5, 9, 12] * 9)
    flags = ["--env", "stream", "--traces", "logs", "--frames", 2, "--subscribers", 4]
    assert wimax("train", *flags, "--steps", 0, "--eval-cases", 2, "--folder", "run")[0] == 0
    stored = json.loads((tmp_path / "run" / "split.json").read_text())["traces"]
    assert [name for name, _ in stored["test"]] == ["3.csv"]
    write_trace(tmp_path / "logs" / "00.csv", [1, 2] * 20)  # by position, 2.csv would now be tested
    assert agents.resume(tmp_path / "run", quiet=True).comparison.warnings == []
    output = wimax("evaluate", "run", *flags, "--cases", 2)[1]
    assert "the test logs are the 2 that no agent here trained on" in output
    assert "Warning" not in output
    report = baselines.compare_streams([tmp_path / "run"], 1, traces=tmp_path / "logs", frames=2)
    assert report.warnings[0].endswith("trained on 1 of these log(s): 2.csv")
    shutil.rmtree(tmp_path / "logs")
    assert len(agents.load(tmp_path / "run").seen) == 3


def cell_names(task):
    """The cells that a task trains on, and those of its curve and of a sweep's ranking."""
    pools = [task.probe, task._validation.probe, task.cases("validation").probe]
    return ["".join(cell.name[0] for cell in batch.scenario.pool) for batch in pools]


def test_validation_cells_are_held_out_and_old_runs_keep_their_split(cell_run):
    settings, path = read_settings(cell_run), cell_run / "split.json"
    assert cell_names(Task(settings)) == ["0123678", "5", "5"]
    assert cell_names(Task(settings, read_split(cell_run))) == ["0123678", "5", "5"]

    stored = json.loads(path.read_text())
    assert stored["version"] == 2
    stored["cells"]["train"] = sorted(stored["cells"]["train"] + stored["cells"].pop("validation"))
    path.write_text(json.dumps(stored | {"version": 1}))
    assert cell_names(Task(settings, read_split(cell_run))) == ["01235678"] * 3
    path.unlink()
    assert cell_names(Task(settings, read_split(cell_run))) == ["01235678"] * 3


def test_too_few_cells_for_validation_are_named(tmp_path):
    for index, cell in enumerate(DRAWN[:5]):
        save_cell(cell, tmp_path / f"{index}.json")
    task = Task(replace(QUICK, subscribers=(), bandwidth_khz=(), cells=str(tmp_path)))
    assert cell_names(task) == ["0123"] * 3
    assert task.notes[-1].startswith("validation uses the training cells")


def test_validation_logs_are_held_out(tmp_path):
    for index in range(8):
        write_trace(tmp_path / f"{index}.csv", [index + 5, 9, 12] * 3)

    def names(logs, split):
        return "".join(file.name[0] for file in logs.split(split).files)

    settings = replace(QUICK, env="stream", traces=str(tmp_path), frames=2)
    new = Task(settings)
    for task in (new, Task(settings, new.split)):
        assert task.probe.scenario.source_names == ["0.csv", "1.csv", "2.csv", "5.csv", "6.csv"]
        assert task._validation.probe.scenario.source_names == ["4.csv"]
        assert task.cases("validation").probe.scenario.source_names == ["4.csv"]
        tested = task.cases("test").probe.scenario.logs
        assert (names(tested, "test"), names(tested, "validation")) == ("37", "012456")
    assert names(load_traces(tmp_path), "train") == "012456"
    assert names(Task(settings, {}).probe.scenario.logs, "train") == "012456"


def test_split_chooses_generated_cases(wimax, tmp_path):
    for split in ("validation", "test"):
        assert wimax("evaluate", "naive", "--cases", 3, "--split", split, "--out", split)[0] == 0
        stored = json.loads((tmp_path / split / "results.json").read_text())["policies"]["naive"]
        report = baselines.compare(
            ["naive"], draw_cells(3, baselines.evaluation.cases.SEED, split=split)
        )
        assert stored["value"] == report.mean("naive")
