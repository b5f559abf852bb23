"""The rules of the layout, checked on the source."""

import ast
import graphlib
import inspect
import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from typing import get_args, get_type_hints

import gymnasium as gym
import pytest

import agents
import baselines
import wimax_env
from wimax_env.arguments import declarations
from wimax_env.compat import old_names
from wimax_env.core.jit import compiled_sources

ROOT = Path(__file__).parent.parent
PACKAGES = ("wimax_env", "baselines", "agents")
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}
BUILT_IN = wimax_env.BUILT_IN_KINDS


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


@pytest.mark.parametrize(
    "layers",
    [
        "wimax_env: model pictures core envs",
        "baselines: interrupts heuristics exact policies models reports evaluation paper",
        "agents: networks agent sb3 runs loading learning cli",
    ],
)
def test_folders_import_only_from_those_below(layers):
    package, names = layers.split(": ")
    rank = {f"{package}.{name}": index for index, name in enumerate(names.split())}

    def rank_of(module):
        return rank.get(".".join(module.split(".")[:2]))

    edges = [(m, used) for m in SOURCES for used, _ in imports(m)]
    ranked = [(m, used) for m, used in edges if None not in (rank_of(m), rank_of(used))]
    assert len(ranked) > 20
    assert [(m, used) for m, used in ranked if rank_of(used) > rank_of(m)] == []


def test_shared_code_imports_no_kind():
    """Type checkers aside, only `draw_cells` and the package's own list name a kind's folder."""
    folders = tuple(f"wimax_env.envs.{kind.name}" for kind in BUILT_IN)
    shared = [m for m in SOURCES if m.startswith("wimax_env.") and not m.startswith(folders)]
    importers = {
        module
        for module in shared
        for node in ast.parse(SOURCES[module].read_text()).body
        if isinstance(node, ast.ImportFrom) and node.module.startswith(folders)
    }
    assert importers == {"wimax_env.envs.sampling"}


def test_any_stands_only_in_aliases():
    found = []
    for module, path in SOURCES.items():
        for node in ast.walk(ast.parse(path.read_text())):
            for hint in (getattr(node, "annotation", None), getattr(node, "returns", None)):
                if hint is not None and re.search(r"\bAny\b", ast.unparse(hint)):
                    found.append(f"{module}:{hint.lineno}")
    assert found == []


@pytest.mark.parametrize("package", PACKAGES)
def test_the_cache_digest_covers_every_compiled_file(package):
    compiles = re.compile(r"^@(\w*kernel|helper)|= (record|named_indices)\(", re.MULTILINE)
    needed = {path for path in (ROOT / package).rglob("*.py") if compiles.search(path.read_text())}
    assert needed
    assert needed <= set(compiled_sources(package))


@pytest.mark.parametrize("kind", BUILT_IN, ids=lambda kind: kind.name)
def test_help_and_editors_list_every_argument(kind):
    declared = declarations(kind.scenario_class)
    for env in (gym.make(kind.env_id).unwrapped, gym.make_vec(kind.env_id)):
        maker = type(env).__init__
        assert set(declared) <= set(inspect.signature(type(env)).parameters)
        assert all(f"{name}: " in maker.__doc__ for name in inspect.signature(type(env)).parameters)
        (typed,) = get_args(get_type_hints(maker)["arguments"])
        assert get_type_hints(typed) == {name: each.hint for name, each in declared.items()}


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
