"""The paper's rules for selecting experiments, as batched functions of the log-belief.

Each rule tries to confirm one hypothesis, the leader, against those of the other classes. The
leader is the target. In P2, or where the target is a class, it is the hypothesis of greatest
likelihood that may be declared. Ties go to the lowest index.
"""

from typing import Any

import numpy as np

from aht_gym._utils.compiling import compiled, inlined, quick_exp
from aht_gym.core.policy import Strategy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.fixed_horizon import fixed_only
from aht_gym.core.state import State
from aht_gym.core.transitions import transitions_of
from aht_gym.strategies.cost_weights import CostWeights, weighted
from aht_gym.strategies.divergences import tilted_divergences
from aht_gym.strategies.game import paper_tilt, solve_games

TIE = 1e-6
"""Scores this close in ratio are tied, so that rounding never decides."""

_SAME_LIKELIHOOD = 1e-5  # in nats; above the rounding of a float32 observation near the prior
_LEAST_TILT = 0.02  # on a table with zeros, where DAS's score is infinite at 0 and at 1
_BLOCK = 256  # episodes worked on at once, to stay in the fastest cache


class Uniform(Strategy):
    """Every legal experiment with the same probability, unless other `shares` [U] are given."""

    def __init__(self, problem: BaseProblem, shares: np.ndarray | None = None) -> None:
        super().__init__(problem)
        self._shares = np.ones(problem.model.shape[1]) if shares is None else shares

    def choose(self, state: State) -> np.ndarray:
        return _among_legal(self.problem, state, self._shares[None] / self._shares.sum())


class OpenLoop(Strategy):
    """ORS, the open-loop randomised strategy: draw from α*, the best mix for its cost."""

    def __init__(self, problem: BaseProblem) -> None:
        super().__init__(problem)
        self._mixes = np.zeros(problem.model.shape[:2])
        self._mixes[list(problem.confirmable)] = [game.alpha for game in solve_games(problem)]
        self._leaders = Leaders(problem)

    def choose(self, state: State) -> np.ndarray:
        only = self._leaders.only
        rows = self._leaders(state.log_belief) if only is None else [only]
        return _among_legal(self.problem, state, self._mixes[rows])


class Adaptive(Strategy):
    """DAS, the deterministic adaptive strategy.

    It picks the experiment with the greatest Σ_j ρ(j)^s (1 − μ_j(u, s)) / (s(1 − s)), where
    μ_j(u, s) is the Chernoff coefficient between the leader and the alternative j.

    Args:
        tilt: s, by default the paper's s_N.
        restricted: Keep to the support of α*, which makes this DAS-RS.
    """

    def __init__(self, problem: BaseProblem, tilt: float | None = None, restricted: bool = False):
        super().__init__(problem)
        self.tilt = paper_tilt(fixed_only(problem, "s_N")) if tilt is None else float(tilt)
        model = problem.model.mean
        if model.has_zeros:
            self.tilt = min(max(self.tilt, _LEAST_TILT), 1 - _LEAST_TILT)
        self._leaders = Leaders(problem)
        self._cost_weights = CostWeights(problem)
        self._class_of = np.array(model.class_of)
        single = self._leaders.only is not None
        self._tables = np.zeros((1 if single else model.shape[0], *model.shape[:2]))
        games = solve_games(problem) if restricted else []
        for k, i in enumerate(problem.confirmable):
            table = self._tables[0 if single else i]
            others = model.class_of != model.class_of[i]
            table[others] = tilted_divergences(model, i, self.tilt)[others]
            if restricted:
                table[:, games[k].alpha == 0] = 0.0

    @property
    def details(self) -> dict[str, Any]:
        return {"tilt": self.tilt}

    def choose(self, state: State) -> np.ndarray:
        leaders = self._leaders(state.log_belief)
        weights = self._cost_weights(state)
        if not (self.problem.restricted or self.problem.model.fitted):
            weights = weights[:0]  # the paper's rule, which knows no costs
        return _best_experiments(
            state.log_belief, self._tables, leaders, self._class_of, self.tilt, weights
        )


class Chernoff(Strategy):
    """Chernoff's deterministic rule: the greatest divergence from the likeliest alternative."""

    def __init__(self, problem: BaseProblem) -> None:
        super().__init__(problem)
        self._leaders = Leaders(problem)
        self._rows = np.zeros(problem.model.shape[0], np.int64)
        self._rows[list(problem.confirmable)] = np.arange(len(problem.confirmable))
        self._tables = np.array(
            [tilted_divergences(problem.model.mean, i, 0.0) for i in problem.confirmable]
        )
        self._best = np.array([first_best(table) for table in self._tables])

    def choose(self, state: State) -> np.ndarray:
        leaders = self._leaders(state.log_belief)
        pairs = self._rows[leaders], self._leaders.alternatives(state.log_belief, leaders)
        legal = transitions_of(self.problem).legal(state)
        if legal is None:
            return self._best[pairs]
        return first_best(np.where(legal, self._tables[pairs], -1.0))


class Leaders:
    """Finds the hypothesis that the paper's rules try to confirm. `only` is set if it is fixed."""

    def __init__(self, problem: BaseProblem) -> None:
        candidates = problem.confirmable
        self._class_of = np.array(problem.model.class_of)
        self.only = candidates[0] if len(candidates) == 1 else None
        self._log_prior = np.log(problem.model.prior)
        self._offsets = np.full(len(self._log_prior), np.inf)  # which rules out all the others
        self._offsets[list(candidates)] = self._log_prior[list(candidates)]

    def __call__(self, log_belief: np.ndarray) -> np.ndarray:
        count = log_belief.shape[1]
        if self.only is not None:
            return np.full(count, self.only)
        return _likeliest(log_belief, self._offsets, self._class_of, np.full(count, -1))

    def alternatives(self, log_belief: np.ndarray, leaders: np.ndarray) -> np.ndarray:
        """[n]: the hypothesis of greatest likelihood outside each leader's class."""
        return _likeliest(log_belief, self._log_prior, self._class_of, self._class_of[leaders])


