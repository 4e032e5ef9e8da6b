"""The score of a sequential policy, from the endings of its episodes.

A wrong declaration is scored by its posterior probability, not by counting. Each true class is
played apart, and weighted by the prior.
"""

import math
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.beliefs import class_log_belief, posterior
from aht_gym.core.endings import Endings
from aht_gym.core.models.structure import UNLIMITED
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.simulation.results.error_results import half_width_of_difference
from aht_gym.simulation.results.estimator import DB, Interval

_RISK, _COST, _SAMPLES, _ERROR, _INCONCLUSIVE, _CAPPED, _BY_TRUTH = range(7)  # rows of `_figures`
_GROUPS = 512  # of episodes, whose sums are kept to correlate two results

INFINITE_RISK: dict[str, Any] = {"risk": math.inf, "risk_interval": (math.inf, math.inf)}
"""The fields of a result that errs too often. Its cost stays, as `mean_cost`."""

_UNSEEN = 3  # episodes: a branch that is likelier is seen in 95% of samples
_FEW_ERRORS = 30  # in a whole sample, counted by their posterior
_MOST_OVER = 1.05  # times max_error: where the interval of an error that meets it must end


@dataclass(frozen=True)
class SequentialResult:
    """A sequential policy's means, each with its 95% interval, which has no width if exact.

    Attributes:
        risk: The readings' cost plus the penalty if wrong. With a `max_error` it is the cost
            alone, or +∞ if the error is clearly above that. With a `budget` it is the error
            probability.
        mean_cost, mean_samples: The cost of the readings, and their number.
        error_db: The probability of a wrong declaration, as 10·log10.
        risk_interval, mean_cost_interval, mean_samples_interval, error_db_interval: Of each.
        method: "exact" or "sampled"; or "counted" on `episodes` real subjects.
        by_truth: For each true class by name, its `error` and `mean_samples`, with intervals.
        inconclusive, capped: The probabilities of ℵ, and of reaching the cap.
        feasible: The sample shows that `max_error` is met: the error is at most that, and its
            interval ends at most 5% above it. It is true if there is no `max_error`.
        episodes, seed: Of the sample, for each true class; None if exact.
        observation: The one that a network or a function read, unless wrappers stood between.
        deterministic: True if a network took its likeliest action, and False if it drew one. None
            for an agent that has only one way to act, such as a Q-network.
    """

    risk: float
    risk_interval: Interval
    mean_cost: float
    mean_cost_interval: Interval
    mean_samples: float
    mean_samples_interval: Interval
    error_db: float
    error_db_interval: Interval
    by_truth: dict[str, dict[str, Any]]
    inconclusive: float
    capped: float
    feasible: bool
    method: str
    episodes: int | None
    seed: int | None
    observation: str | None = field(default=None, compare=False)
    deterministic: bool | None = field(default=None, compare=False)
    _problem: SequentialProblem | None = field(default=None, repr=False, compare=False)
    _influence: np.ndarray | None = field(default=None, repr=False, compare=False)

    @property
    def error(self) -> float:
        """The probability of a wrong declaration."""
        return 10 ** (self.error_db / 10)

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better. Meeting the constraint comes first."""
        return risk_rank(vars(self))

    def minus(self, other: object) -> "RiskDifference":
        """This risk less `other`'s. Samples of one seed and size are paired.

        Args:
            other: The `SequentialResult` of another policy on the same problem.

        Returns:
            The difference, as `risk`, and its 95% `interval`.
        """
        if not isinstance(other, SequentialResult) or other._problem != self._problem:
            raise InputError("The two results are for different problems.")
        gap = self.risk - other.risk
        if not math.isfinite(gap):
            return RiskDifference(gap, (gap, gap))
        paired = (self.seed, self.episodes) == (other.seed, other.episodes)
        influences = (self._influence, other._influence) if paired else (None, None)
        half = half_width_of_difference(self.risk_interval, other.risk_interval, *influences)
        return RiskDifference(gap, (gap - half, gap + half))

    def to_dict(self) -> dict[str, Any]:
        """The public fields, as plain values."""
        return deepcopy({name: x for name, x in vars(self).items() if not name.startswith("_")})


class RiskDifference(NamedTuple):
    """One risk minus another, negative if the first is better, with its 95% interval."""

    risk: float
    interval: Interval


def errs_too_often(problem: SequentialProblem, row: Mapping[str, Any]) -> bool:
    """Whether the whole interval of a row's error lies above `max_error`."""
    low = row["error_db_interval"][0]
    if row["feasible"] or problem.max_error is None:
        return False
    return problem.asks_certainty or (low is not None and low > decibels_of(problem.max_error))


