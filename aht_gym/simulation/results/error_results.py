"""The score of one policy, and the paired difference of two."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym._utils.formatting import Row
from aht_gym.core.beliefs import SAME_CONFIDENCE, certain_gains, log_sum_exp, lowest_thresholds
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.simulation.results.distributions import Distribution
from aht_gym.simulation.results.estimator import DB, Estimate, estimate, held_at, with_exact_zeros


class Difference(NamedTuple):
    """One error minus another in dB, negative if the first is better, with its 95% interval."""

    db: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class HypothesisResult:
    """θ(i) of one declarable hypothesis, the ψ(i) that it reached, and φ(i) at that ψ(i)."""

    hypothesis: str
    threshold: float
    feasible: bool
    psi: float
    psi_interval: tuple[float, float]
    error_db: float
    error_db_interval: tuple[float, float]


@dataclass(frozen=True)
class OwnDecisions:
    """ψ and the error of an agent's own declarations. Unless `resolved`, the error is a bound."""

    psi: float
    psi_interval: tuple[float, float]
    error_db: float
    error_db_interval: tuple[float, float]
    resolved: bool


@dataclass(frozen=True)
class Result:
    """A policy's error at ψ = 1 − ε: φ in P1 and γ in P2, as 10·log10.

    Attributes:
        error_db, error_db_interval: The error and its 95% interval, which has no width if exact.
            An error of exactly 0 is −∞ dB. It is +∞ if no threshold gives ψ = 1 − ε.
        reached_error_db, reached_error_db_interval: Where `error_db` is +∞, the error at the ψ
            that was reached; and otherwise None. It is small only because little is declared.
        psi: The probability of a correct declaration; in P2, the least over the hypotheses.
        threshold: θ; in P2, one for each hypothesis.
        feasible: False where P2's thresholds cannot go low enough for ψ = 1 − ε. A sampled ψ
            counts as enough if its interval covers 1 − ε, and is narrower than ε. Under a true
            model, or on subjects, it is also False if the test that really runs falls short.
        plain_psi, plain_error_db: The same when all that reach θ are declared, with no randomised
            test.
        inconclusive: The probability of ℵ when the truth is drawn from the prior.
        method: "exact" or "sampled"; or "counted" on `episodes` real subjects.
        episodes, seed: Of the sample, for each hypothesis on average; None if exact.
        hypotheses: The figures of each declarable hypothesis.
        resolved: False if the sample cannot support a figure. `error_db` is then the bound that it
            does support, the interval's upper end.
        stopped_short: A precision was asked for, and a limit came first.
        own_decisions: If the agent itself declares, the `psi` and `error_db` of its declarations,
            with their intervals. The rest is for the best threshold test after its experiments.
        observation: The one that a network or a function read, unless wrappers stood between.
        deterministic: True if a network took its likeliest action, and False if it drew one. None
            for an agent that has only one way to act, such as a Q-network.
    """

    error_db: float
    error_db_interval: tuple[float, float]
    psi: float
    threshold: float | tuple[float, ...]
    feasible: bool
    plain_psi: float
    plain_error_db: float
    inconclusive: float
    method: str
    episodes: int | None
    seed: int | None
    hypotheses: tuple[HypothesisResult, ...]
    _problem: Problem = field(repr=False)
    _influence: np.ndarray | None = field(repr=False, compare=False)
    _tails: Sequence[Distribution] = field(default=(), repr=False, compare=False)
    resolved: bool = True
    stopped_short: bool = False
    reached_error_db: float | None = None
    reached_error_db_interval: tuple[float, float] | None = None
    own_decisions: OwnDecisions | None = field(default=None, compare=False)
    observation: str | None = field(default=None, compare=False)
    deterministic: bool | None = field(default=None, compare=False)

    @property
    def error(self) -> float:
        """φ or γ itself. It underflows to 0 below about −3,000 dB."""
        return 10 ** (self.error_db / 10)

    @property
    def psi_interval(self) -> tuple[float, float]:
        """The 95% interval of `psi`."""
        return min(self.hypotheses, key=lambda part: part.psi).psi_interval

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better. Infeasible policies come last, and rank by ψ."""
        return error_rank(vars(self))

    def minus(self, other: object) -> Difference:
        """This error less `other`'s. Samples of one seed are paired; plain ones, if of one size.

        Args:
            other: The `Result` of another policy on the same problem.

        Returns:
            The difference in dB, as `db`, and its 95% `interval`. It is infinite if one of the two
            errors is +∞, and NaN if both are.
        """
        if not isinstance(other, Result) or other._problem != self._problem:
            raise InputError("The two results are for different problems.")
        gap = self.error_db - other.error_db
        low, high = other.error_db_interval
        if self.error_db == other.error_db == -math.inf:  # two errors of exactly 0
            gap = 0.0
        if math.isinf(self.error_db) or math.isinf(other.error_db):
            return Difference(gap, (gap, gap))
        if not (self.resolved and other.resolved) or "exact" in (self.method, other.method):
            ends = (self.error_db_interval[0] - high, self.error_db_interval[1] - low)
            return Difference(gap if self.resolved and other.resolved else math.nan, ends)
        paired = self.seed == other.seed
        influences = (self._influence, other._influence) if paired else (None, None)
        half = half_width_of_difference(
            self.error_db_interval, other.error_db_interval, *influences
        )
        return Difference(gap, (gap - half, gap + half))

    def to_dict(self) -> dict[str, Any]:
        """The public fields, as plain values."""
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        public["own_decisions"] = self.own_decisions and dict(vars(self.own_decisions))
        return public | {"hypotheses": [dict(vars(row)) for row in self.hypotheses]}


def is_out_of_reach(problem: Problem, hypotheses: Sequence[Row]) -> bool:
    """Whether some hypothesis's ψ is short of 1 − ε, though its threshold can go no lower."""
    lowest = lowest_thresholds(problem)[list(problem.declarable)]
    return any(
        not part["feasible"] and part["threshold"] <= least + SAME_CONFIDENCE
        for part, least in zip(hypotheses, lowest, strict=True)
    )


