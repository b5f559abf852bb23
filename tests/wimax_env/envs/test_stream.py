import itertools

import gymnasium as gym
import numpy as np
import pytest
from support import legal_action, play

import baselines
from baselines.exact.hindsight import NOBODY, frames_ahead
from baselines.heuristics.plan import plan_serving
from wimax_env import Cell, Channel, InputError, decode_observation

STILL = Channel(correlation=1, speed_m_per_frame=0, leave_probability=0)


def stream(**arguments):
    return gym.make("WimaxStream-v0", **arguments)


def frames_seen(seed, pick, **arguments):
    env = stream(**arguments)
    observation, info = env.reset(seed=seed)
    seen, over = [decode_observation(observation)], False
    while not over:
        observation, _, terminated, truncated, info = env.step(pick(info["action_mask"]))
        over = terminated or truncated
        if info["frame_ended"] and not over:
            seen.append(decode_observation(observation))
    return {name: np.array([parts[name] for parts in seen]) for name in seen[0]}


def stop(mask):
    return len(mask) - 1


@pytest.mark.parametrize("generator", ["uniform", "path_loss"])
@pytest.mark.parametrize("objective", ["throughput", "users"])
def test_one_frame_is_the_multicast_environment(generator, objective):
    same = {"generator": generator, "objective": objective, "subscribers": 15, "bandwidth_khz": 900}
    one, plain = stream(frames=1, fairness=True, **same), gym.make("WimaxMulticast-v0", **same)
    for seed in range(20):
        one.reset(seed=seed)
        plain.reset(seed=seed)
        for action in np.random.default_rng(seed).integers(0, 15 + seed % 2, 17):
            assert one.step(action)[1:4] == plain.step(action)[1:4]
        assert one.unwrapped.allocation == plain.unwrapped.allocation


def test_cutting_a_viewer_off_costs_the_penalty(figure2):
    env = stream(frames=3, channel=STILL, subscribers=6)
    env.reset(seed=0, options={"cell": figure2})
    steps = [env.step(action) for action in (1, 6, 3, 6, 3, 6)]
    assert [step[1] for step in steps] == pytest.approx([0.128, 0, 0.064, -5 * 0.128, 0.064, 0])
    assert [step[4]["interruptions"] for step in steps] == [0, 0, 0, 1, 0, 0]
    assert [step[4]["frame"] for step in steps] == [0, 1, 1, 2, 2, 2]
    assert [step[2] for step in steps] == [False] * 5 + [True]
    parts = decode_observation(steps[3][0])
    assert parts["was_satisfied"].tolist() == [0, 0, 0, 1, 0, 0]
    assert parts["unserved_frames"].tolist() == [2, 1, 2, 0, 2, 2]
    assert parts["served_share"] == pytest.approx([0.81, 0.9, 0.81, 0.91, 0.81, 0.81], rel=1e-5)


def test_a_viewer_who_left_costs_nothing(figure2):
    env = stream(frames=2, channel=Channel(leave_probability=1), subscribers=6)
    env.reset(seed=0, options={"cell": figure2})
    assert [env.step(action)[1] for action in (1, 6, 6)] == [0.128, 0, 0]


def test_fairness_weights_those_who_wait(figure2):
    env = stream(frames=40, channel=STILL, subscribers=6, fairness=True, objective="users")
    env.reset(seed=0, options={"cell": figure2})
    values = [decode_observation(env.step(6)[0])["value"][0] for _ in range(30)]
    assert values == pytest.approx(np.minimum(1 / 0.9 ** np.arange(1, 31), 10), rel=1e-4)


@pytest.mark.parametrize("fairness", [False, True])
def test_rewards_follow_from_what_is_observed(fairness):
    env, rng = stream(frames=60, subscribers=20, fairness=fairness), np.random.default_rng(0)
    observation, info = env.reset(seed=1)
    over, lost_coverage = False, 0
    while not over:
        before = decode_observation(observation)
        observation, reward, over, _, info = env.step(legal_action(rng, info["action_mask"]))
        expected = before["value"][info["newly_satisfied"]].sum()
        if info["frame_ended"]:
            cut = before["was_satisfied"] & ~before["satisfied"] & ~info["newly_satisfied"]
            expected -= 5 * before["value"][cut].sum()
            lost_coverage += (cut & (before["cq"] == 0)).sum()
            assert info["interruptions"] == cut.sum()
        assert reward == pytest.approx(expected, abs=1e-3)
    assert lost_coverage


@pytest.mark.parametrize("generator", ["uniform", "path_loss"])
def test_channels_depend_on_the_seed_and_not_on_the_policy(generator):
    picks = (stop, np.argmax, lambda mask: 0)
    idle, *others = (frames_seen(2, pick, frames=30, generator=generator) for pick in picks)
    for other, name in itertools.product(others, ("present", "station", "cq", "snr_margin_db")):
        assert (idle[name] == other[name]).all()
    assert (frames_seen(3, stop, frames=30, generator=generator)["cq"] != idle["cq"]).any()


