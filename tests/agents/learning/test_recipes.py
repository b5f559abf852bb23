"""Every setting takes effect or is refused, and training that cannot work never starts."""

import json
import subprocess
import sys
from dataclasses import asdict, replace

import pytest
from support import QUICK, write_trace

import agents
import wimax_env
from agents.runs import scenario_settings
from agents.runs.folder import read_settings
from agents.runs.recipes import RECIPES, find_recipe
from agents.runs.settings import unused_settings
from agents.runs.task import Task
from wimax_env import InputError, draw_cells, save_cell
from wimax_env.envs.kinds import Training, find_kind

pytestmark = pytest.mark.usefixtures("blank_pictures", "untimed")


def weights(settings, folder):
    return (agents.train(settings, folder, quiet=True).folder / "agent.safetensors").read_bytes()


def five_subscribers(rng):
    return draw_cells(1, int(rng.integers(100)), subscribers=5)[0]


def test_the_recipe_gives_the_steps_and_the_width_that_are_not_set():
    def size(settings):
        settings.check()
        return settings.steps, settings.width

    quick = agents.TrainSettings()
    assert (*size(quick), quick.depth) == (100_000, 32, 1)
    assert replace(quick, recipe=2).depth == replace(quick, algo="ppo").depth == 2
    assert quick.command() == "wimax train --seed 0"
    for change in ({"recipe": 2}, {"algo": "ppo"}, {"imitation_steps": 1}, {"env": "stream"}):
        assert size(agents.TrainSettings(**change)) == (200_000, 48)
        assert size(replace(quick, **change)) == (200_000, 48)
    given = agents.TrainSettings(steps=100_000, width=32)
    assert size(replace(given, recipe=2)) == (100_000, 32)
    assert "--width 48" in replace(quick, width=48).command()
    assert type(asdict(quick)["steps"]) is type(asdict(quick)["width"]) is int
    # A sweep of recipe 2 gave all its algorithms the steps of the first.
    assert replace(agents.TrainSettings(env="stream", recipe=2), algo="ppo").steps == 200_000


def test_a_width_that_is_no_setting_is_the_networks_own_affair(monkeypatch):
    own = agents.Algorithm("shared", [agents.Stage.imitate()], architecture={"width": 15})
    monkeypatch.setitem(RECIPES, "multicast", lambda _: {"own": own})
    settings = agents.TrainSettings()
    settings.check()
    assert settings.architecture() == {"width": 15}


def test_a_sweep_goes_on_with_the_recipe_that_it_began_with(wimax):
    flags = "--seeds", 0, "--subscribers", 5, "--steps", 0, "--eval-cases", 2, "--folder", "old"
    old = agents.TrainSettings(subscribers=(5,), steps=0, eval_cases=2, recipe=2)
    agents.train(old, "old/agent/seed0", quiet=True)
    assert "1 already finished" in wimax("sweep", *flags)[1]
    assert "other settings" in wimax("sweep", *flags, "--recipe", 3)[2]


def test_a_kind_chooses_among_the_algorithms_that_it_inherits():
    def algorithms(base, *chosen):
        kind = wimax_env.Kind("own", "Own-v0", find_kind(base).batch_class)
        return list(find_recipe(replace(kind, training=Training(chosen)) if chosen else kind))

    assert algorithms("reuse") == ["imitation", "ppo", "a2c", "dqn"]
    assert algorithms("stream", "value", "ppo") == ["value", "ppo"]
    for base, *chosen in [("multicast", "imitation"), ("broadcast", "ppo", "value")]:
        with pytest.raises(InputError, match="algorithm in the Training of Own-v0"):
            algorithms(base, *chosen)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--env broadcast --width 32", "--width has no effect in WimaxBroadcast-v0"),
        ("--env broadcast --depth 1", "--depth has no effect"),
        ("--env broadcast --without rivals", "--without has no effect"),
        ("--env broadcast --imitation-steps 5", "--imitation-steps has no effect"),
        ("--env reuse --without rivals", "--without has no effect"),
        ("--algo ppo --width 32", "--width is allowed only with algo maskable_ppo;"),
        ("--algo ppo --width 48", "--width is allowed only"),
        ("--imitation-steps 5 --caution 1", "--caution has no effect"),
        ("--env stream --caution 1", "only with algo maskable_ppo and some --imitation-steps"),
        ("--env stream --algo value --imitation-steps 5 --caution 1", "--caution is allowed only"),
        ("--env stream --algo ppo --fine-tune", "--fine-tune is allowed only with algo value"),
        ("--variety", "--variety is allowed only with algo maskable_ppo and some"),
        ("--env broadcast --steps 0 --variety", "--variety is allowed only"),
        ("--steps 0 --learning-rate 0.1", "--learning-rate has no effect"),
        ("--shortlist 5", "trains on the full form"),
        ("--env WimaxMulticastShortlist-v0 --algo ppo --shortlist 0", "trains on the full form"),
        ("--env stream --algo value --fine-tune --depth 1", "keeps the pretrained network's --dep"),
        ("--env stream --algo value --fine-tune --recipe 1", "no longer ships"),
        ("--env stream --algo value --width 32", "add --imitation-steps"),
        ("--env stream --algo value --interruption-penalty 0", "with --interruption-penalty 0"),
        ("--env broadcast --drop-penalty 0 --outage-penalty 0", "0 and --outage-penalty 0"),
        ("--env reuse --subscribers 0", "nothing to learn"),
        ("--imitation-steps 5 --variety --channel cell_radius=1", "channel constant"),
        (
            "--imitation-steps 5 --variety --generator path_loss --channel attenuation=2",
            "--variety does not go with",
        ),
    ],
)
def test_refused_before_a_folder_is_made(wimax, tmp_path, flags, message):
    status, _, errors = wimax("train", *flags.split())
    assert status == 2
    assert message in errors
    assert not list(tmp_path.iterdir())


