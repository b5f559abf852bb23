import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import cells, env_for, play

import baselines
from agents.networks.mlp import shortlist_of
from wimax_env import Cell, Channel, InputError, decode_observation, draw_cells

PAIRS = [
    ("WimaxMulticastShortlist-v0", "WimaxMulticast-v0", {}),
    ("WimaxStreamShortlist-v0", "WimaxStream-v0", {"frames": 8}),
    ("WimaxReuseShortlist-v0", "WimaxReuse-v0", {}),
]


@pytest.mark.parametrize(("short_id", "full_id", "arguments"), PAIRS)
def test_it_is_the_full_form_seen_through_a_list(short_id, full_id, arguments):
    short, full = gym.make(short_id, **arguments), gym.make(full_id, **arguments)
    rng = np.random.default_rng(0)
    for seed in range(15):
        (listed, _), (observation, _), over = short.reset(seed=seed), full.reset(seed=seed), False
        while not over:
            implied, slots = shortlist_of(observation[None], short.unwrapped.batch.layout, 12)
            assert slots[0].tolist() == short.unwrapped.picks[:12].tolist()
            assert implied[0] == pytest.approx(listed, abs=1e-3)
            action = rng.integers(short.action_space.n)
            observation, *expected, _ = full.step(short.unwrapped.picks[action])
            listed, *outcome, info = short.step(action)
            assert outcome == expected
            assert listed in short.observation_space
            assert not info["illegal_action"]
            over = outcome[1]
        assert short.unwrapped.allocation == full.unwrapped.allocation


@given(cells(14), st.integers(1, 5))
def test_offers_are_the_most_efficient_distinct_legal_sss(cell, length):
    parts = decode_observation(env_for(cell)[1])
    efficiency = parts["gain"] / (parts["bs_cost_khz"] + parts["relay_cost_khz"])
    best = {cell.subscribers[at]: efficiency[at] for at in np.flatnonzero(parts["legal"])}
    env, observation, _ = env_for(cell, shortlist=length)
    picks, count = env.unwrapped.picks.tolist(), min(length, len(best))
    assert decode_observation(observation)["present"].sum() == count
    if not best:
        assert env.step(0)[1:3] == (0, True)
        return
    offered = [cell.subscribers[slot] for slot in picks[:count]]
    assert offered == sorted(set(offered))
    assert sorted(best[ss] for ss in offered) == pytest.approx(
        sorted(best.values())[-count:], rel=1e-3
    )
    assert picks == [picks[at % count] for at in range(length)]


def test_spaces_are_the_same_at_any_size():
    small, large = (gym.make("WimaxMulticast-v0", shortlist=12, subscribers=n) for n in (3, 3000))
    preset = gym.make("WimaxMulticastShortlist-v0")
    assert small.observation_space == large.observation_space == preset.observation_space
    assert (large.action_space.n, gym.make("WimaxStreamShortlist-v0").action_space.n) == (12, 13)


class Constant:
    def __init__(self, action):
        self.action = action

    def predict(self, observations):
        return np.full(len(observations), self.action), None


def test_only_best_first_makes_a_constant_action_greedy():
    policies = {str(a): baselines.Model(Constant(a), form={"shortlist": 12}) for a in range(12)}
    first = baselines.Model(Constant(0), form={"shortlist": 12, "shortlist_order": "best_first"})
    report = baselines.compare(policies | {"first": first}, draw_cells(100), optimum=False)
    assert report.mean("first") == report.mean("greedy")
    assert max(map(report.mean, policies)) < 0.96 * report.mean("greedy")


def test_a_streams_list_counts_the_penalty_and_offers_stop():
    cell = Cell([], 200, [(0, 1, 128), (0, 6, 768)])  # only one of them fits
    still = Channel(correlation=1, leave_probability=0)
    env = gym.make(
        "WimaxStream-v0",
        shortlist=2,
        shortlist_order="best_first",
        channel=still,
        interruption_penalty=9,
    )
    env.reset(seed=0, options={"cell": cell})
    assert env.unwrapped.picks.tolist() == [1, 0, 50]
    assert env.step(1)[4]["frame_ended"]
    assert env.unwrapped.picks.tolist() == [0, 1, 50]
    assert env.step(2)[1] == pytest.approx(-9 * 0.128)


@pytest.mark.parametrize("name", ["greedy", "optimal", "bgwa_nt"])
def test_references_play_it_where_their_pick_is_on_offer(name):
    for cell in draw_cells(15, subscribers=(5, 12)):
        env, observation, _ = env_for(cell, shortlist=12)
        rewards = play(env, baselines.policies.reference.REFERENCES[name](env), observation)
        assert sum(rewards) >= baselines.solve(cell, name).value - 1e-9
    env = gym.make("WimaxMulticastShortlist-v0", subscribers=150)
    rewards = play(env, baselines.Greedy(env), env.reset(seed=0)[0])
    assert sum(rewards) == pytest.approx(baselines.solve(env.unwrapped.cell, "greedy").value)


def test_pictures_show_the_offers(figure2):
    env, _, _ = env_for(figure2, shortlist=3, render_mode="ansi")
    assert "On offer: 0=SS1, 1=SS4, 2=SS2" in env.render()
    env.step(2)
    assert "Served SS2" in env.render()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"shortlist": 0}, "shortlist.*got 0"), ({"shortlist_order": "x"}, "'x'")],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        gym.make("WimaxMulticast-v0", **arguments)
