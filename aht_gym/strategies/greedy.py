"""Two greedy rules from the literature. Neither looks at the target or the time."""

from collections.abc import Sequence

import numpy as np

from aht_gym.engine.compiling import compiled, quick_exp, quick_log
from aht_gym.engine.dynamics import State
from aht_gym.engine.policy import Policy
from aht_gym.problem import Problem
from aht_gym.strategies.paper import first_best_of
from aht_gym.strategies.worth import Worth

_SLIGHT = 1e-4  # a rival with less of every outcome's chance hardly moves the others' mixture
_ALL_BUT_CERTAIN = 1e-7


class _Greedy(Policy):
    extrinsic: bool

    def __init__(self, problem: Problem, costs: Sequence[float] | None = None) -> None:
        super().__init__(problem)
        model, self._worth = problem.model.mean, Worth(problem.model, costs)
        # Outcomes that never occur get chance 1 under every hypothesis: all their ratios are 1.
        self._logs = np.maximum(model.log_likelihoods, -600.0).reshape(model.shape[0], -1)
        self._chances = np.exp(self._logs)
        self._entropies = -(self._chances * self._logs).reshape(model.shape).sum(axis=2)
        self._slight = _SLIGHT * np.exp(-model.llr_bound) if self.extrinsic else np.inf

    def choose(self, state: State) -> np.ndarray:
        tables = (self._chances, self._logs, self._entropies)
        return _choose(state.log_belief, *tables, self.extrinsic, self._slight, self._worth(state))


class ExtrinsicDivergence(_Greedy):
    """Greatest extrinsic Jensen–Shannon divergence, Σ_i ρ(i) D(p_i ‖ the others' mixture)."""

    extrinsic = True


class InformationGain(_Greedy):
    """Greatest mutual information of hypothesis and outcome, Σ_i ρ(i) D(p_i ‖ the mixture)."""

    extrinsic = False


@compiled
def _choose(
    log_belief: np.ndarray,
    chances: np.ndarray,
    logs: np.ndarray,
    entropies: np.ndarray,
    extrinsic: bool,
    slight: float,
    worth: np.ndarray,
) -> np.ndarray:
    """Both sums split into the leader's term and its rivals', so no belief is subtracted from 1.

    Rivals with a belief under `slight` are compared with the whole mixture, at one logarithm for
    them all. Scores are in units of the doubt, 1 − ρ(leader), with which the mutual information
    shrinks.
    """
    hypotheses, count = log_belief.shape
    cells, experiments = chances.shape[1], entropies.shape[1]
    outcomes = cells // experiments
    picks = np.empty(count, np.int64)
    weights, scores = np.empty(hypotheses), np.empty(experiments)
    rivals, mixture, terms = np.empty(cells), np.empty(cells), np.empty(cells)
    for e in range(count):
        leader, top, runner_up = 0, -np.inf, -np.inf
        for m in range(hypotheses):
            value = weights[m] = log_belief[m, e]
            runner_up = max(runner_up, min(value, top))
            leader = m if value > top else leader
            top = max(top, value)
        weights[leader], total = -np.inf, 0.0
        for m in range(hypotheses):
            weights[m] = quick_exp(weights[m] - runner_up)
            total += weights[m]
        odds = total * quick_exp(runner_up - top)
        doubt = odds / (1 + odds)
        for c in range(cells):
            rivals[c] = 0.0
        for m in range(hypotheses):
            weight = weights[m] = weights[m] / total
            for c in range(cells):
                rivals[c] += weight * chances[m, c]
        for c in range(cells):
            mixture[c] = (1 - doubt) * chances[leader, c] + doubt * rivals[c]
        if extrinsic:
            for c in range(cells):
                terms[c] = chances[leader, c] * (logs[leader, c] - quick_log(rivals[c])) / odds
        else:
            scale = 1 / odds if doubt > _ALL_BUT_CERTAIN else 0.0  # the term is O(doubt)
            for c in range(cells):
                ratio = chances[leader, c] / mixture[c]
                terms[c] = scale * (chances[leader, c] * quick_log(ratio))
        for u in range(experiments):
            scores[u] = 0.0
        for m in range(hypotheses):
            weight, belief = weights[m], doubt * weights[m]
            for u in range(experiments):
                scores[u] -= weight * entropies[m, u]
            if belief > slight:
                rest = 1 / (1 - belief)
                for c in range(cells):
                    others = max((mixture[c] - belief * chances[m, c]) * rest, 1e-300)
                    terms[c] -= weight * chances[m, c] * quick_log(others)
                    rivals[c] -= weight * chances[m, c]
        for c in range(cells):
            terms[c] -= rivals[c] * quick_log(mixture[c])
        for u in range(experiments):
            score = scores[u]
            for y in range(outcomes):
                score += terms[u * outcomes + y]
            scores[u] = score * worth[min(e, len(worth) - 1), u]
        picks[e] = first_best_of(scores)
    return picks
