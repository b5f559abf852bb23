"""The registry entry of `WimaxMulticast-v0`."""

from wimax_env.envs.kinds import Kind, References, Suite, Training
from wimax_env.envs.multicast.batch import MulticastBatch
from wimax_env.envs.multicast.metrics import CellScorer
from wimax_env.envs.multicast.visualizer import CellVisualizer
from wimax_env.envs.shortlist import DEFAULT_LENGTH

_DEFAULT = {"subscribers": (10, 150), "bandwidth_khz": (1000, 10000)}
_PAPER_GRID = [
    *({"subscribers": size, "bandwidth_khz": 3000} for size in range(10, 151, 10)),
    *({"subscribers": 100, "bandwidth_khz": k * 1000} for k in range(1, 11) if k != 3),
]

KIND = Kind(
    "multicast",
    "WimaxMulticast-v0",
    MulticastBatch,
    CellScorer,
    CellVisualizer,
    References(also=("optimal",), optimum="optimal"),
    Training(
        variety=(
            (32, {"subscribers": (50, 500), "relays": (2, 14)}),
            (16, {"radio": "802.16e"}),
            (16, {"radio": "3gpp"}),
            (24, {"generator": "urban"}),
        ),
        agents={"throughput": "throughput", "users": "users"},
    ),
    suites={
        "default-v1": Suite([_DEFAULT], 2000),
        "paper-v1": Suite(_PAPER_GRID, 50),
        "scarce-v1": Suite([{**_DEFAULT, "bandwidth_khz": (100, 1000)}], 1000),
        "large-v1": Suite([{**_DEFAULT, "subscribers": 1000, "relays": 20}], 200),
        "path-loss-v1": Suite([{**_DEFAULT, "generator": "path_loss"}], 1000),
        "urban-v1": Suite([{**_DEFAULT, "generator": "urban"}], 1000),
    },
    cases=2000,
    single_frame=True,
    task_arguments=("objective",),
    presets={"WimaxMulticastShortlist-v0": {"shortlist": DEFAULT_LENGTH}},
    entry_points=(
        "wimax_env.envs.multicast.env:MulticastEnv",
        "wimax_env.envs.multicast.env:MulticastVectorEnv",
    ),
)
