"""Gives a class the old names of its members, so that they can still be read and overridden."""

import functools
import inspect
import pkgutil
from collections.abc import Callable
from operator import attrgetter

from wimax_env.types import Arguments


def keep_old_members(base: type, renamed: dict[str, str]) -> None:
    """`renamed` maps each old name to a new one, to a dotted path, or to "module:function"."""
    for old, new in renamed.items():
        if ":" in new:
            setattr(base, old, _function_as_method(new))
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
        if is_users and old in own and ":" in new:
            function = pkgutil.resolve_name(new)
            if not hasattr(function, "register"):
                continue
            function.register(cls, own[old])
        elif is_users and old in own and new not in own:
            setattr(cls, new, own[old])
        elif _is_method(own.get(new)) and old not in own:
            setattr(cls, old, own[new])


def _function_as_method(path: str) -> Callable[..., object]:
    def method(self: object, *arguments: object, **keywords: object) -> object:
        function = pkgutil.resolve_name(path)
        if hasattr(function, "dispatch"):  # as for the built-in class: a user's may be calling
            ours = [cls for cls in type(self).__mro__ if cls.__module__.startswith("wimax_env.")]
            function = function.dispatch(ours[0])
        return function(self, *arguments, **keywords)

    return method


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
