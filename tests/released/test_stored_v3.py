"""What release 17e2a25 wrote must open in every later one. Never regenerate tests/stored/."""

import csv
import json
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import pytest

import agents
import baselines
import wimax_env

pytestmark = pytest.mark.usefixtures("blank_pictures")

STORED = Path(__file__).parent.parent / "stored" / "v3"
EXPECTED = json.loads((STORED / "expected.json").read_text())
FINISHED = EXPECTED["unfinished"]["imitation-reuse"]  # run/ is that run at its end


@pytest.fixture(autouse=True)
def _beside_the_files(monkeypatch):
    monkeypatch.chdir(STORED)  # the runs name their cells and logs by relative paths


@pytest.fixture
def objects():
    return pickle.loads((STORED / "objects.pickle").read_bytes())


def weight_sum(agent):
    return float(sum(tensor.abs().sum() for tensor in agent.network.state_dict().values()))


def test_cells_with_bands():
    cells = wimax_env.load_cells("cells")
    for cell, (checksum, value) in zip(cells, EXPECTED["cells"], strict=True):
        assert cell.checksum() == checksum
        assert baselines.solve(cell, "optimal").value == pytest.approx(value)


def test_finished_run_resumes_with_the_same_split_and_results(tmp_path):
    folder = shutil.copytree("run", tmp_path / "run")
    assert weight_sum(agents.load(folder)) == pytest.approx(FINISHED["weight_sum"])
    agents.resume(folder, quiet=True)
    both = (Path("run"), folder)
    assert (folder / "split.json").read_text() == Path("run/split.json").read_text()
    for name in ("cases.csv", "results.csv"):
        old, new = (csv.DictReader((each / name).read_text().splitlines()) for each in both)
        for was, now in zip(old, new, strict=True):
            kept = [key for key in was if "decision_ms" not in key]
            assert [now[key] for key in kept] == [was[key] for key in kept]
    old, new = (json.loads((each / "results.json").read_text()) for each in both)
    assert set(old) <= set(new)
    assert set(old["policies"]["agent"]) <= set(new["policies"]["agent"])


# imitation-reuse has a learning rate, and value-broadcast a width, that the release ignored.
@pytest.mark.parametrize("name", EXPECTED["unfinished"])
def test_unfinished_run_ends_as_it_would_have(tmp_path, name):
    run = agents.resume(shutil.copytree(f"unfinished/{name}", tmp_path / name), quiet=True)
    then = EXPECTED["unfinished"][name]
    assert weight_sum(run.agent) == pytest.approx(then["weight_sum"], rel=1e-4)
    assert run.comparison.scores["agent"]["value"][0] == pytest.approx(then["values"])


def test_sb3_zip_with_the_shared_policy():
    with pytest.warns(UserWarning, match="runs pickle"):
        model = agents.load("shared_policy.zip")
    cells = wimax_env.draw_cells(10, subscribers=6, bandwidth_khz=600)
    assert [baselines.solve(cell, model).value for cell in cells] == EXPECTED["shared_policy.zip"]


@pytest.mark.parametrize("env_id", EXPECTED["envs"])
def test_gymnasium_spec_and_pickled_environment(objects, env_id):
    stepped, next_episode, seeded = EXPECTED["envs"][env_id]
    spec = json.dumps(json.loads(Path("specs.json").read_text())[env_id])
    made = gym.make(gym.envs.registration.EnvSpec.from_json(spec))
    assert made.reset(seed=0)[0].sum() == pytest.approx(seeded)
    env = objects["envs"][env_id]
    action = env.action_space.low if "Margins" in env_id else 0
    assert env.step(action)[0].sum() == pytest.approx(stepped)
    assert env.reset()[0].sum() == pytest.approx(next_episode)


@pytest.mark.parametrize("env_id", EXPECTED["vectors"])
def test_pickled_vector(objects, env_id):
    envs = objects["vectors"][env_id]
    total = sum(float(envs.step(envs.action_masks().argmax(axis=1))[0].sum()) for _ in range(20))
    assert total == pytest.approx(EXPECTED["vectors"][env_id])


def test_pickled_objects(objects):
    cell = wimax_env.load_cell("cells/0.json")
    assert objects["cell"] == cell
    assert objects["optimum"] == baselines.optimum(cell)
    assert objects["urban"] == wimax_env.Urban(crowds=3)
    assert objects["channel"] == wimax_env.Channel(shadowing_db=2)
    assert baselines.solve(cell, objects["rule"]).value == pytest.approx(EXPECTED["rule"])
    assert "--traces logs" in objects["settings"].command()
    assert objects["comparison"].scores["agent"]["value"][0].tolist() == FINISHED["values"]


def test_pickled_agents_act_as_they_did(objects):
    pickled, then = objects["agents"], EXPECTED["unfinished"]
    tested = wimax_env.load_cell("cells/4.json")
    assert [baselines.solve(tested, pickled["imitation-reuse"]).value] == FINISHED["values"]
    small = {"subscribers": 8, "bandwidth_khz": 500}
    for name, env, count, arguments in [
        ("maskable_ppo", "multicast", 10, {"seed": 2011}),
        ("imitation-stream", "stream", 2, {"frames": 4}),
    ]:
        report = baselines.compare_episodes(
            {"old": pickled[name]}, env, count, **small, **arguments
        )
        assert report.scores["old"]["value"][0] == pytest.approx(then[name]["values"])
