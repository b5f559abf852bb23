"""Logs and ladders as earlier releases read them, for the runs and agents that those stored."""

import warnings
from contextlib import suppress
from pathlib import Path

from wimax_env.checks import InputError
from wimax_env.files import ladders
from wimax_env.files.columns import read_choices
from wimax_env.files.logs.ids import Phone, group_rows
from wimax_env.files.logs.phones import TraceFile, read_phone, whole_seconds
from wimax_env.files.logs.rows import Ids, Rows
from wimax_env.model.radio import RadioProfile

_FORMER_QUALITY = ("quality", "vmaf|psnr|mos|score")  # the titles that were taken as points


def former_parts(rows: Rows, radio: RadioProfile) -> dict[int, TraceFile]:
    """The usable parts that earlier releases made of a log, by the index of their first row.

    Their runs know a log by the checksums of these. They cut seconds at whole numbers, and dropped
    every row that was marked as uplink. Call this before any later step drops rows.
    """
    if rows.period_s is not None:  # they refused a log with no clock
        return {}
    labels = _former_labels(rows)
    has_names = any(ids.label for ids in labels)
    is_uplink = rows.is_uplink & ("direction" not in rows.header.prefixed)
    parts = {}
    for ids, indices in group_rows(rows, labels).items():
        kept = indices[~is_uplink[indices]]
        if kept.size and (ids.label or not has_names):
            parts[kept[0]] = read_phone(rows, radio, Phone(ids, False, kept), whole_seconds)[0]
    return {row: part for row, part in parts.items() if part.stretches}


def _former_labels(rows: Rows) -> list[Ids]:
    """They took each node or RNTI for a phone, and saw no id under a title with a prefix."""
    unseen = dict.fromkeys(rows.header.prefixed & set(Ids._fields), "")
    labels = [ids._replace(**unseen) for ids in rows.labels]
    labels = [
        ids if ids.rnti and not ids.node else ids._replace(cell="", rnti="") for ids in labels
    ]
    named = {ids.label: ids for ids in labels if ids.label}
    if len(named) != 1:
        return labels
    (only,) = named.values()
    return [only._replace(run=ids.run) for ids in labels]


def former_columns(path: Path, given: dict[str, str] | None = None) -> dict[str, str]:
    """The `columns` that read ladders as earlier releases did; just `given` if they read so anyway.

    A release that stored none as `given` took every quality for points.
    """
    columns = given or {}
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        choice = columns | {"rules": "old"}
        if given is None:
            titles = ladders.TITLES | {"quality": _FORMER_QUALITY}
            table = ladders.find_ladder_table(path, titles, read_choices(choice, {}))
            choice["quality"] = f"{table.title('quality').strip()}:points"
        former = ladders.load_ladders(path, columns=choice)
        columns = choice  # also if the next line refuses the table
        if ladders.load_ladders(path, columns=given) == former:
            return given or {}
    return columns
