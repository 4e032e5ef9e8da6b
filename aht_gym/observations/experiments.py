"""The `experiments` observation: a row of features for each experiment, whatever the model's size.

The *leader* is the target, or else the likeliest class, and the other hypotheses are its
*alternatives*. Eight *gains* say what one more reading of an experiment would teach. A row has each
gain for its cost as a share r of the best legal experiment's, then −log(1.02 − r)/4, which spreads
out the nearly best, then the experiment's legality and cost. The rest describes the episode, and is
the same in every row. docs/observations.md has each formula.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from aht_gym._utils.compiling import compiled, inlined, quick_exp, quick_log, single_log
from aht_gym.core.beliefs import class_log_belief, kept_finite, leading
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import State
from aht_gym.core.thresholds import BALANCED
from aht_gym.observations.base import SLACK, Observer
from aht_gym.observations.scales import Arrays, Scales, calibrate, scales_of
from aht_gym.strategies.cost_weights import CostWeights
from aht_gym.strategies.one_step import CLASS_INFORMATION, OneStep

TILTS = (0.25, 0.5, 0.75)  # the first three gains are DAS's scores at these
KULLBACK_LEIBLER, HELLINGER, AMONG_ALTERNATIVES, ABOUT_HYPOTHESIS, ABOUT_CLASS = range(3, 8)
GAINS = 8
LEGAL = 2 * GAINS
COST = LEGAL + 1
OWN_FEATURES = COST + 1
"""How many columns describe the experiment. The others describe the episode."""
SHARED_FEATURES = 10
FEATURES = OWN_FEATURES + SHARED_FEATURES

LEAST_ODDS = 0.01  # against the leader: a surer belief ranks the experiments as this one does
FADE = 1e-3  # times the best divergence: less information among the alternatives counts as none
TINY = 1e-12
_SLIGHT = 1e-6  # a hypothesis with less weight is passed over
_LEAST_PROBABILITY = 1e-30


class _Tables(NamedTuple):
    """A cell is an outcome and an experiment, the latter running fastest.

    Attributes:
        powers: [4, M, cells], the likelihoods to the powers ¼, ½, ¾ and 1.
        entropies: [M, U].
        costs: [U], the feature for each experiment's cost.
    """

    powers: np.ndarray
    entropies: np.ndarray
    class_of: np.ndarray
    costs: np.ndarray


class ExperimentRows:
    """A trained policy gives the `calibration` that it was trained on."""

    def __init__(self, problem: BaseProblem, calibration: Arrays | None = None) -> None:
        model = problem.model.mean
        self.problem = problem
        self.calibration = calibration or calibrate(problem, BALANCED)
        self.scales = scales_of(problem, self.calibration)
        costs = np.array(problem.positive_costs)
        self.costs = (np.log(costs / np.median(costs)) / 3).clip(-1, 1)
        self._cost_weights = CostWeights(problem)
        self._one_step = OneStep(model) if model.has_classes else None
        cells = model.likelihoods.transpose(0, 2, 1).reshape(model.shape[0], -1)
        self._tables = _Tables(
            powers=np.array([cells**power for power in (*TILTS, 1.0)]),
            entropies=-(model.likelihoods * model.log_likelihoods).sum(axis=2),
            class_of=np.array(model.class_of),
            costs=self.costs,
        )

    def __call__(self, state: State) -> np.ndarray:
        problem = self.problem
        count = len(state.steps)
        log_belief = kept_finite(problem, state.log_belief)
        if problem.target is None:
            leaders, _ = leading(class_log_belief(problem.model, log_belief))
        else:
            leaders = np.full(count, problem.target)
        about_class = np.empty((0, 0))
        if self._one_step:
            measures = self._one_step(log_belief, [CLASS_INFORMATION], LEAST_ODDS)
            about_class = np.ascontiguousarray(measures[:, CLASS_INFORMATION])
        budget_left = np.ones(count)
        if problem.budget and state.spent is not None:
            budget_left = np.maximum(1 - state.spent / problem.budget, 0)
        episodes = _Episodes(
            log_belief=np.ascontiguousarray(log_belief.T),
            leaders=leaders,
            steps=state.steps,
            budget_left=budget_left,
            cost_weights=self._cost_weights(state),
            about_class=about_class,
        )
        rows = np.empty((count, problem.model.shape[1], FEATURES), np.float32)
        _write_rows(episodes, self._tables, self.scales, problem.symmetric, rows)
        return rows


class ExperimentsObserver(Observer):
    @cached_property
    def rows(self) -> ExperimentRows:
        return ExperimentRows(self.problem, self.calibration)

    def space(self) -> Box:
        return Box(-1.0, 1.0, (self.problem.model.shape[1], FEATURES), np.float32)

    def __call__(self, state: State) -> np.ndarray:
        return self.rows(state)

    def could_give(self, rows: np.ndarray) -> bool:
        experiments = self.problem.model.shape[1]
        if rows.shape[1] != experiments * FEATURES:
            return False
        rows = rows.reshape(len(rows), experiments, FEATURES)
        spread_out = -np.log(1.02 - rows[..., :GAINS].clip(0, 1)) / 4
        faults = [rows - rows.clip(-1, 1), rows[..., LEGAL] * (1 - rows[..., LEGAL])]
        faults.append((rows[..., GAINS:LEGAL] - spread_out) / 10)  # as the logarithm is steep
        return all(np.abs(fault).max(initial=0) < SLACK for fault in faults)

    def legal(self, observations: np.ndarray) -> np.ndarray:
        return observations[..., LEGAL] > 0.5


class _Episodes(NamedTuple):
    """`log_belief` is [n, M]. `cost_weights` is [n or 1, U], and `about_class` [n, U] or empty."""

    log_belief: np.ndarray
    leaders: np.ndarray
    steps: np.ndarray
    budget_left: np.ndarray
    cost_weights: np.ndarray
    about_class: np.ndarray


@compiled
def _write_rows(
    episodes: _Episodes, tables: _Tables, scales: Scales, symmetric: bool, rows: np.ndarray
) -> None:
    experiments = rows.shape[1]
    cells = tables.powers.shape[2]
    totals = np.empty(5)
    mixtures = np.empty((5, cells))
    entropies = np.empty((2, experiments))
    terms = np.empty((GAINS, cells))
    gains = np.empty((GAINS, experiments))
    best = np.empty(GAINS)
    shares = np.empty(GAINS * experiments, np.float32)
    spread_out = np.empty(GAINS * experiments, np.float32)
    shared = np.empty(SHARED_FEATURES, np.float32)
    for e in range(len(rows)):
        leader = episodes.leaders[e]
        log_odds, spread = _mix(episodes.log_belief[e], leader, tables, totals, mixtures, entropies)
        _find_gains(mixtures, entropies, log_odds, terms, gains)
        for u in range(experiments):
            has_classes = len(episodes.about_class) > 0
            about_class = episodes.about_class[e, u] if has_classes else gains[ABOUT_HYPOTHESIS, u]
            gains[ABOUT_CLASS, u] = about_class
        weights = episodes.cost_weights[min(e, len(episodes.cost_weights) - 1)]
        _rank(gains, weights, best, shares, spread_out)

        k = leader if symmetric else 0
        step = episodes.steps[e]
        left = max(scales.horizon - step, 1)
        lead = (log_odds - scales.origins[k] - scales.paces[k] * step) * scales.units[k]
        shared[0] = 2 * (scales.horizon - step) / scales.horizon - 1
        shared[1] = 1 / math.sqrt(left)
        shared[2] = _squashed(lead * math.sqrt(scales.horizon / left) / 2)
        shared[3] = _squashed(log_odds / 3)
        shared[4] = _squashed(spread)
        shared[5] = symmetric
        shared[6] = episodes.budget_left[e]
        shared[7] = _squashed(quick_log(best[HELLINGER] + TINY) / 4 + 1)
        shared[8] = _squashed(
            quick_log(best[AMONG_ALTERNATIVES] + FADE * best[KULLBACK_LEIBLER] + TINY) / 4 + 1
        )
        shared[9] = _squashed(quick_log(best[ABOUT_HYPOTHESIS] + TINY) / 4 + 1)
        for u in range(experiments):
            for g in range(GAINS):
                rows[e, u, g] = shares[np.uint64(g * experiments + u)]
                rows[e, u, GAINS + g] = spread_out[np.uint64(g * experiments + u)]
            rows[e, u, LEGAL] = weights[u] > 0
            rows[e, u, COST] = tables.costs[u]
            for f in range(SHARED_FEATURES):
                rows[e, u, OWN_FEATURES + f] = shared[f]


@inlined
def _squashed(x: float) -> float:
    return x / math.sqrt(1 + x * x)


@inlined
def _mix(
    log_belief: np.ndarray,
    leader: int,
    tables: _Tables,
    totals: np.ndarray,
    mixtures: np.ndarray,
    entropies: np.ndarray,
) -> tuple[float, float]:
    """Average the tables over the hypotheses.

    The first four `mixtures` become the alternatives' mean of p^s, weighted by ρ^s, for s = ¼ to 1.
    The last becomes the leader's mean of p. `entropies` gets the alternatives' and the leader's.
    Returns the leader's log-odds, and the entropy of the posterior among the alternatives.
    """
    top_inside = -np.inf
    top_outside = -np.inf
    for m in range(len(log_belief)):
        if tables.class_of[m] == leader:
            top_inside = max(top_inside, log_belief[m])
        else:
            top_outside = max(top_outside, log_belief[m])
    for k in range(5):
        totals[k] = 0.0
        for c in range(mixtures.shape[1]):
            mixtures[k, c] = 0.0
    for u in range(entropies.shape[1]):
        entropies[0, u] = 0.0
        entropies[1, u] = 0.0
    powers = tables.powers
    own_entropies = tables.entropies
    surprise = 0.0
    for m in range(len(log_belief)):
        inside = tables.class_of[m] == leader
        behind = (top_inside if inside else top_outside) - log_belief[m]
        root = quick_exp(-behind / 4)
        weight = 1.0
        for k in range(4):
            weight *= root
            if weight > _SLIGHT and (k == 3 or not inside):
                row = np.uint64(k + inside)
                totals[row] += weight
                for c in range(mixtures.shape[1]):
                    mixtures[row, c] += weight * powers[k, m, c]
        if weight > _SLIGHT:
            surprise += 0.0 if inside else weight * behind
            for u in range(entropies.shape[1]):
                entropies[np.uint64(inside), u] += weight * own_entropies[m, u]
    for k in range(5):
        scale = 1 / totals[k]
        for c in range(mixtures.shape[1]):
            mixtures[k, c] *= scale
    for u in range(entropies.shape[1]):
        entropies[0, u] /= totals[3]
        entropies[1, u] /= totals[4]
    log_odds = top_inside - top_outside + quick_log(totals[4] / totals[3])
    return log_odds, surprise / totals[3] + quick_log(totals[3])


@inlined
def _find_gains(
    mixtures: np.ndarray,
    entropies: np.ndarray,
    log_odds: float,
    terms: np.ndarray,
    gains: np.ndarray,
) -> None:
    """All but the last. Below, p is the leader's distribution and q the alternatives' mixture."""
    odds = max(quick_exp(min(-log_odds, 50.0)), LEAST_ODDS)
    error = odds / (1 + odds)
    for c in range(terms.shape[1]):
        p = mixtures[4, c]
        half = math.sqrt(p)
        quarter = math.sqrt(half)
        terms[0, c] = p - half * quarter * mixtures[0, c]
        terms[1, c] = p - half * mixtures[1, c]
        terms[2, c] = p - quarter * mixtures[2, c]
    for c in range(terms.shape[1]):
        p = mixtures[4, c]
        q = mixtures[3, c]
        log_q = quick_log(max(q, _LEAST_PROBABILITY))
        terms[KULLBACK_LEIBLER, c] = p * (quick_log(max(p, _LEAST_PROBABILITY)) - log_q)
        terms[AMONG_ALTERNATIVES, c] = -q * log_q
    for c in range(terms.shape[1]):
        p = mixtures[4, c]
        q = mixtures[3, c]
        predicted = p + error * (q - p)
        terms[HELLINGER, c] = p - math.sqrt(p * q)
        terms[ABOUT_HYPOTHESIS, c] = -predicted * quick_log(max(predicted, _LEAST_PROBABILITY))
    experiments = gains.shape[1]
    for g in range(ABOUT_CLASS):
        for u in range(experiments):
            gains[g, u] = 0.0
    for u in range(experiments):
        gains[AMONG_ALTERNATIVES, u] = -entropies[0, u]
        gains[ABOUT_HYPOTHESIS, u] = -error * entropies[0, u] - (1 - error) * entropies[1, u]
    for g in range(ABOUT_CLASS):
        for y in range(terms.shape[1] // experiments):
            first = np.uint64(y * experiments)
            for u in range(np.uint64(experiments)):
                gains[g, u] += terms[g, first + u]


@inlined
def _rank(
    gains: np.ndarray,
    weights: np.ndarray,
    best: np.ndarray,
    shares: np.ndarray,
    spread_out: np.ndarray,
) -> None:
    """Fill in each gain's `best` for its cost, and both forms of each share of that, [GAINS·U]."""
    for g in range(GAINS):
        for u in range(len(weights)):
            gains[g, u] = max(gains[g, u], 0.0) * weights[u]
        greatest = 0.0
        for u in range(len(weights)):
            greatest = max(greatest, gains[g, u])
        best[g] = greatest
        fade = FADE * best[KULLBACK_LEIBLER] if g == AMONG_ALTERNATIVES else 0.0
        scale = 1 / (greatest + fade + TINY)
        for u in range(len(weights)):
            shares[np.uint64(g * len(weights) + u)] = gains[g, u] * scale
    for k in range(len(shares)):
        spread_out[k] = single_log(np.float32(1.02) - shares[k]) * np.float32(-0.25)
