"""What a run trains on, is validated on and is tested on. They share no case."""

import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from gymnasium.vector import AutoresetMode

from agents.runs.folder import ROLES, Roles, Split, seen_checksums, with_absolute_paths
from agents.runs.scenario_settings import flag_name
from agents.runs.settings import TrainSettings
from baselines.evaluation.cases import SEED, Cases, standard_cases, validation_cases
from baselines.evaluation.comparison import Comparison
from baselines.evaluation.pool import Progress
from baselines.evaluation.runner import compare_cases, measure, reference_names
from baselines.models.resolving import Policies, PolicySource
from wimax_env.checks import MAX_TRAINING_SLOTS, InputError, check_limit, check_memory
from wimax_env.compat.stored_runs import logs_as_stored
from wimax_env.envs.api.vector import VectorEnv
from wimax_env.envs.scenario import Scenario
from wimax_env.files.cells.storage import load_cells
from wimax_env.files.logs import traces
from wimax_env.files.logs.phones import TraceFile
from wimax_env.model.broadcast import AnyCell
from wimax_env.types import Arguments, Json, Unchecked

# A rollout of 2,048 observations is held about three times over, and so are a batch's activations.
_BYTES_PER_OBSERVED = 2048 * 4 * 3
_TRIED_DRAWS = 30  # of the scenarios that `variety` draws, before training starts
HELD_OUT_EVERY = 5

Item = TypeVar("Item", bound=AnyCell | TraceFile)


def budgeted_cells(scenario: Scenario, cells: list[AnyCell], seed: int) -> list[AnyCell]:
    """Put each cell under the scenario's budget. A range is drawn from once per cell."""
    shares = np.random.default_rng(seed).random(len(cells))
    return [scenario.apply_budget(cell, share) for cell, share in zip(cells, shares, strict=True)]


