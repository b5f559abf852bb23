"""The registry entry of `WimaxReuse-v0`."""

from wimax_env.envs.kinds import Kind, References, Suite, Training
from wimax_env.envs.multicast.kind import CellScorer
from wimax_env.envs.multicast.visualizer import CellVisualizer
from wimax_env.envs.reuse.env import ReuseBatch
from wimax_env.envs.shortlist import DEFAULT_LENGTH

_DEFAULT = {"subscribers": 150, "relays": 12, "bands": 2, "bandwidth_khz": (500, 4000)}
_LARGE = {**_DEFAULT, "subscribers": 300, "relays": 24, "bands": 3, "channel": {"crowds": 24}}
_REFERENCES = ("bgwa_nt", "bgwa_su", "greedy", "priced", "random")

KIND = Kind(
    "reuse",
    "WimaxReuse-v0",
    ReuseBatch,
    CellScorer,
    CellVisualizer,
    References(
        against=("bgwa", "priced"),
        also=("greedy", "optimal"),
        listed=_REFERENCES,
        closing=_REFERENCES,
        optimum="optimal",
    ),
    Training(
        algorithms=("imitation", "ppo", "a2c", "dqn"),
        variety=(
            (
                24,
                {
                    "subscribers": (150, 350),
                    "relays": (16, 28),
                    "bands": 4,
                    "channel": {"crowds": 20},
                },
            ),
            (
                24,
                {"subscribers": (30, 200), "relays": (2, 16), "bands": 3, "channel": {"crowds": 8}},
            ),
            (16, {"subscribers": (50, 200), "relays": (2, 12), "bands": 1}),
            (32, {"radio": "802.16e"}),
        ),
        agents={"throughput": "reuse"},
    ),
    suites={"reuse-v1": Suite([_DEFAULT], 1000), "reuse-large-v1": Suite([_LARGE], 200)},
    cases=1000,
    single_frame=True,
    task_arguments=("objective",),
    presets={"WimaxReuseShortlist-v0": {"shortlist": DEFAULT_LENGTH}},
    entry_points=(
        "wimax_env.envs.reuse.env:ReuseEnv",
        "wimax_env.envs.reuse.env:ReuseVectorEnv",
    ),
)
