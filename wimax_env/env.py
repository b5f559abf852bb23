"""The single environments, at the path that stored Gymnasium specs name."""

from wimax_env.envs.multicast.env import MulticastEnv
from wimax_env.envs.stream.env import StreamEnv

__all__ = ["MulticastEnv", "StreamEnv"]
