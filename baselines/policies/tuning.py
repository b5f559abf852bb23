"""The base of the rules that tune a few constants on the scenario that they play."""

import hashlib
import inspect
import json
import os
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import fields
from itertools import product
from pathlib import Path
from typing import ClassVar

import numpy as np

from baselines.policies.reference import Reference
from wimax_env.arguments import to_plain_data
from wimax_env.checks import MAX_AMOUNT, InputError, check_amount
from wimax_env.envs.batch import Batch
from wimax_env.envs.scenario import Scenario
from wimax_env.files.text import parse_json, read_text
from wimax_env.files.writing import write_json
from wimax_env.progress import notice
from wimax_env.types import GymEnv

FORMAT, VERSION = "wimax-tuning", 1
_SEED = 7_000_000
_MAX_FRAMES, _MAX_EPISODES = 50, 64
_LONG_VIEWER_FRAMES = 20_000

Constants = dict[str, float]
TuningSteps = dict[str, tuple[float, float, float]]  # each constant's step, least and most
Limits = dict[str, tuple[float, ...]]  # a constant's least, and its most if it has one
# Constants by a checksum of their rule and scenario, followed by any functions of the user's.
TunedConstants = dict[tuple[object, ...], Constants]

_KNOWN: TunedConstants = {}


class TunedRule(Reference):
    """A rule that climbs from the best of its `starts`, by its `steps`, when it first plays.

    Every candidate plays the same validation episodes. The answer is kept in memory and, unless
    the scenario holds a function of the user's, in the user's cache folder.

    Args:
        env: the environment that it plays.
        constants: those of `starts`. None: tuned on the validation episodes of its scenario.
    """

    starts: ClassVar[tuple[Constants, ...]] = ({},)  # the first holds until it is tuned
    steps: ClassVar[TuningSteps] = {}
    limits: ClassVar[Limits] = {}  # of what makes sense, which is more than tuning tries
    splits: ClassVar[tuple[str, ...]] = ("validation",)  # those that its constants depend on

    def __init__(self, env: GymEnv, constants: Constants | None = None) -> None:
        super().__init__(env)
        defaults = type(self).starts[0]
        if constants is not None and not set(constants) <= set(defaults):
            raise InputError(f"unknown constants {constants!r:.80}; allowed: {', '.join(defaults)}")
        for name, value in (constants or {}).items():
            check_amount(name, value, *type(self).limits.get(name, (-MAX_AMOUNT,)))
        self._given = constants
        self._scenario: Scenario | None = None  # the one that the constants were tuned for
        self.constants = defaults | (constants or {})

    def _score(self, batch: Batch, constants: Constants) -> float:
        """Play the episode in each row to its end with these constants. Return the mean return."""
        raise NotImplementedError

    def _tune(self, batch: Batch, viewer_frames: int) -> None:
        """Fit the constants to a batch's scenario. Each candidate plays about `viewer_frames`."""
        rule = type(self)
        if self._given is not None or not rule.steps or batch.scenario is self._scenario:
            return
        key = identify(rule, batch, viewer_frames)
        checksum, *functions = key
        if key not in _KNOWN:
            home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
            path = home / "wimax-env" / f"{self.name}-{checksum}.json"
            found = None if functions else _read_cache(path, rule)
            if found is None:
                trial = episodes_like(batch, "validation", viewer_frames)
                if trial.copies * trial.scenario.frame_count * trial.slots > _LONG_VIEWER_FRAMES:
                    notice(f"tuning {self.name} on validation episodes, once for this scenario")
                found = self._climb(trial, self._starting_points(batch, viewer_frames))
                if not functions:
                    with suppress(OSError):  # a cache is a convenience
                        write_json(path, {"format": FORMAT, "version": VERSION, "constants": found})
            _KNOWN[key] = found
        self._scenario, self.constants = batch.scenario, _KNOWN[key]

    def _starting_points(self, batch: Batch, viewer_frames: int) -> list[Constants]:
        return list(type(self).starts)

    def _climb(self, batch: Batch, starts: list[Constants]) -> Constants:
        """Change one constant at a time, for as long as that raises the score."""
        scores: dict[tuple[float, ...], float] = {}

        def score(constants: Constants) -> float:
            if (key := tuple(constants.values())) not in scores:
                restart(batch)
                scores[key] = self._score(batch, constants)
            return scores[key]

        best = max(starts, key=score)
        for scale, (name, (step, least, most)) in product((1, 1, 0.5), type(self).steps.items()):
            for change in (step * scale, -step * scale):
                while True:
                    trial = best | {name: round(min(max(best[name] + change, least), most), 6)}
                    if score(trial) <= score(best):
                        break
                    best = trial
        return best


def episodes_like(batch: Batch, split: str, viewer_frames: int) -> Batch:
    """Return a batch of the same arguments on another split, with about `viewer_frames` in all."""
    frames = min(batch.scenario.frame_count, _MAX_FRAMES)
    episodes = min(max(viewer_frames // (frames * max(batch.slots, 1)), 1), _MAX_EPISODES)
    arguments = batch.arguments | batch.full_form | {"split": split, "frames": frames}
    return type(batch)(episodes, 1, **arguments)


def restart(batch: Batch) -> None:
    """Start an episode in each row, the same one every time."""
    batch.reset(np.arange(batch.copies), batch.new_output(), range(_SEED, _SEED + batch.copies))


def list_tuned() -> TunedConstants:
    """Return the constants found so far that another process can use."""
    return {key: found for key, found in _KNOWN.copy().items() if len(key) == 1}


def add_tuned(tuned: TunedConstants) -> None:
    """Take over the constants that another process has found."""
    _KNOWN.update(tuned)


def identify(rule: type[TunedRule], batch: Batch, viewer_frames: int) -> tuple[object, ...]:
    """Return a checksum of all that decides the constants, then the functions that have none."""
    scenario = batch.scenario
    form = {*batch.full_form, "shortlist_order", "split"}
    given = {f.name: getattr(scenario, f.name) for f in fields(scenario) if f.name not in form}
    given |= scenario.loaded_arguments() | {
        "radio": scenario.profile,
        "max_subscribers": batch.slots,
    }
    functions = [given.pop(name) for name in list(given) if callable(given[name])]
    functions = [
        each if isinstance(each, Hashable) else (id(each), repr(each)) for each in functions
    ]
    given["cells"] = [(cell.checksum(), cell.bandwidth_khz) for cell in scenario.pool]
    if (logs := given.get("traces")) is not None:
        given["traces"] = [file.checksum() for at in rule.splits for file in logs.split(at).files]
    if isinstance(links := given.get("links"), dict):
        given["links"] = [each.checksum() for at in rule.splits for each in links[at]]
    try:  # the files that define a rule are its version: any edit tunes it anew
        code = [Path(inspect.getfile(each)).read_text("utf-8") for each in rule.__mro__[:-1]]
    except (OSError, TypeError, ValueError):  # as for a rule from a notebook
        code, functions = [], [*functions, rule]
    parts = [rule.name, code, rule.starts, rule.steps, viewer_frames, to_plain_data(given)]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32], *functions


def _read_cache(path: Path, rule: type[TunedRule]) -> Constants | None:
    """Return the stored constants, unless they are damaged or outside the ranges of tuning."""
    with suppress(InputError, KeyError, TypeError, ValueError):
        stored = parse_json(path, read_text(path), FORMAT, VERSION)["constants"]
        ranges = {name: rule.steps.get(name, (0, -MAX_AMOUNT))[1:] for name in rule.starts[0]}
        return {name: check_amount(name, stored[name], *ranges[name]) for name in ranges}
    return None
