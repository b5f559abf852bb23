from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from support import assert_resumes_as_if_unbroken

import agents
import baselines
from agents.runs.variety import draw_channel
from wimax_env import Channel, InputError, decode_observation

pytestmark = pytest.mark.usefixtures("blank_pictures", "untimed")

STREAM = {
    "env": "stream",
    "algo": "value",
    "subscribers": (20,),
    "bandwidth_khz": (1000,),
    "frames": 12,
}
BROADCAST = {
    "env": "broadcast",
    "subscribers": (20,),
    "bandwidth_khz": (3000,),
    "frames": 6,
    "programmes": 2,
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "steps", "cases"),
    [(STREAM | {"frames": 30}, 40_000, 60), (BROADCAST | {"frames": 30}, 20_000, 60)],
)
def test_it_learns(tmp_path, scenario, steps, cases):
    settings = agents.TrainSettings(**scenario, steps=steps, eval_cases=cases)
    comparison = agents.train(settings, tmp_path, quiet=True).comparison
    assert comparison.interval("agent", "untrained").low > 0
    assert comparison.interval("agent", "myopic").low > 0
    assert agents.load(tmp_path).trained_for["env"] == scenario["env"]


@pytest.mark.parametrize(
    "scenario",
    [STREAM | {"imitation_steps": 2048}, pytest.param(BROADCAST, marks=pytest.mark.slow)],
)
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, monkeypatch, scenario):
    settings = agents.TrainSettings(**scenario, steps=4096, variety=True, eval_cases=2)
    assert_resumes_as_if_unbroken(settings, tmp_path, monkeypatch)


@pytest.mark.filterwarnings("ignore:.*no effect")  # a drawn channel sets every constant
@pytest.mark.parametrize("env_id", ["WimaxStream-v0", "WimaxBroadcast-v0"])
def test_forked_episodes_go_on_alike(env_id):
    envs = gym.make_vec(env_id, 2, subscribers=15, **draw_channel(np.random.default_rng(1), 0))
    _, info = envs.reset(seed=0)
    envs.step(info["action_mask"].argmax(axis=1))
    envs.batch.copy_rows(slice(1), slice(1, 2))
    for _ in range(60):
        observations, rewards, *_ = envs.step(envs.action_masks().argmax(axis=1))
        assert (observations[0] == observations[1]).all()
        assert rewards[0] == rewards[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rival", "cases"), [("stream", "cautious", 40), ("broadcast", "expected", 8)]
)
def test_the_pretrained_agent_leads_by_what_it_learned(name, rival, cases):
    blank = agents.load(name)
    learned = blank.network.risk if name == "stream" else blank.network
    with torch.no_grad():
        for weight in learned.parameters():
            weight.zero_()
    report = baselines.compare_episodes(
        {"agent": name, "blank": blank}, name, cases, seed=1000, frames=40
    )
    assert report.interval("agent", rival).low > 0
    assert report.mean("agent") > 1.04 * report.mean("myopic" if name == "stream" else "backoff")
    assert report.mean("blank") < report.mean(rival)


@pytest.mark.parametrize("name", ["stream", "broadcast"])
def test_agents_act_from_the_observation_alone(name, monkeypatch):
    def forbidden(*args, **kwargs):
        raise AssertionError("an agent asked for help")

    for solver in (
        "exact.dynamic._solve",
        "exact.dynamic._solve_pruned",
        "exact.dynamic._solve_rows",
        "exact.dynamic._solve_problem",
        "heuristics.broadcast.fill_greedily",
        "heuristics.greedy._run",
    ):
        monkeypatch.setattr(f"baselines.{solver}", forbidden)
    sizes = {"programmes": 11} if name == "broadcast" else {}
    agent = agents.load(name)
    env = gym.make(f"Wimax{name.title()}-v0", subscribers=70, relays=9, frames=3, **sizes)
    observation, _ = env.reset(seed=0)
    total, over = 0.0, False
    while not over:
        action = agent.predict(observation)[0]
        forgetful = agents.Agent(agent.network)
        (agent.network.risk if name == "stream" else agent.network).memo.clear()
        assert forgetful.predict(observation)[0] == action
        observation, reward, over, _, info = env.step(action)
        total += reward
        assert not info["illegal_action"]
    assert total > 0


