"""Rules for selecting experiments, as batched functions of the log-belief.

In P2 the paper's rules take the hypothesis of greatest likelihood as their target. Ties, between
hypotheses or experiments, go to the lowest index.
"""

import numpy as np

from aht_gym.engine.compiling import compiled, inlined, quick_exp
from aht_gym.engine.dynamics import State
from aht_gym.engine.policy import Policy
from aht_gym.problem import Problem
from aht_gym.strategies.divergences import divergences, tilted_divergences
from aht_gym.strategies.game import paper_tilt, solve_games
from aht_gym.strategies.worth import Worth

TIE = 1e-6
"""Scores this close in ratio are tied, so that rounding never decides."""

_SAME_LIKELIHOOD = 1e-5  # in nats; above the rounding of a float32 observation near the prior
_BLOCK = 256  # episodes worked on at once, to stay in the fastest cache


class Uniform(Policy):
    """Every experiment with the same chance."""

    def choose(self, state: State) -> np.ndarray:
        experiments = self.problem.model.shape[1]
        return np.full((1, experiments), 1 / experiments)


class OpenLoop(Policy):
    """ORS: draw the experiment from α*. With `costs`, that is the best mix for its price."""

    def __init__(self, problem: Problem, costs: tuple[float, ...] | None = None) -> None:
        super().__init__(problem)
        self._mixes = np.array([game.alpha for game in solve_games(problem, costs)])

    def choose(self, state: State) -> np.ndarray:
        if self.problem.symmetric:
            return self._mixes[followed(self.problem, state.log_belief)]
        return self._mixes


class Adaptive(Policy):
    """DAS: the experiment with the greatest Σ_j ρ(j)^s (1 − μ_j(u, s)) / (s(1 − s)).

    Args:
        tilt: s, by default the paper's s_N.
        restricted: Keep to the support of α*, which makes this DAS-RS.
    """

    def __init__(self, problem: Problem, tilt: float | None = None, restricted: bool = False):
        super().__init__(problem)
        self.tilt = paper_tilt(problem) if tilt is None else float(tilt)
        model, self._worth = problem.model.mean, Worth(problem.model)
        self._tables = np.array(
            [tilted_divergences(model, i, self.tilt) for i in problem.declarable]
        )
        if restricted:
            for table, game in zip(self._tables, solve_games(problem), strict=True):
                table[:, game.alpha == 0] = 0.0

    def choose(self, state: State) -> np.ndarray:
        leaders = followed(self.problem, state.log_belief)
        return _best_experiments(
            state.log_belief, self._tables, leaders, self.tilt, self._worth(state)
        )


class Chernoff(Policy):
    """Chernoff's deterministic rule: the experiment most telling against the likeliest rival."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._best = np.zeros((problem.model.shape[0],) * 2, dtype=np.int64)
        for i in problem.declarable:
            self._best[i] = first_best(divergences(problem.model.mean, i))

    def choose(self, state: State) -> np.ndarray:
        leaders = followed(self.problem, state.log_belief)
        rivals = _likeliest(state.log_belief, np.log(self.problem.model.prior), leaders)
        return self._best[leaders, rivals]


def followed(problem: Problem, log_belief: np.ndarray) -> np.ndarray:
    """[n]: the hypothesis that the paper's rules try to confirm."""
    count = log_belief.shape[1]
    if problem.target is not None:
        return np.full(count, problem.target)
    return _likeliest(log_belief, np.log(problem.model.prior), np.full(count, -1))


@compiled
def first_best(scores: np.ndarray) -> np.ndarray:
    """For each row of `scores` [n, U], the first column that ties with the greatest."""
    picks = np.empty(len(scores), np.int64)
    for e in range(len(scores)):
        picks[e] = first_best_of(scores[e])
    return picks


@compiled
def first_best_of(scores: np.ndarray) -> int:
    best = scores[0]
    for score in scores:
        best = max(best, score)
    for u in range(len(scores)):
        if scores[u] >= best - TIE * abs(best):
            return u
    return 0


