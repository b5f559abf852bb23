"""The key under which a kernel is cached changes with all that goes into the kernel."""

import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from wimax_env.core.jit import cache_key

SOURCE = """
from wimax_env.core.jit import helper, kernel

@kernel
def outer(state: State):
    return [inner(each) for each in state.first]

@helper
def inner(value, step={step}):
    return value {sign} EXCLUDED + TABLE[step]
"""


def key(excluded=-1.0, table=(0,) * 2000, fields="first second", sign="+", step=1):
    state = NamedTuple("State", [(name, int) for name in fields.split()])
    state.__module__ = "wimax_env.example"
    names = {"__name__": "wimax_env.example", "EXCLUDED": excluded, "State": state}
    names["TABLE"] = np.array(table)
    exec(SOURCE.format(sign=sign, step=step), names)
    return cache_key(names["outer"])


@pytest.mark.parametrize(
    "change",
    [
        {"excluded": -2.0},
        {"table": (0,) * 1000 + (1,) + (0,) * 999},
        {"fields": "second first"},
        {"sign": "-"},
        {"step": 2},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_change_to_a_constant_a_callee_or_a_tuple_changes_the_key(change):
    assert key() == key() != key(**change)


def test_every_process_finds_the_same_keys():
    code = """
import sys, numba, baselines
from wimax_env.core.jit import cache_key
for name, module in sorted(sys.modules.items()):
    for item in list(vars(module).values()) if name.startswith(("wimax_env", "baselines")) else ():
        if numba.extending.is_jitted(item):
            print(item.__name__, cache_key(item))
"""
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": n}
        )
        for n in "12"
    )
    assert len(first.splitlines()) > 30
    assert first == second


def test_the_step_loop_around_a_users_own_helpers_is_not_cached():
    from wimax_env.core.step import play_cell
    from wimax_env.envs.step import step_kernel

    assert "compile" in vars(step_kernel(play_cell, play_cell))
    assert "compile" not in vars(step_kernel(lambda *_: None, play_cell))
