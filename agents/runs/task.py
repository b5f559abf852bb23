"""What a run trains on, is validated on and is tested on. They share no case."""

import numpy as np
from gymnasium.vector import AutoresetMode

from agents.runs.settings import TrainSettings
from agents.runs.split import (
    HELD_OUT_EVERY,
    ROLES,
    Roles,
    Split,
    as_stored,
    describe_roles,
    find_stored,
    hold_out,
    hold_out_validation,
    seen_checksums,
)
from baselines.evaluation.cases import Cases, drawn_cases, given_cells
from baselines.evaluation.comparison import Comparison
from baselines.evaluation.rollout import Rollout
from baselines.evaluation.runner import Progress, reference_names, run
from baselines.evaluation.suites import SEED
from baselines.models.matching import prepare_policy
from baselines.models.resolving import Policies, PolicySource
from wimax_env.checks import InputError
from wimax_env.envs.api.vector import VectorEnv
from wimax_env.envs.scenario import Scenario
from wimax_env.files.cells.storage import load_cells
from wimax_env.files.logs import traces
from wimax_env.limits import MAX_TRAINING_SLOTS, check_limit, check_memory
from wimax_env.model.broadcast import AnyCell
from wimax_env.types import Arguments, Json, Unchecked

# A rollout of 2,048 observations is held about three times over, and so are a batch's activations.
_BYTES_PER_OBSERVED = 2048 * 4 * 3
_VALUE_VALIDATION_FRAMES = 20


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
        settings.check()
        self.settings, self.kind = settings, settings.kind
        self._flags = settings.scenario_flags()
        self.arguments = settings.env_arguments()
        self._scenario = scenario = self.kind.scenario_class.from_arguments(self.arguments)
        self.unit = scenario.unit.removesuffix(" per frame")
        self.notes: list[str] = []
        self.validation_notes: list[str] = []
        self.split: Split = {}
        self._is_new = stored is None
        # The cells and logs that a split plays in place of those of `arguments`.
        self._files: dict[str, Arguments] = {"validation": {}, "test": {}}
        self._split_traces((stored or {}).get("traces"))
        self._test_cells = self._split_cells((stored or {}).get("cells"))
        self.notes += self.validation_notes
        slots = self.arguments.get("max_subscribers", scenario.slots)
        check_limit("in training, the number of SSs", slots, MAX_TRAINING_SLOTS)
        self.probe = self.kind.batch_class(1, 1, **self.arguments)
        trained = self.kind.batch_class(1, 1, **self.arguments | settings.form())
        needed = _BYTES_PER_OBSERVED * trained.observation_space.shape[0]
        check_memory(f"training on {slots:,} SSs", needed + 256 * self.probe.bytes_per_copy())
        self._validation = self._validation_cases()
        self.references = reference_names(self.kind.references.against, scenario.objective)
        if not self.kind.single_frame or not self._test_cells:
            self.cases("test")
        if not scenario.draws_cells or callable(scenario.objective):  # try the user's own functions
            self.environment(1).reset(seed=0)

    def environment(self, copies: int, **overrides: Unchecked) -> VectorEnv:
        arguments = {"autoreset_mode": AutoresetMode.DISABLED, **self.arguments, **overrides}
        return VectorEnv(self.kind.name, copies, threads=1, **arguments)

    def about(self) -> dict[str, Json]:
        """Describe how this run trains, as its agent's file records it."""
        task = self.kind.task(self.arguments)
        if "objective" in task:  # as the user named it
            task["objective"] = self.settings.objective
        imitates = self.settings.imitation_steps > 0 or self.settings.algo == "imitation"
        about = {"command": self.settings.command(), "imitation": imitates}
        return about | {"task": task, "seen": seen_checksums(self.split)}

    def validate(self, player: PolicySource) -> float:
        """Return a policy's mean return on a fixed set of validation episodes."""
        cases = self._validation
        total = 0.0
        prepared = prepare_policy(player, self.kind, cases.probe)
        for chunk in cases.chunks():
            rollout = Rollout(prepared, cases, chunk, 0)
            while rollout.scorer.playing.any():
                rollout.step()
            total += float(rollout.scorer.returns.sum())
        return total / cases.count

    def cases(self, split: str) -> Cases:
        """Return the cases of a closing table, from the "test" or the "validation" split."""
        count = self.settings.eval_cases or self.kind.training.test_cases
        arguments = self.arguments | self._files[split] | {"split": split}
        if self._test_cells and split == "test":
            if self.kind.single_frame:
                return given_cells(
                    self._test_cells[: self.settings.eval_cases], self._scenario.objective
                )
            arguments["cells"] = self._test_cells
        return drawn_cases(self.kind, count, SEED if self.kind.single_frame else 0, arguments)

    def test(self, policies: Policies, progress: Progress | None = None) -> Comparison:
        return run(policies, self.cases("test"), progress=progress)

    def _validation_cases(self) -> Cases:
        arguments = self.arguments | self._files["validation"] | {"split": "validation"}
        if self.settings.algo == "value":  # whole episodes would take as long as the learning
            arguments["frames"] = min(self._scenario.frame_count, _VALUE_VALIDATION_FRAMES)
        return Cases(self.kind, arguments, self.kind.training.validation_cases).check()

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
            logs = as_stored(logs, stored)
            sides = [find_stored(stored[role], logs.usable, source) for role in ROLES]
            self._note_added_files(len(logs.usable) - sum(map(len, sides)))
        train, validation, test = sides
        self.arguments["traces"] = logs.divided(train, test, validation)
        self.split["traces"] = describe_roles(train, validation, test)
        self._note_validation("log", len(validation), f"{traces.HELD_OUT_EVERY} phones")
        if validation:
            # For the test, the references are tuned on all other logs, as in `wimax evaluate`.
            others = [file for file in logs.usable if file in train or file in validation]
            self._files["test"]["traces"] = logs.divided(others, test)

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
            known = {checksum for listed in stored.values() for _, checksum in listed}
            self._note_added_files(sum(cell.checksum() not in known for cell in kept + held_out))
            kept = find_stored(stored["train"], scenario.pool, cells_folder)
            validation = find_stored(stored["validation"], scenario.pool, cells_folder)
            held_out = find_stored(stored["test"], tested or scenario.pool, folder or cells_folder)
        if not held_out:
            return []
        self.split["cells"] = describe_roles(kept, validation, held_out)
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
