"""What the evolution strategy minimises when the agent stops: the risk, at the best threshold."""

import math
from collections.abc import Sequence

import numpy as np

from aht_gym.core.policy import Policy
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.streams import Purpose
from aht_gym.kinds.base import Judge, Objective
from aht_gym.scoring.scores.stop_tuning import passages, tuned
from aht_gym.strategies.stopping_rules import rates, shadow_penalty


class RiskObjective(Objective):
    def __init__(self, problems: Sequence[SequentialProblem], seed: int, block: int) -> None:
        self._problems = problems
        self._seed = seed
        self._block = block
        self.state = {}

    @property
    def episode_length(self) -> int:
        problem = self._problems[0]
        prior = self._problems[0].model.class_prior
        if problem.budget:
            return problem.horizon
        if problem.model.has_zeros:  # about as many as halving the hypotheses takes
            return min(2 * math.ceil(math.log2(len(prior))) + 2, problem.horizon)
        rate = float(prior @ rates(problem))
        nats = math.log(max(shadow_penalty(problem) * rate, 1)) + 3 * math.log(len(prior))
        return min(math.ceil(nats / rate / min(problem.positive_costs)), problem.horizon)

    def finished(self, policy: Policy) -> Policy:
        return tuned(self._problems[0], policy, self._seed + 1, 32 * self._block)

    def judge(self, k: int, current: Policy, number: int, random: np.random.Generator) -> Judge:
        def judge(policy: Policy, pair: int) -> tuple[float, float]:
            problem = self._problems[k]
            key = (self._seed, Purpose.TRAINING, number, pair)
            risk, cutoff = passages(problem, policy, key, self._block).least_risk(problem)
            return math.log(max(risk, 1e-300)), cutoff

        return judge