def infinite_error(row: Mapping[str, Any]) -> Row:
    """The fields that make a row's error +∞, as in the paper, and keep the one that it reached."""
    reached = as_reached(row)
    return {
        "error_db": math.inf,
        "error_db_interval": (math.inf, math.inf),
        "reached_error_db": reached["error_db"],
        "reached_error_db_interval": reached["error_db_interval"],
    }


def as_reached(row: Mapping[str, Any]) -> Row:
    """The row, with the error at the ψ that it reached as its `error_db`."""
    ends = row.get("reached_error_db_interval")
    if ends is None:
        return dict(row)
    return {**row, "error_db": row["reached_error_db"], "error_db_interval": ends}


def error_rank(row: Mapping[str, Any]) -> tuple[float, float]:
    error_db = as_reached(row)["error_db"]
    return -1.0 if row["feasible"] else -row["psi"], -math.inf if error_db is None else error_db


def half_width_of_difference(
    first: tuple[float, float],
    second: tuple[float, float],
    first_influence: np.ndarray | None,
    second_influence: np.ndarray | None,
) -> float:
    """From two intervals, and each episode's part in them if they had common random numbers."""
    ours = (first[1] - first[0]) / 2
    theirs = (second[1] - second[0]) / 2
    correlation = 0.0
    if first_influence is not None and second_influence is not None:
        a = first_influence.astype(np.float64).ravel()
        b = second_influence.astype(np.float64).ravel()
        scale = math.sqrt(float(a @ a) * float(b @ b))
        correlation = float(a @ b) / scale if scale > 0 and a.shape == b.shape else 0.0
    return math.sqrt(max((ours - theirs) ** 2 + 2 * (1 - correlation) * ours * theirs, 0.0))


def error_weights(problem: Problem) -> np.ndarray:
    """The logarithm of each declarable φ(i)'s weight in the error: 1 in P1, 1 − ρ₁(i) in P2."""
    if not problem.symmetric:
        return np.zeros(1)
    return np.log([np.delete(problem.model.class_prior, i).sum() for i in problem.declarable])


def total_log_error(problem: Problem, log_errors: Sequence[float] | np.ndarray) -> float:
    """log φ in P1, or log γ in P2, from log φ(i) of each declarable hypothesis."""
    terms = error_weights(problem) + np.asarray(log_errors)
    return float(log_sum_exp(terms)) if np.isfinite(terms).any() else -math.inf


