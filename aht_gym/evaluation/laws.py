"""The law of a final statistic under each declarable hypothesis, exact or sampled."""

from dataclasses import dataclass

import numpy as np

from aht_gym.engine.beliefs import SAME_CONFIDENCE, confidence, prior_confidence
from aht_gym.engine.policy import Policy
from aht_gym.engine.streams import Purpose, check_seed
from aht_gym.errors import InputError, one_of
from aht_gym.evaluation import exact
from aht_gym.evaluation.sampled import Progress, Statistic, check_episodes, simulate
from aht_gym.problem import Problem

METHODS = ("auto", "sampled", "exact")


@dataclass(frozen=True)
class Law:
    """Values [n] with their chances, or with none if they are a sample in episode order."""

    values: np.ndarray
    chances: np.ndarray | None = None

    @property
    def sampled(self) -> bool:
        return self.chances is None

    def mean(self) -> float:
        return float(np.average(self.values, weights=self.chances))

    def deviation(self) -> float:
        return float(np.average((self.values - self.mean()) ** 2, weights=self.chances) ** 0.5)

    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct values, rising, and their chances."""
        if self.chances is None:
            values = np.sort(self.values)
        else:
            order = np.argsort(self.values)
            values = self.values[order]
        firsts = np.flatnonzero(np.diff(values, prepend=-np.inf) > SAME_CONFIDENCE)
        if self.chances is None:
            return values[firsts], np.diff(firsts, append=len(values)) / len(values)
        return values[firsts], np.add.reduceat(self.chances[order], firsts)


def confidence_gain(problem: Problem) -> Statistic:
    """ΔC of the true hypothesis."""
    start = prior_confidence(problem)
    return lambda log_belief, truth: confidence(log_belief, truth) - start[truth]


def check_request(problem: Problem, method: str, episodes: int | None, seed: int) -> int:
    """Check an evaluation's arguments, and return the episodes for each hypothesis."""
    one_of("method", method, METHODS)
    check_seed(seed)
    return check_episodes(problem, episodes)


def final_laws(
    problem: Problem,
    policy: Policy,
    statistic: Statistic | None = None,
    *,
    method: str = "auto",
    episodes: int | None = None,
    seed: int = 0,
    purpose: Purpose = Purpose.REPORT,
    progress: Progress | None = None,
) -> list[Law]:
    """The law of `statistic`, by default ΔC, under each declarable hypothesis."""
    episodes = check_request(problem, method, episodes, seed)
    statistic = statistic or confidence_gain(problem)
    if method == "exact" and not policy.markov:
        raise InputError(
            "Exact evaluation needs a policy of belief and time alone, and this one reads past "
            "outcomes. Use the sampled method."
        )
    if method != "sampled" and policy.markov:
        runs = len(problem.declarable)
        budget = (exact.FULL if method == "exact" else exact.CHEAP).shared_by(runs)
        try:
            laws = []
            for truth in problem.declarable:
                log_belief, chances = exact.final_beliefs(problem, policy, truth, budget)
                laws.append(Law(statistic(log_belief, truth), chances))
            return laws
        except exact.OverBudget:
            if method == "exact":
                raise
    samples = simulate(
        problem, policy, statistic, episodes=episodes, seed=seed, purpose=purpose, progress=progress
    )
    return [Law(row) for row in samples]
