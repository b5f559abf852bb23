"""How this project compiles a function."""

import gc
import inspect
import warnings
import zlib
from collections import namedtuple
from collections.abc import Callable, Iterable, Iterator
from types import CodeType
from typing import Any, TypeAlias, TypeVar, cast, get_args, overload

import numba
import numpy as np
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from wimax_env.progress import notice

Function = TypeVar("Function", bound=Callable[..., object])
# A named tuple of ints, whose fields are known only at run time.
NamedIndices: TypeAlias = Any

_PACKAGES = ("wimax_env", "baselines", "agents")
_NO_CACHE = "no writable folder for compiled code, so each run compiles anew; set NUMBA_CACHE_DIR"


def record(**fields: str) -> np.dtype:
    """A record type whose fields compiled code reads as attributes."""
    plain = np.dtype(list(fields.items()), align=True)
    return np.dtype((np.record, plain)) if numba.config.DISABLE_JIT else plain


def named_indices(names: Iterable[str]) -> NamedIndices:
    """Return each name's index as an attribute. In compiled code these are constants."""
    listed = list(names)
    return namedtuple("Indices", listed)(*range(len(listed)))


def _is_ours(item: object) -> bool:
    return str(getattr(item, "__module__", "")).partition(".")[0] in _PACKAGES


def _inputs(item: object, seen: set[object]) -> Iterator[object]:
    """Yield the code, constants and fields from which Numba would compile `item`."""
    yield getattr(item, "targetoptions", None)
    item = inspect.unwrap(item) if callable(item) else item
    parts: Iterable[object] = get_args(item)  # of a union, in an annotation
    if isinstance(item, np.ndarray):
        yield item.dtype, item.tolist()
    elif isinstance(item, CodeType):
        yield item.co_code, item.co_names
        parts = item.co_consts
    elif not callable(item) and not inspect.ismodule(item):
        yield item
    elif not _is_ours(item) or item in seen:
        yield getattr(item, "__name__", None)
    else:
        seen.add(item)
        yield item.__module__, getattr(item, "_fields", None)
        parts = list(item.__annotations__.values())  # which name the tuples that it is given
        if inspect.isfunction(item):
            used = [item.__globals__.get(name) for name in _names(item.__code__)]
            cells = [cell.cell_contents for cell in item.__closure__ or ()]
            parts += [item.__code__, item.__defaults__, *used, *cells]
    for part in parts:
        yield from _inputs(part, seen)


def _names(code: CodeType) -> list[str]:
    inner = [each for each in code.co_consts if isinstance(each, CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names(each))]


def cache_key(function: object) -> str:
    """Return a checksum of a compiled function, and of all that it calls and reads."""
    return f"{zlib.crc32(repr(list(_inputs(function, set()))).encode()):08x}"


def _compile(function: Function, **options: bool | str | dict[str, bool]) -> Function:
    if numba.config.DISABLE_JIT:  # the random numbers overflow on purpose
        return np.errstate(all="ignore")(function)
    options.update(nogil=True, error_model="numpy")
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    # We cannot watch what a user's own function calls, so it is not cached.
    if not all(_is_ours(each) for each in [function, *enclosed] if callable(each)):
        return cast(Function, numba.njit(function, **options))
    dispatcher = numba.njit(function, no_cfunc_wrapper=True, **options)
    name, compile_uncached = function.__qualname__, dispatcher.compile

    # Numba's cache watches only the function's own file, so the key goes into the cached name.
    # It waits for the first call, as only then is every callee defined.
    @global_compiler_lock
    def compile_cached(signature: object) -> object:
        if function.__qualname__ == name:
            function.__qualname__ += f"_{cache_key(dispatcher)}"
            try:
                dispatcher.enable_caching()
            except RuntimeError:
                warnings.warn(_NO_CACHE, stacklevel=1)
        return compile_uncached(signature)

    dispatcher.compile = compile_cached
    return cast(Function, dispatcher)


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
    return _compile(function, _nrt=False, fastmath={"reassoc": True, "contract": True})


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


_ZERO_AND_ONE = np.array([0.0, 1.0])


@helper
def one_if(condition: bool) -> float:
    """Return 1.0 or 0.0, by a look-up.

    Using a bool as a float compiles to a branch, which is slow where the CPU cannot predict it.
    """
    return _ZERO_AND_ONE[np.uint8(condition)]


class _CompileListener(event.Listener):
    """Announces compiling once, and pauses the garbage collector, which would add a tenth."""

    notified = False
    depth = 0  # of nested compilations
    gc_was_enabled = False

    def on_start(self, compilation: event.Event) -> None:
        if not _is_ours(compilation.data["dispatcher"].py_func):
            return
        if not self.notified:
            self.notified = True
            notice("compiling for this machine, which takes a few seconds; later runs skip this")
        if not self.depth:
            self.gc_was_enabled = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, compilation: event.Event) -> None:
        if _is_ours(compilation.data["dispatcher"].py_func):
            self.depth -= 1
            if self.gc_was_enabled and not self.depth:
                gc.enable()


event.register("numba:compile", _CompileListener())
