"""The env in which each reading costs, and the agent stops when it likes."""

from aht_gym.envs.sequential.env import SequentialTestingEnv, SequentialTestingVectorEnv

__all__ = ["SequentialTestingEnv", "SequentialTestingVectorEnv"]
