"""Names for what a type checker cannot follow. `Any` appears only in aliases such as these."""

from typing import Any, TypeAlias, TypeVar

import numpy as np

# For a formula that compiled code applies to one number, and NumPy to an array.
Numbers = TypeVar("Numbers", float, np.ndarray)

# One entry of a NumPy record array. Compiled code reads its fields as attributes.
Record: TypeAlias = Any
# What JSON or YAML holds: dicts, lists, text and numbers, in any nesting.
Json: TypeAlias = Any
# What a user passed for an argument, before it is checked.
Unchecked: TypeAlias = Any
# An annotation, such as `int | None`, as an object.
TypeHint: TypeAlias = Any
# Keyword arguments by name, such as those of an environment.
Arguments: TypeAlias = dict[str, Any]
# Gymnasium's `info`.
Info: TypeAlias = dict[str, Any]
# A Gymnasium or SB3 environment, single or vector, inside any wrappers.
GymEnv: TypeAlias = Any
# An observation or an action, as Gymnasium's wrappers may have changed it: an array, or a dict.
GymValue: TypeAlias = Any
