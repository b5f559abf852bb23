"""The native vector environment and the SB3 adapter, against copies of the single one."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

import agents
import wimax_env


def same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key in theirs:
            same(ours[key], theirs[key])
    elif isinstance(theirs, tuple | list) or np.asarray(theirs).dtype == object:
        if theirs is None:
            assert ours is None
        else:
            for pair in zip(ours, theirs, strict=True):
                same(*pair)
    else:
        assert np.asarray(ours).dtype == np.asarray(theirs).dtype
        np.testing.assert_array_equal(ours, theirs)


def own_generator(rng):
    return wimax_env.Cell([4] * 7, 300, [(7, 2, int(rate)) for rate in rng.integers(1, 500, 9)])


def own_broadcast(rng):
    viewers = [(1, 1.1758, 0, int(layers)) for layers in rng.integers(1, 4, 9)]
    return wimax_env.BroadcastCell([5.5547], 900, viewers, ["news"])


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize(
    "extra",
    [{}, {"generator": "path_loss"}, {"generator": own_generator}, {"objective": lambda c: c.cqs}],
)
@pytest.mark.filterwarnings("ignore:bandwidth_khz has no effect")
def test_vector_agrees_with_singles(small, mode, extra):
    if "Broadcast" in small["id"] and any(map(callable, extra.values())):
        extra = {"generator": own_broadcast} if "generator" in extra else {"report_share": 0.5}
    if "Reuse" in small["id"] and extra.get("generator") == "path_loss":
        extra = {"generator": "uniform"}
    ours = gym.make_vec(**small, **extra, num_envs=5, autoreset_mode=mode, threads=2)
    theirs = SyncVectorEnv([lambda: gym.make(**small, **extra)] * 5, autoreset_mode=mode)
    assert ours.metadata["autoreset_mode"] == ours.autoreset_mode == mode
    assert (ours.observation_space, ours.action_space) == (
        theirs.observation_space,
        theirs.action_space,
    )
    same(ours.reset(seed=7), theirs.reset(seed=7))
    autoreset = 0
    for actions in np.random.default_rng(0).integers(0, 13, (80, 5)):
        step = ours.step(actions)
        same(step, theirs.step(actions))
        over = step[2] | step[3]
        autoreset += over.sum()
        if mode == AutoresetMode.DISABLED and over.any():
            mine, other = (env.reset(options={"reset_mask": over}) for env in (ours, theirs))
            same(mine, other)
    assert autoreset >= 5


def test_vector_plays_given_cells(figure2):
    env = gym.make_vec("WimaxMulticast-v0", 2)
    cells = [figure2, figure2.with_bandwidth(10)]
    env.reset(seed=0, options={"cell": cells})
    env.step([1, 1])
    assert env.cells == cells
    assert [allocation.satisfied for allocation in env.allocations] == [[1], []]


def test_vector_copy_carries_on(small):
    env = gym.make_vec(**small, num_envs=3, threads=2)
    env.reset(seed=0)
    env.step([0, 12, 1])
    twin = copy.deepcopy(env)
    assert data_equivalence(env.step([1, 2, 3]), twin.step([1, 2, 3]), exact=True)


def test_adapter_agrees_with_dummy_vec_env(small):
    arguments = {key: value for key, value in small.items() if key != "id"}
    ours = agents.make_vec_env(small["id"], 4, seed=3, **arguments)
    theirs = DummyVecEnv([lambda: Monitor(gym.make(**small))] * 4)
    theirs.seed(3)
    same(ours.reset(), theirs.reset())
    truncations = 0
    for actions in np.random.default_rng(0).integers(0, 12, (120, 4)):
        mine, other = ours.step(actions), theirs.step(actions)
        for info, expected in zip(mine[3], other[3], strict=True):
            episode, monitored = info.pop("episode", {}), expected.pop("episode", {})
            assert episode.get("l") == monitored.get("l")
            assert episode.get("r") == pytest.approx(monitored.get("r"), abs=1e-5)
            truncations += info["TimeLimit.truncated"]
        same(mine, other)
        same(ours.reset_infos, theirs.reset_infos)
        same(ours.env_method("action_masks"), theirs.env_method("action_masks"))
    assert truncations


def test_adapter_attributes_and_options(figure2):
    env = agents.make_vec_env(n_envs=2)
    env.seed(0)
    env.set_options({"cell": figure2})
    env.reset()
    assert env.get_attr("cell") == [figure2, figure2]
    env.step(np.array([150, 1]))
    assert [cell == figure2 for cell in env.get_attr("cell")] == [False, True]
    assert env.has_attr("action_masks")
    with pytest.raises(AttributeError):
        env.get_attr("nothing")


@pytest.mark.parametrize("env_id", ["WimaxMulticast-v0", "WimaxStream-v0"])
def test_a_vector_is_open_until_closed(env_id):
    envs = gym.make_vec(env_id, 2)
    assert not envs.closed
    envs.close()
    assert envs.closed
