"""Files that a release wrote must open in every later one. Never regenerate tests/stored/."""

import shutil

import agents
import wimax_env


def test_version_1_cell(root, figure2):
    cell = wimax_env.load_cell(root / "tests" / "stored" / "v1" / "cell.json")
    assert (cell, cell.ids[0]) == (figure2, "SS0.1")


def test_version_1_run_loads_and_resumes(root, tmp_path):
    folder = shutil.copytree(root / "tests" / "stored" / "v1" / "run", tmp_path / "run")
    stored = agents.load(folder).network.state_dict()
    run = agents.resume(folder, quiet=True)
    assert all((stored[k] == v).all() for k, v in run.agent.network.state_dict().items())
    assert run.comparison.scores["agent"]["throughput_kbps"].tolist() == [
        [768.0, 1024.0, 640.0, 896.0, 896.0]
    ]
