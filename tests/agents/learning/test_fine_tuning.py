import csv

import pytest
import torch

import agents
from agents.learning import training
from agents.runs.task import Task
from wimax_env import InputError

pytestmark = pytest.mark.usefixtures("blank_pictures", "untimed")

SMALL = {"subscribers": (8,), "bandwidth_khz": (600,), "frames": 4, "eval_cases": 2}


def weights(agent):
    return torch.cat([each.flatten() for each in agent.network.state_dict().values()])


def script_validation(monkeypatch, returns):
    """Give the agent these validation returns in turn, and collect its weights at each."""
    seen, returns = [], iter(returns)

    def validate(task, player):
        if isinstance(player, str):
            return 0.0
        seen.append(weights(player))
        return next(returns)

    monkeypatch.setattr(Task, "validate", validate)
    return seen


@pytest.mark.parametrize("env", ["stream", "broadcast"])
def test_fine_tuning_needs_no_other_flag(env):
    settings = agents.TrainSettings(env=env, fine_tune=True)
    settings.check()
    assert settings.algo == "value"
    assert settings.command() == f"wimax train --env {env} --seed 0 --fine-tune"


@pytest.mark.parametrize(("returns", "best"), [([1, 3, 2], 1), ([3, 1, 3], 0)])
def test_the_best_round_is_kept_even_if_it_is_the_start(tmp_path, monkeypatch, returns, best):
    seen = script_validation(monkeypatch, returns)
    settings = agents.TrainSettings(env="stream", fine_tune=True, steps=4096, **SMALL)
    run = agents.train(settings, tmp_path, quiet=True)

    assert torch.equal(seen[0], weights(agents.load("stream")))
    assert [torch.equal(weights(run.agent), each) for each in seen] == [n == best for n in range(3)]
    assert torch.equal(weights(agents.load(tmp_path)), seen[best])
    assert ("no round beat" if best == 0 else "round 1 of 2") in " ".join(run.comparison.notes)
    with (tmp_path / "results.csv").open() as file:
        labels = [row["policy"] for row in csv.DictReader(file)]
    assert "pretrained" in labels
    assert "untrained" not in labels


def test_the_best_round_outlasts_an_interruption(tmp_path, monkeypatch):
    seen = script_validation(monkeypatch, [1, 3, 2])
    settings = agents.TrainSettings(env="stream", fine_tune=True, steps=4096, **SMALL)

    save = training.save_checkpoint

    def interrupt(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(training, "save_checkpoint", interrupt)
        with pytest.raises(KeyboardInterrupt):
            agents.train(settings, tmp_path, quiet=True)
    with pytest.raises(InputError):  # an unfinished run is no agent
        agents.load(tmp_path)
    assert torch.equal(weights(agents.resume(tmp_path, quiet=True).agent), seen[1])
    assert not torch.equal(seen[2], seen[1])


def test_recipe_2_keeps_its_last_round(tmp_path, monkeypatch):
    seen = script_validation(monkeypatch, [3, 1])
    settings = agents.TrainSettings(env="stream", fine_tune=True, steps=1, recipe=2, **SMALL)
    run = agents.train(settings, tmp_path, quiet=True)
    assert torch.equal(weights(run.agent), seen[1])
    assert "untrained" in run.comparison.scores
    assert agents.TrainSettings(env="broadcast", fine_tune=True, recipe=2).steps == 200_000
