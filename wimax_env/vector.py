"""The vector environments, at the path that stored Gymnasium specs name."""

from wimax_env.envs.multicast.env import MulticastVectorEnv
from wimax_env.envs.stream.env import StreamVectorEnv

__all__ = ["MulticastVectorEnv", "StreamVectorEnv"]
