"""What the evolution strategy minimises when the agent stops: the risk, at the best threshold."""

import math

import numpy as np

from aht_agents.learning.objectives.base import Judge, Objective
from aht_gym.core.policy import Policy
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.streams import Purpose
from aht_gym.simulation.scores.stop_tuning import passages, tuned


class RiskObjective(Objective[SequentialProblem]):
    search_microseconds = 1.2e7  # the greedy rules leave little to find

    def finished(self, policy: Policy) -> Policy:
        return tuned(self._problems[0], policy, self._seed + 1, 32 * self._block)

    def judge(self, k: int, current: Policy, number: int, random: np.random.Generator) -> Judge:
        def judge(policy: Policy, pair: int) -> tuple[float, float]:
            problem = self._problems[k]
            key = (self._seed, Purpose.TRAINING, number, pair)
            risk, cutoff = passages(problem, policy, key, self._block).least_risk(problem)
            return math.log(max(risk, 1e-300)), cutoff

        return judge
