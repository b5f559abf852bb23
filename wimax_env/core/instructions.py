"""Two instructions of the CPU that Numba does not offer, each with its meaning in plain Python."""

import threading
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

# What Numba hands to an intrinsic: its contexts and types, and LLVM's builder and values.
Codegen: TypeAlias = Any

_ADD_LOCK = threading.Lock()


def prefetch(array: np.ndarray, byte: int) -> None:
    """Start loading the memory `byte` bytes from an array's start. Harmless past its end."""


def fetch_add(counters: np.ndarray, index: int, amount: int) -> int:
    """Add to one of some int64 counters, safely among threads. Returns what it held before."""
    with _ADD_LOCK:
        counters[index] += amount
        return int(counters[index]) - amount


@intrinsic
def _prefetch(typing: Codegen, array: Codegen, byte: Codegen) -> Codegen:
    def generate(
        context: Codegen, builder: Codegen, signature: Codegen, arguments: Codegen
    ) -> Codegen:
        pointer, int32 = cgutils.voidptr_t, ir.IntType(32)
        data = context.make_array(array)(context, builder, arguments[0]).data
        function_type = ir.FunctionType(ir.VoidType(), [pointer, int32, int32, int32])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], function_type)
        address = cgutils.pointer_add(builder, data, arguments[1], pointer)
        builder.call(hint, [address, int32(1), int32(3), int32(1)])  # to write, soon, as data
        return context.get_dummy_value()

    return numba.void(array, numba.intp), generate


@intrinsic
def _fetch_add(typing: Codegen, counters: Codegen, index: Codegen, amount: Codegen) -> Codegen:
    def generate(
        context: Codegen, builder: Codegen, signature: Codegen, arguments: Codegen
    ) -> Codegen:
        data = context.make_array(counters)(context, builder, arguments[0]).data
        address = builder.gep(data, [arguments[1]])
        return builder.atomic_rmw("add", address, arguments[2], "monotonic")

    return numba.int64(counters, numba.intp, numba.int64), generate


if not numba.config.DISABLE_JIT:
    prefetch, fetch_add = _prefetch, _fetch_add
