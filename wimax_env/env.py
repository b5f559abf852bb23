"""The single environments, at the path that stored Gymnasium specs name."""

from wimax_env.envs.single import MulticastEnv, StreamEnv

__all__ = ["MulticastEnv", "StreamEnv"]
