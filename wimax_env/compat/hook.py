"""The import hook that gives each module the old names that `old_names.py` lists for it.

It imports nothing of the project at the top, as `agents` loads it ahead of `wimax_env`.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

_PACKAGES = ("wimax_env.", "baselines.", "agents.")
# The hook's own modules, and those that must load before anything slow does.
_LEFT_ALONE = {"wimax_env.compat.old_names", "wimax_env.compat.members"}
_LEFT_ALONE |= {"wimax_env.compat", "agents.cli", "agents.cli.__main__"}


class _Finder:
    """Finds the project's modules, also those that are gone, and leaves all others to Python."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PACKAGES) or name in _LEFT_ALONE:
            return None
        from wimax_env.compat.old_names import MOVED_MODULES

        spec = PathFinder.find_spec(name, path)
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        elif name in MOVED_MODULES:
            return ModuleSpec(name, _Loader(name, ""))
        return spec


class _Loader(SourceFileLoader):
    """Runs a module's file, if it still has one, and then adds its old names."""

    def exec_module(self, module: ModuleType) -> None:
        from wimax_env.compat.members import add_aliases
        from wimax_env.compat.old_names import MOVED_MODULES, RENAMED, RENAMED_MEMBERS

        if self.path:
            super().exec_module(module)
        names = vars(module)
        if self.name in MOVED_MODULES or self.name in RENAMED:
            names["__getattr__"] = partial(_find_old_name, self.name)
        if any(old.startswith(f"{self.name}.") for old in MOVED_MODULES):
            names.setdefault("__path__", [])  # it was a package, whose modules can be imported
        for name in RENAMED_MEMBERS.keys() & names.keys():
            if names[name].__module__ == self.name:
                add_aliases(names[name], RENAMED_MEMBERS[name])


def _find_old_name(module_name: str, name: str) -> object:
    from wimax_env.compat.old_names import MOVED_MODULES, RENAMED

    package, renamed = module_name.partition(".")[0], RENAMED.get(module_name, {})
    homes = [module_name, *MOVED_MODULES.get(module_name, "").split()]
    if name == "__all__":  # for `from module import *`
        found = [each for home in homes for each in vars(import_module(home, package))]
        return [*renamed, *(each for each in found if not each.startswith("_"))]
    new_name = renamed.get(name, name)
    path = vars(sys.modules[module_name]).get("__path__")
    # Python also asks a package for a submodule that it is about to import.
    is_submodule = f"{module_name}.{name}" in MOVED_MODULES or (
        path and PathFinder.find_spec(name, path)
    )
    if not name.startswith("__") and not is_submodule:
        for home in homes:
            names = vars(import_module(home, package))
            if new_name in names:
                return names[new_name]
    raise AttributeError(f"module {module_name!r} has no attribute {name!r}")


sys.meta_path.insert(0, _Finder())
