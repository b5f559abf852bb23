"""A user's model scores in a comparison what it scores in the environment that it trained in."""

import gymnasium as gym
import numpy as np
import pytest
import torch
import yaml
from gymnasium.wrappers import FrameStackObservation, NormalizeObservation, TransformObservation
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import agents
import baselines
from baselines import Model
from wimax_env import InputError, draw_cells, wrappers

pytestmark = pytest.mark.filterwarnings("ignore:.*runs pickle")
SHORT, FULL = "WimaxMulticastShortlist-v0", "WimaxMulticast-v0"
SMALL = {"subscribers": 25, "bandwidth_khz": 1200}
CELLS = draw_cells(12, **SMALL)


def trained(env, policy="MlpPolicy"):
    model = PPO(policy, env, n_steps=64, n_epochs=1, seed=0).learn(64)
    with torch.no_grad():  # decided enough that wrong inputs change its picks
        for weight in model.policy.parameters():
            weight.normal_(generator=torch.Generator().manual_seed(0))
    return model


def own_values(model):
    """By the model's own environment, wrappers and all."""
    env, values = model.get_env(), []
    env.training = False
    if (normalizer := model.get_vec_normalize_env()) is not None:
        normalizer.training = False
    for cell in CELLS:
        env.set_options({"cell": cell})
        observations, done = env.reset(), False
        while not done:
            observations, _, (done,), (info,) = env.step(
                model.predict(observations, deterministic=True)[0]
            )
        values.append(info["value"])
    return pytest.approx(values)


class Scored(gym.Wrapper):
    def step(self, action):
        *result, info = self.env.step(action)
        return *result, info | {"value": self.unwrapped.allocation.value}


def make(env_id=SHORT, **arguments):
    return Scored(gym.make(env_id, **SMALL | arguments))


def values(policy):
    return (
        baselines.compare({"mine": policy}, CELLS, optimum=False)
        .scores["mine"]["value"][0]
        .tolist()
    )


def negated(env):
    return TransformObservation(env, np.negative, env.observation_space)


@pytest.mark.parametrize(
    ("env", "policy"),
    [
        (make, "MlpPolicy"),
        (lambda: make(shortlist=5, shortlist_order="best_first"), "MlpPolicy"),
        (lambda: make(FULL, max_subscribers=40), "MlpPolicy"),
        (lambda: wrappers.RLlibMask(make()), "MultiInputPolicy"),
        (lambda: wrappers.TianshouMask(make(FULL)), "MultiInputPolicy"),
        (lambda: FrameStackObservation(make(), 3), "MlpPolicy"),
        (lambda: VecFrameStack(DummyVecEnv([make]), 3), "MlpPolicy"),
        (lambda: VecNormalize(DummyVecEnv([make]), norm_obs=False), "MlpPolicy"),
    ],
)
def test_a_zip_shows_how_it_was_trained(tmp_path, env, policy):
    model = trained(env(), policy)
    model.save(tmp_path / "model.zip")
    assert values(tmp_path / "model.zip") == own_values(model)


@pytest.mark.parametrize(
    "env",
    [
        lambda: VecNormalize(DummyVecEnv([make])),
        lambda: VecNormalize(VecFrameStack(DummyVecEnv([make]), 2)),
        lambda: VecFrameStack(VecNormalize(DummyVecEnv([make])), 2),
    ],
)
def test_statistics_are_applied_or_missed(tmp_path, env):
    model = trained(env())
    model.save(tmp_path / "model.zip")
    with pytest.raises(InputError, match=r"trained under VecNormalize.*vecnormalize\.pkl"):
        values(tmp_path / "model.zip")
    model.get_vec_normalize_env().save(tmp_path / "vecnormalize.pkl")
    expected = own_values(model)
    assert values(tmp_path / "model.zip") == values(model) == expected
    assert values(Model(tmp_path / "model.zip", normalization=False)) != expected


def test_gymnasiums_normalisation(tmp_path):
    env = NormalizeObservation(make())
    model = trained(env)
    env.update_running_mean = False
    model.save(tmp_path / "model.zip")
    with pytest.raises(InputError, match="trained under NormalizeObservation"):
        values(tmp_path / "model.zip")
    with pytest.raises(InputError, match="has no statistics yet"):
        values(Model(tmp_path / "model.zip", wrappers=NormalizeObservation))
    assert (
        values(Model(tmp_path / "model.zip", normalization=env))
        == values(model)
        == own_values(model)
    )


def test_a_users_own_wrappers():
    model = trained(VecFrameStack(DummyVecEnv([lambda: negated(make())]), 2))
    given = Model(model, wrappers=negated, vec_wrappers=lambda env: VecFrameStack(env, 2))
    assert values(given) == own_values(model) != values(model)


