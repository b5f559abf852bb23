import hashlib
import json
import pickle
import shutil
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.evaluation import evaluate_policy
from support import OBJECTIVES, cells, env_for, play

import agents
import baselines
from agents.loading import PRETRAINED
from agents.networks.mlp import MlpArchitecture, MlpNetwork
from baselines.policies.reference import Reference
from wimax_env import Cell, InputError, check_allocation, draw_cells, wrappers
from wimax_env.envs.layout import named_layout


@pytest.fixture(scope="module")
def agent():
    return agents.load("throughput")


@pytest.fixture
def saved(root, tmp_path):
    return shutil.copytree(root / "agents" / "pretrained" / "users", tmp_path / "agent")


@pytest.mark.parametrize("name", PRETRAINED)
def test_pretrained_files_are_small_and_say_how_to_retrain(root, name):
    files = list((root / "agents" / "pretrained" / name).iterdir())
    assert sorted(path.name for path in files) == ["agent.json", "agent.safetensors"]
    assert sum(path.stat().st_size for path in files) < 1e6
    assert agents.load(name).about["command"] in (root / "docs" / "agents.md").read_text()


@pytest.mark.parametrize(("objective", "floor"), [("throughput", 0.996), ("users", 0.999)])
def test_pretrained_agents_are_near_the_optimum(objective, floor):
    report = baselines.compare(objective, draw_cells(500, seed=1), objective)
    assert report.mean(objective, "share_of_optimum") >= floor
    assert report.interval(objective, report.against[0]).low > 0
    assert report.mean(objective) >= report.mean("greedy")


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(
    "scenario", [{"subscribers": 1000, "relays": 20}, {"radio": "802.16e"}, {"radio": "3gpp"}]
)
def test_pretrained_agents_at_other_sizes_and_radios(objective, scenario):
    report = baselines.compare(objective, draw_cells(20, seed=1, **scenario), objective)
    assert report.mean(objective, "share_of_optimum") >= 0.985


@settings(max_examples=40)
@given(cells(14), st.randoms())
def test_choices_ignore_order_and_padding(agent, cell, random):
    def choices(subscribers, padding):
        arranged = Cell(cell.relay_cq, cell.bandwidth_khz, subscribers, radio=cell.radio)
        env, observation, _ = env_for(arranged, max_subscribers=cell.size + padding)
        picked = []
        while env.unwrapped.action_masks()[:-1].any():
            action, _ = agent.predict(observation)
            picked.append(subscribers[action])
            observation, _, _, _, info = env.step(action)
            assert not info["illegal_action"]
        return picked

    assert choices(cell.subscribers, 0) == choices(random.sample(cell.subscribers, cell.size), 300)


@pytest.mark.parametrize("name", PRETRAINED)
@pytest.mark.parametrize("deterministic", [True, False])
def test_agents_act_legally_or_name_their_environment(small, name, deterministic):
    torch.manual_seed(0)
    env, policy = gym.make_vec(**small, num_envs=8, max_subscribers=400), agents.load(name)
    observations, info = env.reset(seed=0)
    own_ids = {"broadcast": "WimaxBroadcast-v0", "reuse": "WimaxReuse-v0"}
    if (name in own_ids or small["id"] in own_ids.values()) and own_ids.get(name) != small["id"]:
        with pytest.raises(InputError, match=r"broadcast|reuse"):
            policy.predict(observations)
        return
    for _ in range(20):
        actions, _ = policy.predict(observations, deterministic=deterministic)
        assert info["action_mask"][np.arange(8), actions].all()
        observations, _, _, truncated, info = env.step(actions)
        assert not truncated.any()


def test_agents_call_no_solver_or_baseline(monkeypatch, figure2):
    def forbidden(*args, **kwargs):
        raise AssertionError("an agent asked for help")

    monkeypatch.setattr("baselines.exact.dynamic._solve", forbidden)
    monkeypatch.setattr("baselines.heuristics.greedy._run", forbidden)
    monkeypatch.setattr("baselines.heuristics.plan._first_fit", forbidden)
    monkeypatch.setattr(Reference, "predict", forbidden)
    env, observation, _ = env_for(figure2)
    assert sum(play(env, agents.load("throughput", starts=4), observation)) == pytest.approx(0.384)


def test_a_callers_mask_and_a_wrapped_observation_are_respected(agent, figure2):
    env, observation, _ = env_for(figure2)
    for allowed in range(6):
        mask = np.isin(np.arange(7), [allowed, 6])
        assert agent.predict(observation, action_masks=mask)[0] == allowed
    assert agent.predict(wrappers.RLlibMask(env).observation(observation)) == agent.predict(
        observation
    )


@pytest.mark.parametrize("bad", [np.zeros(8), np.full(17, np.nan), np.full(17, 3.0), "text", None])
def test_foreign_observations(agent, bad):
    with pytest.raises(InputError, match="observation"):
        agent.predict(bad)


@pytest.mark.parametrize("radio", ["paper", "3gpp"])
def test_more_starts_never_hurt(radio):
    drawn = draw_cells(30, seed=2, subscribers=(10, 40), radio=radio)
    scores = baselines.compare(["throughput", "throughput@8"], drawn).scores
    gains = scores["throughput@8"]["value"] - scores["throughput"]["value"]
    assert gains.min() > -1e-9
    assert gains.max() > 0.01


@pytest.mark.parametrize("name", ["throughput", "users@4", "stream"])
def test_cells_with_nothing_to_choose(name):
    for cell in (Cell([], 80, []), Cell([2], 0, [(1, 2, 64)])):
        assert baselines.solve(cell, name).satisfied == []
    assert baselines.solve(Cell([], 80, [(0, 2, 64)]), name, [2.0]).value == 2


