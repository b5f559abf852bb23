"""Gives a class the old names of its members, so that they can still be read and overridden."""

import functools
import inspect
from importlib import import_module
from operator import attrgetter

from wimax_env.compat.old_names import REMOVED
from wimax_env.types import Arguments


def keep_old_members(base: type, renamed: dict[str, str]) -> None:
    """`renamed` maps each old name to a new one, to a dotted path, or to REMOVED."""
    for old, new in renamed.items():
        if new == REMOVED:
            setattr(base, old, getattr(import_module("wimax_env.compat.removed"), old))
        elif not _is_method(vars(base).get(new)):
            setattr(base, old, _OldAttribute(new))
    _pair_methods(base, renamed)
    _rename_keywords(base, renamed)
    own_hook = vars(base).get("__init_subclass__")

    def on_subclass(cls: type) -> None:
        if own_hook is None:
            super(base, cls).__init_subclass__()  # type: ignore[arg-type]
        else:
            own_hook.__func__(cls)
        _pair_methods(cls, renamed)

    def unpickle(self: object, state: Arguments) -> None:
        vars(self).update({renamed.get(name, name): value for name, value in state.items()})

    base.__init_subclass__ = classmethod(on_subclass)  # type: ignore[assignment, method-assign]
    if not hasattr(base, "__setstate__"):
        base.__setstate__ = unpickle  # type: ignore[attr-defined]


class _OldAttribute:
    def __init__(self, new: str) -> None:
        self.new = new

    def __get__(self, instance: object, cls: type) -> object:
        if instance is None:
            try:
                return attrgetter(self.new)(cls)
            except AttributeError:  # only instances have it
                return self
        return attrgetter(self.new)(instance)

    def __set__(self, instance: object, value: object) -> None:
        setattr(instance, self.new, value)


def _is_method(member: object) -> bool:
    return inspect.isfunction(member) or isinstance(member, property | staticmethod | classmethod)


def _pair_methods(cls: type, renamed: dict[str, str]) -> None:
    """Make both names lead to the class's own method, so that `super()` works under either."""
    own = dict(vars(cls))
    is_users = not cls.__module__.startswith(("wimax_env.", "baselines.", "agents."))
    for old, new in renamed.items():
        if is_users and old in own and new == REMOVED:
            import_module("wimax_env.compat.removed").register_override(cls, old)
        elif is_users and old in own and new not in own:
            setattr(cls, new, own[old])
        elif _is_method(own.get(new)) and old not in own:
            setattr(cls, old, own[new])


def _rename_keywords(cls: type, renamed: dict[str, str]) -> None:
    """Let the constructor take the old names of its parameters."""
    name = "__new__" if issubclass(cls, tuple) else "__init__"
    constructor = getattr(cls, name)
    parameters = inspect.signature(constructor).parameters
    keywords = {old: new for old, new in renamed.items() if new in parameters}

    @functools.wraps(constructor)
    def construct(*arguments: object, **given: object) -> object:
        for old in keywords.keys() & given.keys():
            given[keywords[old]] = given.pop(old)
        return constructor(*arguments, **given)

    if keywords:
        setattr(cls, name, construct)
