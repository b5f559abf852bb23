"""Methods that the released `Batch` had, and that are now functions elsewhere or not needed."""

import pkgutil
from collections.abc import Callable, Iterable

import numpy as np

from wimax_env.core.state import StepOutput
from wimax_env.core.threads import run_in_threads
from wimax_env.envs.batch import Batch
from wimax_env.envs.step import VectorStep, vector_step
from wimax_env.types import Arguments, Unchecked

# These functions choose by the class of the batch, so a user's override is registered with them.
_FUNCTIONS = {
    "adopt": "baselines.policies.replay:translate_plan",
    "follow": "baselines.policies.replay:next_planned_action",
    "forms_for": "baselines.models.matching:possible_forms",
}


def register_overrides(cls: type, names: Iterable[str]) -> None:
    for name in _FUNCTIONS.keys() & names:
        pkgutil.resolve_name(_FUNCTIONS[name]).register(cls, getattr(cls, name))


def _call_built_in(name: str, batch: Batch, *arguments: object) -> Unchecked:
    """Call the function as for the built-in class, since an override may be the caller."""
    ours = next(cls for cls in type(batch).__mro__ if cls.__module__.startswith("wimax_env.envs"))
    return pkgutil.resolve_name(_FUNCTIONS[name]).dispatch(ours)(batch, *arguments)


def adopt(self: Batch, row: int, plan: np.ndarray) -> np.ndarray:
    return _call_built_in("adopt", self, row, plan)


def follow(self: Batch, row: int, plan: np.ndarray) -> int:
    return _call_built_in("follow", self, row, plan)


def forms_for(self: Batch, length: int, actions: int) -> list[Arguments]:
    return _call_built_in("forms_for", self, length, actions)


def all_rows(self: Batch) -> np.ndarray:
    return np.arange(self.copies)


def stepped(self: Batch, out: StepOutput) -> VectorStep:
    return vector_step(out, self.infos(out))


def share_out(self: Batch, work: Callable[..., None], *arguments: object) -> None:
    run_in_threads(self.copies, self.thread_count, work, *arguments)
