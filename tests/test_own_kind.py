"""The test of the design: a kind with its own reward, reference and network."""

import json
from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from support import assert_resumes_as_if_unbroken

import agents
import baselines
import wimax_env
from agents.runs.recipes import RECIPES, find_recipe
from agents.runs.task import Task
from wimax_env.envs.kinds import KINDS

pytestmark = pytest.mark.usefixtures("blank_pictures")


@dataclass(kw_only=True)
class TolledScenario(wimax_env.MulticastScenario):
    toll: float = wimax_env.argument(2.0, "the cost of each pick below CQ 4.", limits=(0, 10))


class TolledBatch(wimax_env.MulticastBatch):
    scenario_class = TolledScenario

    def step(self, actions):
        weak = [
            action < (cell := self.frame(row).cell).size and cell.cqs[action] < 4
            for row, action in enumerate(actions)
        ]
        out = super().step(actions)
        out.reports["reward"] -= self.scenario.toll * np.array(weak)
        return out


class StrongLinksOnly(baselines.Reference):
    def order(self, frame):
        order = np.argsort(-frame.cell.cqs, kind="stable")
        return order[frame.cell.cqs[order] >= 4]


@dataclass(frozen=True)
class TollArchitecture:
    width: int = 16


class TollNetwork(agents.Network):
    """Scores each SS by its CQ alone, and stop by 0. It also returns a value, for PPO."""

    architecture_class = TollArchitecture

    def __init__(self, architecture):
        super().__init__(architecture)
        width = architecture.width
        self.layers = torch.nn.Sequential(
            torch.nn.Linear(1, width), torch.nn.ReLU(), torch.nn.Linear(width, 2)
        )

    def forward(self, observations):
        parts = wimax_env.decode_observation(observations)
        legal = torch.as_tensor(parts["legal"])
        scores, worths = self.layers(torch.tensor(parts["cq"][..., None] - 3.5).float()).unbind(-1)
        logits = torch.nn.functional.pad(scores.masked_fill(~legal, -1e8), (0, 1))
        return logits, (worths * legal).mean(dim=1)

    def acting_logits(self, observations, allowed):
        return self(observations)[0].detach().numpy()


@pytest.fixture
def settings():
    references = wimax_env.References(against=("greedy", StrongLinksOnly), closing=("greedy",))
    kind = wimax_env.Kind("tolled", "Tolled-v0", TolledBatch, references=references)
    wimax_env.register_kind(replace(kind, training=kind.training._replace(validation_cases=4)))
    stages = [
        agents.Stage.imitate(StrongLinksOnly, counted_by="imitation_steps"),
        agents.Stage.reinforce(n_epochs=1),
    ]
    agents.register_recipe("tolled", {"links": agents.Algorithm(TollNetwork, stages, ["width"])})
    yield agents.TrainSettings(env="tolled", subscribers=(6,), width=8, eval_cases=30)
    del KINDS["tolled"], gym.registry["Tolled-v0"]
    RECIPES.pop("tolled", None)


def test_it_learns_is_stored_and_is_compared(settings, tmp_path, wimax):
    settings = replace(settings, steps=0, imitation_steps=4096, learning_rate=0.3)
    report = agents.train(settings, tmp_path / "run", quiet=True).comparison
    assert set(report.scores) == {"agent", "greedy", "StrongLinksOnly", "untrained"}
    assert report.interval("agent", "untrained").low > 0
    assert report.interval("agent", "greedy").low > 0
    assert report.mean("agent") == pytest.approx(report.mean("StrongLinksOnly"), rel=0.1)

    stored = json.loads((tmp_path / "run" / "agent.json").read_text())
    assert (stored["network"], stored["architecture"]) == ("TollNetwork", {"width": 8})
    loaded = agents.load(tmp_path / "run")
    assert loaded.trained_for == {"env": "tolled"}
    again = baselines.compare_episodes({"loaded": loaded}, "tolled", 30, subscribers=6)
    assert again.mean("loaded") == report.mean("agent")
    status, output, _ = wimax("evaluate", "run", "--env", "tolled", "--toll", 3, "--cases", 3)
    assert status == 0
    assert "StrongLinksOnly" in output


def test_it_resumes_as_if_it_had_never_stopped(settings, tmp_path, monkeypatch):
    settings = replace(settings, steps=2048, imitation_steps=2048, eval_cases=2)
    assert_resumes_as_if_unbroken(settings, tmp_path, monkeypatch)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"depth": 1}, "--depth has no effect in Tolled-v0"),
        ({"imitation_steps": 1, "variety": True}, "--variety has no effect"),
        ({"algo": "ppo"}, "allowed: links"),
    ],
)
def test_its_recipe_says_which_settings_apply(settings, changes, message):
    with pytest.raises(wimax_env.InputError, match=message):
        replace(settings, **changes).check()


def test_a_kind_on_the_same_batch_does_not_take_its_recipe(settings):
    assert "links" not in find_recipe(wimax_env.Kind("twin", "Twin-v0", TolledBatch))


def test_a_network_without_values_is_refused_before_a_folder_is_made(settings, tmp_path):
    class LogitsOnly(TollNetwork):
        def forward(self, observations):
            return super().forward(observations)[0]

    agents.register_recipe(
        "tolled", {"links": agents.Algorithm(LogitsOnly, [agents.Stage.reinforce()], ["width"])}
    )
    with pytest.raises(wimax_env.InputError, match=r"must return \(logits, values\)"):
        agents.train(settings, tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_without_a_recipe_it_takes_that_of_its_base_class(settings):
    del RECIPES["tolled"]
    inherited = agents.TrainSettings(env="tolled")
    assert (inherited.algo, inherited.algorithm.network) == ("maskable_ppo", "shared")
    task = Task(inherited)
    assert "never stops while an SS fits" in task.notes[-1]
    assert task.unit == "reward"


@pytest.mark.parametrize(
    ("network", "stage", "message"),
    [
        (TollNetwork, agents.Stage.imitate(counted_by="imitation_steps"), 'counted by "steps"'),
        (TollNetwork, agents.Stage.reinforce("dqn"), "SB3's own MLP"),
        (None, agents.Stage.imitate(), "needs a network"),
    ],
)
def test_a_recipe_that_cannot_work_is_refused(settings, network, stage, message):
    with pytest.raises(wimax_env.InputError, match=message):
        agents.register_recipe("tolled", {"links": agents.Algorithm(network, [stage])})
