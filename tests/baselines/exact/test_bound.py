import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import play

import baselines
from baselines.exact.bound import episode_bounds
from baselines.policies.stream import Hindsight
from wimax_env import InputError, Ladder, Links

SEEDS = st.integers(0, 10_000)
LADDER = Ladder([100, 250], [40, 70])


def bound_of(env, seed):
    env.reset(seed=seed)
    return episode_bounds(env.unwrapped.batch)[0]


def earned(env, rule, seed):
    return sum(play(env, rule(env), env.reset(seed=seed)[0]))


def fading(rng, frames, viewers):
    snr_db = rng.normal(12, 9, (frames, viewers, 2))
    return Links(snr_db, [20.0], present=rng.random((frames, viewers)) < 0.85)


def best_return(env, seed, choices):
    """Try every sequence of one choice a frame."""
    batch, returns = env.unwrapped.batch, []
    for frames in itertools.product(choices, repeat=batch.scenario.frames):
        env.reset(seed=seed)
        returns.append(sum(batch.play_frames(each[None]).reports["reward"][0] for each in frames))
    return max(returns)


def signed_values(cell):
    return np.where(cell.cqs > 3, -0.5, 1.0) * cell.rates_kbps / 100


@settings(max_examples=8)
@given(SEEDS, st.sampled_from([0, 0.7, 5]), st.sampled_from(["throughput", signed_values]))
def test_no_schedule_of_a_tiny_stream_earns_more(seed, penalty, objective):
    links = fading(np.random.default_rng(seed), 3, 2)
    arguments = {"interruption_penalty": penalty, "objective": objective, "bandwidth_khz": 250}
    env = gym.make("WimaxStream-v0", links=links, **arguments)
    best = best_return(env, seed, np.array(list(itertools.product([False, True], repeat=2))))
    assert bound_of(env, seed) >= best
    assert penalty or bound_of(env, seed) == pytest.approx(best, abs=1e-9)


@settings(max_examples=5)
@given(SEEDS, st.sampled_from([0, 1, 4]), st.sampled_from([0, 2]))
def test_no_schedule_of_a_tiny_broadcast_earns_more(seed, drop_penalty, outage_penalty):
    links = Links(np.random.default_rng(seed).normal(12, 8, (2, 3, 1)))
    penalties = {"drop_penalty": drop_penalty, "outage_penalty": outage_penalty}
    env = gym.make(
        "WimaxBroadcast-v0",
        links=links,
        ladders=[LADDER],
        radio="paper",
        bandwidth_khz=90,
        **penalties,
    )
    tables = np.array(list(itertools.combinations_with_replacement(range(3), 4)))
    rates = np.diff(np.array([0, 100, 250])[tables], prepend=0)
    fitting = tables[(rates / [1, 2, 4, 6]).sum(axis=1) <= 90]
    best = best_return(env, seed, fitting[:, None, None])
    assert bound_of(env, seed) >= best
    assert any(penalties.values()) or bound_of(env, seed) == pytest.approx(best, abs=1e-9)


@pytest.mark.slow
@settings(max_examples=8)
@given(
    SEEDS,
    st.sampled_from(["path_loss", "uniform", "urban"]),
    st.sampled_from(["users", signed_values]),
)
def test_a_streams_bound_is_not_below_hindsight(seed, generator, objective):
    small = {"frames": 5, "subscribers": 8, "relays": 2, "bandwidth_khz": 500}
    env = gym.make("WimaxStream-v0", generator=generator, objective=objective, **small)
    best = earned(env, lambda env: Hindsight(env, 60), seed)
    assert bound_of(env, seed) >= best
    assert objective != "users" or bound_of(env, seed) <= 1.25 * best + 1e-9


@settings(max_examples=3)
@given(SEEDS, st.integers(0, 2), st.booleans())
def test_a_broadcasts_bound_is_not_below_any_rule(seed, report_delay, has_links):
    channel = {"frames": 6, "subscribers": 12}
    if has_links:
        channel = {"links": fading(np.random.default_rng(seed), 6, 12)}
    env = gym.make("WimaxBroadcast-v0", bandwidth_khz=1500, report_delay=report_delay, **channel)
    rules = baselines.Clairvoyant, baselines.Myopic, baselines.WorstUser, baselines.Unicast
    assert bound_of(env, seed) >= max(earned(env, rule, seed) for rule in rules)


def test_the_bound_holds_for_unicast_where_overhearing_costs():
    """Two viewers share a link, and one of them then loses its signal."""
    links = Links(np.array([[9.0, 9.0], [9.0, np.nan], [9.0, np.nan]])[..., None])
    arguments = {"ladders": [Ladder([100], [50])], "radio": "paper", "outage_penalty": 5}
    env = gym.make("WimaxBroadcast-v0", links=links, bandwidth_khz=50, report_delay=0, **arguments)
    assert earned(env, baselines.Unicast, 0) == 1.5  # tables earn at most 1, by waiting a frame
    assert bound_of(env, 0) == pytest.approx(1.5, abs=0.05)
    assert bound_of(env, 0) >= 1.5


@pytest.mark.parametrize(
    ("full", "other"),
    [
        ("WimaxStream-v0", "WimaxStreamShortlist-v0"),
        ("WimaxBroadcast-v0", "WimaxBroadcastMargins-v0"),
    ],
)
def test_the_bound_is_the_same_in_any_batch_and_form(full, other):
    small = {"frames": 3, "subscribers": (0, 8)}
    envs = gym.make_vec(other, 3, **small)
    envs.reset(seed=0)
    alone = [bound_of(gym.make(full, **small), seed) for seed in range(3)]
    assert episode_bounds(envs.batch).tolist() == episode_bounds(envs.batch).tolist() == alone


@pytest.mark.parametrize(
    ("env_id", "arguments", "message"),
    [
        ("WimaxMulticast-v0", {}, "for streams and broadcasts"),
        ("WimaxStream-v0", {"fairness": True}, "fairness=False"),
        ("WimaxBroadcast-v0", {"reward": lambda outcome: 0.0}, "built-in reward only"),
    ],
)
def test_the_bound_refuses_where_it_does_not_hold(env_id, arguments, message):
    with pytest.raises(InputError, match=message):
        bound_of(gym.make(env_id, **arguments), 0)
