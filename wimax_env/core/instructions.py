"""Two instructions of the CPU that Numba does not offer, each with its meaning in plain Python."""

import threading
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

_ADDING = threading.Lock()


def prefetch(array: np.ndarray, byte: int) -> None:
    """Ask for the memory so far from an array's start. Past its end, too, this is harmless."""


def fetch_add(counters: np.ndarray, index: int, amount: int) -> int:
    """Add to one of some int64 counters, safely among threads. Returns what it held before."""
    with _ADDING:
        counters[index] += amount
        return int(counters[index]) - amount


@intrinsic
def _prefetch(typing: Any, array: Any, byte: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, number = cgutils.voidptr_t, ir.IntType(32)
        data = context.make_array(array)(context, builder, arguments[0]).data
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        address = cgutils.pointer_add(builder, data, arguments[1], pointer)
        builder.call(hint, [address, number(1), number(3), number(1)])  # to write, soon, as data
        return context.get_dummy_value()

    return numba.void(array, numba.intp), generate


@intrinsic
def _fetch_add(typing: Any, counters: Any, index: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(counters)(context, builder, arguments[0]).data
        return builder.atomic_rmw(
            "add", builder.gep(data, [arguments[1]]), arguments[2], "monotonic"
        )

    return numba.int64(counters, numba.intp, numba.int64), generate


if not numba.config.DISABLE_JIT:
    prefetch, fetch_add = _prefetch, _fetch_add