def risk_rank(row: Mapping[str, Any]) -> tuple[float, float]:
    """Those that err too often come last, and rank by their error."""
    if row["risk"] == math.inf:
        return 2, row["error_db"]
    return not row["feasible"], row["risk"]


class RiskTally:
    """Weighted sums of the `_figures` under each true class.

    Args:
        counted: Score a declaration by the truth, as the belief is no posterior.
    """

    def __init__(self, problem: SequentialProblem, counted: bool) -> None:
        self._problem = problem
        self._counted = counted
        classes = len(problem.model.labels)
        self._sums = np.zeros((3, classes, _BY_TRUTH + classes))  # of w·x, w²·x and w²·x²
        self._weights = np.zeros((2, classes, 1))  # of w and w²
        self._greatest = np.zeros((classes, _BY_TRUTH + classes))  # of w·x
        self._groups = np.zeros((2, classes, _GROUPS))  # of w·risk and w, for paired differences

    def add(self, truth: int, endings: Endings, numbers: np.ndarray | None = None) -> None:
        rows = self._figures(truth, endings)
        weights = endings.weights
        self._sums[:, truth] += rows @ weights, rows @ weights**2, rows**2 @ weights**2
        self._weights[:, truth, 0] += weights.sum(), weights @ weights
        greatest = (rows * weights).max(axis=1, initial=0)
        self._greatest[truth] = np.maximum(self._greatest[truth], greatest)
        if numbers is not None:
            for k, terms in enumerate((weights * rows[_RISK], weights)):
                self._groups[k, truth] += np.bincount(numbers % _GROUPS, terms, _GROUPS)

    def _figures(self, truth: int, endings: Endings) -> np.ndarray:
        """[6 + K, n]: all that is averaged. The last K are the error's parts, by true class."""
        problem = self._problem
        if self._counted:
            beliefs = np.eye(len(problem.model.labels))[:, [truth]]
        else:
            beliefs = posterior(class_log_belief(problem.model, endings.log_belief))
        decisions = endings.actions - problem.model.shape[1]
        errors = beliefs * problem.errors[:, decisions]
        risk = (beliefs * problem.linear_objective().losses[:, decisions]).sum(axis=0)
        risk += endings.spent * (problem.budget is None)
        rest = (decisions == len(beliefs), endings.steps == problem.horizon)
        return np.vstack([risk, endings.spent, endings.steps, errors.sum(axis=0), *rest, errors])

    def exact(self) -> SequentialResult:
        return _result(self._problem, self._sums[0], np.zeros_like(self._sums[0]), None, None)

    def sampled(self, episodes: int, seed: int, tilted: bool) -> SequentialResult:
        """The self-normalised estimate, with the delta method's variance.

        A sample may have missed a rare branch altogether. So by the rule of three, every interval
        also allows for three episodes of a kind that was not seen. If a plain sample has few
        errors, those three might be wrong for sure.
        """
        from scipy.special import stdtrit

        tilted = tilted and bool(self._greatest[:, _ERROR].any())  # or it has no error to go by
        plain, weighted, squares = self._sums
        total, total_squared = self._weights
        means = plain / total
        scatter = np.maximum(squares - 2 * means * weighted + means**2 * total_squared, 0)
        errors = np.sqrt(scatter * episodes / (episodes - 1)) / total
        prior = self._problem.model.class_prior
        # The three are of one class, and the classes' half-widths will add in squares.
        missed = _UNSEEN / episodes * prior.max() / np.linalg.norm(prior) * self._reach(tilted)
        halves = np.hypot(stdtrit(episodes - 1, 0.975) * errors, missed)
        few = not tilted and prior @ means[:, _ERROR] * episodes * len(prior) < _FEW_ERRORS
        unseen = _UNSEEN * prior.max() / episodes if few else 0.0
        result = _result(self._problem, means, halves, episodes, seed, unseen)
        centred = self._groups[0] - means[:, [_RISK]] * self._groups[1]
        return replace(result, _influence=prior[:, None] * centred / total)

    def _reach(self, tilted: bool) -> np.ndarray:
        """[classes, figures]: how far an unseen episode's figures may lie from the mean.

        It may do every test that limits allow. With no limits, it may run twice as long as any that
        was seen, and end with the most expensive test. Tilting seeks out the errors, so only a
        plain sample must allow for any size of those.
        """
        problem = self._problem
        costs = np.array(problem.costs)
        uses = np.minimum(problem.model.use_limits, problem.horizon)
        most_cost = min(uses @ costs, problem.horizon * costs.max(), problem.budget or math.inf)
        reach = 2 * self._greatest.T  # a rare class's great errors say nothing of a common one's
        if problem.model.total_uses < UNLIMITED:
            reach[_COST] = most_cost
            reach[_SAMPLES] = problem.horizon
        else:
            reach[_COST] = min(reach[_COST].max() + costs.max(), most_cost)
            reach[_SAMPLES] = min(reach[_SAMPLES].max() + 1, problem.horizon)
        if not tilted:
            reach[_ERROR] = 1.0
            reach[_BY_TRUTH:] = 1.0
        objective = problem.linear_objective()
        reach[_RISK] = reach[_ERROR] * objective.losses.max() + reach[_COST] * objective.costs.any()
        return reach.T


