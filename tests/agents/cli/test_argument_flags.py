"""Every declared argument is a flag of train, evaluate and sweep, also in a user's own kind."""

import json
import re
import shlex
import sys

import gymnasium as gym
import pytest

import agents
import baselines
from agents.cli.commands import COMMANDS, parse
from agents.runs.scenario_settings import BUILT_IN_ARGUMENTS, flag_name, flags_of
from wimax_env import BUILT_IN_KINDS, Channel
from wimax_env.envs.kinds import KINDS

pytestmark = pytest.mark.usefixtures("blank_pictures")

OWN_KIND = """
from dataclasses import dataclass
import baselines, wimax_env

@dataclass(kw_only=True)
class Scenario(wimax_env.MulticastScenario):
    fee: float = wimax_env.argument(0.0, "for each cell.", limits=(0, 9))
    charged: bool = wimax_env.argument(True, "whether the fee is due.")
    # Each of these has the name of a flag that some command has, or of another kind's argument.
    jobs: int = wimax_env.argument(1, "how often the fee is due.")
    width: float = wimax_env.argument(1.0, "of a receipt.", alias="--seed")
    bandwidth: float = wimax_env.argument(1.0, "of the till.")
    help: str = wimax_env.argument("none", "at the till.")
    optimum: bool = wimax_env.argument(False, "the best till.")
    bands: float = wimax_env.argument(0.5, "around a receipt.")
    fairness: bool = wimax_env.argument(True, "one queue.")

class Batch(wimax_env.MulticastBatch):
    scenario_class = Scenario

    def step(self, actions):
        playing = ~self.state.cells["terminated"]
        out = super().step(actions)
        ended = playing & out.reports["terminated"]
        fee = self.scenario.fee * self.scenario.charged
        out.reports["reward"] -= fee * self.scenario.jobs * ended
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


def help_text(capsys, *words):
    with pytest.raises(SystemExit, match="0"):
        parse([*words, "--help"])
    return capsys.readouterr().out


def listed_flags(text):
    return set(re.findall(r"^  (?:--[\w-]+, )?(--[\w-]+)", text, re.MULTILINE))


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


def test_a_form_is_read_by_the_kind_of_the_suite(wimax):
    error = wimax("evaluate", "--suite", "broadcast-v1", "--form", "margins=maybe")[2]
    assert "margins has a value of the wrong type: 'maybe'" in error


def test_settings_take_a_channel_as_python_has_it():
    settings = agents.TrainSettings(channel={"shadowing_db": 3})
    assert "--channel shadowing_db=3" in settings.command()
    settings = agents.TrainSettings(generator="path_loss", channel=Channel(attenuation=2))
    assert settings.scenario().channel.attenuation == 2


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


@pytest.mark.parametrize("command", ["train", "evaluate", "sweep"])
def test_an_own_argument_may_have_the_name_of_any_flag(own_kind, command):
    jobs, width = ("--env-jobs", "--width") if command == "evaluate" else ("--jobs", "--env-width")
    optimum = "--env-optimum" if command == "evaluate" else "--optimum"
    flags = f"{jobs} 3 {width} 0.5 {optimum} --env-bandwidth 7 --env-help me --bandwidth 900"
    parsed = parse([command, *own_kind, *flags.split(), "--bands", "1.5", "--no-fairness"])
    own = {"jobs": 3, "width": 0.5, "optimum": True, "bandwidth": 7, "help": "me", "bands": 1.5}
    assert parsed.scenario_flags() == own | {"fairness": False, "bandwidth_khz": (900,)}


def test_an_own_jobs_stands_beside_the_commands(wimax, own_kind, tmp_path, capsys, caplog):
    flags = ["evaluate", *own_kind, "--cases", "2", "--fee", "2", "--env-jobs", "3", "--jobs", "1"]
    assert parse(flags).jobs == 1
    assert not caplog.text
    parse(["evaluate", *own_kind, "--jobs", "3"])
    assert "--jobs is the command's flag; that of fees is --env-jobs" in caplog.text
    assert wimax(*flags, "--out", "out")[0] == 0
    assert value(tmp_path / "out", "Nobody") == -6
    text = help_text(capsys, "evaluate", *own_kind)
    assert re.search(r"^  --env-jobs N +how often the fee is due. Unset: 1.$", text, re.MULTILINE)
    assert "--charged, --no-charged" in text


@pytest.mark.parametrize("kind", BUILT_IN_KINDS, ids=lambda kind: kind.name)
@pytest.mark.parametrize("command", ["train", "evaluate"])
def test_help_is_short_and_lists_one_environments_arguments(command, kind, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    text = help_text(capsys, command, "--env", kind.name)
    assert len(text.splitlines()) < 100
    assert max(map(len, text.splitlines())) <= 80
    assert text.index("Examples:") < text.index("Most used:") < text.index("With --env")
    for name in BUILT_IN_ARGUMENTS:
        assert (flag_name(name) in listed_flags(text)) == (name in flags_of(kind.scenario_class))


@pytest.mark.parametrize("command", ["train", "evaluate", "sweep"])
def test_some_help_lists_each_flag_and_its_examples_parse(command, own_kind, capsys):
    texts = [help_text(capsys, command, "--env", kind.name) for kind in BUILT_IN_KINDS]
    texts.append(help_text(capsys, command, *own_kind))
    assert set(map(flag_name, flags_of(COMMANDS[command]))) - listed_flags("".join(texts)) <= {
        "--policies"  # positional
    }
    assert help_text(capsys, command) == texts[0]
    examples = re.findall(r"^  wimax (.*?)(?:  |$)", texts[0], re.MULTILINE)
    assert {type(parse(shlex.split(example))) for example in examples} == {COMMANDS[command]}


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