@pytest.mark.parametrize("name", ["stream", "broadcast"])
def test_cells_with_nobody_in_them(name):
    env = gym.make(f"Wimax{name.title()}-v0", subscribers=0)
    assert agents.load(name).predict(env.reset(seed=0)[0])[0] == env.action_space.n - 1


def test_fine_tuning_starts_from_the_pretrained_agent(tmp_path):
    settings = agents.TrainSettings(**STREAM, steps=0, fine_tune=True, eval_cases=2)
    own = agents.train(settings, tmp_path, quiet=True).agent.network.state_dict()
    for name, weight in agents.load("stream").network.state_dict().items():
        assert torch.equal(own[name], weight)


def test_an_older_fine_tuning_goes_on_only_from_its_checkpoint(tmp_path):
    settings = agents.TrainSettings(**STREAM, steps=0, fine_tune=True, eval_cases=2, recipe=1)
    with pytest.raises(InputError, match="no longer ships"):
        agents.train(settings, tmp_path / "new", quiet=True)

    settings = replace(settings, steps=2048, fine_tune=False)
    folder = agents.train(settings, tmp_path / "old", quiet=True).folder
    text = (folder / "settings.json").read_text()
    assert '"fine_tune": false' in text
    (folder / "settings.json").write_text(text.replace('"fine_tune": false', '"fine_tune": true'))
    assert agents.resume(folder, quiet=True).agent.network.architecture.foresight == 64


def test_training_meets_cities_and_still_fast_and_jumping_channels():
    rng = np.random.default_rng(0)
    drawn = [draw_channel(rng, logged_share=0.3) for _ in range(100)]
    correlations = [getattr(each.get("channel"), "correlation", 0.5) for each in drawn]
    assert min(correlations) < 0.2
    assert max(correlations) > 0.999
    assert any(each.get("generator") == "urban" for each in drawn)
    changes = [np.abs(np.diff(e["traces"].files[0].stretches[0])) for e in drawn if e["traces"]]
    assert any((each == 0).mean() > 0.85 and each[each > 0].mean() > 4 for each in changes)


def play_frame(env, act):
    """Play a broadcast of one frame. Returns its reward and its number of steps."""
    observation, _ = env.reset(seed=3)
    total, steps, over = 0.0, 0, False
    while not over:
        observation, reward, over, _, info = env.step(act(observation, steps))
        assert not info["illegal_action"]
        total, steps = total + reward, steps + 1
    return total, steps


def test_planning_once_earns_what_scoring_each_step_does_in_fewer_steps():
    env = gym.make("WimaxBroadcast-v0", frames=1)
    planning, scoring = agents.load("broadcast"), agents.load("broadcast")
    scoring.network.architecture = replace(scoring.network.architecture, plans=False)
    planned, few = play_frame(env, lambda seen, _: planning.predict(seen)[0])
    scored, many = play_frame(env, lambda seen, _: scoring.predict(seen)[0])
    assert planned == pytest.approx(scored, rel=0.01)
    assert few < 0.8 * many


def test_the_broadcast_agent_goes_on_where_others_left_its_plan():
    env = gym.make("WimaxBroadcast-v0", frames=1)
    agent = agents.load("broadcast")
    alone, _ = play_frame(env, lambda seen, _: agent.predict(seen)[0])
    # Action 0 sends a layer with the most robust modulation, which takes much of the budget.
    disturbed, _ = play_frame(env, lambda seen, step: agent.predict(seen)[0] if step else 0)
    assert 0.8 * alone < disturbed < alone


def test_later_costs_vanish_while_no_report_changes():
    def largest_cost(channel):
        env = gym.make("WimaxBroadcast-v0", subscribers=20, channel=channel)
        env.reset(seed=0)
        for _ in range(5):
            observation = env.step(env.action_space.n - 1)[0]
        network = agents.load("broadcast").network
        return network(network.features(decode_observation(observation[None]))).abs().max()

    assert largest_cost(Channel(correlation=1, speed_m_per_frame=0)) == 0
    assert largest_cost(Channel()) > 0.01
