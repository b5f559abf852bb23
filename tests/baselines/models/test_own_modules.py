"""A user's own network scores as in their own loop, or is refused with the cause."""

import random
import time

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from test_own_loop import SHORT, best_action, make, own_loop, randomize, sb3_model, score

import agents
import baselines
from baselines import Model
from baselines.evaluation.cases import drawn_cases, given_cells
from baselines.evaluation.runner import measure
from wimax_env import InputError, decode_observation, draw_cells
from wimax_env.envs.kinds import find_kind

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*runs pickle", "ignore:.*torch.jit", "ignore:.*precision lowered"
)
FULL = "WimaxMulticast-v0"
CELLS = draw_cells(6, subscribers=12, bandwidth_khz=500)


def linear(env_id):
    env = make(env_id)
    return randomize(torch.nn.Linear(env.observation_space.shape[0], int(env.action_space.n)))


NETWORK = linear(FULL)


def best_legal(env, module):
    def act(observation):
        scores = module(torch.as_tensor(observation)[None])[0].detach().numpy()
        return np.where(env.unwrapped.action_masks(), scores, -np.inf).argmax()

    return act


class Decoding(torch.nn.Module):
    """Reads the observation by name, which an array of zeros does not allow."""

    def __init__(self, inner):
        super().__init__()
        self.inner, self.sizes = inner, []

    def forward(self, observations):
        assert (decode_observation(observations.numpy())["bandwidth_khz"] > 0).all()
        self.sizes.append(len(observations))
        return self.inner(observations)


@pytest.mark.parametrize("env_id", [FULL, "WimaxReuse-v0", "WimaxStream-v0", "WimaxBroadcast-v0"])
def test_a_module_is_tried_on_a_real_observation(env_id):
    env, module = make(env_id), Decoding(linear(env_id))
    assert score(module, env_id)[0] == own_loop(env, best_legal(env, module))


def test_a_modules_own_error_is_shown():
    with pytest.raises(InputError, match="ZeroDivisionError") as caught:
        score(Decoding(lambda _: 1 / 0), FULL)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    with pytest.raises(InputError, match="meta tensor"):
        score(linear(FULL).to("meta"), FULL)


def test_nan_is_refused_unless_its_action_is_illegal():
    def spoiled(where):
        def forward(observations):
            legal = np.pad(
                decode_observation(observations.numpy())["legal"],
                ((0, 0), (0, 1)),
                constant_values=True,
            )
            return NETWORK(observations).masked_fill(torch.as_tensor(where(legal)), np.nan)

        return Decoding(forward)

    assert score(spoiled(np.logical_not), FULL) == score(NETWORK, FULL)
    for play in ("best_legal", "deterministic", "sampled"):
        with pytest.raises(InputError, match="gave NaN"):
            score(Model(spoiled(np.ones_like), play=play), FULL)


@pytest.mark.parametrize("env_id", [FULL, SHORT])
def test_torchscript_scores_as_its_module(env_id):
    env, module = make(env_id), torch.nn.Sequential(linear(env_id), torch.nn.Dropout())
    traced = torch.jit.trace(module.eval(), torch.zeros(2, *env.observation_space.shape))
    expected = own_loop(env, best_legal(env, module))
    scripted = torch.jit.script(module.train())
    assert score(traced, env_id)[0] == expected
    assert score(scripted, env_id)[0] == expected
    assert scripted.training


def test_two_normalisers_are_refused_until_both_are_stated(tmp_path):
    inner = VecNormalize(DummyVecEnv([lambda: make(SHORT)]))
    outer = VecNormalize(inner)
    model = sb3_model(PPO, outer, n_steps=64).learn(64)
    model.save(tmp_path / "model.zip")
    inner.save(tmp_path / "inner.pkl")
    outer.save(tmp_path / "vecnormalize.pkl")
    for policy in (model, tmp_path / "model.zip", Model(model, normalization=outer)):
        with pytest.raises(InputError, match="two VecNormalize"):
            score(policy, SHORT)

    def both(env):
        env = VecNormalize.load(tmp_path / "inner.pkl", env)
        return VecNormalize.load(tmp_path / "vecnormalize.pkl", env)

    def act(observation):
        return best_action(model)(outer.normalize_obs(inner.normalize_obs(observation)))

    assert score(Model(model, vec_wrappers=both), SHORT)[0] == own_loop(make(SHORT), act)


