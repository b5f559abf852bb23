"""`wimax evaluate`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from agents.runs.folder import read_split
from agents.runs.scenario_settings import ScenarioSettings, split_pairs
from agents.runs.task import Item, budgeted_cells, hold_out, hold_out_validation
from baselines.evaluation.cases import Cases, standard_cases, suite_cases
from baselines.evaluation.caveats import list_names
from baselines.evaluation.comparison import Comparison
from baselines.evaluation.curves import Curve, arguments_by_value, read_vary
from baselines.evaluation.runner import compare_cases, is_optimum, reference_names
from baselines.models.model import PLAYS, Model, form_names, form_of_id, split_form
from baselines.models.resolving import Player, name_players, reference_class
from wimax_env.arguments import argument, check_arguments, declarations
from wimax_env.checks import InputError, check_choice, import_object
from wimax_env.envs.kinds import find_suite
from wimax_env.envs.scenario import SPLITS
from wimax_env.files.text import file_error
from wimax_env.files.writing import check_writable, numbered_folder
from wimax_env.progress import notice, progress_bar
from wimax_env.types import Arguments

RESULTS = Path("results")


@dataclass(frozen=True, kw_only=True)
class JobsFlag:
    jobs: int | None = argument(
        None, "the most processes to use. Unset: one per core.", limits=(1, math.inf)
    )


@dataclass(frozen=True, kw_only=True)
class Evaluate(JobsFlag, ScenarioSettings):
    """Compare policies on the same test cases, beside BGWA, greedy and the optimum.

    Examples:
      wimax evaluate throughput --suite default-v1    the pretrained agent
      wimax evaluate runs/mine --subscribers 100      your own run
      wimax evaluate model.zip --env stream           an SB3 model, on streams
    """

    positional = "policies"
    common = ("env", "suite", "cases", "seed", "out", "jobs")

    policies: tuple[str, ...] = argument(
        (),
        "reference names, pretrained names, run folders, module:name, RL Zoo folders or SB3 zips "
        "(loading one runs pickle). NAME@K is the best of K; LABEL=A,B,C pools training seeds. "
        "Unset: the references.",
        metavar="POLICY",
    )
    suite: str | None = argument(None, "a named test set, such as default-v1 or stream-v1.")
    cases: int | None = argument(
        None,
        "how many. Unset: a whole suite or folder, or the environment's usual number.",
        limits=(1, math.inf),
    )
    split: str | None = argument(
        None,
        "train, validation or test. Unset: test, or all of --cells that no agent saw.",
        choices=SPLITS,
    )
    seed: int = argument(
        0, "draws other cases (not a suite's), and seeds whatever is random.", limits=(0, math.inf)
    )
    starts: int = argument(
        1, "also play greedy and each agent with this many starts.", limits=(1, math.inf)
    )
    out: Path | None = argument(
        None,
        "for the CSV, JSON and plots; earlier ones move aside. Unset: under results/.",
        metavar="FOLDER",
    )
    play: str | None = argument(None, f"your model's: {', '.join(PLAYS)}.", choices=PLAYS)
    form: tuple[str, ...] = argument(
        (),
        "the form that your model plays, such as shortlist=8, or its id. "
        "Unset: by its spaces, or else --env's.",
        metavar="NAME=VALUE",
    )
    wrappers: tuple[str, ...] = argument(
        (), "functions from an environment to the one that it trained on.", metavar="MODULE:NAME"
    )
    vec_wrappers: tuple[str, ...] = argument((), "the same for a VecEnv.", metavar="MODULE:NAME")
    normalization: Path | None = argument(
        None,
        "its saved VecNormalize (runs pickle), or none. Unset: the one beside the zip.",
        metavar="FILE",
    )
    time_limit: float | None = argument(
        None, "for the optimum of each cell or frame.", metavar="SECONDS"
    )
    no_optimum: bool = argument(False, "leave out the optimum, unless it is named.")
    bound: bool = argument(False, "add an upper bound for episodes, and shares of it.")
    records: bool = argument(False, "also save a row for each frame and viewer.")
    vary: str | None = argument(None, "compare at each of these values.", metavar="NAME=A,B,C")
    hindsight: float | None = argument(
        None,
        "short streams: add the optimum in hindsight, with this long an episode.",
        metavar="SECONDS",
    )
    named: frozenset[str] = argument(frozenset(), "the flags that were given.", flag=False)

    def run(self) -> None:
        if self.suite is not None and "env" not in self.named:
            kind, _ = find_suite(self.suite)
            replace(self, env=kind.name, named=self.named | {"env"}).run()
            return
        check_arguments(self)
        if self.out is not None and (self.out.is_file() or (self.out / "settings.json").exists()):
            raise file_error(self.out, "is a file or a run's folder; choose another --out")
        self._read_form()  # refuses a wrong --form before any policy is loaded
        check_writable(self.out or RESULTS)
        arguments = self.env_arguments()
        result = (
            self._compare(arguments) if self.vary is None else self._curve(arguments, self.vary)
        )
        try:
            folder = self.out or numbered_folder(RESULTS, "evaluation")
            result.save(folder)
        finally:  # a full disk must not cost the scores
            result.print()
        print(f"Saved in {folder}")

    def _curve(self, arguments: Arguments, vary: str) -> Curve:
        name, values = read_vary(self.kind, vary)
        points = arguments_by_value(self.kind, name, values, arguments)
        for each in points.values():  # refuses a bad value before any is played
            self._cases(each)
        return Curve(name, {value: self._compare(each) for value, each in points.items()})

    def _compare(self, arguments: Arguments) -> Comparison:
        cases = self._cases(arguments)  # before any agent loads, so that a refusal is quick
        players = name_players(self._groups(), self.seed)
        seen: frozenset[str] = frozenset()
        for player in chain(*players.values()):
            seen = seen.union(getattr(player, "seen", ()))
        if (seen or self.split) and ("cells" in arguments or "traces" in arguments):
            notes = self._choose_files(arguments, seen)
            cases = replace(self._cases(arguments), notes=notes)
        with progress_bar("Playing") as progress:
            return compare_cases(
                {label: [self._model(each) for each in group] for label, group in players.items()},
                cases,
                seed=self.seed,
                progress=progress,
                time_limit_s=self.time_limit,
                optimum=not self.no_optimum,
                hindsight_time_limit_s=self.hindsight,
                preset=split_form(self.env, {})[0],
                jobs=self.jobs,
                bound=self.bound,
                records=self.records,
            )

    def _read_form(self) -> Arguments:
        """Return the arguments that --form sets."""
        if len(self.form) == 1 and "=" not in self.form[0]:
            return form_of_id(self.kind, self.form[0])
        declared = declarations(self.kind.scenario_class)
        allowed = [name for name in form_names(self.kind) if name in declared]
        return {
            name: declared[check_choice("argument of --form", name, allowed)].read_text(text)
            for name, text in split_pairs("form", self.form).items()
        }

    def _model(self, player: Player) -> Player:
        """The flags for models leave references and this project's agents as they are."""
        if reference_class(player):
            return player
        if hasattr(player, "about"):
            return Model(player, play=self.play)
        model = Model(
            player,
            play=self.play,
            wrappers=[import_object(name) for name in self.wrappers],
            vec_wrappers=[import_object(name) for name in self.vec_wrappers],
            normalization=False if self.normalization == Path("none") else self.normalization,
            form=self._read_form(),
        )
        if not isinstance(player, Model):
            return model
        if (
            player.samples
            and player.act is None
            and not replace(player, samples=None).states_anything
        ):
            return replace(model, policy=player.policy, samples=player.samples)  # from NAME@K
        if model.states_anything:
            notice(f"note: {player.name} is a Model, so it keeps its own form, wrappers and play")
        return player

    def _groups(self) -> dict[str, list[str]]:
        references = reference_names(self.kind.references.listed, self.objective)
        groups = group_policies(self.policies or references)
        if self.no_optimum and not self.policies:
            groups = {name: [name] for name in groups if not is_optimum(name, self.kind)}
        if self.starts > 1:
            if not self.kind.single_frame:
                raise InputError(f"--starts is allowed only for single frames, not {self.env_id}")
            for label, members in {**groups, "greedy": ["greedy"]}.items():
                if all(map(_takes_starts, members)):
                    groups[f"{label}@{self.starts}"] = [f"{each}@{self.starts}" for each in members]
        return groups

    def _cases(self, arguments: Arguments) -> Cases:
        kind, split = self.kind, {"split": self.split or "test"}
        scenario = kind.scenario_class.from_arguments(arguments | split)
        if "objective" in arguments:  # a function, if module:name was given
            arguments = arguments | {"objective": scenario.objective}
        if self.suite is not None:
            unused = set(arguments) - {"objective", "reward"}
            if self.split not in (None, "test"):
                unused.add("split")
            if unused:
                raise InputError(
                    f"--suite fixes the cases, so {min(unused)} is not allowed with it"
                )
            if (owner := find_suite(self.suite)[0]) is not kind:
                raise InputError(f"{self.suite} is a suite of {owner.env_id}, not of {kind.env_id}")
            return suite_cases(
                self.suite, self.cases, arguments.get("objective"), scenario.own_reward
            )
        cells = budgeted_cells(scenario, scenario.pool, self.seed)
        return standard_cases(kind, arguments | split, self.cases, self.seed, cells)

    def _choose_files(self, arguments: Arguments, seen: frozenset[str]) -> list[str]:
        """Narrow the user's cells and logs to the split. Returns what a reader should know."""
        notes = []
        testing = self.split in (None, "test")
        if cells := arguments.get("cells"):
            trained = [cell for cell in cells if cell.checksum() in seen]
            unseen = [cell for cell in cells if cell.checksum() not in seen]
            if trained or self.split:
                training, held_out = (trained, unseen) if trained else hold_out(cells)
                chosen = (held_out if testing else training) or cells
                if self.split == "validation":
                    chosen = self._validation_files(cells, hold_out_validation(training)[1])
                arguments["cells"] = chosen
                notes.append(f"{self.split or 'test'} split: {len(chosen)} of {len(cells)} cells")
            if testing and trained and unseen:
                names = list_names([cell.name for cell in trained])
                notes.append(f"left out, as an agent trained on them: {names}")
        if logs := arguments.get("traces"):
            trained = [file for file in logs.usable if file.is_among(seen)]
            unseen = [file for file in logs.usable if not file.is_among(seen)]
            if trained and unseen:
                arguments["traces"] = logs = logs.divided(trained, unseen)
                notes.append(f"the test logs are the {len(unseen)} that no agent here trained on")
            if self.split == "validation":
                chosen = self._validation_files(logs.usable, logs.hold_out_validation().validation)
                kept = [file for file in logs.split("train").files if file not in chosen]
                arguments["traces"] = logs.divided(kept, (), chosen)
        return notes

    def _validation_files(self, files: Sequence[Item], usual: Sequence[Item]) -> list[Item]:
        """Return the files that the runs among the policies validated on, or else the `usual`."""
        roles: dict[str, set[str]] = {"train": set(), "validation": set()}
        for source in chain(*self._groups().values()):
            for stored in read_split(Path(source)).values():
                for role, checksums in roles.items():
                    checksums.update(checksum for _, checksum in stored[role])
        if any(file.checksum() in roles["train"] | roles["validation"] for file in files):
            usual = [file for file in files if file.checksum() in roles["validation"]]
        if chosen := [file for file in usual if file.checksum() not in roles["train"]]:
            return chosen
        raise InputError(
            "none of these files is held out for validation; that takes more training files, "
            "and no run here may have trained on them"
        )


def group_policies(entries: Sequence[str]) -> dict[str, list[str]]:
    """Return the policies under each label. LABEL=A,B,C pools several."""
    groups: dict[str, list[str]] = {}
    for entry in entries:
        label, pooled, sources = entry.partition("=")
        if not pooled or Path(entry).exists():
            groups[entry] = [entry]
        elif groups.setdefault(label, sources.split(",")) != sources.split(","):
            raise InputError(f"the label {label!r} is used twice")
    return groups


def _takes_starts(source: str) -> bool:
    return source in ("greedy", "throughput", "users") or (Path(source) / "agent.json").exists()
