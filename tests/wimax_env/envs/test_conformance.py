"""What Gymnasium and SB3 expect, over every registered id. Warnings fail these tests."""

import copy
import os
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from support import legal_action

from wimax_env import wrappers


def seeded(env):
    env.reset(seed=0)
    env.action_space.seed(0)
    return env


def test_gymnasium_checker(small):
    check_env(seeded(gym.make(**small).unwrapped))


def test_sb3_checker(small):
    from stable_baselines3.common.env_checker import check_env as sb3_check_env

    sb3_check_env(seeded(gym.make(**small)))


def test_masks_describe_the_state_after_the_step(small):
    env, rng = gym.make(**small), np.random.default_rng(0)
    _, info = env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(300):
        assert info["action_mask"].dtype == np.int8
        assert env.unwrapped.action_masks().dtype == np.bool_
        assert (info["action_mask"] == env.unwrapped.action_masks()).all()
        assert info["action_mask"][env.action_space.sample(info["action_mask"])]
        observation, _, terminated, _, info = env.step(legal_action(rng, info["action_mask"]))
        assert observation in env.observation_space
        assert not info["illegal_action"]
        if terminated:
            _, info = env.reset()


def test_what_was_returned_is_never_overwritten(small):
    env = gym.make(**small)
    returned = [env.reset(seed=0), env.step(0)]
    kept = copy.deepcopy(returned)
    env.step(1)
    env.reset(seed=1)
    assert data_equivalence(returned[0], kept[0], exact=True)
    assert data_equivalence(returned[1], kept[1], exact=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_carries_on_mid_episode(small, clone):
    env = gym.make(**small, render_mode="ansi")
    _, info = env.reset(seed=3)
    env.step(info["action_mask"].argmax())
    twin = clone(env)
    assert twin.render() == env.render()
    for action in [1, 2, 12, 0, 12, 12]:
        assert data_equivalence(env.step(action), twin.step(action), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


def test_seeds_decide_the_cells(small):
    def first(seed, **arguments):
        return gym.make(**small, **arguments).reset(seed=seed)[0].tobytes()

    assert first(5) == first(5)
    assert len({first(5), first(6), first(2**70), first(None), first(None)}) == 5
    assert len({first(5, split=split) for split in ("train", "validation", "test")}) == 3


@pytest.mark.parametrize(
    ("wrapper", "keys", "dtype"),
    [
        (wrappers.RLlibMask, ("observations", "action_mask"), np.float32),
        (wrappers.TianshouMask, ("obs", "mask"), np.bool_),
        (wrappers.TorchRLMask, ("observation", "action_mask"), np.bool_),
    ],
)
def test_mask_wrappers(small, wrapper, keys, dtype):
    env = wrapper(gym.make(**small))
    env.reset(seed=0)
    observation, _, _, _, info = env.step(0)
    assert set(observation) == set(keys)
    assert observation in env.observation_space
    assert observation[keys[1]].dtype == dtype
    assert (observation[keys[1]] == info["action_mask"]).all()
    assert gym.make(env.spec).observation_space == env.observation_space


def test_registry_imports_the_package_and_nothing_heavy_loads(figure2_csv):
    code = f"""
import sys, gymnasium
env = gymnasium.make("wimax_env:WimaxMulticast-v0")
env.reset(seed=0), env.step(0)
import baselines, agents.cli
assert agents.cli.main(["solve", {str(figure2_csv)!r}, "--bandwidth", "80"]) == 0
assert not {{"torch", "matplotlib"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def test_compiled_code_is_cached_between_processes(tmp_path):
    code = """
import wimax_env, numpy as np
from baselines.policies.replay import next_layer
next_layer(np.zeros(2), np.ones(2))
print(sum(next_layer.stats.cache_hits.values()))
"""
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", code]
    runs = [subprocess.run(command, env=env, capture_output=True, check=True) for _ in range(2)]
    assert [(int(run.stdout), run.stderr.count(b"compiling")) for run in runs] == [(0, 1), (1, 0)]


@pytest.mark.parametrize(
    "env_id", [key for key in gym.registry if key.startswith(("WimaxStream", "WimaxBroadcast"))]
)
def test_the_last_frame_as_a_truncation(env_id):
    plain, longer = (gym.make(env_id, subscribers=8, frames=frames) for frames in (3, 4))
    wrapped = wrappers.TruncateLastFrame(gym.make(env_id, subscribers=8, frames=3))
    for seed in range(2):
        for env in (plain, longer, wrapped):
            seeded(env)
            env.reset(seed=seed)
        over = False
        while not over:
            action = plain.action_space.sample()
            _, reward, terminated, truncated, _ = plain.step(action)
            over = terminated or truncated
            observation, *ours, _ = wrapped.step(action)
            assert ours == [reward, False, over]
            assert (observation == longer.step(action)[0]).all()


def test_a_single_frame_has_no_time_limit_to_report():
    with pytest.raises(ValueError, match="needs a stream or a broadcast"):
        wrappers.TruncateLastFrame(gym.make("WimaxMulticast-v0"))