@compiled
def _likeliest(log_belief: np.ndarray, log_prior: np.ndarray, barred: np.ndarray) -> np.ndarray:
    hypotheses, count = log_belief.shape
    top = np.full(count, -np.inf)
    picks = np.zeros(count, np.int64)
    for m in range(hypotheses):
        for e in range(count):
            likelihood = log_belief[m, e] - log_prior[m]
            ahead = (likelihood > top[e] + _SAME_LIKELIHOOD) & (barred[e] != m)
            top[e] = likelihood if ahead else top[e]
            picks[e] = m if ahead else picks[e]
    return picks


@compiled
def _best_experiments(
    log_belief: np.ndarray, tables: np.ndarray, leaders: np.ndarray, tilt: float, worth: np.ndarray
) -> np.ndarray:
    """DAS. `tables` is [M, M, U], by leader, or [1, M, U] if all episodes have the same one."""
    hypotheses, count = log_belief.shape
    experiments = tables.shape[2]
    picks = np.empty(count, np.int64)
    top, one = np.empty(_BLOCK), np.empty(experiments)
    weights, scores = np.empty((hypotheses, _BLOCK)), np.empty((experiments, _BLOCK))
    for first in range(0, count, _BLOCK):
        size = min(_BLOCK, count - first)
        leading, chosen = leaders[first : first + size], picks[first : first + size]
        shared = leading[0] if len(tables) == 1 else _commonest(leading, hypotheses)
        skipped = shared if len(tables) == 1 else -1  # a leader's own row of its table is 0
        for e in range(size):
            top[e] = -np.inf
        for m in range(hypotheses):
            if m != skipped:
                row = log_belief[m, first : first + size]
                for e in range(size):
                    top[e] = max(top[e], row[e] - 1e300 * (leading[e] == m))
        for m in range(hypotheses):
            if m != skipped:
                row = log_belief[m, first : first + size]
                for e in range(size):
                    weights[m, e] = quick_exp(tilt * min(row[e] - top[e], 0.0))
        _score_together(weights, tables[min(shared, len(tables) - 1)], size, scores)
        if len(tables) > 1:
            _score_apart(weights, tables, leading, shared, one, scores)
        for u in range(experiments if len(worth) == count else 0):
            for e in range(size):
                scores[u, e] *= worth[first + e, u]
        for e in range(size):
            top[e], chosen[e] = 0.0, 0
        for u in range(experiments):
            for e in range(size):
                top[e] = max(top[e], scores[u, e])
        for u in range(experiments - 1):  # count the losers before the first winner, with no branch
            for e in range(size):
                chosen[e] += (chosen[e] == u) & (scores[u, e] < (1 - TIE) * top[e])
    return picks


@inlined
def _commonest(leaders: np.ndarray, hypotheses: int) -> int:
    votes = np.zeros(hypotheses, np.int64)
    for leader in leaders[::8]:
        votes[leader] += 1
    return int(np.argmax(votes))


@inlined
def _score_together(weights: np.ndarray, table: np.ndarray, size: int, scores: np.ndarray) -> None:
    """One table for all: vectorised over episodes, and passing over its zeros."""
    for u in range(table.shape[1]):
        for e in range(size):
            scores[u, e] = 0.0
        for m in range(table.shape[0]):
            gain = table[m, u]
            if gain > 0:
                for e in range(size):
                    scores[u, e] += gain * weights[m, e]


@inlined
def _score_apart(
    weights: np.ndarray,
    tables: np.ndarray,
    leaders: np.ndarray,
    shared: int,
    one: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Redo the episodes that follow another leader: vectorised over experiments."""
    _, hypotheses, experiments = tables.shape
    for e in range(len(leaders)):
        if leaders[e] == shared:
            continue
        leader = np.uint64(leaders[e])
        for u in range(experiments):
            one[u] = 0.0
        for m in range(hypotheses):
            weight = weights[m, e]
            for u in range(experiments):
                one[u] += weight * tables[leader, m, u]
        for u in range(experiments):
            scores[u, e] = one[u]