def summarise(
    problem: Problem,
    distributions: Sequence[Distribution],
    seed: int,
    thresholds: Sequence[float] | None = None,
) -> Result:
    """Score the distributions of ΔC under each declarable class.

    With `thresholds` it scores that plain test, in place of the best randomised one.
    """
    lowest = lowest_thresholds(problem)
    prior = problem.model.class_prior
    parts = [
        estimate(distribution, problem.epsilon, float(lowest[i]))
        for i, distribution in zip(problem.declarable, distributions, strict=True)
    ]
    if thresholds is not None:
        parts = [
            replace(
                held_at(threshold, own), feasible=best.feasible, quantile_seen=best.quantile_seen
            )
            for threshold, own, best in zip(thresholds, distributions, parts, strict=True)
        ]
    if problem.model.has_zeros:
        parts = [
            with_exact_zeros(part, certain, own.episodes)
            for part, certain, own in zip(parts, certain_gains(problem), distributions, strict=True)
        ]
    log_error = total_log_error(problem, [part.log_error for part in parts])
    declared = sum(
        prior[i] * part.psi + (1 - prior[i]) * math.exp(part.log_error)
        for i, part in zip(problem.declarable, parts, strict=True)
    )
    sampled = distributions[0].sampled
    low, high = _interval(problem, parts, log_error) if sampled else (log_error, log_error)
    feasible = all(part.feasible for part in parts)
    resolved = not feasible or _supported(low, high, all(part.quantile_seen for part in parts))
    episodes = sum(distribution.episodes or 0 for distribution in distributions)
    return Result(
        error_db=DB * (log_error if resolved else high),
        error_db_interval=(DB * low, DB * high),
        psi=min(part.psi for part in parts),
        threshold=tuple(p.threshold for p in parts) if problem.symmetric else parts[0].threshold,
        feasible=feasible,
        plain_psi=min(part.plain_psi for part in parts),
        plain_error_db=DB * total_log_error(problem, [part.plain_log_error for part in parts]),
        inconclusive=max(0.0, 1 - float(declared)),
        method="sampled" if sampled else "exact",
        episodes=episodes // len(distributions) if sampled else None,
        seed=seed if sampled else None,
        hypotheses=tuple(
            _row(problem.model.labels[i], part)
            for i, part in zip(problem.declarable, parts, strict=True)
        ),
        _problem=problem,
        _influence=_influence(problem, parts, log_error) if sampled else None,
        _tails=distributions,
        resolved=resolved,
    )


def _supported(low: float, high: float, quantile_seen: bool) -> bool:
    """A sample that never reached the threshold supports a figure only if little rests on that."""
    return high == -math.inf or DB * (high - low) <= (10 if quantile_seen else 1)


def _row(name: str, part: Estimate) -> HypothesisResult:
    low, high = part.log_interval
    supported = not part.feasible or _supported(low, high, part.quantile_seen)
    return HypothesisResult(
        hypothesis=name,
        threshold=part.threshold,
        feasible=part.feasible,
        psi=part.psi,
        psi_interval=part.psi_interval,
        error_db=DB * (part.log_error if supported else high),
        error_db_interval=(DB * low, DB * high),
    )


def _interval(problem: Problem, parts: list[Estimate], log_error: float) -> tuple[float, float]:
    """The hypotheses are sampled apart, so their distances to each end add in squares.

    But each error is a maximum over θ, and so may run high. Those
    biases add plainly, and lower the low end, at most to the sum of the hypotheses' own.
    """
    if len(parts) == 1:
        return parts[0].log_interval
    ends = np.array([part.log_interval for part in parts]).T
    widest = [total_log_error(problem, end) for end in ends]
    if not math.isfinite(log_error):
        return widest[0], widest[1]
    scale = error_weights(problem) - widest[1]
    middle = np.exp(scale + [part.log_error for part in parts])
    down, up = np.linalg.norm(np.exp(scale + ends) - middle, axis=1)
    down += middle @ -np.expm1([-part.bias for part in parts])
    with np.errstate(divide="ignore"):
        low = float(np.log(max(middle.sum() - down, 0.0))) + widest[1]
    return min(max(low, widest[0]), log_error), math.log(middle.sum() + up) + widest[1]


def _influence(problem: Problem, parts: list[Estimate], log_error: float) -> np.ndarray:
    """[hypotheses, episodes or groups]: each one's centred part in the total's relative error."""
    rows = []
    for weight, part in zip(error_weights(problem), parts, strict=True):
        assert part.influence is not None
        share = math.exp(weight + part.log_error - log_error) if part.log_error > -math.inf else 0.0
        rows.append(np.float32(share) * (part.influence - part.influence.mean()))
    return np.array(rows)