class Task:
    """The environment of a training run, and its cases for validation and for the test."""

    def __init__(self, settings: TrainSettings, stored: Split | None = None) -> None:
        """Read and check all inputs, so that a mistake shows before any training.

        `stored` is the split of a run that has begun. Only a new run holds out validation files.
        """
        settings.check(resumed=stored is not None)
        self.settings, self.kind = settings, settings.kind
        self._flags = settings.scenario_flags()
        self.arguments = settings.env_arguments()
        self._scenario = scenario = self.kind.scenario_class.from_arguments(self.arguments)
        self.arguments |= scenario.loaded_arguments()
        self.notes: list[str] = []
        self.validation_notes: list[str] = []
        self.split: Split = {}
        self._is_new = stored is None
        # The cells and logs that a split plays in place of those of `arguments`.
        self._files: dict[str, Arguments] = {"validation": {}, "test": {}}
        self._split_traces((stored or {}).get("traces"))
        self._split_links((stored or {}).get("links"))
        self._test_cells = self._split_cells((stored or {}).get("cells"))
        self.notes += self.validation_notes
        slots = self.arguments.get("max_subscribers", scenario.slots)
        check_limit("in training, the number of SSs", slots, MAX_TRAINING_SLOTS)
        self.probe = self.kind.batch_class(1, 1, **self.arguments)
        is_built_in = self.probe.has_built_in_reward
        self.unit = scenario.unit.removesuffix(" per frame") if is_built_in else "reward"
        trained = self.kind.batch_class(1, 1, **self.arguments | settings.form())
        needed = _BYTES_PER_OBSERVED * trained.observation_space.shape[0]
        check_memory(f"training on {slots:,} SSs", needed + 256 * self.probe.bytes_per_copy())
        validated = self.arguments | self._files["validation"]
        if most := settings.algorithm.validation_frames:
            validated["frames"] = min(scenario.frame_count, most)
        self._validation = validation_cases(
            self.kind, validated, settings.algorithm.validation_cases
        )
        self.references = reference_names(self.kind.references.against, scenario.objective)
        self.cases("test")
        if not scenario.draws_cells or callable(scenario.objective):  # try the user's own functions
            self.environment(1).reset(seed=0)
        can_stop = settings.algorithm.network != "shared" or settings.architecture().get("stream")
        if not can_stop and not is_built_in:
            self.notes.append(
                "this network never stops while an SS fits, which may not suit this kind's reward; "
                'a recipe with architecture={"stream": True} learns when to stop'
            )
        if settings.has_own_reward:
            measure("greedy", replace(self.cases("test"), count=1))
        if self._is_new:
            self._check_stages()

    def environment(self, copies: int, **overrides: Unchecked) -> VectorEnv:
        arguments = {"autoreset_mode": AutoresetMode.DISABLED, **self.arguments, **overrides}
        if "frames" in overrides:
            arguments["frames"] = min(overrides["frames"], self.most_frames)
        if "cells" not in overrides:  # which only the scenarios of `variety` set
            return VectorEnv(self.kind.name, copies, threads=1, **arguments)
        # A scenario of `variety` draws its own cells and channels, not by the user's functions.
        arguments.pop("links", None)
        if callable(self._scenario.generator):
            arguments["generator"] = overrides.get("generator", self.kind.scenario_class.generator)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* has no effect")
            return VectorEnv(self.kind.name, copies, threads=1, **arguments)

    def mixed_scenarios(self) -> list[tuple[int, Arguments]]:
        """Return the kind's fixed other scenarios if `variety` is set, each with its copies."""
        others = self.kind.training.variety if self.settings.variety else ()
        return [(count, {"cells": None, "max_subscribers": None, **each}) for count, each in others]

    def about(self) -> dict[str, Json]:
        """Describe how this run trains, as its agent's file records it."""
        task = self.kind.task(self.arguments)
        if "objective" in task:  # as the user named it
            task["objective"] = self.settings.objective
        if self.settings.has_own_reward:
            task["reward"] = self._flags["reward"]
        imitates = any(stage.name == "imitation" for stage in self.settings.stages())
        about = {"command": with_absolute_paths(self.settings).command(), "imitation": imitates}
        return about | {"task": task, "seen": seen_checksums(self.split)}

    def validate(self, player: PolicySource) -> float:
        """Return a policy's mean return on a fixed set of validation episodes."""
        cases = self._validation
        return float(measure(player, cases)["value"].mean()) * cases.probe.scenario.frame_count

    def cases(self, split: str) -> Cases:
        """Return the cases of a closing table, from the "test" or the "validation" split."""
        arguments = self.arguments | self._files[split] | {"split": split}
        count, usual = self.settings.eval_cases, self.kind.training.test_cases
        cells = self._test_cells if split == "test" else []
        return standard_cases(self.kind, arguments, count, cells=cells, drawn=usual)

    def test(self, policies: Policies, progress: Progress | None = None) -> Comparison:
        return compare_cases(policies, self.cases("test"), progress=progress, jobs=None)

    def _check_stages(self) -> None:
        """Refuse a stage that would learn nothing, or would fail in a scenario that it draws."""
        scenario, rng = self._scenario, np.random.default_rng(0)
        for stage in self.settings.stages():
            if self.most_frames < stage.fewest_frames:
                raise InputError(
                    f"--algo {self.settings.algo} needs links of at least {stage.fewest_frames} "
                    f"frames, got {self.most_frames}"
                )
            if self.settings.variety:
                others = [each for _, each in self.mixed_scenarios()]
                if stage.draw:
                    others = [stage.draw(rng) for _ in range(_TRIED_DRAWS)]
                try:
                    for arguments in others:
                        self.environment(1, **arguments).reset(seed=0)
                except InputError as error:
                    raise InputError(f"--variety does not go with these flags: {error}") from None
            elif not scenario.slots or not scenario.bandwidth_range[1]:
                raise InputError("there is nothing to learn with no SSs or no bandwidth")
            elif stage.needs and not any(getattr(scenario, name) for name in stage.needs):
                raise InputError(
                    f"--algo {self.settings.algo} learns what a frame costs later, which is "
                    f"nothing with {' and '.join(f'{flag_name(n)} 0' for n in stage.needs)}"
                )

    def _split_traces(self, stored: Roles | None) -> None:
        """Divide the user's logs as `stored` says, or anew."""
        logs = getattr(self._scenario, "logs", None)
        if logs is None:
            return
        self.notes.append(logs.summary())
        if stored is None:
            divided = logs.hold_out_validation() if self._is_new else logs
            sides = [divided.split("train").files, divided.validation, divided.split("test").files]
        else:
            source = self._flags["traces"]
            logs = logs_as_stored(logs, _checksums(stored))
            sides = [_find_stored(stored[role], logs.usable, source) for role in ROLES]
            self._note_added_files(len(logs.usable) - sum(map(len, sides)))
        train, validation, test = sides
        self.arguments["traces"] = logs.divided(train, test, validation)
        self.split["traces"] = _describe_roles(train, validation, test)
        self._note_validation("log", len(validation), f"{traces.HELD_OUT_EVERY} phones")
        if validation:
            # For the test, the references are tuned on all other logs, as in `wimax evaluate`.
            others = [file for file in logs.usable if file in train or file in validation]
            self._files["test"]["traces"] = logs.divided(others, test)

    @cached_property
    def most_frames(self) -> int:
        """The longest episode that the user's links allow, whatever `--frames` says."""
        if self.arguments.get("links") is None:
            return sys.maxsize
        whole = {name: value for name, value in self.arguments.items() if name != "frames"}
        return self.kind.scenario_class.from_arguments(whole).frame_count

    def _split_links(self, stored: Roles | None) -> None:
        """Note how the user's links are divided, and refuse any change since the run began."""
        links = self.arguments.get("links")
        if links is None or callable(links):
            return
        self.split["links"] = roles = {
            role: [[f"{role} {at}", each.checksum()] for at, each in enumerate(links[role])]
            for role in ROLES
        }
        if stored not in (None, roles):
            raise InputError(
                f"{self._flags['links']} has changed since this run began; "
                "put it back, or start a new run"
            )
        trained = {each.checksum() for each in links["train"]}
        held_out = sum(each.checksum() not in trained for each in links["validation"])
        self._note_validation("episode", held_out, "4 episodes (5 in all)")

    def _split_cells(self, stored: Roles | None) -> list[AnyCell]:
        """Divide the user's cells as `stored` says, or anew, and return the test cells."""
        scenario = self._scenario
        cells_folder, folder = self._flags.get("cells"), self.settings.eval_cells
        tested = None
        if folder is not None:
            budget = None if scenario.bandwidth_khz is None else scenario.bandwidth_range[0]
            tested = load_cells(
                folder,
                budget,
                radio=self._flags.get("radio"),
                **scenario.cell_file_options(),
                **self.settings.cell_file_options(),
            )
        kept, held_out = hold_out(scenario.pool, tested)
        validation: list[AnyCell] = []
        if self._is_new:
            kept, validation = hold_out_validation(kept)
        if stored is not None:
            known = _checksums(stored)
            self._note_added_files(sum(cell.checksum() not in known for cell in kept + held_out))
            kept = _find_stored(stored["train"], scenario.pool, cells_folder)
            validation = _find_stored(stored["validation"], scenario.pool, cells_folder)
            held_out = _find_stored(stored["test"], tested or scenario.pool, folder or cells_folder)
        if not held_out:
            return []
        self.split["cells"] = _describe_roles(kept, validation, held_out)
        self.arguments["max_subscribers"] = max(cell.size for cell in kept + validation + held_out)
        if not scenario.pool:
            self.arguments["max_subscribers"] = max(
                self.arguments["max_subscribers"], scenario.slots
            )
        elif not kept:
            raise InputError(
                f"{cells_folder} has no cell left to train on once the test cells are "
                "held out; add cells, or give other ones with --eval-cells"
            )
        else:
            self.arguments["cells"] = kept
            self.notes.append(f"training on {len(kept)} cell(s), testing on {len(held_out)}")
            self._files["validation"]["cells"] = validation or kept
            self._note_validation("cell", len(validation), f"{HELD_OUT_EVERY} cells")
        return budgeted_cells(scenario, held_out, SEED)

    def _note_validation(self, noun: str, count: int, enough: str) -> None:
        if count:
            note = f"validating on {count} {noun}(s) held out from training"
        else:
            note = (
                f"validation uses the training {noun}s, so it cannot show overfitting; "
                f"a new run with {enough} to train on holds some out"
            )
        self.validation_notes.append(note)

    def _note_added_files(self, count: int) -> None:
        if count:
            self.notes.append(f"{count} file(s) added since the run began are left out")


