"""A run's learning curve."""

from pathlib import Path

from agents.learning.checkpoint import Curve
from wimax_env.files.writing import write_csv
from wimax_env.pictures import canvas

VERSION = 1


def write_curve(folder: Path, curve: Curve, references: dict[str, float], unit: str) -> None:
    """Write curve.csv and curve.png, with the references' returns on the same episodes."""
    rows = [[*point, *references.values(), VERSION] for point in curve]
    write_csv(folder / "curve.csv", [["steps", "agent", *references, "format_version"], *rows])
    with canvas.drawing():
        figure = canvas.new_figure(6.4, 3.6)
        axes = figure.subplots()
        axes.plot(*zip(*curve, strict=True), "o-", color=canvas.BLUE, markersize=4, label="agent")
        styles = zip(("--", ":"), (canvas.VERMILION, canvas.BLACK), strict=True)
        for (name, value), (line, colour) in zip(references.items(), styles, strict=False):
            axes.axhline(value, linestyle=line, color=colour, label=name)
        axes.set(xlabel="Training steps", ylabel=f"Mean validation return, {unit}")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        figure.legend(frameon=False, loc="outside upper center", ncols=3)
        canvas.save(figure, folder / "curve.png")
