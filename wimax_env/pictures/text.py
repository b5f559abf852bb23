"""A scene as plain text."""

import textwrap

from wimax_env.files.writing import printable
from wimax_env.pictures.scene import Scene

_WIDTH = 100


def table_lines(scene: Scene) -> list[str]:
    """The multicast tables, with every modulation of a short profile or the used ones of a long."""
    cell, tables = scene.cell, scene.allocation.tables
    columns = [
        (cq, printable(name))
        for cq, name in zip(cell.radio.efficiencies, cell.radio.modulations, strict=True)
        if len(cell.radio.efficiencies) <= 6 or any(table[cq] for table in tables)
    ]
    rows = [["kbit/s", *(name for _, name in columns)]]
    for station, table in zip(cell.station_ids, tables, strict=True):
        rates = (f"{table[cq]:.10g}" if table[cq] else "-" for cq, _ in columns)
        rows.append([printable(station, 30), *rates])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]


def scene_text(scene: Scene) -> str:
    cell, satisfied = scene.cell, set(scene.allocation.satisfied)
    lines = [scene.title, f"{scene.totals}; {scene.budget}", scene.last_step, *table_lines(scene)]
    lines.append("SSs as id:CQ/kbit/s, * served, + rides free")
    members: list[list[str]] = [[] for _ in cell.station_ids]
    for index, (name, ss) in enumerate(zip(cell.ids, cell.subscribers, strict=True)):
        mark = "*" if index in scene.picked else "+" if index in satisfied else ""
        members[ss.station].append(f"{mark}{printable(name, 30)}:{ss.cq:g}/{ss.rate_kbps:.10g}")
    for station, name in enumerate(cell.station_ids):
        link = f" (CQ {cell.relay_cq[station - 1]:g})" if station else ""
        line = f"{printable(name, 30)}{link}  {' '.join(members[station])}"
        lines += textwrap.wrap(line, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join(line for line in lines if line) + "\n"
