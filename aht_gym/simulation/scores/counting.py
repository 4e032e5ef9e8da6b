"""Count a policy's errors and costs on real subjects, with intervals.

Each class is counted apart, and weighted by the problem's prior. An error's interval is Clopper and
Pearson's, at the sample size that its groups leave. The classes' intervals are combined by adding
the distances to their ends in squares (the method of variance estimates recovery).
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from aht_gym._utils.threads import in_threads
from aht_gym.core.endings import Endings
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.replayed_subjects import ReplayedSubjects, SubjectRows
from aht_gym.core.state import NOTHING
from aht_gym.core.streams import Purpose, episode_streams
from aht_gym.simulation.results.estimator import count_interval
from aht_gym.simulation.rollout import PlainOutcomes, Watch, batch_size, rollout


def play_subjects(
    problem: BaseProblem,
    policy: Policy,
    subjects: SubjectRows,
    seed: int,
    watch: Watch | None = None,
) -> Endings:
    """Each subject once. They are shuffled, as a file is often sorted by label."""
    transitions = ReplayedSubjects(problem, subjects)
    count = len(subjects.classes)
    order = np.random.default_rng([seed, Purpose.REPLAY]).permutation(count)
    streams = episode_streams((seed, Purpose.REPLAY), 0, count)

    def run(rows: np.ndarray) -> Endings:
        own = watch and (lambda state, episodes, spent: watch(state, rows[episodes], spent))
        outcomes = PlainOutcomes(transitions, rows, streams[rows])
        return rollout(problem, policy, outcomes, streams[rows], watch=own)

    size = min(batch_size(problem), 2048)
    if not policy.markov and (subjects.outcomes == NOTHING).any():
        size = 1  # choosing again after a gap must not move the memory of other episodes
    batches = np.array_split(order, -(-count // size))
    parts = list((in_threads if policy.threadsafe else map)(run, batches))
    return Endings.joined(parts).take(np.argsort(order))


def subject_weights(problem: BaseProblem, subjects: SubjectRows) -> np.ndarray:
    """[n]: each row's share of the population, in which the classes follow the prior."""
    totals = np.bincount(subjects.classes, subjects.weights, len(problem.model.labels))
    factors = problem.model.class_prior / np.maximum(totals, 1e-300)
    return subjects.weights * factors[subjects.classes]


def count_decisions(
    problem: BaseProblem, subjects: SubjectRows, decisions: np.ndarray, spent: np.ndarray
) -> dict[str, Any]:
    """`error`, `mean_cost` and `risk`, each with its `_interval`, in all and `by_class`.

    At a fixed horizon the error is φ or γ, the risk is the same, and `psi` is the least of the
    declarable classes'. `decisions` are classes, or −1 for ℵ.
    """
    goal = problem.linear_objective()
    labels = problem.model.labels
    classes = subjects.classes
    losses = np.nan_to_num(goal.losses, posinf=0.0)
    wrong = problem.errors if isinstance(problem, SequentialProblem) else 1.0 * (losses > 0)
    prior = problem.model.class_prior
    shares = prior * wrong.any(axis=1)
    risks = losses[classes, decisions] + spent * goal.costs.any()
    by_class = {}
    for k, label in enumerate(labels):
        own = _Sample(subjects, classes == k)
        error = own.share(wrong[k, decisions[classes == k]])
        risk = own.mean(risks[classes == k])
        # A few errors, each expensive, make the risk skewed; and there may be more than were seen.
        risk[2] = max(risk[2], risk[0] + losses[k].max() * (error[2] - error[0]))
        by_class[label] = {"error": error, "mean_cost": own.mean(spent[classes == k]), "risk": risk}
        by_class[label]["psi"] = own.share(1.0 * (decisions[classes == k] == k))
    weights = {"error": shares / shares.sum(), "mean_cost": prior, "risk": prior}
    totals = {
        key: _combined(np.array([x[key] for x in by_class.values()]), weights[key])
        for key in weights
    }
    if not problem.stops:
        psis = [by_class[labels[k]]["psi"] for k in problem.declarable]
        totals["psi"] = min(psis, key=lambda x: x[0])
    if not goal.costs.any():
        totals["risk"] = totals["error"]
    rows = np.bincount(classes, subjects.weights).round().astype(int).tolist()
    named = {
        label: {"rows": n, **_named(by_class[label])} for label, n in zip(labels, rows, strict=True)
    }
    return {"rows": sum(rows), **_named(totals), "by_class": named}


class _Sample:
    """One class's rows. Each figure is [estimate, low, high]."""

    def __init__(self, subjects: SubjectRows, own: np.ndarray) -> None:
        self._weights = subjects.weights[own]
        self._groups = None
        if subjects.groups is not None:
            self._groups = np.unique(subjects.groups[own], return_inverse=True)[1]
        self._size = float(self._weights.sum())
        self._units = self._size if self._groups is None else self._groups.max() + 1.0

    def _moments(self, values: np.ndarray) -> tuple[float, float]:
        """The mean, and its variance."""
        mean = float(self._weights @ values) / self._size
        if self._groups is None:
            scatter = self._weights @ (values - mean) ** 2
        else:
            scatter = (np.bincount(self._groups, self._weights * (values - mean)) ** 2).sum()
        return mean, float(scatter) / self._size**2 * self._units / max(self._units - 1, 1)

    def mean(self, values: np.ndarray) -> list[float]:
        from scipy.special import stdtrit

        mean, variance = self._moments(values)
        half = float(stdtrit(max(self._units - 1, 1), 0.975)) * math.sqrt(variance)
        return [mean, max(mean - half, 0.0), mean + half]

    def share(self, hits: np.ndarray) -> list[float]:
        mean, variance = self._moments(hits)
        mean = min(mean, 1.0)
        size = self._units
        if self._groups is not None and variance > 0:
            size = min(max(mean * (1 - mean) / variance, self._units), self._size)
        return [mean, *count_interval(mean * size, size)]


def _combined(figures: np.ndarray, weights: np.ndarray) -> list[float]:
    mean = float(weights @ figures[:, 0])
    down, up = np.sqrt(weights**2 @ (figures[:, 1:] - figures[:, :1]) ** 2).tolist()
    return [mean, max(mean - down, 0.0), mean + up]


def _named(figures: Mapping[str, Sequence[float]]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for key, (mean, *ends) in figures.items():
        named |= {key: mean, f"{key}_interval": ends}
    return named
