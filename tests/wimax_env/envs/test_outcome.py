"""Finished frames, and a user's own reward, in every form."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import baselines
import wimax_env
from wimax_env import InputError

IDS = [env_id for env_id in gym.registry if env_id.startswith("Wimax")]


def size(env_id):
    frames = {"frames": 6} if "Stream" in env_id or "Broadcast" in env_id else {}
    return {"subscribers": (5, 25), "bandwidth_khz": (300, 3000), **frames}


def built_in_reward(o):
    if o.layers is None:
        cut_off = o.was_satisfied & ~o.satisfied
        return o.value[o.satisfied].sum() - o.interruption_penalty * o.value[cut_off].sum()
    falls = (o.had_quality - o.quality).clip(min=0)
    outages = np.count_nonzero((o.had_layers > 0) & (o.layers == 0))
    return (o.quality - o.drop_penalty * falls).sum() / 100 - o.outage_penalty * outages


def energy(outcome):
    return outcome.satisfied.sum() - 0.01 * outcome.used_khz


def frames(env, seed):
    """Play at random, and yield each frame's outcome with the rewards of its steps."""
    env.reset(seed=seed)
    env.action_space.seed(seed)
    assert env.unwrapped.outcome is None
    rewards, over = [], False
    while not over:
        _, reward, terminated, truncated, info = env.step(env.action_space.sample())
        rewards.append(reward)
        over = terminated or truncated
        if info.get("frame_ended", over):
            yield env.unwrapped.outcome, rewards
            rewards = []


def assert_same(ours, theirs):
    assert (ours is None) == (theirs is None)
    if ours is not None:
        np.testing.assert_equal(vars(ours), vars(theirs))


@pytest.mark.parametrize("env_id", IDS)
def test_the_reward_follows_from_the_outcome_alone(env_id):
    extra = {"fairness": True} if "Stream" in env_id else {}
    extra |= {"drop_penalty": 0.7, "outage_penalty": 2} if "Broadcast" in env_id else {}
    env = gym.make(env_id, **size(env_id), **extra)
    for seed in range(20):
        before = {}
        for number, (o, rewards) in enumerate(frames(env, seed)):
            assert o.frame == number
            assert built_in_reward(o) == pytest.approx(sum(rewards)) == o.reward
            assert o.used_khz <= o.bandwidth_khz * (1 + 1e-9)
            assert "Reuse" in env_id or o.station_khz.sum() == pytest.approx(o.used_khz)
            assert (o.satisfied == (o.delivered_kbps == o.rate_kbps)).all()
            assert not o.delivered_kbps[o.cq == 0].any()
            assert o.was_satisfied.tolist() == [before.get(each, False) for each in o.viewer]
            before = dict(zip(o.viewer, o.satisfied, strict=True))
            assert len(before) == len(o.viewer)
            radio = env.unwrapped.batch.scenario.profile
            if "Multicast" not in env_id:
                decoded = np.searchsorted(radio.snr_thresholds_db, o.snr_db, side="right")
                assert (o.cq == np.array([0, *radio.efficiencies])[decoded]).all()


def test_the_papers_example(figure2):
    env = gym.make("WimaxMulticast-v0").unwrapped
    env.reset(options={"cell": figure2})
    env.step(2)
    assert env.outcome is None
    env.step(env.action_space.n - 1)
    o = env.outcome
    assert o.station_khz.tolist() == [32, 32, 0]
    assert (o.bandwidth_khz, o.used_khz, o.reward) == (80, 64, 0.192)
    assert o.delivered_kbps.tolist() == [0, 0, 192, 0, 0, 0]
    assert np.isnan(o.snr_db).all()
    assert o.quality is None
    with pytest.raises(ValueError, match="read-only"):
        o.satisfied[0] = True
    with pytest.raises(dataclasses.FrozenInstanceError):
        o.reward = 1
    env.step(0)
    assert_same(env.outcome, o)


@pytest.mark.parametrize("rule", ["Unicast", "Myopic"])
def test_a_broadcasts_spending_is_that_of_the_rule(rule):
    cell = wimax_env.BroadcastCell(
        [5.5547], 900, [(0, 1.1758, 0, 2), (1, 2.4063, 0, 3), (1, 5.5547, 0, 1)], ["news"]
    )
    env = gym.make("WimaxBroadcast-v0", cells=[cell], frames=1)
    observation, _ = env.reset(seed=0)
    policy, over = getattr(baselines, rule)(env), False
    while not over:
        observation, _, over, _, info = env.step(policy.predict(observation)[0])
    o = env.unwrapped.outcome
    assert o.used_khz == pytest.approx(900 - info["remaining_khz"])
    assert (o.station_khz > 0).all()


@pytest.mark.parametrize("reward", [None, energy])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("env_id", IDS)
def test_a_vector_keeps_its_outcomes_over_an_autoreset(env_id, mode, reward):
    arguments = size(env_id) | {"reward": reward}
    envs = gym.make_vec(env_id, 2, autoreset_mode=mode, **arguments)
    single = gym.make(env_id, **arguments).unwrapped
    envs.reset(seed=0)
    single.reset(seed=1)
    envs.action_space.seed(0)
    last, waits = None, False
    for _ in range(80):
        actions = envs.action_space.sample()
        rewards = envs.step(actions)[1]
        if waits:
            waits = False
        else:
            _, expected, terminated, truncated, _ = single.step(actions[1])
            assert rewards[1] == expected
            last = single.outcome or last
            if terminated or truncated:
                single.reset()
                waits = mode == AutoresetMode.NEXT_STEP
        assert_same(envs.outcomes[1], last)
    assert last is not None
    envs.reset(options={"reset_mask": np.array([True, False])})
    assert [outcome is None for outcome in envs.get_attr("outcome")] == [True, False]


