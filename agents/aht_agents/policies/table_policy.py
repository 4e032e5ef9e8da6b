"""A policy that plans on a table which was learned, and keeps a belief of its own."""

from typing import Any, NamedTuple

import numpy as np

from aht_agents.policies.controller import Controller, blank_arrays
from aht_agents.policies.learned import LearnedPolicy
from aht_gym.bounds.fixed_horizon.planner import Planner
from aht_gym.core.actions import best_declarations, from_decisions
from aht_gym.core.beliefs import Rule
from aht_gym.core.models.model import Model
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import State
from aht_gym.strategies.one_step import class_information
from aht_gym.strategies.stopping_rules import none_left

Arrays = dict[str, np.ndarray]
_EFFORT = 0.5  # of the planner, which plans anew whenever a run is opened


class Task(NamedTuple):
    """All that the learner is told of a problem. It holds nothing of the table or the prior.

    Attributes:
        kind, settings: The problem's class, and its horizon, target, ε, costs and penalty.
        shape: (U, Y).
        mixed: A label may stand for many tables, as with classes or an uncertain table.
    """

    kind: type[Any]
    settings: dict[str, Any]
    labels: tuple[str, ...]
    shape: tuple[int, int]
    max_uses: tuple[int | None, ...] | None
    mixed: bool

    @classmethod
    def of(cls, problem: BaseProblem) -> "Task":
        model = problem.model
        settings = problem.stated | {"horizon": problem.horizon}
        mixed = model.has_classes or model.fitted
        return cls(type(problem), settings, model.labels, model.shape[1:], model.max_uses, mixed)

    def posed(self, arrays: Arrays) -> BaseProblem:
        """The task on a learned table, whose rows go in equal runs to the labels."""
        table = arrays["likelihoods"].reshape(-1, *self.shape)
        members = np.arange(len(table)).reshape(len(self.labels), -1).tolist()
        names: dict[str, Any] = {"hypotheses": self.labels}
        if len(table) > len(self.labels):
            names = {"classes": dict(zip(self.labels, members, strict=True))}
        model = Model(table, arrays["prior"], max_uses=self.max_uses, **names)
        return self.kind(model, **self.settings)


def rule_on(learned: BaseProblem, arrays: Arrays) -> Policy:
    """What picks the experiments: a controller, the planner for an `epsilon`, or `info-gain`."""
    if "controller" in arrays:
        return Controller(learned, blank_arrays(learned) | arrays)
    if "epsilon" in arrays:
        stricter = Problem(learned.model, learned.horizon, float(arrays["epsilon"]), learned.target)
        return Planner(stricter, effort=_EFFORT)
    return class_information(learned)


class TablePolicy(LearnedPolicy):
    """It reads the counts of the outcomes, and never the env's belief.

    `arrays` are the learned `likelihoods` and `prior`; those of `rule_on`; and the `thresholds`
    of a fixed horizon, or else the confidence at which to `stop`.
    """

    file_format = 5
    declares = True
    needs_counts = True

    def __init__(self, problem: BaseProblem, arrays: Arrays) -> None:
        super().__init__(problem, arrays)
        self._learned = Task.of(problem).posed(arrays)
        self._rule = rule_on(self._learned, arrays)
        model = self._learned.model
        self._logs = model.log_likelihoods.reshape(model.shape[0], -1)
        self._log_prior = np.log(model.prior)[:, None]

    def choose(self, state: State) -> np.ndarray:
        assert state.seen is not None
        learned = self._learned
        counts = state.seen.reshape(len(state.steps), -1).astype(np.float64)
        own = State.at(self._log_prior + self._logs @ counts.T, state.steps)
        own.uses = state.uses
        own.spent = state.spent
        experiments = self._rule.choose(own)
        if not self.declares:
            return experiments
        ending = none_left(learned, own)
        if isinstance(learned, SequentialProblem):
            best = best_declarations(learned, own.log_belief)
            ending = ending | (best.levels >= self.arrays["stop"])
            return np.where(ending, best.actions, experiments)
        test = Rule(learned, self.arrays["thresholds"].reshape(len(learned.declarable)))
        experiments[ending] = from_decisions(learned, test.decide(own.log_belief[:, ending]))
        return experiments
