"""The argument `links=`: what it may be, how it is split, and which sizes it sets."""

import inspect
import os
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from wimax_env.checks import InputError, check_count, check_range, import_object
from wimax_env.envs.scenario import SPLITS
from wimax_env.files.links.storage import load_links
from wimax_env.files.logs.traces import HELD_OUT_EVERY
from wimax_env.model.links import Links
from wimax_env.progress import notice
from wimax_env.types import Arguments, Unchecked

SIZES = ("frames", "subscribers", "relays")  # the arguments that the data sets

LinkFunction = Callable[[np.random.Generator], Links]
StoredLinks = str | os.PathLike[str] | Links | Sequence[Links]
LinkSource = StoredLinks | Mapping[str, StoredLinks] | LinkFunction
LoadedLinks = dict[str, list[Links]] | LinkFunction  # the episodes by split, or what draws them


def read_links(given: Unchecked) -> LoadedLinks:
    """Load what `links=` names, and divide its episodes among the splits."""
    if isinstance(given, str) and re.fullmatch(r"[\w.]+:\w+", given):
        given = import_object(given)
    if callable(given):
        try:
            inspect.signature(given).bind(None)
        except TypeError:
            raise InputError("a function as links gets one argument, a NumPy Generator") from None
        except ValueError:  # a compiled function may have no signature
            pass
        return given
    if not isinstance(given, Mapping):
        return _divide(_read_episodes(given))
    if given.keys() != set(SPLITS):
        raise InputError(f"a dict as links has the keys {', '.join(SPLITS)}; got {[*given]!r:.80}")
    return {split: _read_episodes(given[split]) for split in SPLITS}


def _read_episodes(given: object) -> list[Links]:
    if isinstance(given, str | os.PathLike):
        return load_links(given)
    episodes = given if isinstance(given, Sequence) and given else [given]
    return [_as_links(each) for each in episodes]


def _as_links(given: object) -> Links:
    if isinstance(given, np.ndarray):
        raise InputError("links got an array; give wimax_env.Links(array, feed_snr_db=[...])")
    if not isinstance(given, Links):
        raise InputError(
            "links must be a wimax_env.Links, a list of them, a path, or a function that returns "
            f"one; got {given!r:.80}"
        )
    return given


def _divide(episodes: list[Links]) -> dict[str, list[Links]]:
    """Take every fourth episode, or else the last, to test; every fourth of the rest validates.

    Splits share episodes only where there are too few to divide.
    """
    if len(episodes) > 1:  # a copy could put one episode on both sides of the split
        distinct = list({each.checksum(): each for each in episodes}.values())
        if copies := len(episodes) - len(distinct):
            notice(f"left out {copies} episode(s) of the links, as exact copies of others")
        episodes = distinct
    rest, test = _hold_out(episodes)
    if not test:
        rest, test = episodes[:-1] or episodes, episodes[-1:]
    train, validation = _hold_out(rest)
    return {"train": train, "validation": validation or train, "test": test}


def _hold_out(episodes: list[Links]) -> tuple[list[Links], list[Links]]:
    """Return all but every fourth episode, and every fourth."""
    kept = [each for number, each in enumerate(episodes, 1) if number % HELD_OUT_EVERY]
    return kept, episodes[HELD_OUT_EVERY - 1 :: HELD_OUT_EVERY]


def draw_links(links: LoadedLinks, split: str, rng: np.random.Generator) -> Links:
    if callable(links):
        return _as_links(links(rng))
    return links[split][rng.integers(len(links[split]))]


def sizes_of(links: LoadedLinks, arguments: Arguments) -> Arguments:
    """Return the arguments that the data sets, and refuse any that contradicts it."""
    if not callable(links):
        episodes = [each for split in links.values() for each in split]
    elif arguments.keys() >= set(SIZES):  # each reset checks what the function draws
        return {}
    else:
        episodes = [draw_links(links, "train", np.random.default_rng(0))]
    shortest = min(each.frames for each in episodes)
    frames = check_count("with these links, frames", arguments.get("frames", shortest), 1, shortest)
    sizes: Arguments = {"frames": frames}
    for name, counts in (
        ("subscribers", [each.viewers for each in episodes]),
        ("relays", [each.stations - 1 for each in episodes]),
    ):
        low, high = min(counts), max(counts)
        sizes[name] = low if low == high else (low, high)
        if check_range(name, arguments.get(name, sizes[name]), check_count) != (low, high):
            raise InputError(
                f"the links set {name} to {sizes[name]}, so leave it out; got {arguments[name]!r}"
            )
    return sizes
