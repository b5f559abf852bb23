"""The registry entry of `WimaxBroadcast-v0`."""

from wimax_env.envs.broadcast.batch import BroadcastBatch
from wimax_env.envs.broadcast.metrics import BroadcastScorer
from wimax_env.envs.broadcast.visualizer import BroadcastVisualizer
from wimax_env.envs.kinds import Kind, References, Suite, Training

_DEFAULT = {"subscribers": 100, "programmes": 5, "bandwidth_khz": 8000, "frames": 50}

KIND = Kind(
    "broadcast",
    "WimaxBroadcast-v0",
    BroadcastBatch,
    BroadcastScorer,
    BroadcastVisualizer,
    References(
        against=("backoff", "expected"),
        listed=(
            *("unicast", "bgwa_nt", "bgwa_su", "worst_user", "opportunistic", "greedy", "optimal"),
            *("myopic", "backoff", "olla", "expected", "clairvoyant"),
        ),
        closing=("bgwa_nt", "worst_user", "greedy", "myopic", "clairvoyant"),
    ),
    Training(("value",), validation_cases=8, test_cases=30, agents={"throughput": "broadcast"}),
    suites={
        "broadcast-v1": Suite([_DEFAULT], 50),
        "broadcast-sparse-v1": Suite([{**_DEFAULT, "report_share": 0.3}], 50),
        "broadcast-late-v1": Suite([{**_DEFAULT, "report_delay": 3}], 50),
        "broadcast-urban-v1": Suite([{**_DEFAULT, "generator": "urban"}], 50),
        "broadcast-large-v1": Suite(
            [{**_DEFAULT, "subscribers": 1000, "programmes": 20, "bandwidth_khz": 30000}], 5
        ),
    },
    cases=50,
    task_arguments=("drop_penalty", "outage_penalty"),
    presets={"WimaxBroadcastMargins-v0": {"margins": True}},
    entry_points=(
        "wimax_env.envs.broadcast.env:BroadcastEnv",
        "wimax_env.envs.broadcast.env:BroadcastVectorEnv",
    ),
)