def test_settings_are_checked_without_torch():
    code = "import sys, agents; agents.TrainSettings().check(); assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_settings_that_a_kind_never_uses():
    assert unused_settings(find_kind("stream")) == set()
    assert unused_settings(find_kind("multicast")) == {"caution", "fine_tune"}


def test_imitation_takes_the_learning_rate_but_not_in_an_older_run(tmp_path):
    usual = replace(QUICK, steps=0, imitation_steps=2048, eval_cases=2)
    expected = weights(usual, tmp_path / "usual")
    assert weights(replace(usual, learning_rate=0.1), tmp_path / "given") != expected

    stored = json.loads((tmp_path / "given" / "settings.json").read_text())
    stored["settings"]["caution"] = 3.0  # which such a run ignored too
    (tmp_path / "settings.json").write_text(json.dumps(stored | {"version": 3}))
    agents.resume(tmp_path, quiet=True)
    assert (tmp_path / "agent.safetensors").read_bytes() == expected


def test_an_older_broadcast_goes_on_with_the_settings_that_it_ignored(tmp_path):
    small = {"env": "broadcast", "subscribers": [5], "frames": 2, "steps": 0, "eval_cases": 1}
    stored = small | {"width": 32, "depth": 1, "without": ["rivals"], "recipe": 2}
    document = {"format": "wimax-run", "version": 3, "settings": stored}
    (tmp_path / "settings.json").write_text(json.dumps(document))
    assert read_settings(tmp_path).width == 32
    assert agents.resume(tmp_path, quiet=True).agent.network.architecture.width == 64


def test_shared_bands_train_on_cells_that_name_no_bands(tmp_path):
    for index, cell in enumerate(draw_cells(5, subscribers=6, relays=2)):
        save_cell(cell, tmp_path / "cells" / f"{index}.json")
    settings = agents.TrainSettings(env="reuse", cells=str(tmp_path / "cells"), steps=1, width=8)
    report = agents.train(settings, tmp_path / "run", quiet=True).comparison
    assert report.cases == ["4.json"]
    assert 0 < report.mean("agent") <= report.mean("optimal")


def test_test_cells_that_the_kind_cannot_play_are_refused(tmp_path):
    for index, cell in enumerate(draw_cells(2, env="reuse", subscribers=6)):
        save_cell(cell, tmp_path / f"{index}.json")
    with pytest.raises(InputError, match="share bands"):
        Task(replace(QUICK, eval_cells=str(tmp_path)))


def test_variety_draws_its_own_cells_beside_a_generator_of_the_user():
    own = {"generator": f"{__name__}:five_subscribers", "imitation_steps": 1, "variety": True}
    task = Task(replace(QUICK, subscribers=(), bandwidth_khz=(), **own))
    assert callable(task.environment(1).batch.scenario.generator)
    drawn = [task.environment(1, **each).batch.scenario for _, each in task.mixed_scenarios()]
    assert [each.generator for each in drawn] == ["uniform"] * 3 + ["urban"]


def test_logs_are_read_once(tmp_path, monkeypatch):
    for index in range(4):
        write_trace(tmp_path / "logs" / f"{index}.csv", [index + 5, 9, 12] * 3)
    reads, load = [], scenario_settings.load_traces
    monkeypatch.setattr(
        scenario_settings, "load_traces", lambda *a, **k: reads.append(a) or load(*a, **k)
    )
    stream = {"env": "stream", "traces": str(tmp_path / "logs"), "frames": 2, "steps": 0}
    agents.train(replace(QUICK, **stream, eval_cases=1), tmp_path / "run", quiet=True)
    assert len(reads) == 1
