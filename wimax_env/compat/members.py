"""The old names of our classes' members: as aliases, as keywords, in pickles and as overrides.

A user's class is never changed. If it overrides a method under an old name, its objects are made
from a subclass that has the method under both names. For `class Mine(MulticastBatch)` with its own
`open`, which is now `start_episodes`, Python then looks for a method in this order:

    second names of Mine:            start_episodes = Mine.open
    Mine:                            open, which calls super().open
    second names of MulticastBatch:  open = MulticastBatch.start_episodes
    MulticastBatch:                  start_episodes
"""

import inspect
from functools import cache, wraps
from importlib import import_module
from operator import attrgetter

from wimax_env.compat.old_names import REMOVED


class _Alias:
    """An old name for a member. A user's own attribute of that name stays the user's."""

    def __init__(self, old: str, new: str) -> None:
        self.old, self.new = old, new

    def __get__(self, instance: object, cls: type) -> object:
        if instance is not None and self.old in vars(instance):
            return vars(instance)[self.old]
        if self.new == REMOVED:
            removed = getattr(import_module("wimax_env.compat.removed"), self.old)
            return removed.__get__(instance, cls)
        if instance is None and not hasattr(cls, self.new.partition(".")[0]):
            return self  # only instances have it
        return attrgetter(self.new)(cls if instance is None else instance)

    def __set__(self, instance: object, value: object) -> None:
        present = vars(instance)
        # In a user's class, text or a value of another type is taken for an attribute of their own.
        is_ours = type(instance).__module__.startswith(("wimax_env.", "baselines.", "agents."))
        is_alike = type(value) is type(present.get(self.new)) and not isinstance(value, str)
        replaces = self.new in present and (is_ours or is_alike)
        present[self.new if replaces else self.old] = value


def add_aliases(base: type, renamed: dict[str, str]) -> None:
    """Give one of our classes its old names. Each maps to a new one, a dotted path, or REMOVED."""
    for old, new in renamed.items():
        setattr(base, old, _Alias(old, new))
        if isinstance(vars(base).get(new), classmethod):
            _forward_classmethod(base, new)
    _rename_keywords(base, renamed)
    if issubclass(base, tuple):
        return

    @wraps(base.__init__)  # so that help() still shows the arguments
    def create(cls: type, *arguments: object, **keywords: object) -> object:
        return object.__new__(_with_both_names(cls))

    base.__new__ = staticmethod(create)  # type: ignore[assignment, method-assign]
    if not hasattr(base, "__setstate__"):
        base.__setstate__ = _unpickle  # type: ignore[attr-defined]


def _unpickle(self: object, state: dict[str, object]) -> None:
    for name, value in state.items():
        alias = getattr(type(self), name, None)
        if isinstance(alias, _Alias) and alias.new not in state:
            name = alias.new
        vars(self)[name] = value


def _rename_keywords(cls: type, renamed: dict[str, str]) -> None:
    """Let the constructor take the old names of its parameters."""
    name = "__new__" if issubclass(cls, tuple) else "__init__"
    constructor = getattr(cls, name)
    parameters = inspect.signature(constructor).parameters
    keywords = {old: new for old, new in renamed.items() if new in parameters}

    @wraps(constructor)
    def construct(*arguments: object, **given: object) -> object:
        for old in keywords.keys() & given.keys():
            given[keywords[old]] = given.pop(old)
        return constructor(*arguments, **given)

    if keywords:
        setattr(cls, name, construct)


def _forward_classmethod(base: type, name: str) -> None:
    """Let a class method reach its override, though no object has been made yet."""
    method = vars(base)[name].__func__

    @wraps(method)
    def forward(cls: type, *arguments: object, **keywords: object) -> object:
        if _with_both_names(cls) is cls:
            return method(cls, *arguments, **keywords)
        return getattr(_with_both_names(cls), name)(*arguments, **keywords)

    setattr(base, name, classmethod(forward))


def _overrides(cls: type, alias: _Alias, base: type) -> bool:
    """Whether a class's member of an old name has the form of ours, and so is meant for it."""
    own, ours = vars(cls).get(alias.old), getattr(base, alias.old)
    if alias.new in vars(cls):
        return False
    if isinstance(own, property):  # which cannot stand in for a field
        return not callable(ours) and alias.new not in getattr(cls, "__dataclass_fields__", ())
    if not inspect.isroutine(own) or not callable(ours):
        return False
    parameters = inspect.signature(getattr(cls, alias.old)).parameters.values()
    required = [
        each
        for each in parameters
        if each.default is each.empty and each.kind is not each.VAR_KEYWORD
    ]
    takes_any = any(each.kind is each.VAR_POSITIONAL for each in parameters)
    return takes_any or len(required) == len(inspect.signature(ours).parameters)


@cache
def _with_both_names(cls: type) -> type:
    """Return `cls`, or a subclass in which its overrides of old names also have the new ones."""
    overridden = {
        alias.old: alias.new
        for base in cls.__mro__
        for alias in vars(base).values()
        if isinstance(alias, _Alias) and any(_overrides(each, alias, base) for each in cls.__mro__)
    }
    if not overridden or "_users_class" in vars(cls):
        return cls
    # A class of second names stands before each base, so that `super()` works under either name.
    bases: list[type] = []
    for base in cls.__mro__:
        own = {name: each for name, each in vars(base).items() if not isinstance(each, _Alias)}
        names = {old: own[new] for old, new in overridden.items() if new in own}
        names |= {new: own[old] for old, new in overridden.items() if old in own}
        if names or base is cls:
            bases += [type("SecondNames", (), names), base]
    members = {"_users_class": cls, "__reduce_ex__": _reduce, "__module__": cls.__module__}
    members |= {"name": cls.name} if hasattr(cls, "name") else {}  # a rule's is not inherited
    subclass = type(cls.__name__, tuple(bases), members)
    if REMOVED in overridden.values():
        import_module("wimax_env.compat.removed").register_overrides(subclass, overridden)
    return subclass


def _reduce(self: object, protocol: int) -> tuple[object, ...]:
    """Pickle an object of such a subclass under the user's class, which can be found by name."""
    return _create, (vars(type(self))["_users_class"],), self.__getstate__()


def _create(cls: type) -> object:
    return object.__new__(_with_both_names(cls))