def _result(
    problem: SequentialProblem,
    means: np.ndarray,
    halves: np.ndarray,
    episodes: int | None,
    seed: int | None,
    unseen: float = 0.0,
) -> SequentialResult:
    prior = problem.model.class_prior
    mean = prior @ means
    half = np.sqrt(prior**2 @ halves**2)

    def ends(middle: float, reach: float, more: float = 0.0) -> tuple[float, float]:
        return float(max(middle - reach, 0)), float(middle + reach + more)

    def named(name: str, middle: float, reach: float, more: float = 0.0) -> dict[str, Any]:
        return {name: float(middle), f"{name}_interval": ends(middle, reach, more)}

    errors = mean[_BY_TRUTH:] / prior  # under each true class
    error_halves = half[_BY_TRUTH:] / prior
    error = float(mean[_ERROR])
    low, high = ends(error, half[_ERROR], unseen)
    allowed = math.inf if problem.max_error is None else problem.max_error * (1 + 1e-9)
    # No sample can bound an error by 0. There, every episode that was seen must end certain.
    feasible = error <= allowed and (high <= _MOST_OVER * allowed or allowed == 0)
    return SequentialResult(
        **named("risk", mean[_RISK], half[_RISK], unseen * problem.linear_objective().losses.max()),
        **named("mean_cost", mean[_COST], half[_COST]),
        **named("mean_samples", mean[_SAMPLES], half[_SAMPLES]),
        error_db=decibels_of(error),
        error_db_interval=(decibels_of(low), decibels_of(min(high, 1))),
        by_truth={
            name: named("error", errors[i], error_halves[i], unseen / prior.max())
            | named("mean_samples", means[i, _SAMPLES], halves[i, _SAMPLES])
            for i, name in enumerate(problem.model.labels)
        },
        inconclusive=float(mean[_INCONCLUSIVE]),
        capped=float(mean[_CAPPED]),
        feasible=feasible,
        method="exact" if episodes is None else "sampled",
        episodes=episodes,
        seed=seed,
        _problem=problem,
    )


def decibels_of(probability: float) -> float:
    return DB * math.log(probability) if probability > 0 else -math.inf