def test_starts_are_refused_in_a_stream():
    observation, _ = gym.make("WimaxStream-v0").reset(seed=0)
    with pytest.raises(InputError, match="only in WimaxMulticast-v0"):
        agents.load("stream", starts=2).predict(observation)


def test_evaluate_policy_and_pickle(agent):
    means = []
    for policy in (agent, pickle.loads(pickle.dumps(agent))):
        means.append(evaluate_policy(policy, agents.make_vec_env(n_envs=2, seed=0), 4)[0])
    assert means[0] == means[1] > 0


def edit_description(folder, **changes):
    path = folder / "agent.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def swap_in_a_pickle(folder):
    torch.save({"weight": torch.zeros(2)}, folder / "agent.safetensors")
    digest = hashlib.sha256((folder / "agent.safetensors").read_bytes()).hexdigest()
    edit_description(folder, sha256=digest)


HUGE = {"width": 10**6, "depth": 2, "without": [], "caution": 0}


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: (f / "agent.safetensors").write_bytes(b"short"), "damaged"),
        (lambda f: (f / "agent.safetensors").unlink(), "cannot read it"),
        (lambda f: (f / "agent.json").write_text("{"), "not valid JSON"),
        (lambda f: (f / "agent.json").unlink(), "not an agent"),
        (lambda f: edit_description(f, format="theirs"), "got 'theirs'"),
        (lambda f: edit_description(f, version=99), "version 99 is unknown"),
        (lambda f: edit_description(f, architecture=HUGE), "does not describe its weights"),
        (lambda f: edit_description(f, architecture=None), "does not describe its weights"),
        (swap_in_a_pickle, "does not describe its weights"),
    ],
)
def test_damaged_or_foreign_agents(saved, damage, message):
    assert agents.load(saved).about["imitation"]
    damage(saved)
    with pytest.raises(InputError, match=message):
        agents.load(saved)


@pytest.mark.parametrize(
    ("algorithm", "policy"),
    [
        *((kind, "MlpPolicy") for kind in (PPO, A2C, DQN, MaskablePPO)),
        (MaskablePPO, agents.SharedPolicy),
    ],
)
def test_a_users_sb3_zip(tmp_path, figure2, algorithm, policy):
    options = {"buffer_size": 10} if algorithm is DQN else {}
    model = algorithm(policy, gym.make("WimaxMulticast-v0", subscribers=9), seed=0, **options)
    model.save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="runs pickle"):
        loaded = agents.load(tmp_path / "model.zip")
    assert type(loaded) is algorithm
    result = baselines.solve(figure2, loaded)
    check_allocation(figure2, result)
    assert result == baselines.solve(figure2, model)
    (larger,) = draw_cells(1, subscribers=10)
    if policy is agents.SharedPolicy:
        assert baselines.solve(larger, loaded).satisfied
    else:
        with pytest.raises(InputError, match="up to 9 SSs, but a cell has 10"):
            baselines.solve(larger, loaded)


def test_ppo_survives_one_legal_action_and_much_padding():
    env = agents.make_vec_env(
        n_envs=4, seed=0, subscribers=(0, 2), bandwidth_khz=(1, 100), max_subscribers=900
    )
    model = MaskablePPO(agents.SharedPolicy, env, n_steps=16, batch_size=4, n_epochs=1, seed=0)
    model.learn(128)
    assert all(parameter.isfinite().all() for parameter in model.policy.parameters())


def test_taking_the_largest_sure_pick_saves_steps_and_loses_little():
    def play(agent):
        env = gym.make("WimaxMulticast-v0", subscribers=100, split="validation")
        total, steps = 0.0, 0
        for seed in range(20):
            observation, over = env.reset(seed=seed)[0], False
            while not over:
                observation, reward, over, _, _ = env.step(agent.predict(observation)[0])
                total, steps = total + reward, steps + 1
        return total, steps

    plain = agents.load("throughput")
    plain.network.architecture = replace(plain.network.architecture, largest_first=False)
    (total, steps), (plain_total, plain_steps) = play(agents.load("throughput")), play(plain)
    assert steps < 0.6 * plain_steps
    assert total == pytest.approx(plain_total, rel=0.002)


@pytest.mark.parametrize("shortlist", [None, "multicast shortlist, station"])
def test_a_mask_of_the_wrong_length_is_refused(agent, shortlist):
    env = gym.make("WimaxMulticast-v0", subscribers=9)
    if shortlist:
        inputs = named_layout(shortlist).length(12)
        agent = agents.Agent(MlpNetwork(MlpArchitecture(inputs, 12, False, shortlist)))
    with pytest.raises(InputError, match=r"action_masks must be shaped \(1, 10\)"):
        agent.predict(env.reset(seed=0)[0], action_masks=np.ones(5, bool))


@pytest.mark.parametrize("order", ["station", "best_first"])
@pytest.mark.parametrize("name", ["Multicast", "Stream", "Reuse"])
def test_an_mlp_picks_the_same_on_its_shortlist_and_on_the_full_form(name, order):
    short = gym.make(f"Wimax{name}Shortlist-v0", shortlist_order=order)
    agent = agents.Agent(MlpNetwork.from_sb3(PPO("MlpPolicy", short, seed=0).policy))
    full = gym.make(f"Wimax{name}-v0")
    for seed in range(5):
        action = agent.predict(short.reset(seed=seed)[0])[0]
        assert agent.predict(full.reset(seed=seed)[0])[0] == short.unwrapped.picks[action]
