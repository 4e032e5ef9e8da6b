"""The states of a short problem with no limits: every belief that each step can reach.

Beliefs whose logarithms agree to eleven places are merged, so the values are right to about that.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from aht_gym.bounds.common.state_space import TIE, Plan, StateSpace, Usage, normalised
from aht_gym.core.bayes import evidence_table
from aht_gym.core.beliefs import posterior
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import State

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_MOST_BRANCHES = 1.5e7
_MOST_NUMBERS = 1.2e8  # branches × hypotheses


def can_list_beliefs(problem: BaseProblem) -> bool:
    """The beliefs are at most as many as the multisets of outcomes."""
    if problem.restricted or problem.model.fitted:
        return False
    cells = int(problem.model.possible.sum())
    log_states = (
        math.lgamma(problem.horizon + cells) - math.lgamma(problem.horizon) - math.lgamma(cells + 1)
    )
    most = min(_MOST_BRANCHES, _MOST_NUMBERS / problem.model.shape[0])
    return log_states + math.log(cells) <= math.log(most)


class BeliefLayers(StateSpace):
    """A layer holds the distinct beliefs after so many steps, as log-beliefs [n, M]."""

    def __init__(self, problem: BaseProblem) -> None:
        model = problem.model
        self._problem = problem
        cells = np.flatnonzero(model.possible)
        self._likelihoods = model.likelihoods.reshape(model.shape[0], -1)[:, cells]
        self._experiments = cells // model.shape[2]  # of each cell
        self._by_experiment = np.eye(model.shape[1])[self._experiments]
        self._by_class = np.eye(len(model.labels))[model.class_of]
        evidence = evidence_table(model)[:, cells].T
        self._layers = [normalised(np.log(model.prior)[None])]
        self._successors = []  # for each layer but the last, [n, cells]
        for _ in range(problem.horizon):
            following = (self._layers[-1][:, None] + evidence).reshape(-1, model.shape[0])
            following = normalised(following)
            _, firsts, places = np.unique(_keys(following), return_index=True, return_inverse=True)
            self._layers.append(following[firsts])
            self._successors.append(places.astype(np.int32).reshape(-1, len(cells)))
        self._beliefs = [np.ascontiguousarray(posterior(layer.T).T) for layer in self._layers]
        self._starts = np.cumsum([0, *map(len, self._layers)])
        self.size = int(self._starts[-1])
        self._trees: dict[int, KDTree] = {}

    def _span(self, step: int) -> slice:
        return slice(self._starts[step], self._starts[step + 1])

    def solve(self, costs: np.ndarray, losses: np.ndarray) -> Plan:
        horizon = self._problem.horizon
        decisions = np.flatnonzero(np.isfinite(losses).all(axis=0))
        by_hypothesis = self._by_class @ losses[:, decisions]
        values = np.zeros(self.size)
        actions = np.zeros(self.size, np.int16)
        for step in range(horizon, -1, -1):
            beliefs = self._beliefs[step]
            options = []  # the decisions come first, so that they win a tie
            names = []
            if self._problem.stops or step == horizon:
                options.append(beliefs @ by_hypothesis)
                names.append(len(costs) + decisions)
            if step < horizon:
                later = values[self._span(step + 1)][self._successors[step]]
                options.append(costs + (beliefs @ self._likelihoods * later) @ self._by_experiment)
                names.append(np.arange(len(costs)))
            table = np.hstack(options)
            least = table.min(axis=1)
            first = (table <= least[:, None] * (1 + TIE)).argmax(axis=1)
            values[self._span(step)] = least
            actions[self._span(step)] = np.concatenate(names)[first]
        return Plan(float(values[0]), values, actions)

    def follow(self, actions: np.ndarray) -> Usage:
        experiments = self._problem.model.shape[1]
        classes = self._by_class.shape[1]
        uses = np.zeros(experiments)
        decisions = np.zeros((classes + 1, classes))
        visits = np.zeros(self.size)
        visits[0] = 1.0
        for step in range(self._problem.horizon + 1):
            span = self._span(step)
            reached = np.flatnonzero(visits[span])
            masses = visits[span][reached, None] * self._beliefs[step][reached]
            chosen = actions[span][reached]
            ends = chosen >= experiments
            np.add.at(decisions, chosen[ends] - experiments, masses[ends] @ self._by_class)
            if ends.all():
                break
            uses += np.bincount(chosen[~ends], masses[~ends].sum(axis=1), experiments)
            flows = masses @ self._likelihoods * (chosen[:, None] == self._experiments)
            targets = self._successors[step][reached].ravel()
            count = len(self._layers[step + 1])
            visits[self._span(step + 1)] = np.bincount(targets, flows.ravel(), count)
        return Usage(uses, decisions.T, visits)

    def index(self, state: State) -> np.ndarray:
        """The nearest belief, as one that comes from an observation has been rounded."""
        from scipy.spatial import KDTree

        beliefs = normalised(state.log_belief.T)
        indices = np.zeros(len(beliefs), np.int64)
        for step in np.unique(state.steps).tolist():
            if step not in self._trees:
                self._trees[step] = KDTree(self._layers[step], balanced_tree=False)
            rows = state.steps == step
            indices[rows] = self._starts[step] + self._trees[step].query(beliefs[rows])[1]
        return indices


def _keys(log_beliefs: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each rounded belief."""
    keys = np.zeros(len(log_beliefs), np.uint64)
    for column in np.rint(log_beliefs.T * 1e11).astype(np.int64).view(np.uint64):
        keys = (keys ^ column) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(29)
    return keys
