"""What release 1523155 wrote must open in every later one. Never regenerate tests/stored/."""

import json
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import pytest

import agents
import baselines
import wimax_env

pytestmark = pytest.mark.usefixtures("blank_pictures", "untimed")

STORED = Path(__file__).parent.parent / "stored" / "v2"
EXPECTED = json.loads((STORED / "expected.json").read_text())
RUNS = ["unfinished", "unfinished-ppo", "unfinished-stream", "unfinished-broadcast"]


@pytest.fixture
def objects():
    return pickle.loads((STORED / "objects.pickle").read_bytes())


def weight_sum(agent):
    return float(sum(tensor.abs().sum() for tensor in agent.network.state_dict().values()))


def test_finished_run_loads_and_resumes(tmp_path):
    folder = shutil.copytree(STORED / "run", tmp_path / "run")
    assert weight_sum(agents.load(folder)) == pytest.approx(EXPECTED["unfinished"]["weight_sum"])
    run = agents.resume(folder, quiet=True)
    assert run.comparison.scores["agent"]["throughput_kbps"].tolist() == EXPECTED["run"]


@pytest.mark.parametrize("name", RUNS)
def test_unfinished_run_ends_as_it_would_have(tmp_path, name):
    run = agents.resume(shutil.copytree(STORED / name, tmp_path / name), quiet=True)
    assert weight_sum(run.agent) == pytest.approx(EXPECTED[name]["weight_sum"], rel=1e-4)
    assert run.comparison.scores["agent"]["value"][0] == pytest.approx(EXPECTED[name]["values"])


@pytest.mark.parametrize("kind", ["stream", "broadcast"])
def test_agent_acts_as_it_did(kind):
    old = {"old": STORED / f"{kind}-agent"}
    report = baselines.compare_episodes(old, kind, 2, frames=8, subscribers=30, optimum=False)
    assert report.scores["old"]["value"][0] == pytest.approx(EXPECTED[f"{kind}-agent"])


@pytest.mark.parametrize("env_id", EXPECTED["envs"])
def test_gymnasium_spec_and_pickled_environment(objects, env_id):
    stepped, next_episode, seeded = EXPECTED["envs"][env_id]
    spec = json.dumps(json.loads((STORED / "specs.json").read_text())[env_id])
    made = gym.make(gym.envs.registration.EnvSpec.from_json(spec))
    assert made.reset(seed=0)[0].sum() == pytest.approx(seeded)
    env = objects["envs"][env_id]
    action = env.action_space.low if "Margins" in env_id else 0
    assert env.step(action)[0].sum() == pytest.approx(stepped)
    assert env.reset()[0].sum() == pytest.approx(next_episode)


def test_pickled_objects(objects):
    cell = wimax_env.load_cell(STORED / "broadcast_cell.json")
    assert objects["cell"] == cell
    assert objects["optimum"] == baselines.optimum(cell)
    assert baselines.solve(cell, objects["rule"]).layers == [3, 2]
    assert objects["settings"].command().startswith("wimax train --env stream --subscribers 8")
    summary = objects["comparison"].summary()
    assert summary["agent"]["throughput_kbps"] == pytest.approx(sum(EXPECTED["run"][0]) / 10)


@pytest.mark.parametrize("name", RUNS)
def test_pickled_agent_acts_as_it_did(objects, name):
    settings = json.loads((STORED / name / "settings.json").read_text())["settings"]
    names = ("subscribers", "relays", "bandwidth_khz", "frames", "programmes")
    arguments = {key: settings[key] for key in names if settings[key]}
    seed = 2011 if settings["frames"] is None else 0
    report = baselines.compare_episodes(
        {"old": objects["agents"][name]},
        settings["env"],
        settings["eval_cases"],
        seed=seed,
        **arguments,
    )
    assert report.scores["old"]["value"][0] == pytest.approx(EXPECTED[name]["values"])
