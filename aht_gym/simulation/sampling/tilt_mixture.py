"""Importance sampling for episodes that stop early.

Most of a rare error can lie in the few episodes that are still undecided at the cap, or that jump
across a threshold, and plain sampling never sees those. So equal shares of the episodes are drawn
with the exponential tilts s = 0, ¼ and ½: under the true class i, outcome y has a probability
∝ Σ_j ρ_j^s p_i(y)^(1−s) p_j(y)^s, over the alternatives j. Each path is weighted as a draw from the
mixture of all three, so no weight passes 3.
"""

from typing import NamedTuple

import numpy as np

from aht_gym._utils.compiling import compiled, inlined, quick_exp
from aht_gym.core.beliefs import class_log_belief
from aht_gym.core.state import State
from aht_gym.core.streams import following, uniform
from aht_gym.core.transitions import Transitions
from aht_gym.simulation.rollout import Outcomes
from aht_gym.simulation.sampling.sources import Schedule, Simulator

TILTS = 3
COMMON = 300
"""Plain sampling will do if a sample holds about this many errors, counted by their posterior."""

_NEGLIGIBLE = -28.0  # nats behind the likeliest alternative, past which one is left out of a tilt


class _Paths(NamedTuple):
    """Of each episode: its true class, its tilt (0, 1 or 2 quarters), and its random stream.

    `ratios` [n, 2] are the path's probabilities under the tilts ¼ and ½, over its true one.
    """

    classes: np.ndarray
    tilts: np.ndarray
    streams: np.ndarray
    ratios: np.ndarray


class TiltMixture(Outcomes):
    """The tilts go in turn by the episodes' `numbers`."""

    def __init__(
        self,
        transitions: Transitions,
        classes: np.ndarray,
        numbers: np.ndarray,
        streams: np.ndarray,
    ) -> None:
        super().__init__(transitions)
        self._paths = _Paths(classes, numbers % TILTS, streams, np.ones((len(classes), 2)))
        model = transitions.model
        self._roots = None if model.fitted or model.has_classes else model.likelihoods**0.25

    def step(self, state: State, experiments: np.ndarray) -> None:
        transitions = self.transitions
        roots = self._roots
        rows = experiments
        if roots is None:
            roots = np.sqrt(np.sqrt(transitions.class_probabilities(state, experiments)))
            rows = np.arange(len(experiments))
        beliefs = class_log_belief(transitions.model, state.log_belief)
        transitions.update(state, experiments, _draw(beliefs, roots, rows, self._paths))

    def weights(self) -> np.ndarray:
        return TILTS / (1 + self._paths.ratios[:, 0] + self._paths.ratios[:, 1])

    def keep(self, rows: np.ndarray) -> None:
        self._paths = _Paths._make(array[rows] for array in self._paths)


@compiled
def _draw(log_belief: np.ndarray, roots: np.ndarray, rows: np.ndarray, paths: _Paths) -> np.ndarray:
    """The outcomes. `roots` [K, rows, Y] are the fourth roots of their probabilities."""
    outcomes = np.empty(len(rows), np.int64)
    tilted = np.empty((TILTS, roots.shape[2]))
    totals = np.empty(TILTS)
    for e in range(len(rows)):
        _tilt(log_belief, e, roots, rows[e], paths.classes[e], tilted, totals)
        paths.streams[e] = following(paths.streams[e])
        tilts = totals[2] > 0  # or else every outcome rules the alternatives out: none is favoured
        own = paths.tilts[e] if tilts else 0
        picked = 0
        left = uniform(paths.streams[e]) * totals[own]
        for y in range(tilted.shape[1]):
            picked = y if (left >= 0) & (tilted[own, y] > 0) else picked
            left -= tilted[own, y]
        outcomes[e] = picked
        for k in range(1, TILTS if tilts else 0):
            ratio = tilted[k, picked] / totals[k] / max(tilted[0, picked], 1e-300)
            paths.ratios[e, k - 1] = min(paths.ratios[e, k - 1] * ratio, 1e200)
    return outcomes


@inlined
def _tilt(
    log_belief: np.ndarray,
    e: int,
    roots: np.ndarray,
    row: int,
    truth: int,
    tilted: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Fill in each tilt's weights on the outcomes, and their totals."""
    outcomes = tilted.shape[1]
    top = -np.inf
    for m in range(len(log_belief)):
        top = max(top, log_belief[m, e]) if m != truth else top
    for y in range(outcomes):
        tilted[1, y] = 0.0
        tilted[2, y] = 0.0
    for m in range(len(log_belief)):
        if m != truth and log_belief[m, e] - top > _NEGLIGIBLE:
            weight = quick_exp(0.25 * (log_belief[m, e] - top))
            for y in range(outcomes):
                term = weight * roots[m, row, y]
                tilted[1, y] += term
                tilted[2, y] += term * term
    totals[0] = 0.0
    totals[1] = 0.0
    totals[2] = 0.0
    for y in range(outcomes):
        root = roots[truth, row, y]
        square = root * root
        tilted[0, y] = square * square
        tilted[1, y] *= square * root
        tilted[2, y] *= square
        for k in range(TILTS):
            totals[k] += tilted[k, y]


class TiltedSimulator(Simulator):
    tilted = True

    def _outcomes(self, batch: Schedule) -> Outcomes:
        streams = batch.outcome_streams(self._key)
        return TiltMixture(self._transitions, batch.classes, batch.numbers, streams)
