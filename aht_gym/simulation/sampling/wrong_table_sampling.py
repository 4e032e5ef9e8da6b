"""Importance sampling where the outcomes come from another table than the agent's.

The agent believes the table p, and outcomes come from q. Under the true hypothesis j, an error is a
path that looks like some other hypothesis i. So an episode draws an i and a tilt s, of one of two
families, and then its outcomes with probabilities

1. ∝ q_j·(p_i/p_j)^s, for s = ¼, ½, … 1½; or
2. ∝ q_j·(p_i/p_j)·(p_r/p_i)^s, for s = ⅛, ¼, … ¾, where r is the likeliest hypothesis but i. This
   keeps i's rivals alive, which draws the agent away from the experiments that would expose j.

A quarter of the episodes have no tilt, and the rest go evenly to those twelve. Each is weighted as
a draw from that whole mixture, so no weight passes 4.
"""

from typing import NamedTuple

import numpy as np

from aht_gym._utils.compiling import compiled, inlined
from aht_gym.core.models.model import finite_log_likelihoods
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import State
from aht_gym.core.streams import draw, following, uniform, uniforms
from aht_gym.core.transitions import Transitions, make_transitions
from aht_gym.simulation.request import Request
from aht_gym.simulation.rollout import Outcomes, PlainOutcomes
from aht_gym.simulation.sampling.importance_sampling import RULING_OUT_NATS
from aht_gym.simulation.sampling.sources import Schedule, Simulator

MOST_WEIGHT = 4
_STRENGTHS = 6  # values of s, in each family
_TILTS = 2 * _STRENGTHS
_UNTILTED = _TILTS // (MOST_WEIGHT - 1)  # the share with no tilt, counted in tilts
_LEAST_LOG_LIKELIHOOD = -70.0  # in a tilt, so that no power of a ratio overflows
_MOST_RATIO = 1e200  # past this, the weight is 0 for every purpose


class _Paths(NamedTuple):
    """Of each of n episodes.

    Attributes:
        sources: Its row of the true tables.
        looks_like, tilts: Its i, and the index of its tilt, which is negative for none.
        chances: [n, M], the probability that it had of drawing each i.
        ratios: [n, M, tilts], its probability under each i and each tilt, over its true one.
    """

    sources: np.ndarray
    looks_like: np.ndarray
    tilts: np.ndarray
    streams: np.ndarray
    chances: np.ndarray
    ratios: np.ndarray


class _Tilted(Outcomes):
    def __init__(
        self,
        transitions: Transitions,
        sources: np.ndarray,
        chances: np.ndarray,
        streams: np.ndarray,
    ) -> None:
        super().__init__(transitions)
        model = transitions.model.mean
        self._true = transitions.source_rows
        logs = finite_log_likelihoods(model, RULING_OUT_NATS)
        self._eighth_roots = np.exp(np.maximum(logs, _LEAST_LOG_LIKELIHOOD) / 8)
        self._paths = _Paths(
            sources=sources,
            looks_like=draw(chances, streams),
            tilts=(uniforms(streams) * (_UNTILTED + _TILTS)).astype(np.int64) - _UNTILTED,
            streams=streams,
            chances=chances,
            ratios=np.ones((*chances.shape, _TILTS)),
        )
        self._paths.tilts[~chances.any(axis=1)] = -1  # a class with nothing to be tilted toward

    def step(self, state: State, experiments: np.ndarray) -> None:
        outcomes = _draw(self._true, self._eighth_roots, state.log_belief, experiments, self._paths)
        self.transitions.update(state, experiments, outcomes)

    def weights(self) -> np.ndarray:
        paths = self._paths
        mixed = MOST_WEIGHT / (1 + np.einsum("nm,nms->n", paths.chances, paths.ratios) / _UNTILTED)
        return np.where(paths.chances.any(axis=1), mixed, 1.0)

    def keep(self, rows: np.ndarray) -> None:
        self._paths = _Paths._make(array[rows] for array in self._paths)


