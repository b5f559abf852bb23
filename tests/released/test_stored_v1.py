"""Files that a release wrote must open in every later one. Never regenerate tests/stored/."""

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

STORED = Path(__file__).parent.parent / "stored" / "v1"
EXPECTED = json.loads((STORED / "expected.json").read_text())


def values(policy):
    cells = wimax_env.draw_cells(10, subscribers=6, bandwidth_khz=600)
    return [baselines.solve(cell, policy).value for cell in cells]


def test_cell(figure2):
    cell = wimax_env.load_cell(STORED / "cell.json")
    assert (cell, cell.ids[0]) == (figure2, "SS0.1")


def test_finished_run_loads_and_resumes(tmp_path):
    folder = shutil.copytree(STORED / "run", tmp_path / "run")
    stored = agents.load(folder).network.state_dict()
    run = agents.resume(folder, quiet=True)
    assert all((stored[k] == v).all() for k, v in run.agent.network.state_dict().items())
    assert run.comparison.scores["agent"]["throughput_kbps"].tolist() == [
        [768.0, 1024.0, 640.0, 896.0, 896.0]
    ]


@pytest.mark.parametrize("name", ["unfinished", "unfinished-ppo"])
def test_unfinished_run_ends_as_it_would_have(tmp_path, name):
    run = agents.resume(shutil.copytree(STORED / name, tmp_path / name), quiet=True)
    total = sum(tensor.abs().sum() for tensor in run.agent.network.state_dict().values())
    assert float(total) == pytest.approx(EXPECTED[name]["weight_sum"], rel=1e-4)
    assert run.comparison.scores["agent"]["value"][0] == pytest.approx(EXPECTED[name]["values"])


def test_sb3_zip_with_the_shared_policy():
    with pytest.warns(UserWarning, match="runs pickle"):
        model = agents.load(STORED / "shared_policy.zip")
    assert values(model) == EXPECTED["shared_policy.zip"]


def test_gymnasium_spec():
    env = gym.make(gym.envs.registration.EnvSpec.from_json((STORED / "spec.json").read_text()))
    assert env.reset(seed=0)[0]["observation"][:26].tolist() == EXPECTED["spec.json"]


def test_pickled_objects():
    objects = pickle.loads((STORED / "objects.pickle").read_bytes())
    assert baselines.solve(objects["cell"], "optimal") == objects["allocation"]
    assert objects["channel"] == wimax_env.Channel(shadowing_db=2)
    assert values(objects["agent"]) == EXPECTED["objects.pickle"]


def test_stream_agent_acts_as_it_did():
    report = baselines.compare_streams({"old": STORED / "stream-agent"}, 2, frames=15)
    assert report.scores["old"]["value"][0] == pytest.approx(EXPECTED["stream-agent"])


def test_results_keep_their_columns_and_values(tmp_path):
    cells = wimax_env.draw_cells(3, subscribers=6, bandwidth_khz=600)
    baselines.compare(["naive"], cells).save(tmp_path)
    for name in ("cases.csv", "results.csv"):
        old, new = (
            list(csv.DictReader((folder / name).read_text().splitlines()))
            for folder in (STORED / "results", tmp_path)
        )
        for was, now in zip(old, new, strict=True):
            assert set(was) <= set(now)
            kept = [key for key in was if not key.startswith(("decision_ms", "low_", "high_"))]
            assert [now[key] for key in kept] == [was[key] for key in kept]
    old, new = (
        json.loads((f / "results.json").read_text()) for f in (STORED / "results", tmp_path)
    )
    assert set(old) <= set(new)
    assert set(old["policies"]["naive"]) <= set(new["policies"]["naive"])
