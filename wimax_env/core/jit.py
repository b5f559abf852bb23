"""How this project compiles a function."""

import gc
import warnings
import zlib
from collections import namedtuple
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast, overload

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from wimax_env.notices import notice

Function = TypeVar("Function", bound=Callable[..., object])
# A named tuple of ints, whose fields are known only at run time.
NamedIndices: TypeAlias = Any

_ROOT = Path(__file__).parent.parent.parent
_PACKAGES = ("wimax_env", "baselines", "agents")  # each may call into those before it
# A file that holds one of these has code, or constants, that end up compiled.
_MARKS = (b"core.jit import", b"@intrinsic", b"Layout(", b"MAX_MODULATIONS =", b"class Channel:")


def record(**fields: str) -> np.dtype:
    """A record type whose fields compiled code reads as attributes."""
    plain = np.dtype(list(fields.items()), align=True)
    return np.dtype((np.record, plain)) if numba.config.DISABLE_JIT else plain


def named_indices(names: Iterable[str]) -> NamedIndices:
    """Return each name's index as an attribute. In compiled code these are constants."""
    listed = list(names)
    return namedtuple("Indices", listed)(*range(len(listed)))


def compiled_sources(package: str) -> list[Path]:
    """Return the files of a package that hold compiled code, or its constants."""
    sources = {path: path.read_bytes() for path in sorted((_ROOT / package).rglob("*.py"))}
    return [path for path, source in sources.items() if any(mark in source for mark in _MARKS)]


@cache
def _digest(package: str) -> int:
    """Return a checksum of the compiled sources of a package and of those that it may call."""
    index = _PACKAGES.index(package)
    below = _digest(_PACKAGES[index - 1]) if index else 0
    return zlib.crc32(b"".join(path.read_bytes() for path in compiled_sources(package)), below)


def _compile(function: Function, **options: bool | str | set[str]) -> Function:
    if numba.config.DISABLE_JIT:  # the random numbers overflow on purpose
        return np.errstate(all="ignore")(function)
    # Numba's cache watches only the function's own file, and would outlive a change to a callee.
    package = (function.__module__ or "").partition(".")[0]
    if package not in _PACKAGES:  # a user's own: we cannot watch its callees, so no cache
        return cast(Function, numba.njit(function, nogil=True, error_model="numpy", **options))
    function.__qualname__ += f"_{_digest(package):08x}"
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:
        warnings.warn(
            "no writable folder for compiled code, so each run compiles anew; set NUMBA_CACHE_DIR",
            stacklevel=1,
        )
        return cast(Function, numba.njit(function, **options))


def allocating_kernel(function: Function) -> Function:
    """Compile, with Numba, a function that makes arrays, and so must count references."""
    return _compile(function, _nrt=True)


def kernel(function: Function) -> Function:
    """Compile, with Numba, a function that makes no new arrays. It runs free of the GIL.

    Args:
        function: takes numbers, arrays and named tuples of them, and changes arrays in place.
    """
    return _compile(function, _nrt=False)


def fastmath_kernel(function: Function) -> Function:
    """Compile a kernel whose sums may go in any order, so their last digit depends on the CPU."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract"})


@overload
def helper(function: Function, /) -> Function: ...
@overload
def helper(*, inline: bool) -> Callable[[Function], Function]: ...
def helper(
    function: Function | None = None, /, *, inline: bool = True
) -> Function | Callable[[Function], Function]:
    """Compile a function that only kernels call. An entry from Python would cost compile time.

    A large one that is called from several places compiles sooner with `inline=False`.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": inline}
    decorate = register_jitable(_nrt=False, error_model="numpy", **options)
    return decorate if function is None else decorate(function)


class _CompileListener(event.Listener):
    """Announces compiling once, and pauses the garbage collector, which would add a tenth."""

    notified = False
    depth = 0  # of nested compilations
    gc_was_enabled = False

    def on_start(self, compilation: event.Event) -> None:
        if not _is_ours(compilation):
            return
        if not self.notified:
            self.notified = True
            notice("compiling for this machine, which takes a few seconds; later runs skip this")
        if not self.depth:
            self.gc_was_enabled = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, compilation: event.Event) -> None:
        if _is_ours(compilation):
            self.depth -= 1
            if self.gc_was_enabled and not self.depth:
                gc.enable()


def _is_ours(compilation: event.Event) -> bool:
    module = compilation.data["dispatcher"].py_func.__module__ or ""
    return module.partition(".")[0] in _PACKAGES


event.register("numba:compile", _CompileListener())
