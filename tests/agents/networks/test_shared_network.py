import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import agents
import baselines
from agents.networks.multicast import features
from agents.networks.shared import Architecture, SharedNetwork
from wimax_env import InputError


@pytest.mark.parametrize(
    ("name", "env_id", "arguments"),
    [
        ("throughput", "WimaxMulticast-v0", {}),
        ("users", "WimaxMulticast-v0", {"objective": "users", "radio": "3gpp", "relays": (0, 30)}),
        ("stream", "WimaxStream-v0", {}),
    ],
)
def test_the_compiled_forward_pass_acts_as_torch_does(name, env_id, arguments):
    agent, envs = agents.load(name), gym.make_vec(env_id, 16, **arguments)
    observations, _ = envs.reset(seed=0)
    for _ in range(40):
        in_torch = agent.logits(observations).numpy()
        alone = np.vstack([agent.logits(observation[None]) for observation in observations])
        assert alone == pytest.approx(in_torch, abs=1e-3)
        assert (alone.argmax(axis=1) == in_torch.argmax(axis=1)).all()
        observations = envs.step(in_torch.argmax(axis=1))[0]


@pytest.mark.parametrize(
    "shape",
    [
        {"width": 7, "depth": 3},
        {"depth": 0},
        {"without": ("rivals",)},
        {"width": 16, "stream": True},
    ],
)
def test_the_compiled_forward_pass_fits_any_architecture(shape):
    torch.manual_seed(0)
    agent = agents.Agent(SharedNetwork(Architecture(**shape)))
    env_id = "WimaxStream-v0" if shape.get("stream") else "WimaxMulticast-v0"
    observations, _ = gym.make_vec(env_id, 8, subscribers=(0, 60)).reset(seed=0)
    alone = np.vstack([agent.logits(observation[None]) for observation in observations])
    assert alone == pytest.approx(agent.logits(observations).numpy(), abs=1e-4)


def test_the_compiled_forward_pass_follows_the_weights():
    agent = agents.load("throughput")
    observation, _ = gym.make("WimaxMulticast-v0").reset(seed=0)
    before = agent.predict(observation)[0]
    agent.network.load_state_dict(
        {name: -weight for name, weight in agent.network.state_dict().items()}
    )
    assert (
        agent.predict(observation)[0] == agent.predict(np.stack([observation] * 2))[0][0] != before
    )


@pytest.mark.parametrize("env_id", ["WimaxMulticast-v0", "WimaxStream-v0"])
def test_every_legal_action_has_a_real_probability(env_id):
    envs = gym.make_vec(env_id, 8, subscribers=(0, 120))
    policy = MaskablePPO(agents.SharedPolicy, gym.make(env_id, subscribers=120), seed=0).policy
    torch.manual_seed(0)
    module = agents.SharedModule(envs.single_observation_space)
    observations, info = envs.reset(seed=0)
    for _ in range(25):
        legal, tensor = torch.as_tensor(info["action_mask"] > 0), torch.as_tensor(observations)
        for logits in (
            policy.get_distribution(tensor).distribution.logits,
            module(tensor)[0].log_softmax(1),
        ):
            assert logits[legal].min() > -60
            assert logits[~legal].max() < -1e6
        observations, _, _, _, info = envs.step(info["action_mask"].argmax(axis=1))


def test_behaviour_cloning_of_bgwa_lowers_its_loss():
    envs, samples = gym.make_vec("WimaxMulticast-v0", 16, subscribers=40), []
    teacher, (observations, _) = baselines.BGWA_SU(envs), envs.reset(seed=0)
    for _ in range(12):
        samples.append((observations, teacher.predict(observations)[0]))
        observations = envs.step(samples[-1][1])[0]
    seen, actions = (
        torch.as_tensor(np.concatenate(column)) for column in zip(*samples, strict=True)
    )
    torch.manual_seed(0)
    module = agents.SharedModule(envs.single_observation_space, width=16, depth=1)
    optimizer, losses = torch.optim.Adam(module.parameters(), 0.01), []
    for _ in range(30):
        loss = torch.nn.functional.cross_entropy(module(seen)[0], actions)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        losses.append(loss.item())
    assert losses[-1] < 0.6 * losses[0] < 10


@pytest.mark.parametrize("name", ["throughput", "stream", "broadcast"])
@pytest.mark.parametrize("deterministic", [True, False])
def test_agents_never_stop_against_the_callers_mask(name, deterministic):
    env_id = "WimaxBroadcast-v0" if name == "broadcast" else "WimaxStream-v0"
    torch.manual_seed(0)
    agent = agents.load(name)
    envs = gym.make_vec(env_id, 16, subscribers=20, bandwidth_khz=5000)
    stops = 0
    observations, info = envs.reset(seed=0)
    for _ in range(150):
        masks = info["action_mask"] > 0
        masks[:, -1] = ~masks[:, :-1].any(axis=1)
        actions = agent.predict(observations, deterministic=deterministic, action_masks=masks)[0]
        assert masks[np.arange(16), actions].all()
        stops += (~masks[np.arange(16), agent.predict(observations)[0]]).sum()
        observations, _, _, _, info = envs.step(actions)
    assert stops or name == "throughput"  # left to itself, it would have


@pytest.mark.parametrize(
    ("wrap", "options", "message"),
    [
        (lambda env: env, {"net_arch": [8]}, "takes no net_arch"),
        (VecNormalize, {}, "norm_obs=False"),
        (lambda env: VecFrameStack(env, 2), {}, "frame stack"),
        (lambda env: VecFrameStack(env, 15), {}, "frame stack"),
        (lambda env: agents.make_vec_env("WimaxMulticastShortlist-v0", seed=0), {}, "shortlist"),
    ],
)
def test_what_the_shared_policy_cannot_read_is_refused(wrap, options, message):
    env = wrap(agents.make_vec_env(n_envs=2, seed=0, subscribers=9))
    with pytest.raises(InputError, match=message):
        MaskablePPO(agents.SharedPolicy, env, n_steps=32, policy_kwargs=options, seed=0).learn(64)


@pytest.mark.parametrize("first", [-3.0, -1.0, -0.5, -1 / 65, 0.0, 0.5, 3.0])
def test_normalised_observations_get_the_same_advice_whatever_their_first_entry(first):
    env = gym.make("WimaxMulticast-v0", subscribers=9)
    observations = env.reset(seed=0)[0][None] - np.float32(0.25)
    observations[0, 0] = first
    with pytest.raises(InputError, match="norm_obs=False"):
        agents.SharedModule(env.observation_space)(torch.as_tensor(observations))


def test_the_shared_policy_learns_under_scaled_rewards():
    env = VecNormalize(agents.make_vec_env(n_envs=2, seed=0, subscribers=9), norm_obs=False)
    model = MaskablePPO(agents.SharedPolicy, env, n_steps=32, n_epochs=1, seed=0)
    before = model.policy.network.score.weight.clone()
    assert not model.learn(64).policy.network.score.weight.equal(before)


@pytest.mark.parametrize("with_worths", [False, True])
def test_two_threads_find_the_same_candidates(monkeypatch, with_worths):
    observations, _ = gym.make_vec("WimaxMulticast-v0", 5, subscribers=(0, 12)).reset(seed=0)
    worths = np.random.default_rng(0).random((5, 12)) if with_worths else None
    alone = features.find_candidates(observations, worths)
    monkeypatch.setattr(features, "_WORTH_A_THREAD", 0)
    for one, two in zip(alone, features.find_candidates(observations, worths), strict=True):
        np.testing.assert_array_equal(one, two)
