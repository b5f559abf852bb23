"""The exact rules in states that they did not lead to, against trying every way to go on."""

from contextlib import contextmanager

import gymnasium as gym
import numpy as np
import pytest

import baselines
from baselines.exact import dynamic
from baselines.policies import link_adaptation
from wimax_env import InputError, Ladder

SLOW = pytest.mark.slow
CELLS = {"subscribers": 10, "relays": 3, "bandwidth_khz": 700}
BROADCAST = {
    "subscribers": 6,
    "relays": 1,
    "bandwidth_khz": 130,
    "frames": 3,
    "radio": "paper",
    "ladders": [Ladder([100, 250], [40, 70]), Ladder([150], [60])],
    "device_layers": (1, 2),
    "report_delay": 0,
}
TINY = {
    "WimaxMulticast-v0": CELLS,
    "WimaxReuse-v0": CELLS
    | {"generator": "uniform", "radio": "paper", "bands": 2, "bandwidth_khz": 500},
    "WimaxStream-v0": CELLS | {"frames": 3},
    "WimaxBroadcast-v0": BROADCAST,
}


def serial(env):
    return env.batch.state.cells["serial"][0]


def step(env, action):
    """The reward, and whether the step ended its frame."""
    before = serial(env)
    _, reward, terminated, _, _ = env.step(action)
    return reward, terminated or serial(env) != before


@contextmanager
def undone(env):
    """Put the episode back afterwards. That is much quicker than a deep copy."""
    saved = [(array, array.copy()) for array in env.batch.row_arrays()]
    yield
    for array, before in saved:
        array[...] = before


def best_return(env, known):
    """The most that the rest of the frame can earn, by trying every legal action."""
    batch = env.batch
    key = getattr(batch, "broadcast", batch.state).tables.tobytes()
    if key not in known:
        returns = []
        for action in np.flatnonzero(env.action_masks()):
            with undone(env):
                reward, ended = step(env, action)
                returns.append(reward + (0 if ended else best_return(env, known)))
        known[key] = max(returns)
    return known[key]


def finish(env, choose):
    total, ended = 0.0, False
    while not ended:
        reward, ended = step(env, choose())
        total += reward
    return total


def stray(env, rule, rng, picks):
    """Take random picks that do not end the frame, while the rule keeps planning."""
    for _ in range(picks):
        rule.best_actions()
        for action in rng.permutation(np.flatnonzero(env.action_masks()[:-1])):
            with undone(env):
                _, ends = step(env, action)
            if not ends:
                env.step(action)
                break


@pytest.mark.parametrize("solver", ["dp", pytest.param("milp", marks=SLOW)])
@pytest.mark.parametrize("env_id", TINY)
def test_myopic_finishes_a_frame_as_well_as_brute_force(env_id, solver, monkeypatch):
    if solver == "milp":
        monkeypatch.setattr(dynamic, "_in_growing_pools", lambda *_: None)
    env, rng, replanned = gym.make(env_id, **TINY[env_id]).unwrapped, np.random.default_rng(0), []

    class Counting(baselines.Myopic):
        def replan_row(self, batch, row, sent):
            replanned.append(row)
            return super().replan_row(batch, row, sent)

    wanted = 8 if solver == "dp" else 2
    for seed in range(100):
        observation, _ = env.reset(seed=seed)
        rule = Counting(env)
        if "frames" in TINY[env_id]:  # so that there are penalties to count
            finish(env, lambda rule=rule, seen=observation: rule.predict(seen)[0])
        stray(env, rule, rng, 1 + seed % 2)
        marked = rule.best_actions()
        if not replanned:  # the random picks were all in its plan
            continue
        best = best_return(env, {})
        assert marked[rule.predict(observation)[0]]
        assert (marked <= env.action_masks()).all()
        with undone(env):
            fresh = baselines.Myopic(env)
            total = finish(env, lambda r=fresh, o=observation: r.predict(o)[0])
        assert total == pytest.approx(best)
        replanned.clear()
        in_any_order = finish(env, lambda r=rule: rng.choice(np.flatnonzero(r.best_actions())))
        assert (in_any_order, replanned) == (pytest.approx(best), [])
        if not (wanted := wanted - 1):
            break
    assert not wanted


