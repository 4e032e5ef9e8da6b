"""Posterior, confidence and the threshold rule, from log-beliefs of shape [M, ...]."""

import numpy as np

from aht_gym._utils.compiling import compiled, quick_exp, quick_log
from aht_gym.core.models.model import INFINITE, Model
from aht_gym.core.problems.base import INCONCLUSIVE, BaseProblem

SAME_CONFIDENCE = 1e-8
"""Confidences this close are one lattice point, reached by sums in a different order."""

MAJORITY_MARGIN = 1e-6
"""The paper's ζ: in P2 a declared hypothesis has at least this confidence."""

_UNDERFLOW = 100.0  # nats: a smaller probability is 0 in float32


def log_sum_exp(values: np.ndarray) -> np.ndarray:
    """log Σ exp over the first axis."""
    top = values.max(axis=0)
    return top + np.log(np.exp(values - top).sum(axis=0))


def posterior(log_belief: np.ndarray) -> np.ndarray:
    """ρ, in the shape of `log_belief`."""
    return np.exp(log_belief - log_sum_exp(log_belief))


def quick_posterior(log_belief: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For observations and rewards: ρ [M, n], and `log_sum_exp` [n]. Both are good to 1e-11."""
    beliefs = np.empty(log_belief.shape)
    log_totals = np.empty(log_belief.shape[1])
    normalise(log_belief, beliefs, log_totals)
    return beliefs, log_totals


@compiled
def normalise(log_belief: np.ndarray, beliefs: np.ndarray, log_totals: np.ndarray) -> None:
    """Fill in `quick_posterior`."""
    hypotheses, count = log_belief.shape
    top = np.empty(count)
    total = np.empty(count)
    for e in range(count):
        top[e] = -np.inf
        total[e] = 0.0
    for m in range(hypotheses):
        for e in range(count):
            top[e] = max(top[e], log_belief[m, e])
    for m in range(hypotheses):
        for e in range(count):
            behind = top[e] - log_belief[m, e]
            beliefs[m, e] = quick_exp(-behind) if behind < _UNDERFLOW else 0.0
            total[e] += beliefs[m, e]
    for e in range(count):
        log_totals[e] = top[e] + quick_log(total[e])
        total[e] = 1 / total[e]
    for m in range(hypotheses):
        for e in range(count):
            beliefs[m, e] *= total[e]


def certain_confidence(problem: BaseProblem) -> float:
    """A log-odds that an episode can reach only by ruling out every alternative."""
    model = problem.model
    return problem.horizon * model.llr_bound - float(np.log(model.prior.min())) + 1


def deepest_log_belief(problem: BaseProblem) -> float:
    """The log ρ that is shown for a hypothesis that is ruled out. No other comes near it."""
    return -certain_confidence(problem) - _UNDERFLOW


def kept_finite(problem: BaseProblem, log_belief: np.ndarray) -> np.ndarray:
    """For observations and rewards: what is ruled out is raised to `deepest_log_belief`."""
    if not problem.model.has_zeros:
        return log_belief
    logs = np.empty(log_belief.shape)
    raise_to(deepest_log_belief(problem), log_belief, logs)
    return logs


@compiled
def raise_to(deepest: float, log_belief: np.ndarray, logs: np.ndarray) -> None:
    """Fill `logs` with log ρ [M, n], but no lower than `deepest`."""
    log_totals = np.empty(logs.shape[1])
    normalise(log_belief, logs, log_totals)
    for m in range(len(logs)):
        for e in range(len(log_totals)):
            logs[m, e] = max(log_belief[m, e] - log_totals[e], deepest)


def with_infinities(logs: np.ndarray) -> np.ndarray:
    """For users: the stand-ins for infinite logarithms become ±∞."""
    return np.where(np.abs(logs) > INFINITE, np.copysign(np.inf, logs), logs)


def class_log_belief(model: Model, log_belief: np.ndarray, quick: bool = False) -> np.ndarray:
    """[K, n]: the logarithm of each class's total posterior. With no classes, `log_belief`.

    A `quick` one is good to 1e-11, which serves observations and rewards.
    """
    if not model.has_classes:
        return log_belief
    classes = np.empty((len(model.labels), log_belief.shape[1]))
    pool(np.ascontiguousarray(log_belief), model.class_of.copy(), quick, classes)
    return classes


@compiled
def pool(log_belief: np.ndarray, class_of: np.ndarray, quick: bool, classes: np.ndarray) -> None:
    """Fill `classes` with `class_log_belief`."""
    hypotheses, count = log_belief.shape
    total = np.empty(classes.shape)
    for k in range(len(classes)):
        for e in range(count):
            classes[k, e] = -np.inf
            total[k, e] = 0.0
    for m in range(hypotheses):
        k = class_of[m]
        for e in range(count):
            classes[k, e] = max(classes[k, e], log_belief[m, e])
    for m in range(hypotheses):
        k = class_of[m]
        for e in range(count):
            behind = classes[k, e] - log_belief[m, e]
            total[k, e] += quick_exp(-behind) if quick else np.exp(-behind)
    for k in range(len(classes)):
        for e in range(count):
            classes[k, e] += quick_log(total[k, e]) if quick else np.log(total[k, e])


def confidence(log_belief: np.ndarray, hypothesis: int) -> np.ndarray:
    """The confidence C_i = log ρ(i)/(1 − ρ(i)) in one hypothesis.

    Args:
        log_belief: log ρ, up to a constant, of shape [M] or [M, n].
        hypothesis: The index i.

    Returns:
        A number, or n of them.
    """
    return log_belief[hypothesis] - log_sum_exp(np.delete(log_belief, hypothesis, axis=0))


def alternatives_prior(problem: BaseProblem, hypothesis: int) -> np.ndarray:
    """ρ̃₁ [M−1]: the prior given that `hypothesis` is false."""
    others = np.delete(problem.model.prior, hypothesis)
    return others / others.sum()


def prior_confidence(problem: BaseProblem) -> np.ndarray:
    """C_i(ρ₁) for every class, [K]."""
    log_prior = np.log(problem.model.class_prior)
    return np.array([confidence(log_prior, i) for i in range(len(log_prior))])


def certain_gains(problem: BaseProblem) -> list[float]:
    """For each declarable class, the threshold θ that declares it only when it is certain."""
    starts = prior_confidence(problem)[list(problem.declarable)]
    return (certain_confidence(problem) - starts).tolist()


def lowest_thresholds(problem: BaseProblem) -> np.ndarray:
    """[K]: in P2, the least thresholds that keep a declared posterior above ½. P1 has none."""
    if problem.symmetric:
        return MAJORITY_MARGIN - prior_confidence(problem)
    return np.full(len(problem.model.labels), -np.inf)


class Rule:
    """Declare a hypothesis if its confidence has gained its threshold, and otherwise ℵ.

    `thresholds` has one θ for each declarable class. The arrays kept are [K], with infinity for a
    class that cannot be declared. `cutoffs` are the same thresholds on the confidence itself.
    """

    def __init__(self, problem: BaseProblem, thresholds: np.ndarray) -> None:
        self.model = problem.model
        self.target = problem.target
        self.start = prior_confidence(problem)
        self.thresholds = np.full(len(self.start), np.inf)
        self.thresholds[list(problem.declarable)] = thresholds
        self.cutoffs = self.start + self.thresholds  # log c: the confidence that is needed
        given = tuple(np.asarray(thresholds).tolist())
        self.stated = given if problem.symmetric else given[0]  # as users see it

    def candidate(self, log_belief: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The only hypothesis that could pass in each of n episodes, and its confidence."""
        log_belief = class_log_belief(self.model, log_belief)
        if self.target is None:
            which = log_belief.argmax(axis=0)
        else:
            which = np.full(log_belief.shape[1], self.target)
        return which, confidence_of_each(log_belief, which)

    def decide(self, log_belief: np.ndarray) -> np.ndarray:
        return self.passing(*self.candidate(log_belief))

    def passing(self, which: np.ndarray, level: np.ndarray) -> np.ndarray:
        """The decisions, given what `candidate` returned."""
        return np.where(level >= self.cutoffs[which] - SAME_CONFIDENCE, which, INCONCLUSIVE)


def confidence_of_each(log_belief: np.ndarray, which: np.ndarray) -> np.ndarray:
    """C_i [n], where i is `which` [n] and so differs between episodes."""
    episodes = np.arange(len(which))
    others = log_belief.copy()
    others[which, episodes] = -np.inf
    return log_belief[which, episodes] - log_sum_exp(others)


@compiled
def leading(log_belief: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest hypothesis of each episode, and its confidence, good to 1e-11."""
    hypotheses, count = log_belief.shape
    leaders = np.empty(count, np.int64)
    rest = np.empty(count)
    top = np.empty(count)
    second = np.empty(count)
    for e in range(count):
        leaders[e] = 0
        rest[e] = 0.0
        top[e] = second[e] = -np.inf
    for m in range(hypotheses):
        for e in range(count):
            value = log_belief[m, e]
            second[e] = max(second[e], min(value, top[e]))
            leaders[e] = m if value > top[e] + SAME_CONFIDENCE else leaders[e]
            top[e] = max(top[e], value)
    for m in range(hypotheses):
        for e in range(count):
            rest[e] += quick_exp(min(log_belief[m, e] - second[e], 0.0)) * (leaders[e] != m)
    for e in range(count):
        top[e] -= second[e] + quick_log(rest[e])
    return leaders, top


def mean_confidence(classes: np.ndarray) -> np.ndarray:
    """[n]: Σ ρ(i) C_i, from a finite log-belief [K, n]."""
    leaders, highest = leading(classes)
    beliefs = posterior(classes)
    # All but the leader are at most ½, where the subtraction is safe.
    levels = classes - log_sum_exp(classes) - np.log1p(-np.minimum(beliefs, 0.5))
    levels[leaders, np.arange(len(leaders))] = highest
    return (beliefs * levels).sum(axis=0)