def _among_legal(problem: BaseProblem, state: State, mixes: np.ndarray) -> np.ndarray:
    """Each mix, given that the experiment is legal; an even mix if it has none of those."""
    legal = transitions_of(problem).legal(state)
    if legal is None:
        return mixes
    legal = legal | ~legal.any(axis=1, keepdims=True)
    mixes = mixes * legal
    mixes = np.where(mixes.any(axis=1, keepdims=True), mixes, legal)
    return mixes / mixes.sum(axis=1, keepdims=True)


@compiled
def first_best(scores: np.ndarray) -> np.ndarray:
    """For each row of `scores` [n, U], the first column that ties with the greatest."""
    count, columns = scores.shape
    top = np.full(count, -np.inf)
    picks = np.zeros(count, np.int64)
    for u in range(columns):
        for e in range(count):
            top[e] = max(top[e], scores[e, u])
    for u in range(columns - 1):  # count the losers before the winner, with no branch
        for e in range(count):
            picks[e] += (picks[e] == u) & (scores[e, u] < top[e] - TIE * abs(top[e]))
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
def _likeliest(
    log_belief: np.ndarray, log_prior: np.ndarray, class_of: np.ndarray, barred: np.ndarray
) -> np.ndarray:
    """[n]: the hypothesis of greatest likelihood outside the class `barred` [n]."""
    hypotheses, count = log_belief.shape
    top = np.full(count, -np.inf)
    picks = np.zeros(count, np.int64)
    for m in range(hypotheses):
        for e in range(count):
            likelihood = log_belief[m, e] - log_prior[m]
            ahead = (likelihood > top[e] + _SAME_LIKELIHOOD) & (barred[e] != class_of[m])
            top[e] = likelihood if ahead else top[e]
            picks[e] = m if ahead else picks[e]
    return picks


@compiled
def _best_experiments(
    log_belief: np.ndarray,
    tables: np.ndarray,
    leaders: np.ndarray,
    class_of: np.ndarray,
    tilt: float,
    cost_weights: np.ndarray,
) -> np.ndarray:
    """DAS. `tables` is [M, M, U], by leader, or [1, M, U] if all episodes have the same one."""
    hypotheses, count = log_belief.shape
    experiments = tables.shape[2]
    picks = np.empty(count, np.int64)
    for first in range(0, count, _BLOCK):
        size = min(_BLOCK, count - first)
        leading = leaders[first : first + size]
        shared = leading[0] if len(tables) == 1 else _commonest(leading, hypotheses)
        skipped = shared if len(tables) == 1 else -1  # a leader's own row of its table is 0
        weights = _weigh_alternatives(log_belief, first, leading, class_of, skipped, tilt)
        scores = _score_together(weights, tables[min(shared, len(tables) - 1)])
        if len(tables) > 1:
            _score_apart(weights, tables, leading, shared, scores)
        for u in range(experiments if len(cost_weights) == count else 0):
            for e in range(size):
                scores[u, e] = weighted(scores[u, e], cost_weights[first + e, u])
        for e, pick in enumerate(first_best(scores.T)):
            picks[first + e] = pick
    return picks


@inlined
def _weigh_alternatives(
    log_belief: np.ndarray,
    first: int,
    leaders: np.ndarray,
    class_of: np.ndarray,
    skipped: int,
    tilt: float,
) -> np.ndarray:
    """[M, n]: ρ(j)^s, as a share of its greatest value outside the leader's class."""
    size = len(leaders)
    weights = np.empty((len(log_belief), size))
    top = np.full(size, -np.inf)
    own = np.empty(size, np.int64)
    for e in range(size):
        own[e] = class_of[np.uint64(leaders[e])]
    for m in range(len(log_belief)):
        if m != skipped:
            row = log_belief[m, first : first + size]
            its_class = class_of[m]
            for e in range(size):
                top[e] = max(top[e], row[e] - 1e300 * (own[e] == its_class))
    for m in range(len(log_belief)):
        if m != skipped:
            row = log_belief[m, first : first + size]
            for e in range(size):
                weights[m, e] = quick_exp(tilt * min(row[e] - top[e], 0.0))
    return weights


@inlined
def _commonest(leaders: np.ndarray, hypotheses: int) -> int:
    votes = np.zeros(hypotheses, np.int64)
    for leader in leaders[::8]:
        votes[leader] += 1
    return int(np.argmax(votes))


@inlined
def _score_together(weights: np.ndarray, table: np.ndarray) -> np.ndarray:
    """[U, n], by one table for all: vectorised over episodes, and passing over its zeros."""
    scores = np.zeros((table.shape[1], weights.shape[1]))
    for u in range(table.shape[1]):
        for m in range(table.shape[0]):
            gain = table[m, u]
            if gain > 0:
                for e in range(weights.shape[1]):
                    scores[u, e] += gain * weights[m, e]
    return scores


@inlined
def _score_apart(
    weights: np.ndarray, tables: np.ndarray, leaders: np.ndarray, shared: int, scores: np.ndarray
) -> None:
    """Redo the episodes that follow another leader: vectorised over experiments."""
    _, hypotheses, experiments = tables.shape
    one = np.empty(experiments)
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
