"""Speed and scaling of the generator `urban`, and of shared bands."""

from functools import partial

from solvers import over
from timing import Run, Targets, peak_bytes, rates, vector

import baselines
import wimax_env

MULTICAST = "WimaxMulticast-v0"


def against_path_loss(targets: Targets) -> None:
    for env_id in (MULTICAST, "WimaxStream-v0", "WimaxBroadcast-v0"):
        path_loss, urban = rates(
            {
                f"{env_id}, {name}": vector(env_id, 256, 200, subscribers=100, generator=name)
                for name in ("path_loss", "urban")
            }
        )
        targets.at_most(f"{env_id}: time of a step, urban / path_loss", path_loss / urban, 1.5)


def scaling(targets: Targets) -> None:
    sizes = {"base": (100, 4), "10x the viewers": (1000, 4), "10x the stations": (100, 49)}

    def make(viewers: int, relays: int) -> Run:
        arguments = {"subscribers": viewers, "relays": relays, "generator": "urban"}
        return vector("WimaxStream-v0", 64, 100, **arguments)

    base, *others = rates({f"{name} {size}": make(*size) for name, size in sizes.items()})
    peaks = [peak_bytes(lambda size=size: make(*size)()) for size in sizes.values()]
    for name, rate, peak in zip([*sizes][1:], others, peaks[1:], strict=True):
        targets.at_most(f"time of an urban step at {name}", base / rate, 10)
        targets.at_most(f"peak memory at {name}", peak / peaks[0], 10)


def shared_bands(targets: Targets) -> None:
    size = {"subscribers": 150, "relays": 12, "bandwidth_khz": (500, 4000), "generator": "urban"}
    size["channel"] = wimax_env.Urban(crowds=12)
    multicast, reuse = rates(
        {name: vector(name, 256, 200, **size) for name in (MULTICAST, "WimaxReuse-v0")}
    )
    targets.at_most("time of a reuse step / a multicast step", multicast / reuse, 1.5)
    dp, highs = rates(
        {
            f"{method}, 2 bands": over(
                partial(baselines.optimum, method=method), 10, 150, env="reuse"
            )
            for method in ("dp", "milp")
        },
        repeats=3,
    )
    targets.at_least("shared bands: dynamic programme / HiGHS", dp / highs, 10)


if __name__ == "__main__":
    checked = Targets()
    for benchmark in (against_path_loss, scaling, shared_bands):
        benchmark(checked)
    raise SystemExit(checked.missed > 0)
