"""The vector entry point of stored env specs. `single` has their migration."""

from aht_gym.envs.fixed_horizon import env
from aht_gym.envs.single import FromStoredSpec


class HypothesisTestingVectorEnv(FromStoredSpec, env.HypothesisTestingVectorEnv):
    """The vector env of a stored spec."""
