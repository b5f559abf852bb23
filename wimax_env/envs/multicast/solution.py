"""A scheduled cell, as `wimax solve` prints and stores it."""

from wimax_env.pictures.scene import Scene
from wimax_env.pictures.text import band_lines, name_lines, table_lines
from wimax_env.types import Json


class CellSolution:
    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.served = set(scene.allocation.satisfied)

    def lines(self) -> list[str]:
        cell = self.scene.cell
        lines = []
        for title, wanted in (("Served", True), ("Not served", False)):
            names = [name for at, name in enumerate(cell.ids) if (at in self.served) == wanted]
            lines += name_lines(title, names)
        if cell.out_of_coverage:
            lines += name_lines("Out of coverage", cell.out_of_coverage)
        tables = table_lines(cell.radio, cell.station_ids, self.scene.allocation.tables)
        return [*lines, "", *tables, *band_lines(self.scene)]

    def document(self) -> dict[str, Json]:
        cell, allocation = self.scene.cell, self.scene.allocation
        document: dict[str, Json] = {
            "satisfied": [cell.ids[index] for index in allocation.satisfied],
            "out_of_coverage": list(cell.out_of_coverage),
            "throughput_kbps": allocation.throughput_kbps,
            "tables": {
                station: dict(zip(cell.radio.modulations, table.values(), strict=True))
                for station, table in zip(cell.station_ids, allocation.tables, strict=True)
            },
        }
        if cell.bands is not None:
            document["bands"] = [band._asdict() for band in self.scene.bands]
        return document

    def rows(self) -> list[list[str | float]]:
        cell = self.scene.cell
        stations = cell.station_ids
        rows: list[list[str | float]] = [
            [name, stations[ss.station], ss.cq, ss.rate_kbps, int(index in self.served)]
            for index, (name, ss) in enumerate(zip(cell.ids, cell.subscribers, strict=True))
        ]
        rows += [[name, "", 0, "", 0] for name in cell.out_of_coverage]
        return [["id", "parent", "cq", "rate_kbps", "satisfied"], *rows]
