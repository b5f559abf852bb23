"""How this project compiles a function."""

import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_CORE = Path(__file__).parent
_SHARED_SOURCES = [*sorted(_CORE.glob("*.py")), *sorted(_CORE.parent.glob("envs/**/*.py"))]
_DIGEST = zlib.crc32(b"".join(path.read_bytes() for path in _SHARED_SOURCES))


def _compile(function: Function, **options: Any) -> Function:
    # Numba's cache watches only the function's own file, and would outlive a change to a callee.
    function.__qualname__ += f"_{_DIGEST:08x}"
    options.update(nogil=True, error_model="numpy")
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:
        warnings.warn(
            "no writable folder for compiled code, so each run compiles anew; set NUMBA_CACHE_DIR",
            stacklevel=1,
        )
        return cast(Function, numba.njit(function, **options))


def compiled(function: Function) -> Function:
    """Compile with Numba: cached on disk, and free of the GIL so that threads can share a batch."""
    return _compile(function)


def kernel(function: Function) -> Function:
    """Like `compiled`, for a function that allocates nothing and so need count no references."""
    return _compile(function, _nrt=False, forceinline=True)
