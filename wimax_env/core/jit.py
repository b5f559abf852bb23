"""How this project compiles a function."""

import gc
import warnings
import zlib
from collections import namedtuple
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from wimax_env.notices import notice

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent.parent
_PACKAGES = ("wimax_env", "baselines", "agents")  # each may call into those before it
# A file that holds one of these has code, or constants, that end up compiled.
_MARKS = (b"core.jit import", b"@intrinsic", b"Layout(", b"MAX_MODULATIONS =", b"class Channel:")


def record(**fields: str) -> np.dtype:
    """A record type whose fields compiled code reads as attributes."""
    plain = np.dtype(list(fields.items()), align=True)
    return np.dtype((np.record, plain)) if numba.config.DISABLE_JIT else plain


def named_indices(names: Iterable[str]) -> Any:
    """Each name's index as an attribute. In compiled code these are constants."""
    listed = list(names)
    return namedtuple("Positions", listed)(*range(len(listed)))


def compiled_sources(package: str) -> list[Path]:
    paths = sorted((_ROOT / package).rglob("*.py"))
    return [path for path in paths if any(map(path.read_bytes().__contains__, _MARKS))]


@cache
def _digest(package: str) -> int:
    index = _PACKAGES.index(package)
    below = _digest(_PACKAGES[index - 1]) if index else 0
    return zlib.crc32(b"".join(path.read_bytes() for path in compiled_sources(package)), below)


def _compile(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:  # the random numbers overflow on purpose
        return np.errstate(all="ignore")(function)
    # Numba's cache watches only the function's own file, and would outlive a change to a callee.
    package = function.__module__.partition(".")[0]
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
    """Like `kernel`, for a function that makes arrays, and so must count references."""
    return _compile(function, _nrt=True)


def kernel(function: Function) -> Function:
    """Compile, with Numba, a function that makes no new arrays. It runs free of the GIL.

    Args:
        function: takes numbers, arrays and named tuples of them, and changes arrays in place.
    """
    return _compile(function, _nrt=False)


def fastmath_kernel(function: Function) -> Function:
    """A `kernel` whose sums may go in any order, so that their last digit depends on the CPU."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract"})


@overload
def helper(function: Function, /) -> Function: ...
@overload
def helper(*, inline: bool) -> Callable[[Function], Function]: ...
def helper(function: Any = None, /, *, inline: bool = True) -> Any:
    """A part of kernels. It gets no entry from Python, which would cost compile time.

    A large one that is called from several places compiles sooner with `inline=False`.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": inline}
    decorate = register_jitable(_nrt=False, error_model="numpy", **options)
    return decorate if function is None else decorate(function)


class _WhileCompiling(event.Listener):
    """Says so once, and pauses the garbage collector, whose passes would add a tenth."""

    said, depth, collected = False, 0, False

    def on_start(self, started: Any) -> None:
        if not _is_ours(started):
            return
        if not self.said:
            self.said = True
            notice("compiling for this machine, which takes a few seconds; later runs skip this")
        if not self.depth:
            self.collected = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        if _is_ours(ended):
            self.depth -= 1
            if self.collected and not self.depth:
                gc.enable()


def _is_ours(compilation: Any) -> bool:
    module = compilation.data["dispatcher"].py_func.__module__ or ""
    return module.partition(".")[0] in _PACKAGES


event.register("numba:compile", _WhileCompiling())
