"""A Sphinx extension that lists a package's `__all__` on its page under docs/api/.

It warns of each public name, method, property or field that has no documentation.
"""

import inspect
import re
from dataclasses import fields, is_dataclass
from functools import cached_property
from importlib import import_module

from docutils import nodes
from sphinx.util import logging

import wimax_env
from wimax_env.arguments import document_fields
from wimax_env.compat.old_names import RENAMED_MEMBERS
from wimax_env.model.radio import RADIOS

PACKAGES = ("wimax_env", "baselines", "agents")
PUBLIC = [
    getattr(module, name) for module in map(import_module, PACKAGES) for name in module.__all__
]

logger = logging.getLogger(__name__)


def own_docstring(item):
    """Return an object's docstring, but not the signature that Python gives a bare dataclass."""
    text = item.__doc__ or ""
    return "" if inspect.isclass(item) and text.startswith(f"{item.__name__}(") else text


def public_members(cls):
    """Return the methods and properties to list under a class.

    Those of a public base class are listed there, unless an override has a docstring of its own.
    """
    bases = [base for base in cls.__mro__ if base.__module__.startswith(PACKAGES)]
    public_bases = [base for base in bases[1:] if base in PUBLIC]
    old_names = {name for base in bases for name in RENAMED_MEMBERS.get(base.__name__, ())}
    members = {}
    for base in reversed(bases):
        if any(base in public.__mro__ for public in public_bases):
            continue
        for name, member in vars(base).items():
            is_method = inspect.isroutine(member) and getattr(member, "__name__", name) == name
            is_property = isinstance(member, property | cached_property)
            if not (is_method or is_property) or name.startswith("_") or name in old_names:
                continue
            if member.__doc__ or not any(hasattr(public, name) for public in public_bases):
                members[name] = getattr(cls, name)
    return members


def field_names(cls):
    return [each.name for each in fields(cls)] if is_dataclass(cls) else getattr(cls, "_fields", ())


def describe(path, item):
    """Return autodoc's directives for one public name, and warn of what they will lack."""
    missing = [] if own_docstring(item) else [path]
    if inspect.ismodule(item):
        text = f".. automodule:: {path}\n\n"
        text += "".join(describe(f"{path}.{name}", getattr(item, name)) for name in item.__all__)
    elif inspect.isclass(item):
        members = public_members(item)
        missing += [f"{path}.{name}" for name in members if not inspect.getdoc(members[name])]
        described = "\n".join(own_docstring(base) for base in item.__mro__ if base in PUBLIC)
        entries = re.findall(r"^\s+(\w+): ", described, re.MULTILINE)
        missing += [f"{path}.{name}" for name in field_names(item) if name not in entries]
        text = f".. autoclass:: {path}\n"
        text += f"   :members: {', '.join(members)}\n\n" if members else "\n"
        for base in item.__mro__[1:]:
            if base in PUBLIC:
                text += f"   It also has the members of :class:`{base.__name__}`.\n\n"
                break
    else:
        text = f".. autofunction:: {path}\n\n"
    for name in missing:
        logger.warning("%s is public, but has no documentation", name)
    return text


def add_public_names(app, page, source):
    if page.startswith("docs/api/"):
        package = page.removeprefix("docs/api/")
        source[0] += "\n" + describe(package, import_module(package))


def shorten_defaults(app, what, name, item, options, signature, returns):
    """Show a default radio by its name, and the default channel without its constants."""
    if signature:
        for radio in RADIOS.values():
            signature = signature.replace(repr(radio), repr(radio.name))
        signature = signature.replace(repr(wimax_env.Channel()), "Channel()")
    return signature, returns


def use_colons(app, tree):
    """Sphinx puts two hyphens after a parameter, and counts on smart quotes to make them a dash."""
    for text in list(tree.findall(nodes.Text)):
        if text == " -- ":
            text.parent.replace(text, nodes.Text(": "))


def setup(app):
    document_fields(wimax_env.MulticastScenario)
    app.connect("source-read", add_public_names)
    app.connect("autodoc-process-signature", shorten_defaults)
    app.connect("doctree-read", use_colons)
