"""What a run trains on, is validated on and is tested on. The test shares no case with those."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from agents.runs.settings import TrainSettings
from agents.runs.split import Split, described, hold_out, recovered, seen_in
from baselines.evaluation.cases import Cases, drawn_cases, given_cells
from baselines.evaluation.comparison import Comparison
from baselines.evaluation.rollout import Rollout
from baselines.evaluation.runner import Progress, reference_names, run
from baselines.evaluation.suites import SEED
from baselines.models.matching import prepare_policy
from baselines.models.resolving import Policies
from wimax_env.checks import InputError
from wimax_env.envs.api.vector import VectorEnv
from wimax_env.envs.scenario import Scenario
from wimax_env.files.cells.storage import load_cells
from wimax_env.limits import MAX_TRAINING_SLOTS, check_limit, check_memory

# A rollout of 2,048 observations is held about three times over, and so are a batch's activations.
_BYTES_PER_OBSERVED = 2048 * 4 * 3
_VALUE_VALIDATION_FRAMES = 20


def budgeted_cells(scenario: Scenario, cells: list[Any], seed: int) -> list[Any]:
    """Each cell once, under the scenario's budget. A range is drawn from once per cell."""
    shares = np.random.default_rng(seed).random(len(cells))
    return [scenario.apply_budget(cell, share) for cell, share in zip(cells, shares, strict=True)]


class Task:
    def __init__(self, settings: TrainSettings, stored: Split | None = None) -> None:
        """Reads and checks all inputs, so that a mistake shows before any training."""
        settings.check()
        self.settings, self.kind = settings, settings.kind
        self._flags = settings.scenario_flags()
        self.arguments = settings.env_arguments()
        self._scenario = scenario = self.kind.scenario_class.from_arguments(self.arguments)
        self.unit = scenario.unit.removesuffix(" per frame")
        self.notes: list[str] = []
        self.split: Split = {}
        self._split_traces((stored or {}).get("traces"))
        self._test_cells = self._split_cells((stored or {}).get("cells"))
        slots = self.arguments.get("max_subscribers", scenario.slots)
        check_limit("in training, the number of SSs", slots, MAX_TRAINING_SLOTS)
        self.probe = self.kind.batch_class(1, 1, **self.arguments)
        trained = self.kind.batch_class(1, 1, **self.arguments | settings.form())
        needed = _BYTES_PER_OBSERVED * trained.observation_space.shape[0]
        check_memory(f"training on {slots:,} SSs", needed + 256 * self.probe.bytes_per_copy())
        self._validation = self._validation_cases()
        self.rivals = reference_names(self.kind.references.against, scenario.objective)
        if not self.kind.single_frame or not self._test_cells:
            self.cases("test")
        if not scenario.draws_cells or callable(scenario.objective):  # try the user's own functions
            self.environment(1).reset(seed=0)

    def environment(self, copies: int, **overrides: Any) -> VectorEnv:
        arguments = {"autoreset_mode": AutoresetMode.DISABLED, **self.arguments, **overrides}
        return VectorEnv(self.kind.name, copies, threads=1, **arguments)

    def about(self) -> dict[str, Any]:
        """What an agent of this run says of itself."""
        task = self.kind.task(self.arguments)
        if "objective" in task:  # as the user named it
            task["objective"] = self.settings.objective
        about = {"command": self.settings.command(), "imitation": self.settings.imitation_steps > 0}
        return about | {"task": task, "seen": seen_in(self.split)}

    def validate(self, player: Any) -> float:
        """The mean return on a fixed set of validation episodes."""
        cases, total = self._validation, 0.0
        prepared = prepare_policy(player, self.kind, cases.probe)
        for chunk in cases.chunks():
            rollout = Rollout(prepared, cases, chunk, 0)
            while rollout.scorer.playing.any():
                rollout.step()
            total += float(rollout.scorer.returns.sum())
        return total / cases.count

    def cases(self, split: str) -> Cases:
        """Those of a closing table: "test", or as many of "validation"."""
        count = self.settings.eval_cases or self.kind.training.test_cases
        arguments = self.arguments | {"split": split}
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
        arguments = self.arguments | {"split": "validation"}
        if self.settings.algo == "value":  # whole episodes would take as long as the learning
            arguments["frames"] = min(self._scenario.frame_count, _VALUE_VALIDATION_FRAMES)
        return Cases(self.kind, arguments, self.kind.training.validation_cases).check()

    def _split_traces(self, stored: dict[str, Any] | None) -> None:
        if (logs := getattr(self._scenario, "logs", None)) is None:
            return
        self.notes.append(logs.summary())
        if stored is None:
            sides = [logs.split(role).files for role in ("train", "test")]
        else:
            source = self._flags["traces"]
            sides = [recovered(stored[role], logs.usable, source) for role in ("train", "test")]
            self._note_newcomers(len(logs.usable) - sum(map(len, sides)))
        self.arguments["traces"], self.split["traces"] = logs.divided(*sides), described(*sides)

    def _split_cells(self, stored: dict[str, Any] | None) -> list[Any]:
        scenario, folder, tested = self._scenario, self.settings.eval_cells, None
        cells_folder = self._flags.get("cells")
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
        if stored is not None:
            known = {checksum for listed in stored.values() for _, checksum in listed}
            self._note_newcomers(sum(cell.checksum() not in known for cell in kept + held_out))
            kept = recovered(stored["train"], scenario.pool, cells_folder)
            held_out = recovered(stored["test"], tested or scenario.pool, folder or cells_folder)
        if not held_out:
            return []
        self.split["cells"] = described(kept, held_out)
        self.arguments["max_subscribers"] = max(cell.size for cell in kept + held_out)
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
        return budgeted_cells(scenario, held_out, SEED)

    def _note_newcomers(self, count: int) -> None:
        if count:
            self.notes.append(f"{count} file(s) added since the run began are left out")
