"""Every declared argument is a flag of train, evaluate and sweep, also in a user's own kind."""

import json
import sys

import gymnasium as gym
import pytest

import agents
import baselines
from agents.cli.commands import parse
from wimax_env import Channel
from wimax_env.envs.kinds import KINDS

pytestmark = pytest.mark.usefixtures("blank_pictures")

OWN_KIND = """
from dataclasses import dataclass
import baselines, wimax_env

@dataclass(kw_only=True)
class Scenario(wimax_env.MulticastScenario):
    fee: float = wimax_env.argument(0.0, "for each cell.", limits=(0, 9))
    charged: bool = wimax_env.argument(True, "whether the fee is due.")

class Batch(wimax_env.MulticastBatch):
    scenario_class = Scenario

    def step(self, actions):
        playing = ~self.state.cells["terminated"]
        out = super().step(actions)
        ended = playing & out.reports["terminated"]
        out.reports["reward"] -= self.scenario.fee * self.scenario.charged * ended
        return out

class Nobody(baselines.Reference):
    def order(self, frame):
        return []

references = wimax_env.References((Nobody,), listed=("greedy",), closing=(Nobody,))
wimax_env.register_kind(wimax_env.Kind("fees", "Fees-v0", Batch, references=references))
"""
TINY = ("--subscribers", 5, "--steps", 0, "--width", 4, "--eval-cases", 3)


@pytest.fixture
def own_kind(tmp_path, monkeypatch):
    (tmp_path / "fees_kind.py").write_text(OWN_KIND)
    monkeypatch.syspath_prepend(tmp_path)
    yield "--env", "fees_kind:fees"
    del KINDS["fees"], gym.registry["Fees-v0"], sys.modules["fees_kind"]


def value(folder, policy):
    return json.loads((folder / "results.json").read_text())["policies"][policy]["value"]


@pytest.mark.parametrize("command", ["train", "evaluate", "sweep"])
def test_flags_reach_the_scenario(command):
    flags = "--env broadcast --zipf-exponent 2 --device-layers 1 3 --channel shadowing_db=3"
    scenario = parse([command, *flags.split()]).scenario()
    assert (scenario.zipf_exponent, scenario.device_layers) == (2, (1, 3))
    assert scenario.channel == Channel(shadowing_db=3)


def test_evaluate_plays_what_python_plays(wimax, tmp_path):
    flags = "--env broadcast --frames 2 --subscribers 9 --zipf-exponent 3 --channel shadowing_db=1"
    assert wimax("evaluate", "greedy", *flags.split(), "--cases", 2, "--out", "out")[0] == 0
    arguments = {"frames": 2, "subscribers": 9, "zipf_exponent": 3, "channel": {"shadowing_db": 1}}
    report = baselines.compare_episodes(["greedy"], "broadcast", 2, **arguments)
    assert value(tmp_path / "out", "greedy") == report.mean("greedy")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--zipf-exponent 1", "allowed only with --env WimaxBroadcast-v0"),
        ("--env broadcast --zipf-exponent -1", "zipf_exponent must be a number from 0 to 100"),
        ("--channel shadowing_db", "takes NAME=VALUE"),
        ("--channel shadowing_db=much", "shadowing_db has a value of the wrong type"),
        ("--channel shadow=3", "unknown channel constant 'shadow'"),
        ("--own-arguments fee=1", "unknown argument of WimaxMulticast-v0 'fee'"),
    ],
)
def test_a_wrong_flag_names_its_cause(wimax, flags, message):
    status, _, error = wimax("evaluate", *flags.split())
    assert status == 2
    assert message in error


def test_settings_take_a_channel_as_python_has_it():
    settings = agents.TrainSettings(channel={"shadowing_db": 3})
    assert "--channel shadowing_db=3" in settings.command()
    assert agents.TrainSettings(channel=Channel(attenuation=2)).scenario().channel.attenuation == 2


def test_an_own_kinds_arguments_and_references(wimax, own_kind, tmp_path):
    evaluate = ("evaluate", *own_kind, "--cases", 2, "--fee", 2)
    assert (
        wimax(*evaluate, "--out", "due")[0]
        == wimax(*evaluate, "--no-charged", "--out", "free")[0]
        == 0
    )
    assert (value(tmp_path / "due", "Nobody"), value(tmp_path / "free", "Nobody")) == (-2, 0)
    assert "fee must be a number from 0 to 9" in wimax("evaluate", *own_kind, "--fee", 10)[2]

    assert wimax("train", *own_kind, *TINY, "--fee", 3, "--folder", "run")[0] == 0
    assert agents.resume(tmp_path / "run", quiet=True).comparison.mean("Nobody") == -3
    assert (
        "keeps its own_arguments"
        in wimax("train", *own_kind, "--fee", 4, "--resume", "--folder", "run")[2]
    )


@pytest.mark.slow
def test_a_sweep_varies_an_own_argument(wimax, own_kind, tmp_path):
    assert (
        wimax("sweep", *own_kind, *TINY, "--seeds", 0, "--grid", "fee=1,2", "--folder", "all")[0]
        == 0
    )
    assert [value(tmp_path / "all" / f"fee={fee}" / "seed0", "Nobody") for fee in (1, 2)] == [
        -1,
        -2,
    ]
