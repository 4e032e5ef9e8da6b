"""What the evolution strategy minimises at a fixed horizon: the error, by importance sampling."""

from collections.abc import Sequence

import numpy as np

from aht_agents.learning.objectives.base import PAIRS, Judge, Objective
from aht_gym.core.beliefs import certain_confidence, deepest_log_belief, prior_confidence
from aht_gym.core.models.model import INFINITE
from aht_gym.core.policy import Policy
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.streams import Purpose
from aht_gym.simulation.results.distributions import Distribution
from aht_gym.simulation.results.error_results import Result
from aht_gym.simulation.results.estimator import estimate
from aht_gym.simulation.sampling.pilot_runs import TiltedPlay, first_guess

_PILOT_EVERY = 6  # rounds


class ErrorObjective(Objective[Problem]):
    """Each candidate is scored at its own threshold. `needs` weights the truths to train on."""

    search_microseconds = 1e8

    def __init__(self, problems: Sequence[Problem], seed: int, block: int) -> None:
        super().__init__(problems, seed, block)
        self.state = {
            "tilts": np.array([first_guess(problem) for problem in problems]),
            "needs": np.ones(len(problems[0].declarable)),
        }

    def observe(self, result: Result) -> None:
        """Train more on the hypotheses that make more of the error."""
        errors = np.array([part.error_db for part in result.hypotheses]).clip(min=-3000)
        shares = 10 ** ((errors - errors.max()) / 20)
        self.state["needs"] = shares + shares.mean()

    def judge(self, k: int, current: Policy, number: int, random: np.random.Generator) -> Judge:
        problem = self._problems[k]
        block = self._block
        tilts = self.state["tilts"]
        needs = np.resize(self.state["needs"], len(problem.declarable))
        play = TiltedPlay(problem, (self._seed, Purpose.TRAINING, number))
        truths = random.choice(problem.declarable, PAIRS, p=needs / needs.sum()).tolist()
        start = prior_confidence(problem)
        visits = number // len(self._problems)
        if visits % _PILOT_EVERY == 0:
            tilt = play.pilot(current, truths[0], tilts[k])
            tilts[k] = (tilt + tilts[k]) / 2 if visits else tilt

        def judge(policy: Policy, pair: int) -> tuple[float, float]:
            values, weights, _ = play.play(policy, truths[pair], tilts[k], [(pair, 0, block)])
            gains = Distribution(values[weights > 0], weights[weights > 0] / block)
            found = estimate(gains, problem.epsilon)
            cutoff = found.threshold + start[truths[pair]]
            if found.threshold > INFINITE:  # its error is 0, and a search needs a finite score
                return deepest_log_belief(problem), certain_confidence(problem)
            return found.log_error, cutoff

        return judge
