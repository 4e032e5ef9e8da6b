"""Two greedy rules from the literature. Neither looks at the target or the time."""

import numpy as np

from aht_gym.compiling import compiled, quick_log
from aht_gym.dynamics import State
from aht_gym.policy import Policy
from aht_gym.problem import Problem
from aht_gym.strategies import first_best_of

_NEGLIGIBLE = 1e-9  # a hypothesis with less weight than this cannot break a tie
_ALL_BUT_CERTAIN = 1e-7


class _Greedy(Policy):
    extrinsic: bool

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        model = problem.model
        # Outcomes that never occur get chance 1 under every hypothesis: all their ratios are 1.
        chances = np.where(model.likelihoods > 0, np.maximum(model.likelihoods, 1e-300), 1.0)
        self._chances = chances.reshape(len(chances), -1)

    def choose(self, state: State) -> np.ndarray:
        experiments = self.problem.model.shape[1]
        return _choose(state.log_belief, self._chances, experiments, self.extrinsic)


class ExtrinsicDivergence(_Greedy):
    """Greatest extrinsic Jensen–Shannon divergence, Σ_i ρ(i) D(p_i ‖ the others' mixture)."""

    extrinsic = True


class InformationGain(_Greedy):
    """Greatest mutual information of hypothesis and outcome, Σ_i ρ(i) D(p_i ‖ the mixture)."""

    extrinsic = False


@compiled
def _choose(
    log_belief: np.ndarray, chances: np.ndarray, experiments: int, extrinsic: bool
) -> np.ndarray:
    hypotheses, count = log_belief.shape
    cells = chances.shape[1]
    outcomes = cells // experiments
    picks = np.empty(count, np.int64)
    weights, scores = np.empty(hypotheses), np.empty(experiments)
    rivals, mixture, terms = np.empty(cells), np.empty(cells), np.empty(cells)
    for e in range(count):
        leader = np.argmax(log_belief[:, e])
        for m in range(hypotheses):
            weights[m] = log_belief[m, e] if m != leader else -np.inf
        runner_up, total = weights.max(), 0.0
        for m in range(hypotheses):
            weights[m] = np.exp(weights[m] - runner_up)
            total += weights[m]
        odds = total * np.exp(runner_up - log_belief[leader, e])
        doubt = odds / (1 + odds)  # 1 − ρ(leader)
        rivals[:] = 0.0
        for m in range(hypotheses):
            weights[m] /= total
            for c in range(cells):
                rivals[c] += weights[m] * chances[m, c]
        own = chances[leader]
        for c in range(cells):
            mixture[c] = (1 - doubt) * own[c] + doubt * rivals[c]
        # The mutual information shrinks with the doubt, so it is kept in units of the doubt.
        if extrinsic:
            for c in range(cells):
                terms[c] = (1 - doubt) * own[c] * quick_log(own[c] / rivals[c])
        elif doubt < _ALL_BUT_CERTAIN:
            terms[:] = 0.0
        else:
            for c in range(cells):
                terms[c] = own[c] * quick_log(own[c] / mixture[c]) / odds
        for m in range(hypotheses):
            belief, row = doubt * weights[m], chances[m]
            if extrinsic and belief > _NEGLIGIBLE:
                for c in range(cells):
                    others = max((mixture[c] - belief * row[c]) / (1 - belief), 1e-300)
                    terms[c] += belief * row[c] * quick_log(row[c] / others)
            elif not extrinsic and weights[m] > _NEGLIGIBLE:
                for c in range(cells):
                    terms[c] += weights[m] * row[c] * quick_log(row[c] / mixture[c])
        for u in range(experiments):
            scores[u] = 0.0
            for y in range(outcomes):
                scores[u] += terms[u * outcomes + y]
        picks[e] = first_best_of(scores)
    return picks
