"""Ray, RLlib and TorchRL. Each runs in a network namespace that has only loopback (Linux)."""

import os
import shlex
import subprocess
import sys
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
