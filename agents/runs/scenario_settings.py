"""The scenario of a training run or an evaluation, as flags that can be stored."""

import pkgutil
from dataclasses import dataclass
from typing import Annotated, Any

import tyro

from wimax_env.checks import InputError, check_choice
from wimax_env.envs.scenario import Scenario, StreamScenario

MULTICAST_ID, STREAM_ID = "WimaxMulticast-v0", "WimaxStream-v0"
_ENV_IDS = {
    MULTICAST_ID: MULTICAST_ID,
    STREAM_ID: STREAM_ID,
    "multicast": MULTICAST_ID,
    "stream": STREAM_ID,
}
_STREAM_ONLY = ("frames", "interruption_penalty", "fairness", "traces")


@dataclass(frozen=True, kw_only=True)
class ScenarioSettings:
    env: str = MULTICAST_ID
    """WimaxMulticast-v0 or WimaxStream-v0; "multicast" and "stream" will do."""
    objective: str = "throughput"
    """throughput, users, or module:name of a function from a cell to one value per SS."""
    subscribers: tuple[int, ...] = ()
    """One value or a range. Unset: 10 150, and 50 in a stream."""
    relays: tuple[int, ...] = ()
    """One value or a range. Unset: 5."""
    bandwidth_khz: Annotated[tuple[float, ...], tyro.conf.arg(aliases=["--bandwidth"])] = ()
    """One value or a log-uniform range. Unset: 1000 10000, and 2000 in a stream."""
    generator: str | None = None
    """uniform, path_loss, or module:name of a function from a NumPy Generator to a cell."""
    radio: str | None = None
    """paper, 802.16e, 3gpp, or a JSON file."""
    cells: str | None = None
    """A folder of cell files to use in place of a generator."""
    frames: int | None = None
    """Streams: frames in an episode. Unset: 100."""
    interruption_penalty: float | None = None
    """Streams: the cost of cutting a viewer off, in frames of their value. Unset: 5."""
    fairness: bool = False
    """Streams: weight SSs by proportional fairness."""
    traces: str | None = None
    """Streams: a folder of CQI or SNR logs that drive the channels."""

    @property
    def env_id(self) -> str:
        return _ENV_IDS[check_choice("env", self.env, _ENV_IDS)]

    @property
    def is_stream(self) -> bool:
        return self.env_id == STREAM_ID

    def env_arguments(self) -> dict[str, Any]:
        """The arguments that were set, as the environment takes them."""
        names = [name for name in ScenarioSettings.__dataclass_fields__ if name != "env"]
        given = {name: getattr(self, name) for name in names}
        given = {k: v for k, v in given.items() if v is not None and v is not False and v != ()}
        for name in _STREAM_ONLY:
            if name in given and not self.is_stream:
                raise InputError(
                    f"--{name.replace('_', '-')} is allowed only with --env {STREAM_ID}"
                )
        if "cells" in given and (unused := {"generator", "subscribers", "relays"} & set(given)):
            raise InputError(f"--{unused.pop()} is not allowed with --cells, which fixes the cells")
        for name in ("objective", "generator"):
            if ":" in given.get(name, ""):
                given[name] = imported(given[name])
        return given

    def scenario(self) -> Scenario:
        return (StreamScenario if self.is_stream else Scenario)(**self.env_arguments())


def imported(name: str) -> Any:
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"cannot import {name!r}: {error}") from None
