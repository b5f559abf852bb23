"""The environment of a training run or an evaluation, as flags that can be stored.

The flags are made from the arguments that the built-in kinds of environment declare.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, is_dataclass
from pathlib import Path
from typing import TypeVar

from wimax_env import BUILT_IN_KINDS
from wimax_env.arguments import Declaration, argument, declarations
from wimax_env.checks import InputError, check_choice
from wimax_env.envs.kinds import KINDS, Kind, find_kind
from wimax_env.envs.scenario import Scenario
from wimax_env.files.cells.storage import load_cells
from wimax_env.files.columns import parse_columns
from wimax_env.files.ladders import load_ladders
from wimax_env.files.logs.traces import Traces, load_traces
from wimax_env.model.broadcast import Ladder
from wimax_env.types import Arguments, TypeHint, Unchecked

Settings = TypeVar("Settings")


def flag_name(field_name: str) -> str:
    return "--" + field_name.replace("_", "-")


def spellings(name: str, flag: Declaration) -> list[str]:
    return [flag.alias, flag_name(name)] if flag.alias else [flag_name(name)]


def as_flag_text(value: object) -> str:
    """Write a value as `Declaration.read_text` reads it."""
    return " ".join(map(str, value)) if isinstance(value, tuple | list) else str(value)


def split_pairs(field_name: str, words: tuple[str, ...]) -> dict[str, str]:
    """Read a flag's words of the form NAME=VALUE. Of two with one name, the later counts."""
    pairs = {}
    for word in words:
        name, equals, value = word.partition("=")
        if not equals:
            raise InputError(f"{flag_name(field_name)} takes NAME=VALUE, got {word!r}")
        pairs[name.replace("-", "_")] = value
    return pairs


def flags_of(cls: type) -> dict[str, Declaration]:
    """Return the arguments of a scenario, or the fields of a command, that are flags."""
    return {name: each for name, each in declarations(cls).items() if each.flag}


BUILT_IN_ARGUMENTS = {
    name: each for kind in BUILT_IN_KINDS for name, each in flags_of(kind.scenario_class).items()
}


def own_flags(command: type, kind: Kind) -> dict[str, Declaration]:
    """Return the arguments of a kind that are kept in `own_arguments`, by their flags' names.

    Where the command has a flag of the same name, the argument's is env_NAME.
    """
    own = {}
    for name, each in flags_of(kind.scenario_class).items():
        built_in = BUILT_IN_ARGUMENTS.get(name)
        if built_in and built_in.words == each.words and each.default is not True:
            continue  # the field of that name can hold it
        taken = {"--help"}
        for key, field in declarations(command).items():
            if not (built_in and key == name):
                taken.update(spellings(key, field))
        wanted = [flag_name(name), flag_name(f"no_{name}") if each.hint is bool else None]
        key = name if taken.isdisjoint(wanted) else f"env_{name}"
        own[key] = each._replace(alias=None) if each.alias in taken else each
    return own


def _with_built_in_arguments(cls: type[Settings]) -> type[Settings]:
    """Give a class, before it becomes a dataclass, a field for each built-in argument."""
    for name, each in BUILT_IN_ARGUMENTS.items():
        word_type: TypeHint = each.words[0]
        hint: TypeHint
        unset: Unchecked
        if word_type is bool:
            hint, unset = word_type, False
        elif each.words[1] is None:
            hint, unset = word_type | None, None
        else:
            hint, unset = tuple[word_type, ...], ()
        cls.__annotations__.setdefault(name, hint)
        unset = getattr(cls, name, unset)
        setattr(cls, name, argument(unset, each.meaning, metavar=each.metavar, alias=each.alias))
    return cls


def read_ladders(source: str | None, columns: tuple[str, ...]) -> str | tuple[Ladder, ...] | None:
    """Return what --ladders names, already read if --ladder-columns says how."""
    if not columns:
        return source
    if source is None:
        raise InputError("--ladder-columns needs --ladders")
    return load_ladders(source, columns=parse_columns(columns))


@dataclass(frozen=True, kw_only=True)
class LogFlags:
    """How to read channel logs."""

    columns: tuple[str, ...] = argument(
        (),
        "name a file's columns, by title or number, and their units: time=1:ms snr=SINR:ratio.",
        metavar="ROLE=COLUMN",
    )
    cqi_table: int | None = argument(None, "the logs' CQI table: 1, or NR's 2. Unset: by tool.")
    period_s: float | None = argument(
        None,
        "the seconds between a phone's rows, in logs that have no time column.",
        metavar="S",
        alias="--period",
    )
    strict: bool = argument(False, "refuse all logs for one bad row or file.")

    def read_logs(self, path: str | Path) -> Traces:
        """Read the logs in a folder, a zip or one file."""
        return load_traces(
            path,
            columns=parse_columns(self.columns),
            cqi_table=self.cqi_table,
            period_s=self.period_s,
            strict=self.strict,
        )


@dataclass(frozen=True, kw_only=True)
@_with_built_in_arguments
class ScenarioSettings(LogFlags):
    """Which environment to use, with a field for each of its arguments."""

    env: str = argument(
        "WimaxMulticast-v0",
        f"{', '.join(kind.name for kind in BUILT_IN_KINDS)}, an id, or module:name.",
        metavar="ID",
    )
    objective: str = "throughput"
    reward: str | None = None
    ladder_columns: tuple[str, ...] = argument(
        (),
        "name the columns of --ladders, and their units: programme=clip quality=PSNR:30..45.",
        metavar="ROLE=COLUMN",
    )
    own_arguments: tuple[str, ...] = argument(
        (), "arguments of your own kind of environment.", metavar="NAME=VALUE"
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
        declared, unset = flags_of(self.kind.scenario_class), declarations(ScenarioSettings)
        given = {name: getattr(self, name) for name in BUILT_IN_ARGUMENTS}
        given = {name: value for name, value in given.items() if value != unset[name].default}
        for name in sorted(given.keys() - declared.keys()):
            ids = [kind.env_id for kind in KINDS.values() if name in flags_of(kind.scenario_class)]
            raise InputError(f"{flag_name(name)} is allowed only with --env {' or '.join(ids)}")
        for name, text in split_pairs("own_arguments", self.own_arguments).items():
            check_choice(f"argument of {self.env_id}", name, declared)
            given[name] = declared[name].read_text(text)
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
            given["traces"] = self.read_logs(given["traces"])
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
    return Declaration(name, int if text.isdecimal() else float, None).read_text(text)