def test_outcomes_follow_a_cell_with_more_relays():
    envs = gym.make_vec("WimaxMulticast-v0", 1, autoreset_mode="SameStep", relays=1, subscribers=3)
    envs.reset(seed=0)
    envs.configure(relays=4)
    for stations in (2, 5):
        envs.step([3])
        assert len(envs.outcomes[0].station_khz) == stations


@pytest.mark.parametrize("env_id", IDS)
def test_only_the_step_that_ends_a_frame_earns_an_own_reward(env_id):
    plain = gym.make(env_id, **size(env_id))
    own = gym.make(env_id, **size(env_id), reward=f"{__name__}:energy")
    assert plain.unwrapped.batch.has_built_in_reward
    assert not own.unwrapped.batch.has_built_in_reward
    for (expected, _), (outcome, rewards) in zip(frames(plain, 4), frames(own, 4), strict=True):
        assert_same(outcome, expected)
        assert rewards == [0] * (len(rewards) - 1) + [energy(outcome)]
    assert own.step(own.action_space.sample())[1] == 0


@pytest.mark.parametrize("env_id", ["WimaxStream-v0", "WimaxBroadcast-v0"])
def test_whole_frames_earn_an_own_reward(env_id):
    envs = gym.make_vec(env_id, 2, subscribers=8, reward=energy)
    envs.reset(seed=0)
    plan = np.ones((2, 8), bool) if "Stream" in env_id else envs.batch.broadcast.levels
    rewards = envs.batch.play_frames(plan).reports["reward"]
    assert rewards.tolist() == [energy(outcome) for outcome in envs.outcomes]


@pytest.mark.parametrize(
    ("reward", "cause"),
    [
        (lambda o: np.nan, "in frame 0, gave nan"),
        (lambda o: -np.inf, "gave -inf"),
        (lambda o: o.rate_kbps, "one finite number"),
        (lambda o: None, "gave None"),
        (lambda o: o.quality.sum(), "raised AttributeError: 'NoneType'"),
        (lambda o: np.log1p(o.quality), "holds frame, .*only a broadcast's has quality"),
    ],
)
def test_a_bad_reward_stops_with_its_cause(reward, cause):
    env = gym.make("WimaxMulticast-v0", subscribers=3, reward=reward)
    env.reset(seed=0)
    with pytest.raises(InputError, match=cause):
        env.step(3)


@pytest.mark.parametrize(
    ("reward", "cause"),
    [(1.0, "must be a function"), ("log", "module:name"), ("no:such", "import")],
)
def test_a_reward_must_be_a_function(reward, cause):
    with pytest.raises(InputError, match=cause):
        gym.make("WimaxMulticast-v0", reward=reward)


def test_a_subclass_with_its_own_step_has_no_built_in_reward():
    class Charged(wimax_env.MulticastBatch):
        def step(self, actions):
            return super().step(actions)

    assert not Charged(1).has_built_in_reward


def test_a_broadcast_warns_that_it_ignores_a_radios_rates():
    radio = wimax_env.RadioProfile("own", (1, 2), rates_kbps=(100, 200))
    with pytest.warns(UserWarning, match="ignores the rates_kbps of radio 'own'"):
        gym.make("WimaxBroadcast-v0", radio=radio)
    gym.make("WimaxBroadcast-v0", radio=wimax_env.RadioProfile("own", (1, 2)))


def test_a_subclass_keeps_its_own_kernel_of_nine_arguments(figure2):
    def doubled(state, commands, worker, scales, shortlist, out, autoreset, world, path_loss):
        arguments = state, commands, worker, scales, shortlist, out, autoreset, world, path_loss
        wimax_env.MulticastBatch.advance_kernel(*arguments)
        out.reports["reward"] *= 2

    class Doubled(wimax_env.MulticastBatch):
        advance_kernel = staticmethod(doubled)

    batch = Doubled(1, subscribers=6)
    batch.reset(np.arange(1), batch.new_output(), cells=[figure2])
    assert batch.step_and_restart(np.array([0])).rewards.tolist() == [0.128]
    assert not batch.has_built_in_reward
    with pytest.raises(InputError, match="allows no reward="):
        Doubled(1, reward=energy).reset(np.arange(1), batch.new_output())


@pytest.mark.parametrize(
    ("env", "generator"), [("multicast", "path_loss"), ("multicast", "urban"), ("reuse", "urban")]
)
def test_a_comparison_sees_the_outcomes_of_a_users_own_loop(env, generator):
    def every_field(o):
        return sum(np.sum(field) for field in vars(o).values() if field is not None)

    arguments = {"generator": generator, "subscribers": 9, "reward": every_field}
    report = baselines.compare_episodes([], env, 1, optimum=False, **arguments)
    own = gym.make(f"Wimax{env.title()}-v0", split="test", **arguments)
    observation, _ = own.reset(seed=0)
    policy, over = baselines.BGWA_NT(own), False
    while not over:
        observation, reward, over, _, _ = own.step(policy.predict(observation)[0])
    assert report.mean("bgwa_nt") == pytest.approx(reward)


def test_a_spec_with_gymnasiums_autoreset_mode_can_be_stored():
    spec = gym.make_vec("WimaxMulticast-v0", 2, autoreset_mode=AutoresetMode.SAME_STEP).spec
    again = gym.make_vec(type(spec).from_json(spec.to_json()))
    assert again.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP
