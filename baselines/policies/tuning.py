"""Tuning a rule's few constants on the validation episodes of the scenario that it plays."""

import hashlib
import inspect
import json
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import TypeVar

import numpy as np

from wimax_env.arguments import to_plain_data
from wimax_env.checks import InputError
from wimax_env.core.state import StepOutput
from wimax_env.envs.batch import Batch
from wimax_env.files.text import parse_json, read_text
from wimax_env.files.writing import write_json
from wimax_env.notices import notice
from wimax_env.types import Json

FORMAT, VERSION = "wimax-tuning", 1
_SEED = 7_000_000
_MAX_FRAMES, _MAX_EPISODES = 50, 64
_LONG_VIEWER_FRAMES = 20_000

BatchType = TypeVar("BatchType", bound=Batch)
Constants = dict[str, float]
# The mean return of a rule with these constants, on a batch that `restart` opens anew.
Score = Callable[[BatchType, Callable[[], object], Constants], float]
# Constants by a checksum of their rule and scenario, followed by any functions of the user's.
TunedConstants = dict[tuple[object, ...], Constants]

_KNOWN: TunedConstants = {}


def tune_constants(
    rule: str,
    batch: Batch,
    starts: Sequence[Constants],
    steps: Mapping[str, tuple[float, float, float]],
    score: Score,
    viewer_frames: int,
) -> Constants:
    """Climb from the best of `starts`, one constant at a time, each within (step, least, most).

    Every candidate plays the same episodes, about `viewer_frames` in all. The answer is kept in
    memory and, unless the scenario holds a function of the user's, in the user's cache folder.
    """
    description, functions = _describe_scenario(batch)
    code = _read_rule_code(score)
    if code is None:  # as for a rule from a notebook, which only its class tells from others
        functions.append(_rule_definitions(score)[0])
    text = json.dumps([rule, code, starts, steps, viewer_frames, description], sort_keys=True)
    key = hashlib.sha256(text.encode()).hexdigest()[:32]
    if (key, *functions) not in _KNOWN:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        path = None if functions else home / "wimax-env" / f"{rule}-{key}.json"
        found = path and _read_cache(path, starts[0])
        if not found:
            found = _climb(_make_scoring(rule, batch, score, viewer_frames), starts, steps)
            with suppress(OSError):  # a cache is a convenience
                if path:
                    write_json(path, {"format": FORMAT, "version": VERSION, "constants": found})
        _KNOWN[key, *functions] = found
    return _KNOWN[key, *functions]


def list_tuned() -> TunedConstants:
    """Return the constants found so far that another process can use."""
    return {key: found for key, found in _KNOWN.copy().items() if len(key) == 1}


def add_tuned(tuned: TunedConstants) -> None:
    """Take over the constants that another process has found."""
    _KNOWN.update(tuned)


def _rule_definitions(score: Score) -> Sequence[Callable[..., object]]:
    """Return the function that scores a rule or, for a method, the rule's classes."""
    return type(score.__self__).__mro__[:-1] if inspect.ismethod(score) else [score]


def _read_rule_code(score: Score) -> list[str] | None:
    """Return the files that define a rule. They are its version: any edit tunes it anew."""
    try:
        return [Path(inspect.getfile(each)).read_text("utf-8") for each in _rule_definitions(score)]
    except (OSError, TypeError, ValueError):
        return None


def _describe_scenario(batch: Batch) -> tuple[Json, list[object]]:
    """Return what decides the validation episodes. Functions have no checksum, so stand apart."""
    scenario = batch.scenario
    form = {*batch.full_form, "shortlist_order", "split"}
    given = {f.name: getattr(scenario, f.name) for f in fields(scenario) if f.name not in form}
    functions = [given.pop(name) for name in list(given) if callable(given[name])]
    given |= scenario.loaded_arguments() | {
        "radio": scenario.profile,
        "max_subscribers": batch.slots,
    }
    given["cells"] = [(cell.checksum(), cell.bandwidth_khz) for cell in scenario.pool]
    if (logs := given.get("traces")) is not None:
        given["traces"] = [file.checksum() for file in logs.split("validation").files]
    return to_plain_data(given), functions


def _read_cache(path: Path, like: Constants) -> Constants | None:
    with suppress(InputError, KeyError, TypeError, ValueError):
        constants = parse_json(path, read_text(path), FORMAT, VERSION)["constants"]
        return {name: float(constants[name]) for name in like}
    return None


def _make_scoring(
    rule: str, batch: Batch, score: Score, viewer_frames: int
) -> Callable[[Constants], float]:
    frames = min(batch.scenario.frame_count, _MAX_FRAMES)
    viewers = max(batch.slots, 1)
    episodes = min(max(viewer_frames // (frames * viewers), 1), _MAX_EPISODES)
    arguments = batch.arguments | batch.full_form | {"split": "validation", "frames": frames}
    trial = type(batch)(episodes, 1, **arguments)
    if episodes * frames * viewers > _LONG_VIEWER_FRAMES:
        notice(f"tuning {rule} on validation episodes, once for this scenario")

    def restart() -> StepOutput:
        out = trial.new_output()
        trial.reset(np.arange(episodes), out, range(_SEED, _SEED + episodes))
        return out

    return lambda constants: score(trial, restart, constants)


def _climb(
    score: Callable[[Constants], float],
    starts: Sequence[Constants],
    steps: Mapping[str, tuple[float, float, float]],
) -> Constants:
    known: dict[tuple[float, ...], float] = {}

    def value(constants: Constants) -> float:
        if (key := tuple(constants.values())) not in known:
            known[key] = score(constants)
        return known[key]

    best = max(starts, key=value)
    for scale in (1, 1, 0.5):
        for name, (step, least, most) in steps.items():
            for change in (step * scale, -step * scale):
                while True:
                    trial = best | {name: round(min(max(best[name] + change, least), most), 6)}
                    if value(trial) <= value(best):
                        break
                    best = trial
    return best
