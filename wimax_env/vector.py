"""The vector environments, at the path that stored Gymnasium specs name."""

from wimax_env.envs.vector import MulticastVectorEnv, StreamVectorEnv

__all__ = ["MulticastVectorEnv", "StreamVectorEnv"]