def test_an_rl_zoo_folder(tmp_path, wimax):
    model = trained(VecNormalize(DummyVecEnv([lambda: negated(make())])))
    (settings := tmp_path / "zoo" / SHORT).mkdir(parents=True)
    model.save(tmp_path / "zoo" / f"{SHORT}.zip")
    model.get_vec_normalize_env().save(settings / "vecnormalize.pkl")
    for name, items in {
        "config": {"env_wrapper": ["test_models.negated"], "normalize": True},
        "args": {"env": SHORT, "env_kwargs": {"objective": "users"}},
    }.items():
        (settings / f"{name}.yml").write_text(
            yaml.dump(__import__("collections").OrderedDict(items))
        )
    assert values(tmp_path / "zoo") == own_values(model)
    output = wimax("evaluate", "zoo", "--cases", 2)[1]
    assert "--env multicast --objective users" in output.splitlines()[0]
    assert "normalised by zoo" in output


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_ways_to_play_an_unmasked_model(algorithm):
    model = algorithm(
        "MlpPolicy", make(FULL), seed=0, **{"buffer_size": 99} if algorithm is DQN else {}
    )
    model.exploration_rate = 0.5
    policies = {play: Model(model, play=play) for play in ("sampled", "best_legal")}
    report, again = (baselines.compare(policies | {"plain": model}, CELLS) for _ in range(2))
    assert report.mean("sampled") == again.mean("sampled") > report.mean("plain")
    assert report.mean("best_legal", "illegal_picks") == 0
    assert {
        "sampled: sampled play",
        "best_legal: best_legal play",
        "plain: deterministic play",
    } <= set(report.notes)
    assert "illegal picks decide plain's score" in report.warnings[-1]


class Efficiency(torch.nn.Module):
    """A layer of fixed size that scores each offer by its gain per kHz, as `greedy` does."""

    def __init__(self):
        super().__init__()
        layout = gym.make(SHORT).unwrapped.batch.layout
        self.layer, self.dropout = (
            torch.nn.Linear(layout.length(12), 12, bias=False),
            torch.nn.Dropout(),
        )
        columns = layout.views(np.arange(layout.length(12)))["efficiency"][0]
        self.layer.weight.data = torch.eye(layout.length(12))[columns]

    def forward(self, observations):
        return self.dropout(self.layer(observations)), torch.zeros(len(observations))


def test_bare_modules():
    class ActorCritic(torch.nn.Module):
        actor = Efficiency()

    module = Efficiency()
    assert values(module) == values(ActorCritic()) == pytest.approx(values("greedy"), rel=0.05)
    assert module.training
    torch.manual_seed(0)
    padded = torch.nn.Linear(3 + 14 * 150, 151)
    assert baselines.compare({"mine": padded}, CELLS).mean("mine", "illegal_picks") == 0
    assert values(agents.SharedModule(gym.make(FULL).observation_space))[0] > 0


def test_actions_as_a_tensor():
    class Tensors:
        def predict(self, observations, action_masks):
            return torch.as_tensor(action_masks.argmax(axis=1))[:, None], None

    assert min(values(Tensors())) > 0


@pytest.mark.parametrize(
    ("policy", "advice"),
    [
        (lambda: torch.nn.Linear(7, 3), "fits no form.*baselines.Model"),
        (lambda: torch.nn.Linear(3 + 14 * 9, 10), "up to 9 SSs.*shortlist"),
        (lambda: torch.nn.Linear(2, 2).state_dict(), "load a state_dict into its module"),
        (lambda: lambda observation: observation.argmax(), "must return a policy"),
        (lambda: PPO("MlpPolicy", "WimaxStreamShortlist-v0", seed=0), "trained on --env stream"),
        (
            lambda: PPO(
                "MlpPolicy",
                gym.wrappers.TimeAwareObservation(gym.make(SHORT, max_episode_steps=99)),
                seed=0,
            ),
            "--wrappers",
        ),
    ],
)
def test_what_cannot_play_gets_one_line(policy, advice):
    with pytest.raises(InputError, match=advice) as caught:
        baselines.solve(CELLS[0], policy())
    assert "\n" not in str(caught.value)


def test_a_shared_policy_zip_plays_larger_cells(tmp_path):
    model = MaskablePPO(agents.SharedPolicy, gym.make(FULL, subscribers=5), seed=0)
    model.save(tmp_path / "model.zip")
    assert values(tmp_path / "model.zip") == values(agents.Agent(model.policy.network))
