"""Keeps the names of earlier releases working, for users' scripts, subclasses and pickles.

`old_names.py` lists them. Nothing else in the project knows them: an import hook adds them to each
module as it loads, and stands in for the modules that are gone.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

from wimax_env.compat.members import keep_old_members
from wimax_env.compat.old_names import MOVED_MODULES, RENAMED, RENAMED_MEMBERS

_WATCHED = {*MOVED_MODULES, *RENAMED, *(path.partition(":")[0] for path in RENAMED_MEMBERS)}


class Finder:
    """Finds the modules that `old_names.py` mentions, and leaves all others to Python."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if name not in _WATCHED:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            return ModuleSpec(name, _Loader(name, ""))
        spec.loader = _Loader(name, spec.origin)
        return spec


class _Loader(SourceFileLoader):
    """Runs a module's file, if it still has one, and then adds its old names."""

    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)
        vars(module)["__getattr__"] = partial(_find_old_name, self.name)
        for path, members in RENAMED_MEMBERS.items():
            module_name, _, class_name = path.partition(":")
            if module_name == self.name:
                keep_old_members(getattr(module, class_name), members)


def _find_old_name(module_name: str, name: str) -> object:
    package = module_name.partition(".")[0]
    new_name = RENAMED.get(module_name, {}).get(name, name)
    path = vars(sys.modules[module_name]).get("__path__")
    # Python also asks a package for a submodule that it is about to import.
    is_submodule = f"{module_name}.{name}" in MOVED_MODULES or (
        path and PathFinder.find_spec(name, path)
    )
    if not name.startswith("__") and not is_submodule:
        for home in [module_name, *MOVED_MODULES.get(module_name, "").split()]:
            names = vars(import_module(home, package))
            if new_name in names:
                return names[new_name]
    raise AttributeError(f"module {module_name!r} has no attribute {name!r}")


sys.meta_path.insert(0, Finder())