def test_a_replayed_cell_keeps_the_numbers_of_its_bands():
    env, seen = gym.make("WimaxReuse-v0", split="test", subscribers=30), []
    drawn = [env.reset(seed=None if case else 0)[0] for case in range(10)]

    def stop(observation):
        seen.append(observation)
        return 30

    measure(Model(act=stop), drawn_cases(find_kind("reuse"), 10, 0, {"subscribers": 30}))
    np.testing.assert_array_equal(seen, drawn)


def test_a_comparison_leaves_the_random_state_of_every_device(monkeypatch):
    gpu = torch.Generator().manual_seed(1)  # stands in for a GPU's
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    monkeypatch.setattr(torch.cuda, "default_generators", (gpu,))
    monkeypatch.setattr(torch.cuda, "manual_seed_all", gpu.manual_seed)
    before = gpu.get_state(), torch.get_rng_state()
    sampler = Model(act=lambda _: int(torch.randint(13, (), generator=gpu) + 0 * torch.rand(())))
    assert score(sampler, FULL) == score(sampler, FULL)
    assert all(map(torch.equal, before, (gpu.get_state(), torch.get_rng_state())))


def test_samples_keep_each_cells_best_play_and_count_all_their_time(monkeypatch):
    env, plays, clock = gym.make(FULL, max_subscribers=12, subscribers=12), [], [0.0]

    def act(observation, action_masks, episode_start, deterministic=True):
        legal = np.flatnonzero(action_masks)
        if episode_start:
            plays.append([])
            clock[0] += 0.001
        plays[-1].append(legal[0] if deterministic else np.random.choice(legal))  # noqa: NPY002
        return plays[-1][-1]

    def replay(cell, actions):
        env.reset(options={"cell": cell})
        return sum(env.step(action)[1] for action in actions)

    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    report = baselines.compare({"mine": Model(act=act, samples=4)}, CELLS, optimum=False)
    earned = np.reshape([replay(CELLS[at // 5], plays[at]) for at in range(30)], (6, 5))
    assert report.scores["mine"]["value"][0] == pytest.approx(earned.max(axis=1))
    assert report.scores["mine"]["throughput_kbps"][0] == pytest.approx(1000 * earned.max(axis=1))
    assert earned.max(axis=1).sum() > earned[:, 0].sum()
    assert report.mean("mine", "decision_ms") == pytest.approx(5)
    assert "best of 4 sampled plays" in report.notes[0]


def test_a_name_takes_samples_and_a_modules_are_legal(wimax, tmp_path, blank_pictures):
    plain, best = (measure(f"{__name__}:NETWORK{k}", given_cells(CELLS)) for k in ("", "@8"))
    assert (best["value"] >= plain["value"]).all()
    assert best["value"].sum() > plain["value"].sum()
    assert not best["illegal_picks"].any()
    assert baselines.solve(CELLS[0], Model(NETWORK, samples=8)).value >= plain["value"][0]
    flags = "--subscribers", 12, "--cases", 2, "--play", "deterministic", "--out", tmp_path
    output = wimax("evaluate", f"{__name__}:NETWORK@3", *flags)[1]
    assert "deterministic play, the best of 3 sampled plays" in output


@pytest.mark.parametrize(
    ("make_model", "env_id", "message"),
    [
        (lambda: Model(NETWORK, samples=2), "WimaxStream-v0", "see its future"),
        (lambda: f"{__name__}:NETWORK@2", "WimaxBroadcast-v0", "see its future"),
        (lambda: Model("greedy", samples=2), FULL, "draws no samples"),
        (lambda: Model(NETWORK, samples=2, play="sampled"), FULL, "leave out play"),
        (lambda: Model(NETWORK, samples=0), FULL, "samples"),
        (lambda: Model(NETWORK, batch_size=0), FULL, "batch_size"),
    ],
)
def test_refusals(make_model, env_id, message):
    with pytest.raises(InputError, match=message):
        score(make_model(), env_id)


@pytest.mark.parametrize("size", [1, 4])
def test_batch_size_bounds_every_call(size):
    module = Decoding(NETWORK)
    report = baselines.compare({"all": NETWORK, "few": Model(module, batch_size=size)}, CELLS)
    assert max(module.sizes) == size
    assert report.scores["few"]["value"].tolist() == report.scores["all"]["value"].tolist()


def test_a_modules_own_train_method_is_called():
    class Noisy(Decoding):
        def train(self, mode=True):
            self.noisy = mode
            return super().train(mode)

        def forward(self, observations):
            assert not self.noisy
            return self.inner(observations)

    module = Noisy(linear(FULL)).train()
    module.inner.eval()
    assert score(module, FULL) == score(NETWORK, FULL)
    assert (module.noisy, module.training, module.inner.training) == (True, True, False)


def test_a_module_that_rules_out_every_action_is_refused():
    with pytest.raises(InputError, match="gave -inf"):
        score(Decoding(lambda observations: NETWORK(observations) - np.inf), FULL)


def test_samples_that_never_differ_are_warned_of():
    fixed = Model(act=lambda _, action_masks: action_masks.argmax(), samples=2)
    report = baselines.compare({"fixed": fixed, "drawn": Model(NETWORK, samples=2)}, CELLS)
    assert [warning[:21] for warning in report.warnings] == ["every sample of fixed"]


@pytest.mark.slow
def test_an_export_scores_as_its_module():
    example = (torch.zeros(3, NETWORK.in_features),)
    any_batch = ({0: torch.export.Dim.DYNAMIC},)
    exported = torch.export.export(linear(FULL), example, dynamic_shapes=any_batch)
    assert score(exported, FULL) == score(NETWORK, FULL)


def test_the_cause_of_an_error_in_torchscript_is_shown():
    traced = torch.jit.trace(torch.nn.Linear(7, 3), torch.zeros(2, 7))
    with pytest.raises(InputError, match=r"first: RuntimeError: mat1 .*max_subscribers"):
        score(traced, FULL)


class OnTokens(torch.nn.Module):
    def __init__(self):
        super().__init__()
        width = agents.tokens(make(FULL).reset(seed=0)[0][None]).actions.shape[-1]
        self.layer = randomize(torch.nn.Linear(width, 1))

    def forward(self, observations):
        actions = agents.tokens(observations).actions.to(self.layer.weight.dtype)
        return torch.nn.functional.pad(self.layer(actions)[..., 0], (0, 1), value=-1e4)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_scores_as_in_its_own_loop(dtype):
    env, on_tokens, plain = make(FULL), OnTokens().to(dtype), linear(FULL).to(dtype)
    mixed = Decoding(torch.autocast("cpu", dtype)(NETWORK.forward))
    for module, given in ((on_tokens, torch.float32), (plain, dtype), (mixed, torch.float32)):
        act = best_legal(env, lambda seen, module=module, to=given: module(seen.to(to)).float())
        assert score(module, FULL)[0] == own_loop(env, act)
    on_tokens.layer = torch.nn.Linear(2, 1, dtype=dtype)
    with pytest.raises(InputError, match="cannot be multiplied"):
        score(on_tokens, FULL)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda logits: logits[:, :-1], r"a logit for each action, stop last, .* gave \(2, 12\)"),
        (lambda logits: {"logits": logits}, "but gave a dict"),
        (lambda logits: logits.to("meta"), "meta tensor"),
        (
            lambda logits: torch.distributions.Categorical(None, logits * np.nan, True),
            "ValueError: Expected parameter logits .* invalid values: tensor",
        ),
    ],
)
def test_a_wrong_output_is_named_without_advice_on_tracing(spoil, message):
    with pytest.raises(InputError, match=message) as caught:
        score(Decoding(lambda observations: spoil(NETWORK(observations))), FULL)
    assert "traced" not in str(caught.value)


@pytest.mark.parametrize("how", [{"play": "sampled"}, {"samples": 1}])
def test_sampling_from_probabilities_is_warned_of(how):
    module = torch.nn.Sequential(NETWORK, torch.nn.Softmax(dim=1))
    score(module, FULL)  # the best action is the same, so there is no warning
    with pytest.warns(UserWarning, match="seems to give probabilities"):
        score(Model(module, **how), FULL)


def test_pythons_generator_is_seeded_and_restored():
    sampler = Model(act=lambda _, action_masks: random.choice(np.flatnonzero(action_masks)))
    scores = []
    for seed in range(3):
        random.seed(seed)
        scores.append(score(sampler, FULL))
        assert random.getstate() == random.Random(seed).getstate()
    assert scores[0] == scores[1] == scores[2]


def test_opening_a_zip_leaves_torchs_random_state(tmp_path):
    sb3_model(PPO, make(SHORT), n_steps=64).save(tmp_path / "model.zip")
    before = torch.get_rng_state()
    score(tmp_path / "model.zip", SHORT)
    assert torch.equal(before, torch.get_rng_state())