@compiled
def _draw(
    true: np.ndarray,
    eighth_roots: np.ndarray,
    log_belief: np.ndarray,
    experiments: np.ndarray,
    paths: _Paths,
) -> np.ndarray:
    """Draw each episode's outcome, and update its `ratios`. `eighth_roots` [M, U, Y] are of p."""
    hypotheses, _, outcomes = eighth_roots.shape
    picks = np.empty(len(experiments), np.int64)
    tilted = np.empty((_TILTS, outcomes))
    for e in range(len(picks)):
        u = experiments[e]
        q = true[paths.sources[e], u]
        truth = paths.sources[e] % hypotheses
        leader = _likeliest(log_belief, e, -1)
        top_two = (leader, _likeliest(log_belief, e, leader))

        # The outcome comes from the episode's own i and tilt.
        _tilt(q, eighth_roots[:, u], truth, paths.looks_like[e], top_two, tilted)
        paths.streams[e] = following(paths.streams[e])
        left = uniform(paths.streams[e])
        picked = 0
        for y in range(outcomes):
            probability = q[y] if paths.tilts[e] < 0 else tilted[paths.tilts[e], y]
            picked = y if (left >= 0) & (probability > 0) else picked
            left -= probability
        picks[e] = picked

        # Its weight needs its probability under every i and tilt that it might have had.
        for i in range(hypotheses):
            if paths.chances[e, i] > 0:
                _tilt(q, eighth_roots[:, u], truth, i, top_two, tilted)
                for tilt in range(_TILTS):
                    ratio = tilted[tilt, picked] / q[picked]
                    paths.ratios[e, i, tilt] = min(paths.ratios[e, i, tilt] * ratio, _MOST_RATIO)
    return picks


@inlined
def _tilt(
    q: np.ndarray,
    eighth_roots: np.ndarray,
    truth: int,
    i: int,
    top_two: tuple[int, int],
    tilted: np.ndarray,
) -> None:
    """Fill in each tilt's probabilities [tilts, Y]. `top_two` are the likeliest hypotheses."""
    leader, runner_up = top_two
    rival = runner_up if i == leader else leader
    for y in range(len(q)):
        toward_i = (eighth_roots[i, y] / eighth_roots[truth, y]) ** 2
        toward_rival = eighth_roots[rival, y] / eighth_roots[i, y]
        first = q[y]
        second = q[y] * toward_i**4
        for k in range(_STRENGTHS):
            first *= toward_i
            second *= toward_rival
            tilted[k, y] = first
            tilted[_STRENGTHS + k, y] = second
    for tilt in range(_TILTS):
        total = 0.0
        for y in range(len(q)):
            total += tilted[tilt, y]
        for y in range(len(q)):
            tilted[tilt, y] /= total


@inlined
def _likeliest(log_belief: np.ndarray, e: int, excluded: int) -> int:
    best = 1 if excluded == 0 else 0
    for m in range(len(log_belief)):
        best = m if m != excluded and log_belief[m, e] > log_belief[best, e] else best
    return best


class WrongTableSimulator(Simulator):
    """`toward` [K, K] is true where episodes of one class are to be tilted toward another."""

    def __init__(
        self, problem: BaseProblem, policy: Policy, request: Request, toward: np.ndarray
    ) -> None:
        transitions = make_transitions(problem, request.true_tables)
        super().__init__(problem, policy, request.key, transitions)
        allowed = toward[:, problem.model.class_of]
        self._chances = allowed / np.maximum(allowed.sum(axis=1, keepdims=True), 1)
        self.tilted = request.may_tilt(policy)

    def _outcomes(self, batch: Schedule) -> Outcomes:
        streams = batch.outcome_streams(self._key)
        truths = batch.hypotheses(self._problem.model, self._key)
        sources = self._transitions.draw_sources(truths, streams)
        if not self.tilted:
            return PlainOutcomes(self._transitions, sources, streams)
        return _Tilted(self._transitions, sources, self._chances[batch.classes], streams)
