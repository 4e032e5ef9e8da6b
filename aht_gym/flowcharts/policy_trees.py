"""Any policy as a decision tree."""

import heapq
from itertools import count as counting
from typing import NamedTuple

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.actions import from_decisions, to_decisions, unmasked
from aht_gym.core.beliefs import class_log_belief, posterior
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.replayed_subjects import SubjectRows
from aht_gym.core.state import NOTHING, State
from aht_gym.core.transitions import transitions_of
from aht_gym.flowcharts.trees import Tree
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.scores.counting import subject_weights
from aht_gym.strategies.one_step import stopping_losses
from aht_gym.strategies.stopping_rules import none_left

_MOST_NODES = 4_000
_NODES_OF_A_KEY = 20  # for each hypothesis, where outcomes rule some out
_DEEPEST = 150  # tests on one path
_UNFORESEEN = 1e-9  # the probability that the model is taken to give a branch that it lacks


class _Branch(NamedTuple):
    """`weights` [n] are those of the subjects that reach the node, if there are subjects."""

    node: Tree
    state: State
    weights: np.ndarray | None


def policy_tree(problem: BaseProblem, policy: Policy, subjects: SubjectRows | None = None) -> Tree:
    """Of a policy with no memory. The commonest branches come first, and the rest stay folded."""
    builder = _Builder(problem, policy, subjects)
    tiebreak = counting()
    weights = None if subjects is None else subject_weights(problem, subjects)
    root = builder.branch(transitions_of(problem).start(1, policy.needs_counts), 1.0, weights, ())
    waiting = [(-1.0, next(tiebreak), root)]
    of_a_key = _NODES_OF_A_KEY * problem.model.shape[0] * problem.model.has_zeros
    room = max(_MOST_NODES // policy.slowness, 100, of_a_key)
    while waiting and room > 0:
        parent = heapq.heappop(waiting)[2]
        if parent.node.test is None or parent.state.steps[0] >= _DEEPEST:
            continue
        children = builder.children(parent, parent.node.test)
        parent.node.children = [child.node for child in children]
        room -= len(children)
        for child in children:
            heapq.heappush(waiting, (-child.node.shares.sum(), next(tiebreak), child))
    return root.node


class _Builder:
    def __init__(self, problem: BaseProblem, policy: Policy, subjects: SubjectRows | None) -> None:
        self._problem = problem
        self._policy = policy
        self._subjects = subjects
        self._rule = kind_of(problem).decision_rule(problem, policy, "calibrated")
        self._transitions = transitions_of(problem)
        self._losses = stopping_losses(problem)

    def branch(
        self, state: State, share: float, weights: np.ndarray | None, outcomes: tuple[int, ...]
    ) -> _Branch:
        problem = self._problem
        model = problem.model
        masses = share * posterior(class_log_belief(model, state.log_belief))[:, 0]
        action = self._action(state)
        tests = action < model.shape[1]
        final = model.shape[1] + (masses @ self._losses).argmin() if tests else action
        node = Tree(masses, int(to_decisions(problem, np.array([final]))[0]), outcomes=outcomes)
        if tests:
            node.test = action
            node.cost = share * problem.costs[action]
        if self._subjects is not None:
            node.counted = np.bincount(self._subjects.classes, weights, len(masses))
        return _Branch(node, state, weights)

    def _action(self, state: State) -> int:
        if self._rule and none_left(self._problem, state)[0]:
            return int(from_decisions(self._problem, self._rule.decide(state.log_belief))[0])
        choice = self._policy.choose(state)
        if choice.ndim == 2 and choice.max() < 1 - 1e-9:
            raise InputError(
                "This policy chooses at random, so it is no decision tree. Take another agent."
            )
        actions = choice if choice.ndim == 1 else choice.argmax(axis=1)
        return int(unmasked(self._problem, state, actions)[0])

    def children(self, parent: _Branch, test: int) -> list[_Branch]:
        """One for each possible outcome; and for a missing or new reading, if one was seen."""
        asked = np.array([test])
        likelihoods = self._transitions.probabilities(parent.state, asked)[:, 0]
        predicted = posterior(parent.state.log_belief)[:, 0] @ likelihoods
        unknown = len(predicted)
        branches = []
        for outcome in (*range(unknown), unknown, NOTHING):
            foreseen = 0 <= outcome < unknown and predicted[outcome] > 0
            weights = None
            if self._subjects is not None and parent.weights is not None:
                weights = parent.weights * (self._subjects.outcomes[:, test] == outcome)
            if not foreseen and (weights is None or not weights.any()):
                continue
            state = parent.state.take(np.zeros(1, int))
            if outcome == NOTHING and state.uses is not None:
                state.uses[0, test] = 1
            else:
                self._transitions.update(state, asked, np.array([outcome if foreseen else NOTHING]))
            share = parent.node.masses.sum() * (predicted[outcome] if foreseen else _UNFORESEEN)
            branches.append(self.branch(state, float(share), weights, (outcome,)))
        return branches