def test_viewers_move_hand_over_join_leave_and_lose_coverage():
    seen = frames_seen(0, stop, frames=200)
    present = seen["present"]
    stays = present[1:] & present[:-1]
    assert (present[:-1] & ~present[1:]).sum() / present[:-1].sum() == pytest.approx(
        0.01, abs=0.004
    )
    assert (~present[:-1] & present[1:]).sum() / (~present[:-1]).sum() == pytest.approx(
        0.2, abs=0.06
    )
    assert (seen["station"][1:] != seen["station"][:-1])[stays].any()
    assert (seen["cq"] == 0)[present].any()
    assert (seen["previous_cq"][1:] == seen["cq"][:-1])[stays].all()
    moving = Channel(shadowing_db=0, leave_probability=0)
    assert np.ptp(frames_seen(0, stop, frames=100, channel=moving)["cq"], axis=0).any()


def test_a_frames_cell_names_its_slots():
    env = stream()
    env.reset(seed=0)
    for _ in range(20):
        observation = env.step(50)[0]
    cell, slots = env.unwrapped.cell, env.unwrapped.slots
    assert slots[-1] >= cell.size
    assert cell.ids == tuple(f"SS{slot}" for slot in slots)
    assert decode_observation(observation)["cq"][slots] == pytest.approx(cell.cqs)


def test_shadowing_has_the_stated_spread_and_correlation():
    channel = Channel(speed_m_per_frame=0, leave_probability=0, attenuation=0, bs_snr_db=60)
    snr_db = frames_seen(0, stop, frames=300, relays=0, channel=channel)["snr_margin_db"]
    assert snr_db.std() == pytest.approx(6, rel=0.05)
    assert np.corrcoef(snr_db[1:].ravel(), snr_db[:-1].ravel())[0, 1] == pytest.approx(
        0.85, abs=0.015
    )


def test_myopic_keeps_a_viewer_whom_the_blind_optimum_drops():
    cell = Cell([6, 6], 128, [(1, 6, 192), (2, 6, 384)])
    for policy, expected in ((baselines.Myopic, 0.192), (baselines.Optimal, 0.384 - 5 * 0.192)):
        env = stream(frames=2, channel=STILL, subscribers=2)
        env.reset(seed=0, options={"cell": cell})
        assert sum(play(env, policy(env), env.step(0)[0])) == pytest.approx(expected)


def test_proportional_fair_takes_turns():
    cell = Cell([6, 6], 128, [(1, 6, 384), (2, 6, 384)])
    report = baselines.compare_streams(
        ["proportional_fair"], 1, cells=[cell], channel=STILL, frames=6
    )
    assert report.mean("proportional_fair", "jain_index") == 1
    assert report.mean("proportional_fair", "interruptions_per_viewer") == 2.5
    assert report.mean("myopic", "jain_index") == 0.5
    assert report.mean("myopic", "interruptions_per_viewer") == 0
    assert report.mean("myopic") == pytest.approx(0.384)


def best_by_enumeration(frames, penalty):
    best = {frozenset(): 0.0}
    for frame in frames:
        worth = {v: w for v, w in zip(frame.viewers, frame.values, strict=True) if v != NOBODY}
        options = set()
        for chosen in itertools.product([False, True], repeat=frame.cell.size):
            plan = plan_serving(frame.cell, np.flatnonzero(chosen))
            allocation = plan.allocation(frame.cell, np.ones(frame.cell.size))
            if allocation.used_khz <= frame.cell.bandwidth_khz:
                options.add(frozenset(frame.viewers[frame.slots[allocation.satisfied]]))
        best = {
            now: sum(map(worth.get, now))
            + max(
                total - penalty * sum(worth.get(v, 0) for v in was - now)
                for was, total in best.items()
            )
            for now in options
        }
    return max(best.values())


def test_hindsight_is_the_best_schedule():
    channel = Channel(leave_probability=0.2, join_probability=0.7)
    arguments = {"subscribers": 5, "frames": 5, "bandwidth_khz": 500, "channel": channel}
    report = baselines.compare_streams(["optimal"], 8, hindsight_time_limit_s=60, **arguments)
    env = gym.make_vec("WimaxStream-v0", 8, split="test", **arguments)
    env.reset(seed=0)
    best = report.scores["hindsight"]["value"]
    assert 5 * best[0] == pytest.approx(
        [best_by_enumeration(f, 5) for f in frames_ahead(env.batch)]
    )
    assert all((scores["value"] <= best + 1e-9).all() for scores in report.scores.values())
    assert report.mean("hindsight") > report.mean("myopic")
    assert any("solved exactly" in note for note in report.notes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"frames": 0}, "frames must be"),
        ({"interruption_penalty": -1}, "interruption_penalty.*-1"),
        ({"hindsight_time_limit_s": 1}, "hindsight.*1 to 30, got 100"),
        ({"hindsight_time_limit_s": 1, "fairness": True}, "fairness=False"),
    ],
)
def test_bad_stream_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        baselines.compare_streams([], 1, **arguments)
