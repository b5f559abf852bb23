"""Keeps the module paths of earlier releases importing, as users' scripts and pickles name them."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class Moved(MetaPathFinder, Loader):
    """`homes` maps each old module of a package to those that hold its names now."""

    def __init__(self, package: str, homes: dict[str, str]) -> None:
        self._package, self._homes = package, homes

    def install(self) -> None:
        sys.meta_path.append(self)

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        package, _dot, old = name.partition(".")
        return ModuleSpec(name, self) if package == self._package and old in self._homes else None

    def exec_module(self, module: ModuleType) -> None:
        for new in self._homes[module.__name__.partition(".")[2]].split():
            names = vars(import_module(f"{self._package}.{new}"))
            vars(module).update({key: names[key] for key in names if not key.startswith("__")})
