"""The reference policies: the public `Reference`, then a file for each family."""

from typing import Any


def __getattr__(name: str) -> Any:
    """This package was once a module, which pickles and scripts name."""
    if name[0].isupper():
        from baselines.policies import classes, reference

        for module in (classes, reference):
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
