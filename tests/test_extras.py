"""Other RL libraries. Each runs in a network namespace that has only loopback (Linux)."""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.extras


def offline(script, folder):
    environment = {
        **os.environ,
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # makes Ray use loopback for its own address
        "COLUMNS": "160",
    }
    # Its own process namespace too, so that nothing which Ray started outlives the test.
    command = [
        "unshare",
        "-rnpf",
        "--mount-proc",
        "--kill-child",
        "bash",
        "-ec",
        f"ip link set lo up\n{script}",
    ]
    # Ray leaves a note of its cluster, which would misdirect later runs. Sockets need a short path.
    with tempfile.TemporaryDirectory() as environment["RAY_TMPDIR"]:
        result = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, timeout=500
        )
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-4000:]
    return result.stdout


@pytest.mark.parametrize("name", ["torchrl_masks", "rllib_masks"])
def test_example(name, root, tmp_path):
    script = shlex.quote(str(root / "docs" / "examples" / f"{name}.py"))
    assert "update 1:" in offline(f"python {script}", tmp_path)


def test_torchrl_steps_the_native_vector_environment(tmp_path):
    (tmp_path / "vector.py").write_text(
        """
import gymnasium as gym, wimax_env
from torchrl.envs import GymWrapper
inner = gym.make_vec("WimaxMulticast-v0", 4, subscribers=10, autoreset_mode="SameStep")
batch = GymWrapper(inner, categorical_action_encoding=True).rollout(40, break_when_any_done=False)
print(tuple(batch.shape), bool(batch["next", "done"].any()))
"""
    )
    assert "(4, 40) True" in offline("python vector.py", tmp_path)


def test_sweep_on_a_ray_cluster(tmp_path):
    sweep = "wimax sweep --ray 127.0.0.1:6379 --seeds 0 1 --steps 1 --subscribers 8 --eval-cases 9"
    output = offline(
        "ray start --head --node-ip-address 127.0.0.1 --port 6379 --num-cpus 2 "
        f"--include-dashboard=false --disable-usage-stats\n{sweep}\n{sweep}",
        tmp_path,
    )
    assert "agent (2 seeds)" in output
    assert "2 run(s), 2 already finished" in output
    assert len(list(tmp_path.glob("runs/sweep/agent/seed*/agent.safetensors"))) == 2


def share(folder, label):
    return json.loads((folder / "results.json").read_text())["policies"][label]["share_of_optimum"]


def test_rl_zoo_learns_and_its_folder_is_scored(root, tmp_path):
    settings = shlex.quote(str(root / "docs" / "examples" / "zoo_ppo.yml"))
    offline(
        "python -m rl_zoo3.train --algo ppo --env WimaxMulticastShortlist-v0 -n 250000 --seed 0 "
        f"--gym-packages wimax_env --conf-file {settings} --eval-freq -1 --num-threads 1\n"
        "wimax evaluate zoo=logs/ppo/WimaxMulticastShortlist-v0_1 --cases 500 --out scored",
        tmp_path,
    )
    assert share(tmp_path / "scored", "zoo") > share(tmp_path / "scored", "bgwa_nt")


@pytest.mark.parametrize(("masked", "steps", "least"), [(False, 100_000, 0.93), (True, 4096, 0.7)])
def test_tianshou_trains_and_is_scored(root, tmp_path, masked, steps, least):
    (tmp_path / "run.py").write_text(
        f"""
import sys, baselines, wimax_env
sys.path.append({str(root / "docs" / "examples")!r})
import tianshou_ppo
model = tianshou_ppo.train({steps}, masked={masked})
report = baselines.compare({{"it": model}}, wimax_env.draw_cells(300))
assert report.mean("it", "illegal_picks") == 0
report.save("scored")
"""
    )
    offline("python run.py", tmp_path)
    assert share(tmp_path / "scored", "it") > least


def test_minari_records_and_recovers_bgwas_play(root, tmp_path):
    script = shlex.quote(str(root / "docs" / "examples" / "minari_bgwa.py"))
    output = offline(f"MINARI_DATASETS_PATH=$PWD/sets python {script}", tmp_path)
    assert "20 episodes; the environment is the same: True" in output


@pytest.mark.parametrize("kind", ["Multicast", "Stream", "Broadcast"])
def test_skrl_recognises_the_native_vector_environments(kind, tmp_path):
    (tmp_path / "run.py").write_text(
        f"""
import gymnasium as gym, torch, wimax_env
from skrl.envs.wrappers.torch import wrap_env
env = wrap_env(gym.make_vec("Wimax{kind}-v0", 4, subscribers=10))
env.reset()
print(env.num_envs, tuple(env.step(torch.zeros((4, 1), dtype=torch.int64))[1].shape))
"""
    )
    assert "4 (4, 1)" in offline("python run.py", tmp_path)