@pytest.mark.parametrize("env_id", ["WimaxMulticast-v0", pytest.param("WimaxReuse-v0", marks=SLOW)])
def test_a_full_size_cell_is_finished_as_the_search_from_its_tables_does(env_id):
    env, rng = gym.make(env_id).unwrapped, np.random.default_rng(0)
    for seed in range(30):
        observation, _ = env.reset(seed=seed)
        rule = baselines.Optimal(env)
        stray(env, rule, rng, 3)
        values = env.batch.state.subscribers["value"][0].copy()
        best = values[dynamic.best_additions(env.batch.state, 0, values)].sum()
        assert finish(env, lambda r=rule, o=observation: r.predict(o)[0]) == pytest.approx(best)


@pytest.mark.parametrize("exact_up_to", [0, 10_000])
@pytest.mark.parametrize(
    "name", ["OLLA", *(pytest.param(n, marks=SLOW) for n in ("Backoff", "Expected"))]
)
def test_tuned_rules_finish_a_broadcast_with_legal_picks(name, exact_up_to, monkeypatch):
    monkeypatch.setattr(link_adaptation, "_EXACT_UP_TO", exact_up_to)
    env, rng = gym.make("WimaxBroadcast-v0", **BROADCAST).unwrapped, np.random.default_rng(0)
    for seed in range(4):
        env.reset(seed=seed)
        rule = getattr(baselines, name)(env, {})  # these constants trust the reports
        stray(env, rule, rng, 2)
        best = best_return(env, {}) if exact_up_to else np.inf

        def choose(rule=rule):
            assert (rule.best_actions() <= env.action_masks()).all()
            return rule.best_actions().argmax()

        total = finish(env, choose)
        assert total == pytest.approx(best) or not exact_up_to


@pytest.mark.parametrize("name", ["Cautious", "CautiousMarkov", "ExpectedMarkov"])
def test_forecasting_rules_plan_again_once_their_plan_is_left(name, monkeypatch):
    monkeypatch.setattr("baselines.policies.markov._COUNTED_VIEWER_FRAMES", 100)
    env_id = "WimaxStream-v0" if "Cautious" in name else "WimaxBroadcast-v0"
    env, rng = gym.make(env_id, **TINY[env_id]).unwrapped, np.random.default_rng(0)
    for seed in range(100):
        observation, _ = env.reset(seed=seed)
        rule = getattr(baselines, name)(env, constants={})  # with these it is myopic
        planned = rule.best_actions()
        stray(env, rule, rng, 1)
        if has_new_picks := (rule.best_actions() > planned)[:-1].any():
            break
    assert has_new_picks
    best = best_return(env, {})
    assert finish(env, lambda: rule.predict(observation)[0]) == pytest.approx(best)


@pytest.mark.parametrize("mode", ["vector_entry_point", pytest.param("sync", marks=SLOW)])
@pytest.mark.parametrize("env_id", [*TINY, "WimaxMulticastShortlist-v0"])
def test_a_vector_environment_gets_the_labels_of_its_copies(env_id, mode):
    arguments = TINY.get(env_id, CELLS)
    envs = gym.make_vec(env_id, 3, vectorization_mode=mode, **arguments)
    envs.reset(seed=5)
    marked = baselines.Optimal(envs).best_actions()
    assert marked.shape == (3, envs.single_action_space.n)
    for index in range(3):
        env = gym.make(env_id, **arguments)
        observation, _ = env.reset(seed=5 + index)
        rule = baselines.Optimal(env)
        assert (rule.best_actions() == marked[index]).all()
        assert marked[index, rule.predict(observation)[0]]


def test_rules_that_are_not_exact_give_no_labels():
    class Ordered(baselines.Optimal):
        def order(self, frame):
            return [0]

    env = gym.make("WimaxMulticast-v0")
    env.reset(seed=0)
    for rule in (baselines.Greedy, Ordered):
        with pytest.raises(InputError, match="does not plan from any state"):
            rule(env).best_actions()


def test_a_subclass_with_its_own_plan_keeps_it():
    class Idle(baselines.Myopic):
        def plan_row(self, batch, row):
            return np.zeros(0, np.int64)

    env = gym.make("WimaxMulticast-v0")
    env.reset(seed=0)
    observation, *_ = env.step(env.unwrapped.action_masks().argmax())
    assert Idle(env).predict(observation)[0] == env.action_space.n - 1
    assert baselines.Cautious.replans


def test_labels_under_an_own_reward_come_with_a_warning():
    env = gym.make("WimaxMulticast-v0", reward=lambda outcome: -outcome.used_khz, **CELLS)
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="built-in reward only"):
        baselines.Optimal(env).best_actions()
