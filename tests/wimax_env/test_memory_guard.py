"""The limits of control groups, read from folders laid out as Linux does."""

import pytest

from wimax_env.checks import cgroup_limits

V1 = "memory.limit_in_bytes"


@pytest.mark.parametrize(
    ("membership", "files", "limits"),
    [
        ("0::/\n", {"memory.max": "500\n"}, [500]),
        ("0::/job/step\n", {"job/memory.max": "400\n", "job/step/memory.max": "max\n"}, [400]),
        ("5:cpu,cpuacct:/a\n4:memory:/docker/a\n0::/\n", {f"memory/{V1}": "300\n"}, [300]),
        ("4:memory:/slurm/job\n", {f"memory/slurm/job/{V1}": "2", f"memory/{V1}": "9"}, [2, 9]),
        ("4:memory:/mine\n", {f"memory/other/{V1}": "2"}, []),
        (None, {}, []),
    ],
)
def test_limits(tmp_path, membership, files, limits):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    if membership:
        (tmp_path / "cgroup").write_text(membership)
    assert cgroup_limits(tmp_path / "cgroup", tmp_path) == limits
