"""The environment of a training run or an evaluation, as flags that can be stored.

The flags are made from the arguments that the built-in kinds of environment declare.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, is_dataclass
from typing import TypeVar

from agents.runs.flags import flag, flag_name, flag_type, parse_value, split_pairs
from wimax_env import BUILT_IN_KINDS
from wimax_env.arguments import Declaration, declarations
from wimax_env.checks import InputError, check_choice
from wimax_env.envs.kinds import KINDS, Kind, find_kind
from wimax_env.envs.scenario import Scenario
from wimax_env.files.cells.storage import load_cells
from wimax_env.files.columns import parse_columns
from wimax_env.files.ladders import load_ladders
from wimax_env.files.logs.traces import load_traces
from wimax_env.model.ladder import Ladder
from wimax_env.types import Arguments

Settings = TypeVar("Settings")

COLUMNS_HELP = (
    "Name a file's columns, by title or number, and their units: time=1:ms snr=SINR:ratio."
)
PERIOD_HELP = "The seconds between a phone's rows, in logs that have no time column."
STRICT_HELP = "Refuse all logs for one bad row or file, in place of leaving that out."
LADDER_COLUMNS_HELP = (
    "Name the columns of --ladders, and their units: programme=clip quality=PSNR:30..45."
)


def read_ladders(source: str | None, columns: tuple[str, ...]) -> tuple[Ladder, ...]:
    """Read the file of --ladders by the words of --ladder-columns."""
    if source is None:
        raise InputError("--ladder-columns needs --ladders")
    return load_ladders(source, columns=parse_columns(columns))


def flag_arguments(kind: Kind) -> dict[str, Declaration]:
    """Return the arguments of a kind that the commands offer as flags."""
    return {name: each for name, each in declarations(kind.scenario_class).items() if each.flag}


BUILT_IN_ARGUMENTS = {
    name: argument for kind in BUILT_IN_KINDS for name, argument in flag_arguments(kind).items()
}


def argument_help(argument: Declaration) -> str:
    return argument.meaning[:1].upper() + argument.meaning[1:]


def _defaults_help(name: str, kinds: list[Kind]) -> str:
    """Say what an argument is when its flag is unset, by kind where the kinds differ."""
    defaults = {}
    for kind in kinds:
        default = flag_arguments(kind)[name].default
        if default is None:
            default = getattr(kind.scenario_class, f"default_{name}", None)
        if type(default) in (int, float, str):
            defaults[kind.name] = str(default)
        elif isinstance(default, tuple):
            defaults[kind.name] = " ".join(map(str, default))
    if len(set(defaults.values())) > 1:
        return f" Unset: {'; '.join(f'{kind} {text}' for kind, text in defaults.items())}."
    return "".join(f" Unset: {text}." for text in set(defaults.values()))


def _with_argument_flags(cls: type[Settings]) -> type[Settings]:
    """Give a class, before it becomes a dataclass, a field for each built-in argument."""
    for name, argument in BUILT_IN_ARGUMENTS.items():
        kinds = [kind for kind in BUILT_IN_KINDS if name in flag_arguments(kind)]
        group = "the environment"
        if len(kinds) < len(BUILT_IN_KINDS):
            group = f"with --env {' or '.join(kind.name for kind in kinds)}"
        hint, unset, metavar = flag_type(argument)
        meaning = argument_help(argument)
        if hasattr(cls, name):
            unset = getattr(cls, name)
        else:
            meaning += _defaults_help(name, kinds)
        alias = "--bandwidth" if name == "bandwidth_khz" else None
        cls.__annotations__.setdefault(name, hint)
        setattr(cls, name, flag(unset, metavar, meaning, group, alias=alias))
    return cls


@dataclass(frozen=True, kw_only=True)
@_with_argument_flags
class ScenarioSettings:
    """Which environment to use, with a field for each of its arguments."""

    env: str = flag(
        "WimaxMulticast-v0",
        "ID",
        f"{', '.join(kind.name for kind in BUILT_IN_KINDS)}, an id, or module:name.",
        "the environment",
    )
    objective: str = "throughput"
    columns: tuple[str, ...] = flag((), "ROLE=COLUMN", COLUMNS_HELP, "your own files")
    cqi_table: int | None = flag(
        None, "N", "The logs' CQI table: 1, or NR's 2. Unset: 1.", "your own files"
    )
    period_s: float | None = flag(None, "S", PERIOD_HELP, "your own files", alias="--period")
    strict: bool = flag(False, "", STRICT_HELP, "your own files")
    ladder_columns: tuple[str, ...] = flag((), "ROLE=COLUMN", LADDER_COLUMNS_HELP, "your own files")
    own_arguments: tuple[str, ...] = flag(
        (),
        "NAME=VALUE",
        "Arguments of your own kind of environment. After its --env, --NAME VALUE is the same.",
        "the environment",
    )

    def __post_init__(self) -> None:
        """From Python, a dict or a dataclass may stand for words of the form NAME=VALUE."""
        for name in ("channel", "own_arguments"):
            given = getattr(self, name)
            if is_dataclass(given) and not isinstance(given, type):
                given = asdict(given)
            if isinstance(given, Mapping):
                words = tuple(f"{key}={as_flag_text(value)}" for key, value in given.items())
                object.__setattr__(self, name, words)

    @property
    def kind(self) -> Kind:
        """The kind of environment that `env` names."""
        return find_kind(self.env)

    @property
    def env_id(self) -> str:
        """The Gymnasium id of that kind's full form."""
        return self.kind.env_id

    @property
    def is_stream(self) -> bool:
        """Whether a case is an episode of many frames."""
        return not self.kind.single_frame

    def scenario_flags(self) -> Arguments:
        """Return the environment's arguments that were set. Their files are not read yet."""
        declared, unset = flag_arguments(self.kind), declarations(ScenarioSettings)
        given = {name: getattr(self, name) for name in BUILT_IN_ARGUMENTS}
        given = {name: value for name, value in given.items() if value != unset[name].default}
        for name in sorted(given.keys() - declared.keys()):
            ids = [kind.env_id for kind in KINDS.values() if name in flag_arguments(kind)]
            raise InputError(f"{flag_name(name)} is allowed only with --env {' or '.join(ids)}")
        for name, text in split_pairs("own_arguments", self.own_arguments).items():
            argument = declared[check_choice(f"argument of {self.env_id}", name, declared)]
            given[name] = parse_value(name, flag_type(argument)[0], text)
        if "channel" in given:
            constants = split_pairs("channel", given["channel"]).items()
            given["channel"] = {name: _parse_number(name, text) for name, text in constants}
        for name in ("generator", "subscribers", "relays", "bands"):
            if "cells" in given and name in given:
                raise InputError(f"--{name} is not allowed with --cells, which fixes the cells")
        return given

    def cell_file_options(self) -> Arguments:
        """Return how to read cell files. With --traces, --columns names the logs' columns."""
        if not self.columns or "traces" in self.scenario_flags():
            return {}
        return {"columns": parse_columns(self.columns)}

    def env_arguments(self) -> Arguments:
        """Return the arguments that were set, as the environment takes them: with files read."""
        given = self.scenario_flags()
        if "traces" in given:
            columns = parse_columns(self.columns)
            given["traces"] = load_traces(
                given["traces"],
                columns=columns,
                cqi_table=self.cqi_table or 1,
                period_s=self.period_s,
                strict=self.strict,
            )
        elif self.period_s is not None or self.strict:
            raise InputError("--period and --strict need --traces")
        elif self.cqi_table is not None or (self.columns and "cells" not in given):
            raise InputError("--columns needs --traces or --cells, and --cqi-table needs --traces")
        if self.ladder_columns:
            given["ladders"] = read_ladders(given.get("ladders"), self.ladder_columns)
        if "cells" in given:
            budget = given["bandwidth_khz"][0] if "bandwidth_khz" in given else None
            options = {name: given[name] for name in ("radio", "ladders") if name in given}
            given["cells"] = load_cells(
                given["cells"], budget, **options, **self.cell_file_options()
            )
        return given

    def scenario(self) -> Scenario:
        """Return the environment's arguments as a checked scenario, with its files read."""
        return self.kind.scenario_class.from_arguments(self.env_arguments())


def _parse_number(name: str, text: str) -> float:
    return parse_value(name, int if text.isdecimal() else float, text)


def as_flag_text(value: object) -> str:
    """Write a value as `parse_value` reads it."""
    return " ".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
