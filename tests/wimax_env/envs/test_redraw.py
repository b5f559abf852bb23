"""`redraw_future` keeps the present, and leaves a copy nothing certain of the rest."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from support import write_trace

from wimax_env import InputError, load_traces

IDS = [env_id for env_id in gym.registry if env_id.startswith("Wimax")]


@pytest.fixture(scope="module")
def channels(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("logs"), np.random.default_rng(0)
    for index in range(4):
        walk = np.abs(rng.integers(-2, 3, 1500).cumsum() % 28 - 14) + 1
        write_trace(folder / f"{index}.csv", walk)
    return {
        "moving": {},
        "city": {"generator": "urban"},
        "fixed": {"generator": "uniform"},
        "logs": {"traces": load_traces(folder)},
    }


def redrawn(env, seed):
    imagined = copy.deepcopy(env)
    imagined.unwrapped.redraw_future(seed)
    return imagined


def play_on(env):
    """Return the observations of some steps, and of the next episode."""
    env.action_space.seed(0)
    steps = [env.step(env.action_space.sample())[0] for _ in range(40)]
    return np.array([*steps, env.reset()[0]])


@pytest.mark.parametrize("env_id", IDS)
def test_the_present_stays_and_the_seed_decides_the_rest(env_id):
    env = gym.make(env_id, subscribers=10)
    with pytest.raises(ResetNeeded):
        env.unwrapped.redraw_future(0)
    first = env.reset(seed=0)[0]
    env.action_space.seed(0)
    observation = env.step(env.action_space.sample())[0]
    with pytest.raises(InputError, match="seed must be"):
        env.unwrapped.redraw_future(-1)
    imagined = redrawn(env, 0)
    assert (imagined.unwrapped.batch.observe_all().observations[0] == observation).all()
    assert imagined.unwrapped.allocation == env.unwrapped.allocation
    future = play_on(imagined)
    assert (future == play_on(redrawn(env, 0))).all()
    assert (future[-1] != first).any()
    for other in (redrawn(env, 1), redrawn(env, None), env):
        assert (future != play_on(other)).any()


@pytest.mark.parametrize("env_id", ["WimaxStream-v0", "WimaxBroadcast-v0"])
def test_copy_i_draws_as_a_single_environment(env_id, channels):
    arguments = {"subscribers": 10, **channels["logs"]}
    envs, env = gym.make_vec(env_id, 3, **arguments), gym.make(env_id, **arguments)
    envs.reset(seed=0)
    env.reset(seed=2)
    envs.unwrapped.redraw_future(10)
    env.unwrapped.redraw_future(12)
    stop = env.action_space.n - 1
    for _ in range(3):
        assert (envs.step(np.full(3, stop))[0][2] == env.step(stop)[0]).all()


@pytest.mark.parametrize("channel", ["moving", "fixed", "logs"])
def test_a_copy_of_a_stream_cannot_tell_how_channels_will_change(channel, channels):
    envs = gym.make_vec("WimaxStream-v0", 40, **channels[channel])
    envs.reset(seed=0)
    now_db = envs.batch.world.positions["snr_db"].copy()
    changes = []
    for each in (redrawn(envs, 0), envs):
        each.step(np.full(40, 50))
        changes.append((each.batch.world.positions["snr_db"] - now_db).ravel())
    assert np.corrcoef(changes)[0, 1] < 0.2  # a plain copy has 1
    assert changes[0].std() == pytest.approx(changes[1].std(), rel=0.1)


def test_a_viewer_goes_on_from_another_place_with_a_like_snr(channels):
    env = gym.make("WimaxStream-v0", **channels["logs"])
    env.reset(seed=0)
    mobility = env.unwrapped.batch.mobility
    old, new = (
        mobility.viewers["sample"],
        redrawn(env, 0).unwrapped.batch.mobility.viewers["sample"],
    )
    assert (old != new).all()
    assert mobility.samples["snr_db"][new] == pytest.approx(
        mobility.samples["snr_db"][old], abs=0.5
    )


@pytest.mark.parametrize("channel", ["moving", "city", "fixed", "logs"])
@pytest.mark.parametrize(("delay", "share"), [(0, 1.0), (0, 0.5), (1, 1.0), (3, 0.5)])
def test_a_copy_of_a_broadcast_has_other_true_channels_as_likely(channel, delay, share, channels):
    arguments = {"report_delay": delay, "report_share": share, **channels[channel]}
    envs = gym.make_vec("WimaxBroadcastMargins-v0", 30, **arguments)
    envs.reset(seed=0)
    margins_db = np.full(envs.action_space.shape, 2.0)
    for _ in range(8):
        envs.step(margins_db)
    known = envs.batch.broadcast.known.copy()
    imagined = redrawn(envs, 0)
    assert (imagined.batch.broadcast.known == known).all()
    errors = []
    for each in (imagined, envs):
        error = each.batch.state.subscribers["quality"] - known["quality"]
        assert not error[known["present"] & (known["report_age"] == 0)].any()
        errors.append(error[known["present"] & (known["report_age"] > 0)])
    if errors[0].size:
        assert np.corrcoef(errors)[0, 1] < 0.4  # both drift to the same mean; a plain copy has 1
        assert errors[0].mean() == pytest.approx(errors[1].mean(), abs=0.2)
        assert errors[0].std() == pytest.approx(errors[1].std(), rel=0.12)
    rewards = [each.step(margins_db)[1].mean() for each in (imagined, envs)]
    assert rewards[0] == pytest.approx(rewards[1], abs=5)  # the standard error is about 1


def test_nothing_hidden_in_a_broadcast_outlives_the_draw():
    env = gym.make("WimaxBroadcastMargins-v0", report_delay=3, report_share=0.5)
    env.reset(seed=0)
    for _ in range(6):
        env.step(env.action_space.low)
    other = redrawn(env, 1)  # the same reports, over another truth
    assert (play_on(redrawn(env, 2)) == play_on(redrawn(other, 2))).all()
    rewards = [redrawn(each, 2).step(env.action_space.low)[1] for each in (env, other)]
    assert rewards[0] == rewards[1]


def test_a_planner_that_peeks_gains_only_from_a_plain_copy():
    envs = gym.make_vec("WimaxBroadcastMargins-v0", 200, subscribers=10, bandwidth_khz=1500)
    envs.reset(seed=0)
    for _ in range(3):
        envs.step(np.full(envs.action_space.shape, 3.0))
    plans = np.random.default_rng(0).uniform(0, 6, (8, *envs.action_space.shape))
    true = np.array([copy.deepcopy(envs).step(plan)[1] for plan in plans])
    seen = np.array([redrawn(envs, 0).step(plan)[1] for plan in plans])
    gain_from_truth = true.max(axis=0).mean() - true.mean()
    gain_after_redraw = true[seen.argmax(axis=0), np.arange(200)].mean() - true.mean()
    assert gain_after_redraw < 0.4 * gain_from_truth  # a model of the channel is still of some use
