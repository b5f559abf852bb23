"""Training on a user's own reward and on their own channel."""

import json
from dataclasses import replace

import numpy as np
import pytest

import agents
import baselines
from agents.learning.training import build_learners, untrained_network
from agents.runs.folder import with_absolute_paths
from agents.runs.task import Task
from baselines.evaluation.cases import standard_cases
from baselines.evaluation.caveats import seen_in_training
from wimax_env import InputError, Links

pytestmark = pytest.mark.usefixtures("blank_pictures", "untimed")

SMALL = agents.TrainSettings(subscribers=(8,), bandwidth_khz=(2000,), steps=2048, eval_cases=10)


def thrift(outcome):
    """Every pick loses, in a unit far from that of the built-in reward."""
    return -1000 * outcome.used_khz


def not_a_number(outcome):
    return float("nan")


def test_maskable_ppo_learns_to_stop_under_an_own_reward(tmp_path):
    settings = replace(SMALL, reward=f"{__name__}:thrift", width=8, depth=1, steps=12_288)
    report = agents.train(replace(settings, learning_rate=0.01), tmp_path, quiet=True).comparison
    assert 0.2 * report.mean("untrained") < report.mean("agent") <= 0
    assert agents.load(tmp_path).trained_for["reward"] == settings.reward
    assert report.warnings == []
    (warning,) = baselines.compare_episodes([tmp_path], "multicast", 2, subscribers=8).warnings
    assert warning.endswith(f"--reward {settings.reward}")
    assert agents.resume(tmp_path, quiet=True).comparison.mean("agent") == report.mean("agent")


@pytest.mark.parametrize(
    ("env", "algo"),
    [
        pytest.param("reuse", "ppo", marks=pytest.mark.slow),
        ("multicast", "a2c"),
        ("stream", "dqn"),
        ("stream", None),
    ],
)
def test_each_learner_gets_the_own_reward_at_a_size_near_1(env, algo):
    settings = replace(SMALL, env=env, algo=algo, reward=f"{__name__}:thrift")
    played = build_learners(Task(settings), untrained_network(settings))[0].model.env
    played.seed(0)
    played.reset()
    steps = [played.step(np.stack(played.env_method("action_masks")).argmax(1)) for _ in range(10)]
    rewards = np.array([step[1] for step in steps])
    assert 0.3 < -rewards[rewards != 0].mean() < 3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--imitation-steps 5", "cannot train the imitation stage"),
        ("--env reuse", "use --algo ppo or a2c or dqn"),
        ("--env stream --algo value", "cannot train the value stage"),
        ("--env broadcast --fine-tune", "a learner of your own"),
        (f"--reward {__name__}:not_a_number", "nan"),
    ],
)
def test_a_reward_that_cannot_be_trained_on_is_refused(wimax, tmp_path, flags, message):
    status, _, errors = wimax("train", "--reward", f"{__name__}:thrift", *flags.split())
    assert status == 2
    assert message in errors.lower()
    assert not list(tmp_path.iterdir())


def draw_links(rng, frames=6):
    return Links(rng.normal(12, 5, (frames, 6, 2)), [25])


WALKS = [draw_links(np.random.default_rng(seed)) for seed in range(8)]
SHORT = draw_links(np.random.default_rng(0), frames=2)


@pytest.mark.parametrize("env", ["stream", pytest.param("broadcast", marks=pytest.mark.slow)])
def test_fine_tuning_on_links(tmp_path, monkeypatch, env):
    monkeypatch.chdir(tmp_path)
    links = f"{__name__}:WALKS"
    settings = agents.TrainSettings(
        env=env, algo="value", fine_tune=True, links=links, steps=2048, eval_cases=2
    )
    agent = agents.train(replace(settings, bandwidth_khz=(600,)), "run", quiet=True).agent
    before = agents.load(env).network.state_dict()
    assert any((before[name] != now).any() for name, now in agent.network.state_dict().items())
    roles = json.loads((tmp_path / "run" / "split.json").read_text())["links"]
    train, validation, test = ({each for _, each in listed} for listed in roles.values())
    assert (len(train), len(validation), len(test), len(train | validation | test)) == (5, 1, 2, 8)
    assert agent.seen == train | validation
    cases = standard_cases(settings.kind, {"links": WALKS[0]}, 1)
    assert list(seen_in_training("it", agent, cases)) == ["it was trained on 1 of these Links: 0"]

    monkeypatch.setitem(globals(), "WALKS", WALKS[::-1])
    monkeypatch.chdir(tmp_path / "run")
    with pytest.raises(InputError, match="has changed since this run began"):
        agents.resume(".", quiet=True)


@pytest.mark.slow
def test_a_run_that_found_nothing_to_learn_says_so(tmp_path):
    settings = agents.TrainSettings(
        env="broadcast", fine_tune=True, links=f"{__name__}:WALKS", steps=1, eval_cases=1
    )
    notes = agents.train(settings, tmp_path, quiet=True).comparison.notes
    assert any("learned nothing" in note for note in notes)


def test_a_path_of_links_is_stored_whole(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "walks.npz").touch()
    for given, stored in (("walks.npz", str(tmp_path / "walks.npz")), ("mine:walks",) * 2):
        assert with_absolute_paths(agents.TrainSettings(env="stream", links=given)).links == stored


def test_short_links(tmp_path):
    links = f"{__name__}:SHORT"
    with pytest.raises(InputError, match="links of at least 4 frames, got 2"):
        Task(agents.TrainSettings(env="broadcast", links=links))
    task = Task(agents.TrainSettings(env="stream", algo="ppo", links=links))
    assert build_learners(task, None)[0].model.env.batch.scenario.frames == 2
    assert task.notes[-1].startswith("validation uses the training episodes")


def test_links_from_a_function_beside_variety():
    links = f"{__name__}:draw_links"
    task = Task(agents.TrainSettings(env="stream", links=links, imitation_steps=1, variety=True))
    ((_, other),) = task.mixed_scenarios()
    assert task.environment(1).batch.scenario.links is draw_links
    assert task.environment(1, **other).batch.scenario.links is None


MINE = """
import numpy as np, wimax_env
walks = [wimax_env.Links(np.full((3, 4, 1), 5.0 + level)) for level in range(8)]
def served(outcome):
    return outcome.satisfied.sum()
"""


@pytest.mark.slow
def test_a_sweep_trains_on_links_under_an_own_reward(wimax, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE)
    monkeypatch.syspath_prepend(tmp_path)
    own = ["--env", "stream", "--links", "mine:walks", "--reward", "mine:served"]
    assert "grid setting" in wimax("sweep", *own, "--grid", "links=a,b")[2]
    assert wimax("sweep", *own, "--steps", 0, "--seeds", 0, "--eval-cases", 2)[0] == 0
    assert len(agents.load(tmp_path / "runs" / "sweep" / "agent" / "seed0").seen) == 6
