"""`wimax evaluate`."""

from dataclasses import dataclass, replace
from pathlib import Path

from agents.runs.flags import POSITIONAL, flag, flag_type, parse_value, split_pairs
from agents.runs.scenario_settings import ScenarioSettings
from agents.runs.split import hold_out
from agents.runs.task import budgeted_cells
from baselines.evaluation.cases import Cases, drawn_cases, given_cells, suite_cases
from baselines.evaluation.caveats import list_names
from baselines.evaluation.runner import is_exact, reference_names, run
from baselines.evaluation.suites import SEED
from baselines.models.forms import form_names, form_of_id, split_form
from baselines.models.model import PLAYS, Model
from baselines.models.resolving import Player, name_players, reference_class
from wimax_env.arguments import declarations
from wimax_env.checks import InputError, check_choice, check_count, import_object
from wimax_env.envs.kinds import find_suite
from wimax_env.envs.scenario import SPLITS
from wimax_env.files.folders import check_writable, numbered_folder
from wimax_env.files.text import file_error
from wimax_env.notices import notice
from wimax_env.progress import progress_bar
from wimax_env.types import Arguments

RESULTS = Path("results")
_CASES, _MODELS, _EXACT = "the cases", "your own models", "the optimum"


@dataclass(frozen=True, kw_only=True)
class Evaluate(ScenarioSettings):
    """Compare policies on the same test cases, beside BGWA, greedy and the optimum."""

    policies: tuple[str, ...] = flag(
        (),
        "POLICY",
        "Reference names, pretrained names, run folders, module:name, RL Zoo folders or SB3 zips "
        "(loading one runs pickle). NAME@K gives K starts; LABEL=A,B,C pools training seeds. "
        "Unset: the references.",
        POSITIONAL,
    )
    suite: str | None = flag(
        None,
        "NAME",
        "A named test set, such as default-v1 or stream-v1, in place of scenario flags.",
        _CASES,
    )
    cases: int | None = flag(
        None, "N", "How many. Unset: a whole suite or folder, 2,000 cells, or 100 episodes.", _CASES
    )
    split: str | None = flag(
        None,
        "NAME",
        "train, validation or test. Unset: test, or all of --cells that no agent saw.",
        _CASES,
    )
    seed: int = flag(
        0, "N", "Draws other cases (not a suite's), and seeds whatever is random.", _CASES
    )
    starts: int = flag(1, "K", "Also play greedy and each agent with this many starts.")
    jobs: int | None = flag(
        None, "N", "The most processes to use; the scores stay the same. Unset: one per core."
    )
    out: Path | None = flag(
        None,
        "FOLDER",
        "For the CSV, JSON and plots; earlier ones move aside. Unset: under results/.",
    )
    play: str | None = flag(None, "MODE", f"{', '.join(PLAYS)}. Unset: deterministic.", _MODELS)
    form: tuple[str, ...] = flag(
        (),
        "NAME=VALUE",
        "The form that it plays, such as shortlist=8, or its id. "
        "Unset: what its spaces show, or else --env's.",
        _MODELS,
    )
    wrappers: tuple[str, ...] = flag(
        (),
        "MODULE:NAME",
        "Functions from a Gymnasium environment to the one it trained on.",
        _MODELS,
    )
    vec_wrappers: tuple[str, ...] = flag((), "MODULE:NAME", "The same for SB3's VecEnv.", _MODELS)
    normalization: Path | None = flag(
        None,
        "FILE",
        "Its saved VecNormalize (runs pickle), or none. Unset: the one beside the zip.",
        _MODELS,
    )
    time_limit: float | None = flag(None, "SECONDS", "For each cell or frame.", _EXACT)
    no_optimum: bool = flag(False, "", "Leave out the exact references that are not named.", _EXACT)
    hindsight: float | None = flag(
        None,
        "SECONDS",
        "Short streams: add the optimum in hindsight, with this long an episode.",
        _EXACT,
    )
    named: frozenset[str] = frozenset()

    def run(self) -> None:
        self._check()
        if self.suite is not None and "env" not in self.named:
            kind, _ = find_suite(self.suite)
            replace(self, env=kind.name, named=self.named | {"env"}).run()
            return
        arguments = self.env_arguments()
        cases = self._cases(arguments)  # before any agent loads, so that a refusal is quick
        players = name_players(self._groups(), self.seed)
        seen: frozenset[str] = frozenset()
        for group in players.values():
            for player in group:
                seen = seen.union(getattr(player, "seen", ()))
        if seen or self.split:
            notes = self._choose_files(arguments, seen)
            cases = replace(self._cases(arguments), notes=notes) if notes else cases
        with progress_bar("Playing") as progress:
            comparison = run(
                {label: [self._model(each) for each in group] for label, group in players.items()},
                cases,
                seed=self.seed,
                progress=progress,
                time_limit_s=self.time_limit,
                optimum=not self.no_optimum,
                hindsight_time_limit_s=self.hindsight,
                preset=split_form(self.env, {})[0],
                jobs=self.jobs,
            )
        folder = self.out or numbered_folder(RESULTS, "evaluation")
        comparison.save(folder)
        comparison.print()
        print(f"Saved in {folder}")

    def _check(self) -> None:
        check_count("seed", self.seed)
        if self.cases is not None:
            check_count("cases", self.cases, 1)
        if self.jobs is not None:
            check_count("jobs", self.jobs, 1)
        if self.split is not None:
            check_choice("split", self.split, SPLITS)
        if self.play is not None:
            check_choice("play", self.play, PLAYS)
        if self.out is not None and (self.out.is_file() or (self.out / "settings.json").exists()):
            raise file_error(self.out, "is a file or a run's folder; choose another --out")
        self._read_form()  # refuses a wrong --form before any policy is loaded
        check_writable(self.out or RESULTS)

    def _read_form(self) -> Arguments:
        """Return the arguments that --form sets."""
        if len(self.form) == 1 and "=" not in self.form[0]:
            return form_of_id(self.kind, self.form[0])
        declared = declarations(self.kind.scenario_class)
        allowed = [name for name in form_names(self.kind) if name in declared]
        form = {}
        for name, text in split_pairs("form", self.form).items():
            hint, _, _ = flag_type(declared[check_choice("argument of --form", name, allowed)])
            form[name] = parse_value(name, hint, text)
        return form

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
        if model.states_anything:
            notice(f"note: {player.name} is a Model, so it keeps its own form, wrappers and play")
        return player

    def _groups(self) -> dict[str, list[str]]:
        groups = {}
        references = reference_names(self.kind.references.listed, self.objective)
        for entry in self.policies or references:
            label, pooled, sources = entry.partition("=")
            if not pooled or Path(entry).exists():
                groups[entry] = [entry]
            elif groups.setdefault(label, sources.split(",")) != sources.split(","):
                raise InputError(f"the label {label!r} is used twice")
        if self.no_optimum and not self.policies:
            groups = {name: [name] for name in groups if not is_exact(name)}
        if check_count("starts", self.starts, 1) > 1:
            if not self.kind.single_frame:
                raise InputError("--starts is allowed only for WimaxMulticast-v0")
            for label, members in {**groups, "greedy": ["greedy"]}.items():
                if all(map(_takes_starts, members)):
                    groups[f"{label}@{self.starts}"] = [f"{each}@{self.starts}" for each in members]
        return groups

    def _cases(self, arguments: Arguments) -> Cases:
        kind = self.kind
        if self.suite is not None:
            unused = set(arguments) - {"objective"}
            if self.split not in (None, "test"):
                unused.add("split")
            if unused:
                raise InputError(
                    f"--suite fixes the cases, so {min(unused)} is not allowed with it"
                )
            if (owner := find_suite(self.suite)[0]) is not kind:
                raise InputError(f"{self.suite} is a suite of {owner.env_id}, not of {kind.env_id}")
            objective = self.scenario().objective if "objective" in arguments else None
            return suite_cases(self.suite, self.cases, objective)
        if kind.single_frame and "cells" in arguments:
            scenario = kind.scenario_class.from_arguments(arguments)
            cells = budgeted_cells(scenario, scenario.pool, self.seed)[: self.cases]
            return given_cells(cells, scenario.objective)
        # Episode i takes seed + i, so their seeds are kept far apart.
        seed = SEED + self.seed if kind.single_frame else self.seed << 32
        arguments = {**arguments, "split": self.split or "test"}
        return drawn_cases(kind, self.cases or kind.cases, seed, arguments)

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
                arguments["cells"] = chosen
                notes.append(f"{self.split or 'test'} split: {len(chosen)} of {len(cells)} cells")
            if testing and trained and unseen:
                names = list_names([cell.name for cell in trained])
                notes.append(f"left out, as an agent trained on them: {names}")
        if logs := arguments.get("traces"):
            trained = [file for file in logs.usable if file.is_among(seen)]
            unseen = [file for file in logs.usable if not file.is_among(seen)]
            if trained and unseen:
                arguments["traces"] = logs.divided(trained, unseen)
                notes.append(f"the test logs are the {len(unseen)} that no agent here trained on")
        return notes


def _takes_starts(source: str) -> bool:
    return source in ("greedy", "throughput", "users") or (Path(source) / "agent.json").exists()
