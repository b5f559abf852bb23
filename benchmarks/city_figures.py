"""Draw what relays and shared bands bring, into docs/pictures, and print the figures."""

from pathlib import Path

import gymnasium as gym
import numpy as np

import baselines
from baselines.reports.plot import paper_figure, plot_lines
from wimax_env.core.world import BS_LINK, RELAY_LINK
from wimax_env.pictures import canvas

PICTURES = Path(__file__).parent.parent / "docs" / "pictures"
CELLS = 500
RELAYS = (0, 1, 2, 3, 5, 7, 10)
BANDS = (1, 2, 3, 4, 6, 12)


def draw(curves: dict[str, baselines.Curve], what: str, file: str) -> None:
    """Draw the optimum and BGWA of each curve on one panel, and the coverage on a second."""
    values, coverage = {}, {}
    for prefix, curve in curves.items():
        lines = curve.intervals(policies=["optimal", "bgwa_nt"])
        values |= {f"{prefix}{policy}": line for policy, line in lines.items()}
        coverage[f"{prefix}coverage"] = 100 * curve.intervals("share_covered")["optimal"]
    points = list(curve.comparisons)
    for label, line in (values | coverage).items():
        print(f"{label}:", dict(zip(points, line[:, 0].round(1).tolist(), strict=True)))
    with canvas.drawing():
        left, right = paper_figure(columns=2).subplots(1, 2)
        left.set_ylim(0, 1.05 * max(line.max() for line in values.values()))
        right.set_ylim(0, 103)
        plot_lines(points, values, (what, "Mbit/s"), ax=left)
        plot_lines(points, coverage, (what, "viewers in coverage, %"), PICTURES / file, right)


def indoor_shadowing(relays: int, sigma_db: float = 7.0) -> None:
    """Print the coverage, and what it would be if the same indoor links had this shadowing."""
    envs = gym.make_vec("WimaxStream-v0", 2000, generator="urban", relays=relays, split="test")
    envs.reset(seed=0)
    world = envs.unwrapped.batch.world
    links, least_db = world.city.links, world.thresholds_db[0]
    models = world.city.next_models[[BS_LINK] + [RELAY_LINK] * relays]
    outdoor_db = np.where(links["los"], models["los_shadowing_db"], models["nlos_shadowing_db"])
    indoors = world.city.viewers["indoor_loss_db"][..., None] > 0
    sends = world.stations["snr_db"] >= least_db
    sends[:, 0] = True
    for label, change_db in (("ours", 0), ("7 dB", (outdoor_db - sigma_db) * indoors)):
        heard = links["snr_db"] + change_db * links["shadowing"] >= least_db
        print(f"{relays} relays, {label}: {(heard & sends[:, None]).any(axis=-1).mean():.1%}")


if __name__ == "__main__":
    indoor_shadowing(0)
    indoor_shadowing(5)
    size = {"subscribers": 100, "bandwidth_khz": 2000}
    by_generator = {
        f"{name}: ": baselines.curve(
            [], "multicast", {"relays": RELAYS}, CELLS, generator=name, **size
        )
        for name in ("urban", "path_loss")
    }
    draw(by_generator, "relays", "relays.png")
    by_bands = baselines.curve([], "reuse", {"bands": BANDS}, CELLS)
    draw({"": by_bands}, "bands for 12 relays", "bands.png")
