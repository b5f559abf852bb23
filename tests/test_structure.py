"""What holds for the packages as a whole: their help, their old paths, and plain Python."""

import inspect
import os
import re
import subprocess
import sys
from importlib import import_module

import gymnasium as gym
import pytest

import agents
import baselines
import wimax_env
from wimax_env.arguments import declarations
from wimax_env.compat import old_names

PACKAGES = ("wimax_env", "baselines", "agents")
BUILT_IN = wimax_env.BUILT_IN_KINDS


@pytest.mark.parametrize("kind", BUILT_IN, ids=lambda kind: kind.name)
def test_help_and_editors_list_every_argument(kind):
    declared = declarations(kind.scenario_class)
    for env in (gym.make(kind.env_id).unwrapped, gym.make_vec(kind.env_id)):
        maker = type(env).__init__
        assert set(declared) <= set(inspect.signature(type(env)).parameters)
        assert all(f"{name}: " in maker.__doc__ for name in inspect.signature(type(env)).parameters)


@pytest.mark.parametrize("package", [wimax_env, baselines, agents], ids=PACKAGES)
def test_public_functions_document_their_parameters(package):
    functions = [
        item for name in package.__all__ if inspect.isfunction(item := getattr(package, name))
    ]
    assert functions
    for function in functions:
        for name in inspect.signature(function).parameters:
            assert re.search(rf"\b{name}\b[\w, ]*: ", function.__doc__), (function, name)


@pytest.mark.parametrize(
    "path",
    [
        *(
            "wimax_env.cell:Cell",
            "wimax_env.observation:STREAM",
            "wimax_env.scenario:StreamScenario",
        ),
        *(
            "baselines.policies:BGWA_NT",
            "baselines.statistics:mean_interval",
            "baselines.suites:SEED",
        ),
        *(
            "agents.settings:TrainSettings",
            "agents.vec_env:SB3VecEnv",
            "agents.network:SharedNetwork",
        ),
    ],
)
def test_released_module_paths_import(path):
    module, name = path.split(":")
    assert hasattr(import_module(module), name)


def test_every_old_name_leads_somewhere():
    for module, homes in old_names.MOVED_MODULES.items():
        import_module(module)
        assert all(import_module(home, module.split(".")[0]).__file__ for home in homes.split())
    for module, names in old_names.RENAMED.items():
        for old, new in names.items():
            assert getattr(import_module(module), old).__name__ == new


def test_everything_plays_with_the_compiler_switched_off():
    code = """
import gymnasium as gym, baselines, wimax_env
for env_id in [key for key in gym.registry if key.startswith("Wimax")]:
    frames = {"frames": 2} if "Stream" in env_id or "Broadcast" in env_id else {}
    env = gym.make(env_id, subscribers=6, **frames)
    observation, _ = env.reset(seed=3)
    policy, total, over = baselines.Myopic(env), 0.0, False
    while not over:
        action = env.action_space.low if "Margins" in env_id else policy.predict(observation)[0]
        observation, reward, over, _, _ = env.step(action)
        total += reward
    print(env_id, round(total, 6))
"""
    compiled, plain = (
        subprocess.check_output([sys.executable, "-W", "error", "-c", code], env=os.environ | extra)
        for extra in ({}, {"NUMBA_DISABLE_JIT": "1"})
    )
    assert len(plain.splitlines()) == 8
    assert plain == compiled
