"""For each form, wrapper and library, a report has a plain loop's score or names the cause."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import ARS, QRDQN, TQC, TRPO, CrossQ, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize
from stable_baselines3.sac.policies import SACPolicy

import agents
import baselines
from baselines import Model
from baselines.evaluation.cases import drawn_cases
from baselines.evaluation.rollout import play
from baselines.models.inputs import was_normalized
from baselines.models.matching import prepare_policy
from baselines.models.model import split_form
from wimax_env import InputError, draw_cells
from wimax_env.envs.kinds import find_kind
from wimax_env.wrappers import RLlibMask

pytestmark = pytest.mark.filterwarnings("ignore:.*runs pickle", "ignore:.*precision lowered")
SHORT, MARGINS = "WimaxMulticastShortlist-v0", "WimaxBroadcastMargins-v0"
DISCRETE = [
    "WimaxMulticast-v0",
    SHORT,
    "WimaxStream-v0",
    "WimaxStreamShortlist-v0",
    "WimaxBroadcast-v0",
]
SEED, EPISODES = 5, 2


@pytest.fixture(autouse=True)
def _no_tuning(monkeypatch):
    monkeypatch.setattr("baselines.policies.tuning.TunedRule._tune", lambda *_: None)


def sizes(env_id):
    if "Broadcast" in env_id:
        return {"subscribers": 12, "bandwidth_khz": 1500, "frames": 3, "relays": 1, "programmes": 2}
    return {"subscribers": 12, "bandwidth_khz": 500} | ({"frames": 2} if "Stream" in env_id else {})


def make(env_id):
    return gym.make(env_id, split="test", **sizes(env_id))


def own_loop(env, act):
    """Return each case's reward per frame, by the loop that the manual gives."""
    frames = getattr(env.unwrapped, "frames", None)
    values = []
    for episode in range(EPISODES):
        observation, _ = env.reset(seed=SEED + episode if frames or not episode else None)
        total, over = 0.0, False
        while not over:
            observation, reward, terminated, truncated, _ = env.step(act(observation))
            total += reward
            over = terminated or truncated
        values.append(total / (frames or 1))
    return pytest.approx(values, rel=1e-5)


def score(policy, env_id):
    """Return the values and the assumptions of a comparison, without its references and timing."""
    cases = drawn_cases(find_kind(env_id), EPISODES, SEED, sizes(env_id))
    prepared = prepare_policy(policy, cases.kind, cases.probe)
    parts = play(prepared, cases, next(cases.chunks()))
    return [value for part in parts for value in part.metrics["value"]], prepared.assumptions


def compare(policies, env_id):
    return baselines.compare_episodes(
        policies, env_id, EPISODES, seed=SEED, optimum=False, **sizes(env_id)
    )


def randomize(module):
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for weight in module.parameters():
            weight.normal_(0, 0.5, generator=generator)
    return module


def sb3_model(algorithm, env, policy="MlpPolicy", **options):
    if algorithm in (DQN, QRDQN, SAC, TD3, TQC, CrossQ):
        options["buffer_size"] = 20
    model = algorithm(policy, env, policy_kwargs={"net_arch": [8]}, seed=0, **options)
    randomize(model.policy)
    return model


def best_action(model):
    return lambda observation: model.predict(observation, deterministic=True)[0]


stack = partial(wrappers.FrameStackObservation, stack_size=2)
rescale = partial(wrappers.RescaleAction, min_action=np.float32(-1), max_action=np.float32(1))
WRAPPERS = {
    "none": lambda env: env,
    "mask": RLlibMask,
    "stack": stack,
    "zero stack": partial(stack, padding_type="zero"),
    "flat stack": lambda env: wrappers.FlattenObservation(stack(env)),
    "rescaled observation": partial(
        wrappers.RescaleObservation, min_obs=np.float32(-1), max_obs=np.float32(3)
    ),
    "rescaled action": rescale,
}
COMBINATIONS = [(env_id, name) for env_id in DISCRETE for name in WRAPPERS if "action" not in name]
COMBINATIONS += [(MARGINS, name) for name in WRAPPERS if name != "mask"]


@pytest.mark.parametrize(("env_id", "name"), COMBINATIONS)
def test_the_score_is_that_of_the_users_loop(env_id, name):
    wrap = WRAPPERS[name]
    env = wrap(make(env_id))
    model = sb3_model(PPO, env, "MultiInputPolicy" if name == "mask" else "MlpPolicy", n_steps=64)
    expected = own_loop(env, best_action(model))
    assert score(Model(act=best_action(model), wrappers=wrap, form=env_id), env_id) == (
        expected,
        [],
    )
    assert score(Model(model, wrappers=wrap), env_id) == (expected, [])

    # With nothing stated, the spaces prove it, or an assumption or a refusal names the cause.
    is_tagged = make(env_id).observation_space.low[0] > -1
    if "rescaled" in name or (name == "flat stack" and is_tagged):
        with pytest.raises(InputError, match="RescaleAction" if "action" in name else "wrappers="):
            score(model, env_id)
        return
    values, assumptions = score(model, env_id)
    assert any("a stack of 2" in each for each in assumptions) == ("stack" in name)
    assert bool(assumptions) == ("stack" in name)
    assert values == expected or name in ("zero stack", "flat stack")


