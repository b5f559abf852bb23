"""What libraries built on Stable-Baselines3 ask of its vector environments."""

import gymnasium as gym
import pytest
import torch
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import agents


@pytest.mark.parametrize("name", ["cell", "observation_space", "render_mode"])
def test_get_wrapper_attr_answers_as_sb3s_own_vector_environment(name):
    ours = agents.make_vec_env(n_envs=3, seed=0, subscribers=9)
    theirs = make_vec_env(lambda: gym.make("WimaxMulticast-v0", subscribers=9), 3, seed=0)
    ours.reset(), theirs.reset()
    expected = theirs.env_method("get_wrapper_attr", name)
    assert ours.env_method("get_wrapper_attr", name) == expected
    assert ours.env_method("get_wrapper_attr", name=name, indices=1) == expected[1:2]


def test_get_wrapper_attr_gives_each_copy_its_own_masks():
    env = agents.make_vec_env(n_envs=3, seed=0, subscribers=(2, 9))
    env.reset()
    methods = env.env_method("get_wrapper_attr", "action_masks")
    assert [each().tolist() for each in methods] == [
        each.tolist() for each in env.env_method("action_masks")
    ]


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_spec_with_gymnasiums_autoreset_mode_is_json(mode):
    spec = gym.make_vec("WimaxStream-v0", 2, autoreset_mode=mode).spec
    assert gym.make_vec(EnvSpec.from_json(spec.to_json())).metadata["autoreset_mode"] is mode


def test_loading_a_zip_does_not_reseed_the_caller(tmp_path):
    PPO("MlpPolicy", gym.make("WimaxMulticast-v0", subscribers=3), seed=0).save(tmp_path / "a.zip")
    torch.manual_seed(7)
    with pytest.warns(UserWarning, match="runs pickle"):
        agents.load(tmp_path / "a.zip")
    assert torch.initial_seed() == 7
