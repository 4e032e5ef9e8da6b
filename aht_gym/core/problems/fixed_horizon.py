"""The paper's problems: a fixed number of experiments, and then a decision."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aht_gym._utils.errors import InputError, find, number_between, unmistakable
from aht_gym.core.models.model import Model
from aht_gym.core.models.probe_sets import ProbeSets
from aht_gym.core.problems.base import BaseProblem, LinearObjective, check_horizon, check_model
from aht_gym.core.problems.separability import as_posed, refuse_twins_of, with_twins_joined

DEFAULT_HORIZON = 200


def default_epsilon(horizon: int) -> float:
    """The paper's ε_N."""
    return min(0.05, 10 / horizon)


@dataclass(init=False, unsafe_hash=True)  # the hash is safe, as it is `Immutable`
class Problem(BaseProblem):
    """Make wrong declarations as rare as possible, while missing a true one at a rate of at most ε.

    Args:
        model: The observation model.
        horizon: N, the number of experiments. By default 200, or all that `max_uses` allows if
            that is fewer.
        epsilon: ε, the allowed type I error. By default min(0.05, 10/N).
        target: The one hypothesis that may be declared, by name or index (the paper's P1), or
            None if any may be (P2). If the model has classes, it is a class.
    """

    kind = "fixed-horizon"
    stops = False

    model: Model
    horizon: int
    epsilon: float
    target: int | None

    def __init__(
        self,
        model: Model,
        horizon: int | None = None,
        epsilon: float | None = None,
        target: int | str | None = 0,
    ) -> None:
        check_model(model)
        usual = min(DEFAULT_HORIZON, model.total_uses)
        self.horizon = check_horizon(model, usual if horizon is None else horizon)
        if epsilon is None:
            epsilon = default_epsilon(self.horizon)
        self.epsilon = number_between("epsilon", epsilon, 0, 1)
        if target is None:
            self.target = None
            self.model = as_posed(model, with_twins_joined(model))
        else:
            self.target = find("class" if model.has_classes else "hypothesis", target, model.labels)
            refuse_twins_of(model, self.target)
            self.model = model
        self.costs = (1.0,) * model.shape[1]  # every reading counts as 1
        self._freeze()

    @property
    def settings(self) -> dict[str, Any]:
        own = {"epsilon": self.epsilon} if self.epsilon != default_epsilon(self.horizon) else {}
        return {"horizon": self.horizon, **own, "target": self.target}

    def to_dict(self) -> dict[str, Any]:
        return {
            "horizon": self.horizon,
            "epsilon": self.epsilon,
            "target": None if self.target is None else self.model.labels[self.target],
            "symmetric": self.symmetric,
        }

    def summary(self) -> str:
        target = self.to_dict()["target"]
        aim = "symmetric" if target is None else f"target {unmistakable(target)}"
        if isinstance(self.model, ProbeSets):
            aim += f", {self.model.probes} probes a step"
        return f"N = {self.horizon}, ε = {self.epsilon:.4g}, {aim}"

    def linear_objective(self) -> LinearObjective:
        prior = self.model.class_prior
        declarable = list(self.declarable)
        missed = 1 - np.eye(len(prior), len(prior) + 1)
        losses = np.full(missed.shape, np.inf)
        losses[:, -1] = 0
        scale = 1 if self.target is None else np.delete(prior, self.target).sum()
        losses[:, declarable] = missed[:, declarable] / scale
        constraints = (np.eye(len(prior)) / prior)[declarable, :, None] * missed
        bounds = np.full(len(declarable), self.epsilon)
        return LinearObjective(np.zeros(self.model.shape[1]), losses, constraints, bounds)

    def why_not_trained_for(self, other: BaseProblem) -> str | None:
        if not isinstance(other, Problem):
            return super().why_not_trained_for(other)
        if self.horizon != other.horizon:
            remedy = f"Pass --horizon {self.horizon}."
            return f"a horizon of {self.horizon}, not {other.horizon}. {remedy}"
        if self.target == other.target:
            return None
        if self.target is None:
            return "another target. Pass --symmetric."
        return f"another target. Pass --target {self.model.labels[self.target]!r}."


def fixed_only(problem: BaseProblem, what: str) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"{what} is for the fixed horizon, and this problem is sequential.")
    return problem


def plain_only(problem: Problem, what: str) -> Problem:
    """For the paper's results, which assume no classes and no limit on uses."""
    if problem.model.has_classes or problem.restricted:
        raise InputError(f"{what} assumes a model with no classes and no max_uses.")
    return problem
