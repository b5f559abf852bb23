"""OMNeT++'s output vectors (.vec), in which Simu5G and SimuLTE record each phone's channel.

A line such as `vector 7 Net.ue[0].cellularNic.phy averageCqiDl:vector ETV` declares a vector.
Each line that starts with 7 is then one of its samples: an event's number, a time and a value.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from wimax_env.files.columns import ColumnChoice, chosen_unit, format_titles
from wimax_env.files.logs import tools
from wimax_env.files.logs.header import Header, ReadOptions
from wimax_env.files.logs.parsed import Row
from wimax_env.files.logs.sources import Source

_DECLARATION = re.compile(r'\s*vector\s+(\d+)\s+("[^"]*"|\S+)\s+("[^"]*"|\S+)\s*+([ETV]*)\s*')
_KEYWORD = re.compile(r"\s*(#|$|(version|file|run|attr|itervar|param|config)\b)")


class _Vector(NamedTuple):
    """What a declaration says."""

    module: str
    statistic: str
    columns: str  # a letter for each field of a sample, after the vector's number

    @property
    def node(self) -> str:
        """The phone or base station that the module is part of."""
        found = re.match(tools.VECTOR_NODE, self.module)
        return found[0] if found else self.module


def is_vector_file(head: str) -> bool:
    """Whether the text at the start of a file is that of OMNeT++'s output vectors."""
    return bool(re.search(r"\A\s*version \d+\s+run |^vector[ \t]+\d+[ \t]", head, re.MULTILINE))


def read_vectors(
    source: Source,
    first_pass: Iterator[str],
    lines: Iterator[str],
    options: ReadOptions,
) -> tuple[Header, Iterator[Row]]:
    """A header for the best statistic of the channel, and its samples among `lines` as rows.

    A vector may be declared anywhere, so the choice needs a `first_pass` over the same lines.
    """
    recorded = dict.fromkeys(vector for _, vector, _ in _samples(first_pass) if vector)
    of_phones = [each for each in recorded if not re.fullmatch(tools.VECTOR_STATION, each.node)]
    role, statistic = _choose_statistic(source, of_phones, options.choices)
    # A phone may have a module for each carrier, and for both LTE and NR. NR's first one is used.
    modules = sorted(
        (vector for vector in of_phones if vector.statistic == statistic),
        key=lambda vector: (not re.search(tools.VECTOR_NR, vector.module), vector.module),
    )
    ids = {vector: [vector.node, str(carrier)] for carrier, vector in enumerate(modules)}
    header = Header(
        titles=["time", statistic, "module", "module"],
        tool=tools.OMNET,
        positions={"time": 0, role: 1, "phone": 2, "carrier": 3},
        time_unit="s",
        snr_is_ratio=chosen_unit(options.choices, "snr") not in (None, "dB"),
    )

    def rows() -> Iterator[Row]:
        for number, vector, fields in _samples(lines):
            if vector is None:
                yield number, "neither a declaration nor a sample of a declared vector"
            elif vector in ids and len(fields) != len(vector.columns):
                yield number, f"{len(fields)} fields in a sample of the form {vector.columns}"
            elif vector in ids:
                time, value = (fields[vector.columns.index(letter)] for letter in "TV")
                yield number, [time, value, *ids[vector]]

    return header, rows()


def _samples(lines: Iterator[str]) -> Iterator[tuple[int, _Vector | None, list[str]]]:
    """Each sample's line number, vector and fields. The vector is None for a damaged line."""
    declared: dict[str, _Vector] = {}
    for number, line in enumerate(lines, 1):
        fields = line.split()
        if fields and fields[0] in declared:
            yield number, declared[fields[0]], fields[1:]
        elif (found := _DECLARATION.fullmatch(line)) and {"T", "V"} <= set(found[4] or "TV"):
            statistic = found[3].strip('"').partition(":")[0]
            declared[found[1]] = _Vector(found[2].strip('"'), statistic, found[4] or "TV")
        elif not _KEYWORD.match(line):
            yield number, None, fields


def _choose_statistic(
    source: Source, vectors: list[_Vector], choices: dict[str, ColumnChoice]
) -> tuple[str, str]:
    """The role and the name of the statistic to read: the user's, or else the best one known."""
    recorded = list(dict.fromkeys(vector.statistic for vector in vectors))
    wanted = [(role, str(choices[role].column)) for role in ("cqi", "snr") if role in choices]
    for role, name in wanted or tools.VECTOR_STATISTICS:
        if (position := ColumnChoice(name).position(recorded)) is not None:
            return role, recorded[position]
    names = " or ".join(name for _, name in wanted or tools.VECTOR_STATISTICS)
    raise source.no_log_error(
        f"no phone recorded {names}, only {format_titles(recorded) or 'nothing'}; "
        "name a statistic with --columns cqi=NAME or snr=NAME"
    )
