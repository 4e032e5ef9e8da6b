"""Run a policy against the real world."""

from typing import Any

import numpy as np

from aht_gym.engine.beliefs import Rule, posterior
from aht_gym.engine.dynamics import NOTHING, State
from aht_gym.engine.stopping import under_the_cap
from aht_gym.engine.streams import check_seed, draw, streams_from
from aht_gym.engine.worlds import world_of
from aht_gym.errors import InputError, find
from aht_gym.evaluation.calibration import resolve_thresholds
from aht_gym.files.answers import Reader
from aht_gym.interface.adapters import as_policy
from aht_gym.problem import INCONCLUSIVE, Problem
from aht_gym.sequential import AnyProblem, SequentialProblem


class LiveTest:
    """One episode whose outcomes you supply, with the env's own update and rule.

    Args:
        problem: The problem. If it is sequential, the test is done when the agent declares.
        agent: Anything that `evaluate` takes.
        threshold: As the env's option, except that "calibrated" is for this agent, so that its
            ψ is 1 − ε. For DAS the two are the same.
        seed: For a randomised agent's draws.
    """

    def __init__(
        self, problem: AnyProblem, agent: Any, *, threshold: Any = "calibrated", seed: int = 0
    ) -> None:
        self.problem = problem
        self._dice = streams_from(np.array([check_seed(seed)], dtype=np.uint64))
        policy = as_policy(problem, agent)
        self.threshold, self._rule = None, None
        if isinstance(problem, Problem):
            self._rule = Rule(problem, resolve_thresholds(problem, threshold, policy))
            self.threshold = self._rule.stated
        elif threshold != "calibrated":
            raise InputError("A threshold belongs to the fixed horizon: here the agent stops.")
        self._player, self._world = policy.player(), world_of(problem.model)
        self._state, self._reader = State.start(problem.model, 1), Reader(problem.model)
        self._pending: int | None = None
        self._spent = 0.0

    @property
    def spent(self) -> float:
        """The cost of the readings so far; at a fixed horizon, each costs 1."""
        return self._spent

    @property
    def unseen(self) -> int:
        """How many readings were of a category that the fitted model has never seen."""
        return self._reader.unseen

    @property
    def steps(self) -> int:
        """How many outcomes are recorded."""
        return int(self._state.steps[0])

    @property
    def done(self) -> bool:
        if self._rule:
            return self.steps == self.problem.horizon
        return self._action() >= self.problem.model.shape[1]

    @property
    def last_experiment(self) -> str | None:
        """The name of the experiment that was last recorded."""
        return self.problem.model.experiments[self._state.experiment[0]] if self.steps else None

    @property
    def belief(self) -> dict[str, float]:
        """The posterior, by hypothesis."""
        values = posterior(self._state.log_belief)[:, 0].tolist()
        return dict(zip(self.problem.model.hypotheses, values, strict=True))

    @property
    def decision(self) -> int:
        """The index of the hypothesis declared, or `INCONCLUSIVE`. There is none until `done`."""
        if not self.done:
            raise InputError(
                f"There is no decision yet: {self.steps} of {self.problem.horizon} outcomes are in."
            )
        if self._rule:
            return int(self._rule.decide(self._state.log_belief)[0])
        hypotheses, experiments, _ = self.problem.model.shape
        declared = self._action() - experiments
        return declared if declared < hypotheses else INCONCLUSIVE

    def next_experiment(self) -> str:
        """The name of the experiment to do. It stays the same until an outcome is recorded."""
        if self.done:
            raise InputError(f"All {self.steps} experiments are done; read the decision.")
        return self.problem.model.experiments[self._action()]

    def record(self, outcome: str | float, experiment: str | int | None = None) -> str:
        """Take in an outcome and return its name. Bad input raises, and costs no step.

        A category that a fitted model has never seen takes its step, and gives no evidence.

        Args:
            outcome: Its name, or a raw reading where the experiment has bins. Where it has none,
                an int is the outcome's index.
            experiment: The one that was done, if not the one asked for.
        """
        model, asked = self.problem.model, self.next_experiment()
        done = find("experiment", asked if experiment is None else experiment, model.experiments)
        seen, state = self._reader.read(outcome, done), self._state
        state.experiment[0], state.outcome[0] = done, seen
        self._world.tell(state, state.experiment, state.outcome)
        state.steps += 1
        self._spent += (
            self.problem.costs[done] if isinstance(self.problem, SequentialProblem) else 1
        )
        self._pending = None
        return str(outcome) if seen == NOTHING else model.outcomes[seen]

    def _action(self) -> int:
        if self._pending is None:
            choice = self._player(self._state)
            actions = choice if choice.ndim == 1 else draw(choice, self._dice)
            if isinstance(self.problem, SequentialProblem):
                actions = under_the_cap(self.problem, self._state, actions)
            self._pending = int(actions[0])
        return self._pending