def hold_out(
    cells: Sequence[Item], tested: Sequence[Item] | None = None
) -> tuple[list[Item], list[Item]]:
    """Divide cells into training and test cells, with no copy in both.

    Without `tested`, every fifth is a test cell; of fewer than five, the last.
    """
    if tested is None:
        distinct = _drop_copies(cells)
        tested = distinct[HELD_OUT_EVERY - 1 :: HELD_OUT_EVERY] or distinct[-1:]
    checksums = {cell.checksum() for cell in tested}
    return [cell for cell in cells if cell.checksum() not in checksums], list(tested)


def hold_out_validation(cells: Sequence[Item]) -> tuple[list[Item], list[Item]]:
    """Divide cells into training cells and, if there are five or more, every fifth to validate."""
    return hold_out(cells, _drop_copies(cells)[HELD_OUT_EVERY - 1 :: HELD_OUT_EVERY])


def _drop_copies(cells: Sequence[Item]) -> list[Item]:
    return list({cell.checksum(): cell for cell in cells}.values())


def _describe_roles(
    train: Sequence[Item], validation: Sequence[Item], test: Sequence[Item]
) -> Roles:
    return {
        role: [[item.name, item.checksum()] for item in items]
        for role, items in zip(ROLES, (train, validation, test), strict=True)
    }


def _find_stored(
    stored: Sequence[Sequence[str]], items: Sequence[Item], source: str | None
) -> list[Item]:
    """Find the items that a split lists, in its order, whatever they are now called."""
    by_checksum = {item.checksum(): item for item in items}
    # Among copies of one file, the one that still has the stored name is preferred.
    by_name = {(item.name, item.checksum()): item for item in items}
    if missing := [name for name, checksum in stored if checksum not in by_checksum]:
        raise InputError(
            f"{source} has lost or changed {len(missing)} of the files of this run, such as "
            f"{missing[0]!r}; put them back, or start a new run"
        )
    return [by_name.get((name, checksum), by_checksum[checksum]) for name, checksum in stored]


def _checksums(roles: Roles) -> set[str]:
    return {checksum for listed in roles.values() for _, checksum in listed}
