"""What a procedure did on out-of-fold subjects, at each value of its hyperparameter.

That is the cutoff at which a policy stops, the size of a panel, or the size of a tree.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from aht_gym.core.actions import best_declarations, to_decisions
from aht_gym.core.beliefs import SAME_CONFIDENCE, class_log_belief, confidence, prior_confidence
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import BUDGET_SLACK, SequentialProblem
from aht_gym.core.replayed_subjects import SubjectRows
from aht_gym.core.state import NOTHING, State
from aht_gym.simulation.scores.counting import play_subjects, subject_weights
from aht_gym.simulation.scores.stop_tuning import CERTAIN
from aht_gym.strategies.stopping_rules import Stopping, free_test_left, none_left

_SPACING = 0.2  # nats between cutoffs
_ROOM = 5.0  # nats above the model's own cutoff, as the model is too sure
_LONGEST_PANEL = 32
_PANEL_ROWS = 800


class Trial(NamedTuple):
    """Of n subjects.

    Attributes:
        decisions, spent: [values, n]. A decision is a class, or −1 for ℵ.
        gains: [K, n], each class's gain in confidence by the end, for a fixed horizon's thresholds.
    """

    decisions: np.ndarray
    spent: np.ndarray
    gains: np.ndarray


def cutoffs_for(problem: BaseProblem) -> np.ndarray:
    """The stopping thresholds to try. There is no choice at a fixed horizon, or under a budget."""
    if not isinstance(problem, SequentialProblem) or problem.budget:
        return np.array([CERTAIN])
    if problem.max_error:
        relative_penalty = 1 / problem.max_error
    else:
        least_cost = min(cost for cost in (*problem.costs, 1e15) if cost)
        relative_penalty = problem.loss_scale / least_cost
    highest = max(math.log(relative_penalty), 0) + _ROOM
    return np.arange(-math.log(len(problem.model.labels)), highest, _SPACING)


def adaptive_trial(problem: BaseProblem, policy: Policy, subjects: SubjectRows, seed: int) -> Trial:
    """One run to the highest cutoff tries all the others. A declaring policy keeps its stop."""
    if not isinstance(problem, SequentialProblem) or policy.declares:
        endings = play_subjects(problem, policy, subjects, seed)
        spent = endings.spent
        if not problem.stops:
            available = (subjects.outcomes >= 0).sum(axis=1)
            spent = np.minimum(available, problem.horizon)
        decided = to_decisions(problem, endings.actions)
        return Trial(decided[None], spent[None], _gains(problem, endings.log_belief))
    cutoffs = cutoffs_for(problem)
    decisions = np.zeros((len(cutoffs), len(subjects.classes)), np.int16)
    paid = np.full(decisions.shape, np.nan, np.float32)  # until the subject stops at that cutoff

    def watch(state: State, rows: np.ndarray, spent: np.ndarray) -> None:
        actions, _, levels = best_declarations(problem, state.log_belief)
        sure = (levels + SAME_CONFIDENCE >= cutoffs[:, None]) & ~free_test_left(problem, state)
        which, k = np.nonzero((sure | none_left(problem, state)) & np.isnan(paid[:, rows]))
        decisions[which, rows[k]] = to_decisions(problem, actions[k])
        paid[which, rows[k]] = spent[k]

    endings = play_subjects(problem, Stopping(problem, policy, cutoffs[-1]), subjects, seed, watch)
    np.copyto(decisions, to_decisions(problem, endings.actions), where=np.isnan(paid))
    np.copyto(paid, endings.spent, where=np.isnan(paid))
    return Trial(decisions, paid, _gains(problem, endings.log_belief))


def panel_trial(
    problem: BaseProblem, order: Sequence[int], sizes: Sequence[int], subjects: SubjectRows
) -> Trial:
    """For each of the rising `sizes`, a subject gets so many tests of `order`, less its gaps."""
    model = problem.model
    count = len(subjects.classes)
    beliefs = np.repeat(np.log(model.prior)[:, None], count, axis=1)
    spent = np.zeros(count)
    decisions = np.zeros((len(sizes), count), np.int16)
    paid = np.zeros((len(sizes), count), np.float32)
    for j, (smaller, size) in enumerate(pairwise([0, *sizes])):
        for u in order[smaller:size]:
            evidence = _with_blanks(model.log_likelihoods[:, u], 0.0)
            beliefs += evidence.take(subjects.outcomes[:, u], axis=1)
            spent += problem.costs[u] * (subjects.outcomes[:, u] != NOTHING)
        paid[j] = spent
        if isinstance(problem, SequentialProblem):  # at a fixed horizon, the gains decide
            decisions[j] = to_decisions(problem, best_declarations(problem, beliefs).actions)
    return Trial(decisions, paid, _gains(problem, beliefs))


def panel_sizes(problem: BaseProblem) -> Sequence[int]:
    """Those to try. At a fixed horizon or under a budget, a panel is as large as it may be."""
    most = min(problem.horizon, _LONGEST_PANEL) if problem.stops else problem.horizon
    return range(most + 1) if problem.linear_objective().costs.any() else [problem.horizon]


def best_panel(problem: BaseProblem, subjects: SubjectRows) -> list[int]:
    """Forward selection on these subjects, by the fall in their labels' log-loss for its cost."""
    model = problem.model
    weights = subject_weights(problem, subjects)
    quantiles = (np.arange(_PANEL_ROWS) + 0.5) / _PANEL_ROWS
    rows = np.searchsorted(weights.cumsum(), quantiles * weights.sum())
    outcomes = subjects.outcomes[rows]
    own = model.class_of[:, None] == subjects.classes[rows]
    beliefs = np.repeat(model.prior[:, None], len(rows), axis=1).astype(np.float32)
    order: list[int] = []
    tables = [
        _with_blanks(model.likelihoods[:, u], 1.0).astype(np.float32) for u in range(model.shape[1])
    ]
    room = (problem.budget or math.inf) * BUDGET_SLACK

    def log_loss(masses: np.ndarray) -> float:
        """A subject that the model gets badly wrong counts only so much."""
        return float(-np.log((masses * own).sum(axis=0) / masses.sum(axis=0) + 1e-3).mean())

    while len(order) < max(panel_sizes(problem)):
        options = [u for u in range(len(tables)) if u not in order and problem.costs[u] <= room]
        if not options:
            break
        now = log_loss(beliefs)
        gains = [
            (now - log_loss(beliefs * tables[u].take(outcomes[:, u], axis=1)))
            / problem.positive_costs[u]
            for u in options
        ]
        u = options[int(np.argmax(gains))]
        order.append(u)
        beliefs = beliefs * tables[u].take(outcomes[:, u], axis=1)
        room = room - problem.costs[u]
        beliefs = np.maximum(beliefs / beliefs.sum(axis=0), np.float32(1e-20))
    return order


def _with_blanks(table: np.ndarray, blank: float) -> np.ndarray:
    """[M, Y + 1]: the last column serves an unknown reading, Y, and a missing one, −1."""
    return np.pad(table, ((0, 0), (0, 1)), constant_values=blank)


def _gains(problem: BaseProblem, log_belief: np.ndarray) -> np.ndarray:
    classes = class_log_belief(problem.model, log_belief)
    levels = np.array([confidence(classes, k) for k in range(len(classes))])
    return levels - prior_confidence(problem)[:, None]
