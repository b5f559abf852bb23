"""Commands refuse early, say what they score, and leave nothing running."""

import os
import re
import resource
import signal
import subprocess
import sys
import time
from importlib import metadata

import gymnasium as gym
import pytest
from support import QUICK

from agents import cli
from agents.cli.commands import COMMANDS
from wimax_env import InputError


def start(*arguments, **options):
    def prepare():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9, 6 * 10**9))

    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=prepare,
        start_new_session=True,
        **options,
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train --subscribers 1000000", "up to 20,000, got 1,000,000"),
        ("train --env stream --frames 1000000000", "cases times frames may be up to"),
        ("train --eval-cases 1000000000", "number of cases may be up to"),
        ("sweep --subscribers 1000000", "up to 20,000"),
        ("evaluate --env stream --cases 1000000", "cases times frames may be up to 10,000,000"),
        ("evaluate --env broadcast --frames 1000000000", "cases times frames"),
        ("evaluate --cases 1000000000", "number of cases may be up to 1,000,000"),
        ("paper --cells 1000000000", "cells must be"),
        *(
            (f"{command} /proc/nowhere/x.png", "cannot write there")
            for command in (
                "evaluate --out",
                "benchmark --out",
                "paper --out",
                "train --folder",
                "sweep --folder",
                "solve a.csv --plot",
                "traces a.csv --plot",
            )
        ),
        ("play --out /proc/nowhere/x.gif", "cannot write there"),
    ],
)
def test_refusals_come_before_any_work(wimax, tmp_path, command, message):
    status, output, errors = wimax(*command.split())
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert not list(tmp_path.iterdir())


def test_batches_past_the_limits_are_refused():
    with pytest.raises(InputError, match="num_envs times max_subscribers may be up to"):
        gym.make_vec("WimaxMulticast-v0", 10**6)
    code = "import gymnasium; gymnasium.make_vec('wimax_env:WimaxMulticast-v0', 200_000)"
    with start("-c", code) as process:
        assert "but this process can spare 3.6 GB" in process.stderr.read()


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("users", "--env multicast --objective users"),
        ("stream", "--env stream --objective throughput"),
        (
            "throughput --env stream --frames 2 --no-optimum",
            "--env multicast --objective throughput",
        ),
        (
            "stream --env stream --frames 2 --interruption-penalty 0",
            "--env stream --objective throughput",
        ),
        ("users --objective users", None),
        ("throughput --subscribers 9", None),
    ],
)
def test_a_report_opens_with_a_mismatched_task(wimax, command, flags):
    first = wimax("evaluate", *command.split(), "--cases", 2)[1].splitlines()[0]
    assert (
        first.endswith(f"the flags that match it are: {flags}")
        if flags
        else first.startswith("Means")
    )


def test_ctrl_c_during_imports_gives_no_traceback(tmp_path):
    code = """
import os, signal, sys
class Interrupter:
    def find_spec(self, name, *_):
        if name == sys.argv[1]:
            try:
                os.kill(os.getpid(), signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("as an extension module would") from None
sys.meta_path.insert(0, Interrupter())
from agents.cli import main
sys.exit(main(["train"]))
"""
    for module in ("numpy", "torch"):
        with start("-c", code, module, cwd=tmp_path) as process:
            assert process.stderr.read() == "wimax: interrupted\n"
        assert process.returncode == 130
    assert not list(tmp_path.iterdir())


def test_ctrl_c_in_a_callback_is_raised_again_without_a_real_signal(monkeypatch, capsys):
    class Interrupted:
        def __del__(self):  # Python swallows what this raises, as in a callback from C
            signal.getsignal(signal.SIGTERM)(signal.SIGTERM, None)

    def run(arguments):
        Interrupted()
        for _ in range(500):
            time.sleep(0.01)
        return 0

    monkeypatch.delattr(os, "kill")
    monkeypatch.setattr(cli, "_run", run)
    assert cli.main([]) == 143
    assert capsys.readouterr().err == "wimax: interrupted\n"


def test_sigterm_to_a_sweep_stops_its_trainers(tmp_path):
    flags = QUICK.command().replace("--seed 0", "").split()[2:]
    with start("-m", "agents.cli", "sweep", *flags, "--steps", 10**8, cwd=tmp_path) as process:
        while not list(tmp_path.glob("runs/sweep/*/*/train.log")):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
        time.sleep(0.2)
        process.terminate()
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 143
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


def test_version(wimax, capsys):
    with pytest.raises(SystemExit, match="0"):
        wimax("--version")
    assert capsys.readouterr().out == f"wimax {metadata.version('wimax-env')}\n"


@pytest.mark.parametrize("command", COMMANDS)
def test_help_reads_plainly(wimax, capsys, command):
    with pytest.raises(SystemExit, match="0"):
        wimax(command, "--help")
    text = capsys.readouterr().out
    assert not re.search(r"None|STR|default:|\[\[", text)
    assert len(re.findall(r"^\w.*:$", text, re.MULTILINE)) >= (2 if command != "train" else 5)


def test_flags_keep_their_released_spellings(wimax, figure2_csv):
    assert wimax("solve", "--bandwidth_khz=80", figure2_csv, "--radio", "None")[0] == 0
