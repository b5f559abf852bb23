"""Deciding what a worker process may be sent, and turning that into bytes.

A user's own code is never sent. It may keep state, such as a count of its calls or a random
generator in its module. A copy of that would be lost, and would make the scores depend on `jobs`.
"""

import inspect
import io
import pickle
import sys
from types import NotImplementedType

from baselines.policies.reference import Reference
from wimax_env import BUILT_IN_KINDS, Kind

_KNOWN_PACKAGES = {
    *("wimax_env", "baselines", "agents"),
    *("gymnasium", "numpy", "sb3_contrib", "stable_baselines3", "torch"),
    *sys.stdlib_module_names,
}
_MAX_BYTES = 100_000_000  # a model may hold a replay buffer of many gigabytes


def pack(item: object) -> bytes | None:
    """Return an item as a pickle, or None if it must stay in the main process."""
    buffer = _LimitedBuffer()
    try:
        _KnownCodePickler(buffer, protocol=5).dump(item)
    except Exception:  # an object can refuse to be pickled in any way
        return None
    return buffer.getvalue()


class _KnownCodePickler(pickle.Pickler):
    def reducer_override(self, item: object) -> NotImplementedType:
        if _belongs_to_user(item):
            raise pickle.PicklingError("a user's own code stays in the main process")
        return NotImplemented  # which asks for the usual pickle


class _LimitedBuffer(io.BytesIO):
    def write(self, data: bytes) -> int:  # type: ignore[override]
        if self.tell() + memoryview(data).nbytes > _MAX_BYTES:
            raise pickle.PicklingError("too large to copy")
        return super().write(data)


def _belongs_to_user(item: object) -> bool:
    if inspect.isclass(item) or inspect.isfunction(item):
        return item.__module__.partition(".")[0] not in _KNOWN_PACKAGES
    if isinstance(item, Kind):  # it is pickled by name, which a user's kind may have taken over
        return item not in BUILT_IN_KINDS
    return isinstance(item, Reference)  # a rule that is built already may have state too
