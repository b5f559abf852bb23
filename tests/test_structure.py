"""The rules of the layout, checked on the source."""

import ast
import graphlib
import inspect
import os
import re
import subprocess
import sys
from dataclasses import fields
from importlib import import_module
from pathlib import Path
from typing import get_args, get_type_hints

import gymnasium as gym
import pytest

import agents
import baselines
import wimax_env
from wimax_env.core.jit import compiled_sources
from wimax_env.envs.kinds import KINDS

ROOT = Path(__file__).parent.parent
PACKAGES = ("wimax_env", "baselines", "agents")
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}
BUILT_IN = [KINDS[name] for name in ("multicast", "stream", "broadcast")]


def imports(module):
    """Every (module, name) that a module imports of the project, also inside functions."""
    for node in ast.walk(ast.parse(SOURCES[module].read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] in PACKAGES:
            yield from ((node.module, alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names if alias.name in SOURCES)


def test_imports_run_one_way_and_in_no_circle():
    graph = {}
    for module, path in SOURCES.items():
        used = {f"{m}.{name}" if f"{m}.{name}" in SOURCES else m for m, name in imports(module)}
        allowed = PACKAGES[: PACKAGES.index(module.split(".")[0]) + 1]
        assert {each.split(".")[0] for each in used} <= set(allowed), module
        if path.name != "__init__.py":
            graph[module] = used
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 100


def test_no_private_name_is_imported():
    assert [(m, name) for m in SOURCES for _, name in imports(m) if name.startswith("_")] == []


def test_shared_code_never_asks_which_kind_it_has():
    asks = re.compile(r"isinstance\(\w+, (Stream|Multicast)(Batch|Scenario|Env)|\.is_stream\b")
    assert [module for module, path in SOURCES.items() if asks.search(path.read_text())] == []


@pytest.mark.parametrize("package", PACKAGES)
def test_the_cache_digest_covers_every_compiled_file(package):
    compiles = re.compile(r"^@(kernel|helper|compiled)|= (record|positions)\(", re.MULTILINE)
    needed = {path for path in (ROOT / package).rglob("*.py") if compiles.search(path.read_text())}
    assert needed
    assert needed <= set(compiled_sources(package))


@pytest.mark.parametrize("kind", BUILT_IN, ids=lambda kind: kind.name)
def test_help_and_editors_list_every_argument(kind):
    names = {field.name for field in fields(kind.batch_class.scenario_class)}
    for env in (gym.make(kind.env_id).unwrapped, gym.make_vec(kind.env_id)):
        maker = type(env).__init__
        assert names <= set(inspect.signature(type(env)).parameters)
        assert all(f"{name}: " in maker.__doc__ for name in inspect.signature(type(env)).parameters)
        (typed,) = get_args(get_type_hints(maker)["arguments"])
        assert set(get_type_hints(typed)) == names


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


def test_everything_plays_with_the_compiler_switched_off():
    code = """
import gymnasium as gym, baselines, wimax_env
for env_id in [key for key in gym.registry if key.startswith("Wimax")]:
    env = gym.make(env_id, subscribers=6, **({} if "Multicast" in env_id else {"frames": 2}))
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
    assert len(plain.splitlines()) == 6
    assert plain == compiled