def test_vec_wrappers_give_the_score_of_sb3s_loop(tmp_path):
    normalized = VecNormalize(DummyVecEnv([partial(make, SHORT)]))
    model = sb3_model(A2C, VecFrameStack(normalized, 2)).learn(20)
    normalized.save(path := tmp_path / "statistics.pkl")
    stacked = wrappers.FlattenObservation(stack(make(SHORT)))  # for its spaces and episodes only
    frames = []

    def act(observation):
        last, now = np.split(observation, 2)
        is_first = (last == now).all()
        frames[:] = [np.zeros_like(now) if is_first else frames[1], normalized.normalize_obs(now)]
        return best_action(model)(np.concatenate(frames))

    def rebuild(env):
        return VecFrameStack(VecNormalize.load(path, env), 2)

    assert score(Model(model, vec_wrappers=rebuild), SHORT) == (own_loop(stacked, act), [])
    with pytest.raises(InputError, match="normalise already"):
        score(Model(model, vec_wrappers=rebuild, normalization=path), SHORT)
    with pytest.raises(InputError, match=r"VecFrameStack\(VecNormalize.load"):
        score(Model(model, vec_wrappers=lambda env: VecFrameStack(env, 2)), SHORT)


def test_a_live_models_wrapper_is_warned_of():
    def halve(env):
        return wrappers.TransformObservation(env, lambda each: each / 2, env.observation_space)

    model = sb3_model(A2C, halve(make(SHORT)))
    assert "no TransformObservation" in score(model, SHORT)[1][0]
    expected = own_loop(halve(make(SHORT)), best_action(model))
    assert score(Model(model, wrappers=halve), SHORT) == (expected, [])


def test_a_made_policy_is_held_to_its_spaces():
    policy = sb3_model(A2C, rescale(make(MARGINS))).policy
    with pytest.raises(InputError, match="RescaleAction"):
        score(Model(lambda: policy, form=MARGINS), MARGINS)


def test_a_form_cannot_change_the_cases():
    stream, form = "WimaxStream-v0", {"shortlist": 8}
    same = Model(act=lambda _: 0, form=form | sizes(stream))
    assert score(same, stream) == score(Model(act=lambda _: 0, form=form), stream)
    with pytest.raises(InputError, match="bandwidth_khz in a model's form"):
        score(Model(act=lambda _: 0, form=form | {"bandwidth_khz": 5000}), stream)
    with pytest.raises(InputError, match="objective in a model's form"):
        score(Model(act=lambda _: 0, form={"objective": "users"}), SHORT)
    with pytest.raises(InputError, match="form must be"):
        Model("throughput", form=None)
    with pytest.raises(InputError, match="a Model already"):
        score(Model(same, play="sampled"), stream)


class OwnPolicy(SACPolicy):
    pass


@pytest.mark.parametrize(
    ("algorithm", "env_id", "policy"),
    [
        *((each, SHORT, "MlpPolicy") for each in (PPO, A2C, TRPO, DQN, QRDQN, MaskablePPO, ARS)),
        *((each, MARGINS, "MlpPolicy") for each in (SAC, TD3, TQC, CrossQ)),
        (SAC, MARGINS, OwnPolicy),
    ],
)
def test_a_zip_is_loaded_as_its_algorithm(algorithm, env_id, policy, tmp_path):
    model = sb3_model(algorithm, make(env_id), policy)
    model.save(tmp_path / "model.zip")
    loaded = agents.load(tmp_path / "model.zip")
    assert type(loaded) is algorithm
    assert score(loaded, env_id)[0] == own_loop(make(env_id), best_action(model))


def test_a_recurrent_zip_keeps_its_state(tmp_path):
    model = RecurrentPPO(
        "MlpLstmPolicy", make(SHORT), seed=0, policy_kwargs={"lstm_hidden_size": 4}
    )
    randomize(model.policy)
    model.save(tmp_path / "model.zip")
    state = None

    def act(observation, episode_start):
        nonlocal state
        action, state = model.predict(
            observation, None if episode_start else state, deterministic=True
        )
        return action

    assert score(tmp_path / "model.zip", SHORT) == score(Model(act=act, form=SHORT), SHORT)


def test_a_zip_that_shows_no_algorithm_is_refused(tmp_path):
    model = sb3_model(PPO, make(SHORT))
    model.policy_class = BasePolicy
    model.save(tmp_path / "model.zip")
    with pytest.raises(InputError, match=r"YourAlgorithm\.load\(path\)"):
        agents.load(tmp_path / "model.zip")


