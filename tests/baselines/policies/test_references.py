import gymnasium as gym
import numpy as np
import pytest
import transcription
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv
from support import OBJECTIVES, cells, env_for, play

import agents
import baselines
from baselines.policies.reference import REFERENCES
from wimax_env import Cell, check_allocation, draw_cells

# The others need a shortlist, or a broadcast.
PLAIN = {
    name: rule
    for name, rule in REFERENCES.items()
    if name != "random_offer" and not issubclass(rule, baselines.policies.broadcast.BroadcastRule)
}


@pytest.mark.parametrize(("goal", "suffix"), [("throughput", "nt"), ("users", "su")])
@given(cell=cells())
def test_algorithms_equal_their_transcription(cell, goal, suffix):
    for name, paper in (
        (f"gwa_{suffix}", transcription.gwa),
        (f"bgwa_{suffix}", transcription.bgwa),
    ):
        assert baselines.solve(cell, name).satisfied == paper(cell, goal)


@given(cells(8, radios=("paper", "802.16e")), st.sampled_from(OBJECTIVES))
def test_greedy_equals_its_transcription(cell, goal):
    assert baselines.solve(cell, "greedy", goal).satisfied == transcription.greedy(cell, goal)


@given(cells(14), st.sampled_from(OBJECTIVES))
def test_predict_reaches_the_set_that_solve_gives(cell, objective):
    for name, policy in PLAIN.items():
        env, observation, _ = env_for(cell, objective=objective, max_subscribers=20)
        rewards = play(env, policy(env), observation)
        solved = baselines.solve(cell, name, objective)
        check_allocation(cell, solved)
        assert env.unwrapped.allocation.satisfied == solved.satisfied, name
        assert sum(rewards) == pytest.approx(solved.value)


@pytest.mark.parametrize("name", PLAIN)
@pytest.mark.parametrize("form", ["single", "dummy", "adapter"])
def test_evaluate_policy_runs_references(name, form):
    def make():
        return Monitor(gym.make("WimaxMulticast-v0", subscribers=30))

    if form == "single":
        env, seeds = make(), [5]
        env.reset(seed=5)
    else:
        env = (
            DummyVecEnv([make] * 2)
            if form == "dummy"
            else agents.make_vec_env(n_envs=2, subscribers=30)
        )
        seeds = env.seed(5)
    returns, _ = evaluate_policy(
        REFERENCES[name](env), env, 3 * len(seeds), return_episode_rewards=True
    )
    skipped = form == "single"  # our own reset drew the first cell
    played = [
        c
        for s in seeds
        for c in draw_cells(3 + skipped, s, split="train", subscribers=30)[skipped:]
    ]
    expected = [baselines.solve(cell, name).value for cell in played]
    assert sorted(returns) == pytest.approx(sorted(expected))


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_references_play_gymnasium_vectors(mode):
    env = gym.make_vec("WimaxMulticast-v0", 3, vectorization_mode=mode, subscribers=20)
    policy, (observations, _) = baselines.BGWA_NT(env), env.reset(seed=0)
    returns, playing = np.zeros(3), np.ones(3, bool)
    while playing.any():
        observations, rewards, terminated, _, _ = env.step(policy.predict(observations)[0])
        returns, playing = returns + rewards * playing, playing & ~terminated
    played = [draw_cells(1, seed, split="train", subscribers=20)[0] for seed in range(3)]
    assert returns == pytest.approx([baselines.solve(cell, "bgwa_nt").value for cell in played])


def test_naive_pays_in_full_and_others_overhear():
    cell = Cell([], 140, [(0, 6, 64), (0, 1, 64), (0, 1, 64), (0, 2, 128), (0, 4, 64)])
    result = baselines.solve(cell, "naive")
    assert result.satisfied == [0, 1, 2, 4]
    assert result.used_khz == pytest.approx(64 + 64 + 64 / 6)


