"""The registry entry of `WimaxStream-v0`."""

from wimax_env.envs.kinds import Kind, References, Suite, Training
from wimax_env.envs.shortlist import DEFAULT_LENGTH
from wimax_env.envs.stream.batch import StreamBatch
from wimax_env.envs.stream.metrics import StreamScorer
from wimax_env.envs.stream.visualizer import StreamVisualizer

_DEFAULT = {"subscribers": 50, "bandwidth_khz": 2000, "frames": 100, "interruption_penalty": 5}

KIND = Kind(
    "stream",
    "WimaxStream-v0",
    StreamBatch,
    StreamScorer,
    StreamVisualizer,
    references=References(
        against=("bgwa", "myopic", "cautious"),
        also=("greedy",),
        listed=("bgwa_nt", "bgwa_su", "greedy", "proportional_fair", "optimal", "myopic"),
    ),
    training=Training(
        algorithms=("maskable_ppo", "ppo", "a2c", "dqn", "value"),
        discount=0.97,  # a frame has about ten picks
        validation_cases=8,
        test_cases=30,
        variety=((64, {"subscribers": (20, 80), "bandwidth_khz": (1000, 4000), "radio": "3gpp"}),),
        agents={"throughput": "stream"},
    ),
    suites={
        "stream-v1": Suite([_DEFAULT], 100),
        "stream-3gpp-v1": Suite([{**_DEFAULT, "radio": "3gpp"}], 100),
        "stream-crowd-v1": Suite([{**_DEFAULT, "subscribers": 200}], 30),
        "stream-urban-v1": Suite([{**_DEFAULT, "generator": "urban"}], 100),
        "stream-short-v1": Suite([{**_DEFAULT, "frames": 5}], 30),
    },
    task_arguments=("objective", "interruption_penalty", "fairness"),
    presets={"WimaxStreamShortlist-v0": {"shortlist": DEFAULT_LENGTH}},
    entry_points=(
        "wimax_env.envs.stream.env:StreamEnv",
        "wimax_env.envs.stream.env:StreamVectorEnv",
    ),
)
