"""The law of a final statistic under each declarable hypothesis, exact or sampled."""

from dataclasses import dataclass

import numpy as np

from aht_gym.engine.beliefs import SAME_CONFIDENCE, confidence, prior_confidence
from aht_gym.engine.policy import Policy
from aht_gym.errors import InputError
from aht_gym.evaluation import exact
from aht_gym.evaluation.request import Request, check_episodes
from aht_gym.evaluation.sampled import Progress, Statistic, simulate
from aht_gym.problem import Problem


@dataclass(frozen=True)
class Law:
    """Values [n] with their chances, or with none if they are a sample in episode order."""

    values: np.ndarray
    chances: np.ndarray | None = None

    @property
    def episodes(self) -> int | None:
        """None if it is exact."""
        return len(self.values) if self.chances is None else None

    @property
    def sampled(self) -> bool:
        return self.episodes is not None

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


def quantile_index(chances: np.ndarray, epsilon: float) -> int:
    """The highest atom with no more than ε of the chance below it."""
    below = np.searchsorted(np.cumsum(chances), epsilon * (1 + 1e-11), side="right")
    return min(int(below), len(chances) - 1)


def confidence_gain(problem: Problem) -> Statistic:
    """ΔC of the true hypothesis."""
    start = prior_confidence(problem)
    return lambda log_belief, truth: confidence(log_belief, truth) - start[truth]


def exact_laws(
    problem: Problem, policy: Policy, method: str, statistic: Statistic | None = None
) -> list[Law] | None:
    """None if `method` is to sample, or is "auto" and they would not be cheap."""
    if method == "exact" and not policy.markov:
        raise InputError(
            "Exact evaluation needs a policy of belief and time alone, and this one reads past "
            "outcomes. Use the sampled method."
        )
    if method not in ("auto", "exact") or not policy.markov:
        return None
    statistic, laws = statistic or confidence_gain(problem), []
    budget = (exact.FULL if method == "exact" else exact.CHEAP).shared_by(len(problem.declarable))
    try:
        for truth in problem.declarable:
            log_belief, chances = exact.final_beliefs(problem, policy, truth, budget)
            laws.append(Law(statistic(log_belief, truth), chances))
    except exact.OverBudget:
        if method == "exact":
            raise
        return None
    return laws


def final_laws(
    problem: Problem,
    policy: Policy,
    request: Request,
    statistic: Statistic | None = None,
    progress: Progress | None = None,
) -> list[Law]:
    """The whole law of `statistic`, by default ΔC, under each declarable hypothesis.

    Where it is sampled, that is with the plain sampler, which is as good in one tail as the other.
    """
    episodes = check_episodes(problem, request.episodes)
    statistic = statistic or confidence_gain(problem)
    if laws := exact_laws(problem, policy, request.method, statistic):
        return laws
    samples = simulate(
        problem,
        policy,
        statistic,
        episodes=episodes,
        seed=request.seed,
        purpose=request.purpose,
        progress=progress,
    )
    return [Law(row) for row in samples]
