"""A scene as plain text."""

import textwrap
from collections.abc import Mapping, Sequence

from wimax_env.files.writing import printable
from wimax_env.model.radio import RadioProfile
from wimax_env.pictures.scene import Scene

_WIDTH = 100
_MAX_LISTED = 500


def name_lines(title: str, names: Sequence[str]) -> list[str]:
    """A titled list of names, wrapped into lines."""
    listed = ", ".join(map(printable, names[:_MAX_LISTED])) or "nobody"
    if len(names) > _MAX_LISTED:
        listed += f" and {len(names) - _MAX_LISTED:,} more (see --json or --csv)"
    return textwrap.wrap(
        f"{title}: {listed}",
        _WIDTH,
        subsequent_indent="  ",
        break_on_hyphens=False,
        break_long_words=False,
    )


def aligned(rows: list[list[str]]) -> list[str]:
    """Rows as lines of a table, with the first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]


def table_lines(
    radio: RadioProfile, names: Sequence[str], tables: Sequence[Mapping[float, float]]
) -> list[str]:
    """Multicast tables, with every modulation of a short profile or the used ones of a long."""
    columns = [
        (cq, printable(name))
        for cq, name in zip(radio.efficiencies, radio.modulations, strict=True)
        if len(radio.efficiencies) <= 6 or any(table[cq] for table in tables)
    ]
    rows = [["kbit/s", *(name for _, name in columns)]]
    for owner, table in zip(names, tables, strict=True):
        rates = (f"{table[cq]:.10g}" if table[cq] else "-" for cq, _ in columns)
        rows.append([printable(owner, 30), *rates])
    return aligned(rows)


def band_lines(scene: Scene) -> list[str]:
    """Each band's width and relays, if the cell has bands."""
    lines = []
    for band, width_khz, relays in scene.bands:
        title = f"Band {printable(str(band), 30)}, {round(width_khz, 2):,.10g} kHz wide"
        lines += name_lines(title, relays)
    return lines


def scene_text(scene: Scene) -> str:
    cell = scene.cell
    satisfied = set(scene.allocation.satisfied)
    lines = [scene.title, f"{scene.totals}; {scene.budget}", scene.last_step]
    lines += table_lines(cell.radio, cell.station_ids, scene.allocation.tables)
    lines += band_lines(scene)
    if scene.offers:
        lines += name_lines("On offer", [f"{a}={cell.ids[i]}" for a, i in enumerate(scene.offers)])
    lines.append("SSs as id:CQ/kbit/s, * served, + rides free")
    members: list[list[str]] = [[] for _ in cell.station_ids]
    for index, (name, ss) in enumerate(zip(cell.ids, cell.subscribers, strict=True)):
        mark = ""
        if index in scene.picked:
            mark = "*"
        elif index in satisfied:
            mark = "+"
        members[ss.station].append(f"{mark}{printable(name, 30)}:{ss.cq:g}/{ss.rate_kbps:.10g}")
    for station, name in enumerate(cell.station_ids):
        link = f" (CQ {cell.relay_cq[station - 1]:g})" if station else ""
        line = f"{printable(name, 30)}{link}  {' '.join(members[station])}"
        lines += textwrap.wrap(line, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join(line for line in lines if line) + "\n"