@pytest.mark.parametrize("algorithm", [A2C, DQN, ARS])
@pytest.mark.parametrize("norm_obs", [None, False, True])
def test_a_model_shows_whether_it_was_normalised(algorithm, norm_obs, tmp_path):
    env = DummyVecEnv([partial(make, SHORT)])
    if norm_obs is not None:
        env = VecNormalize(env, norm_obs=norm_obs)
    options = {"n_delta": 1} if algorithm is ARS else {}
    model = sb3_model(algorithm, env, **options).learn(20)
    assert was_normalized(model) is bool(norm_obs)
    model.save(tmp_path / "model.zip")
    normalize = env.normalize_obs if norm_obs else np.asarray
    expected = own_loop(make(SHORT), lambda each: best_action(model)(normalize(each)))
    assert score(algorithm.load(tmp_path / "model.zip", env=env), SHORT)[0] == expected
    assert score(lambda: model, SHORT)[0] == expected
    assert "normalization=" in score(model.policy, SHORT)[1][0]
    stated = Model(model.policy, normalization=env if norm_obs else False)
    assert score(stated, SHORT) == (expected, [])


class SacActor(torch.nn.Module):
    """Returns a mean and a log spread, which its user squashes and scales."""

    def __init__(self, env):
        super().__init__()
        self.mean = torch.nn.Linear(env.observation_space.shape[0], env.action_space.shape[0])
        randomize(self)

    def forward(self, observations):
        return self.mean(observations), torch.zeros(())


def test_a_continuous_module_needs_its_users_function():
    actor = SacActor(make(MARGINS))
    with pytest.raises(InputError, match=r"squashed.*Model\(act="):
        score(actor, MARGINS)

    def unsquashed(observation):
        return 30 * actor(torch.as_tensor(observation))[0].detach().numpy()

    class Maker:
        def __init__(self, env):
            self.high = env.action_space.high

        def predict(self, observations):
            return self.high[None] / 2, None

    report = compare(
        {
            "outside": Model(act=unsquashed),
            "clipped": Model(act=unsquashed, wrappers=wrappers.ClipAction),
            "maker": Model(Maker, wrappers=rescale),
        },
        MARGINS,
    )
    values = {label: scores["value"][0].tolist() for label, scores in report.scores.items()}
    assert values["outside"] == values["clipped"] == own_loop(make(MARGINS), unsquashed)
    assert values["maker"] == own_loop(make(MARGINS), lambda _: np.full(4, 9.0))
    assert report.mean("outside", "illegal_picks") == 3
    assert report.mean("clipped", "illegal_picks") == 0
    (warning,) = report.warnings
    assert "outside's actions per case lie outside" in warning
    with pytest.raises(InputError, match="form="):
        score(Model(act=unsquashed, wrappers=rescale), MARGINS)
    with pytest.raises(RuntimeError, match="form="):
        score(Model(act=unsquashed), MARGINS)


@pytest.mark.parametrize("env_id", [SHORT, "WimaxStreamShortlist-v0"])
def test_a_preset_names_only_the_form_of_the_users_model(env_id):
    others = {"made": lambda env: baselines.Naive(env), "agent": "throughput"}
    report = compare({"mine": Model(act=lambda _: 1), **others}, env_id)
    assert report.scores["mine"]["value"][0].tolist() == own_loop(make(env_id), lambda _: 1)
    for label, scores in compare(others, find_kind(env_id).env_id).scores.items():
        assert scores["value"].tolist() == report.scores[label]["value"].tolist()
    assert split_form(f"wimax_env:{env_id}", {"shortlist": 3, "relays": 1}) == (
        {"shortlist": 3},
        {"relays": 1},
    )


@pytest.mark.parametrize("env_id", ["WimaxMulticast-v0", "WimaxStream-v0", "WimaxBroadcast-v0"])
def test_only_illegal_picks_that_cut_a_frame_short_are_warned_of(env_id):
    def stubborn(_):
        return 0

    def slipping(_, action_masks):
        """Makes one illegal pick in each frame, where there is one, and then stops."""
        nonlocal slipped
        if action_masks.all():
            return 0
        slipped = not slipped
        return action_masks.argmin() if slipped else len(action_masks) - 1

    slipped = False
    frames = {} if "Multicast" in env_id else {"frames": 12}
    policies = [Model(act=stubborn), Model(act=slipping)]
    report = baselines.compare_episodes(
        policies, env_id, 2, optimum=False, **sizes(env_id) | frames
    )
    assert report.mean("slipping", "illegal_picks") > 0
    (warning,) = report.warnings
    assert "illegal picks decide stubborn's score" in warning


def test_a_function_that_samples_is_seeded():
    model = Model(act=lambda _: np.random.randint(12), form=SHORT)  # noqa: NPY002
    assert score(model, SHORT) == score(model, SHORT)


def test_single_frames_are_the_drawn_cells():
    cells = draw_cells(EPISODES, SEED, **sizes(SHORT))
    assert compare([], SHORT).mean("greedy") == baselines.compare([], cells).mean("greedy")
