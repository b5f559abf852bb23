"""What other libraries take for granted of an environment."""

import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from support import write_trace

import agents
import baselines
import wimax_env
from wimax_env import Channel, InputError, RadioProfile


def doubled(cell):
    return 2 * cell.cqs


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_specs_survive_json(make, figure2, tmp_path):
    write_trace(tmp_path / "log.csv", [5, 9, 12] * 9)
    for env_id, arguments in [
        ("WimaxStream-v0", {"channel": Channel(shadowing_db=1), "subscribers": np.int64(9)}),
        ("WimaxMulticast-v0", {"radio": RadioProfile("own", (1, 3)), "objective": doubled}),
        ("WimaxMulticastShortlist-v0", {"cells": [figure2, figure2.with_bandwidth(9)]}),
        ("WimaxStream-v0", {"traces": wimax_env.load_traces(tmp_path, cqi_table=2)}),
        ("WimaxBroadcast-v0", {"traces": tmp_path, "ladders": [wimax_env.Ladder([99], [50])]}),
    ]:
        env = make(env_id, **arguments)
        twin = make(EnvSpec.from_json(env.spec.to_json()))
        assert json.loads(twin.spec.to_json()) == json.loads(env.spec.to_json())
        assert (twin.reset(seed=1)[0] == env.reset(seed=1)[0]).all()


def test_yaml_can_set_the_channel_and_the_cells():
    cells = [{"relay_cq": [], "bandwidth_khz": 80, "subscribers": [[0, 2, 64]]}]
    env = gym.make("WimaxStream-v0", channel={"shadowing_db": 0}, cells=cells, frames=1)
    env.reset(seed=0)
    assert env.step(0)[1] == 0.064
    with pytest.raises(InputError, match="unknown channel constant 'shadow'"):
        gym.make("WimaxStream-v0", channel={"shadow": 0})


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_assigned_generator_decides_the_episodes(small, make):
    def first(seed):
        env = make(**small)
        env.np_random = np.random.default_rng(seed)
        return env, env.reset()[0].tobytes()

    assert first(1)[1] == first(1)[1] != first(2)[1]
    assert (first(1)[0].reset(seed=5)[0] == make(**small).reset(seed=5)[0]).all()


def test_the_scenario_changes_between_episodes(small):
    env, fresh = gym.make(**small), gym.make(**{**small, "bandwidth_khz": 50})
    env.reset(seed=0)
    before = env.unwrapped.cell
    env.set_wrapper_attr("bandwidth_khz", 50)
    assert (env.unwrapped.bandwidth_khz, env.unwrapped.cell) == (50, before)
    assert (env.reset(seed=1)[0] == fresh.reset(seed=1)[0]).all()
    for changes, message in [
        ({"max_subscribers": 99}, "cannot change"),
        ({"subscribers": 13}, "allows 12"),
        ({"bandwidth_khz": -1}, "got -1"),
    ]:
        with pytest.raises(InputError, match=message):
            env.unwrapped.configure(**changes)
    assert (env.reset(seed=2)[0] == fresh.reset(seed=2)[0]).all()


def test_an_episode_in_play_keeps_its_scenario():
    env, twin = (gym.make("WimaxStream-v0", frames=6, subscribers=8) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    changes = {
        "frames": 2,
        "relays": 9,
        "channel": Channel(shadowing_db=0),
        "interruption_penalty": 1,
    }
    env.unwrapped.configure(**changes)
    assert all((env.step(8)[0] == twin.step(8)[0]).all() for _ in range(6))
    fresh = gym.make("WimaxStream-v0", subscribers=8, **changes)
    assert (env.reset(seed=1)[0] == fresh.reset(seed=1)[0]).all()


def test_a_curriculum_reaches_each_vector_form():
    native = gym.make_vec("WimaxMulticast-v0", 2, autoreset_mode="SameStep")
    adapter = agents.make_vec_env(n_envs=2)
    native.reset(seed=0)
    adapter.seed(0)
    for envs in (native, adapter):
        envs.reset()
        envs.set_attr("bandwidth_khz", 50)
        envs.step(np.array([150, 150]))
        assert list(envs.get_attr("bandwidth_khz")) == [50, 50]
        assert [cell.bandwidth_khz for cell in envs.get_attr("cell")] == [50, 50]
    adapter.env_method("configure", subscribers=3)
    adapter.reset()
    assert adapter.get_attr("cell")[0].size == 3
    assert np.shape(native.call("action_masks")) == (2, 151)
    with pytest.raises(InputError, match="share 'bandwidth_khz'"):
        native.set_attr("bandwidth_khz", [50, 60])


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_max_episode_steps_agrees_with_the_time_limit_wrapper(small, mode):
    ours = gym.make_vec(**small, num_envs=3, autoreset_mode=mode, max_episode_steps=2)
    theirs = gym.vector.SyncVectorEnv(
        [lambda: gym.make(**small, max_episode_steps=2)] * 3, autoreset_mode=mode
    )
    ours.reset(seed=0), theirs.reset(seed=0)
    truncations = 0
    for actions in np.random.default_rng(0).integers(0, 13, (20, 3)):
        mine, other = ours.step(actions), theirs.step(actions)
        assert all((a == b).all() for a, b in zip(mine[:4], other[:4], strict=True))
        truncations += mine[3].sum()
    assert truncations


def test_skrl_finds_gymnasium_among_the_direct_bases(small):
    for env in (gym.make(**small).unwrapped, gym.make_vec(**small)):
        assert any(base.__module__.startswith("gymnasium") for base in type(env).__bases__)


def test_references_play_under_a_frame_stack():
    env = gym.wrappers.FrameStackObservation(gym.make("WimaxMulticast-v0"), 4)
    policy, (observation, _), over = baselines.BGWA_NT(env), env.reset(seed=0), False
    while not over:
        observation, _, over, _, _ = env.step(policy.predict(observation)[0])
    assert env.unwrapped.allocation == baselines.solve(env.unwrapped.cell, "bgwa_nt")