def test_reserve_is_sent_first_or_not_at_all(figure2):
    reserved = baselines.solve(figure2, "bgwa_reserved_nt")  # 192 / 4 = 48 kHz, then SS1.1's 32
    assert (reserved.tables[0][4], reserved.satisfied, reserved.used_khz) == (192, [1, 2], 80)
    tight = figure2.with_bandwidth(47)
    assert baselines.solve(tight, "bgwa_reserved_su") == baselines.solve(tight, "bgwa_su")


def test_random_picks_uniformly_among_legal():
    cell = Cell([6] * 4, 22, [*((station, 6, 64) for station in range(1, 5)), (0, 1, 2048)])
    picks = [baselines.solve(cell, "random", seed=seed).satisfied for seed in range(400)]
    values, counts = np.unique(picks, return_counts=True)
    assert values.tolist() == [0, 1, 2, 3]
    assert stats.chisquare(counts).pvalue > 1e-3


def test_more_starts_never_hurt_greedy():
    gains = [
        baselines.solve(cell, "greedy@16").value - baselines.solve(cell, "greedy").value
        for cell in draw_cells(50)
    ]
    assert min(gains) > -1e-9
    assert max(gains) > 0.1


@pytest.mark.parametrize("name", ["bgwa_su", "bgwa_reserved_nt", "naive", "greedy", "optimal"])
def test_solve_takes_any_size(name):
    (cell,) = draw_cells(1, subscribers=20_000, relays=20)
    result = baselines.solve(cell, name)
    check_allocation(cell, result)
    assert len(result.satisfied) > 150


def test_theorem_2_bound_of_figure2(figure2):
    assert baselines.bgwa_bound(figure2) == 2 * 4 * 3
    assert baselines.bgwa_bound(figure2, reserved=True) == 2 * 4
    assert baselines.bgwa_bound(Cell([], 80, [(0, 2, 64)])) == 2


@given(cells(12))
def test_theorem_2(cell):
    for objective, name in (("throughput", "bgwa_nt"), ("users", "bgwa_su")):
        best, got = (baselines.solve(cell, policy, objective).value for policy in ("optimal", name))
        assert best <= baselines.bgwa_bound(cell) * got + 1e-9


def test_theorem_3_fails_when_the_reserve_comes_out_of_the_budget():
    cell = Cell([2], 1024, [(1, 1, 2048), (0, 1, 64)])
    assert baselines.solve(cell, "bgwa_reserved_nt").value == 0
    assert baselines.solve(cell, "optimal").value > 0


# From an independent implementation, on 100 other cells a row.
@pytest.mark.parametrize(
    ("size", "budget", "shares"),
    [
        (10, 3000, (0.985, 0.979, 0.999, 1.000)),
        (30, 3000, (0.975, 0.984, 0.992, 0.998)),
        (100, 1000, (0.882, 0.984, 0.953, 0.997)),
        (100, 3000, (0.912, 0.992, 0.984, 0.999)),
        pytest.param(100, 10000, (0.992, 0.996, 0.998, 1.000), marks=pytest.mark.slow),
        pytest.param(150, 3000, (0.913, 0.992, 0.981, 0.999), marks=pytest.mark.slow),
    ],
)
def test_mean_shares_agree_with_an_independent_implementation(size, budget, shares):
    drawn = draw_cells(300, subscribers=size, bandwidth_khz=budget)
    throughput, users = (baselines.compare([], drawn, objective) for objective in OBJECTIVES)
    ours = [(throughput, "bgwa_nt"), (throughput, "greedy"), (users, "bgwa_su"), (users, "greedy")]
    for (comparison, name), share in zip(ours, shares, strict=True):
        each = comparison.scores[name]["share_of_optimum"]
        noise = each.std() * (1 / 100 + 1 / 300) ** 0.5
        floor = 0.0015  # their rounding, and one user in ten lost in one of their 100 cells
        assert each.mean() == pytest.approx(share, abs=3 * noise + floor)
