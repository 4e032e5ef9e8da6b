"""Run a policy against the real world."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from aht_gym.engine.beliefs import Rule, posterior
from aht_gym.engine.dynamics import State, evidence_table, update
from aht_gym.engine.streams import check_seed, draw, streams_from
from aht_gym.errors import InputError, find, unknown
from aht_gym.evaluation.calibration import resolve_thresholds
from aht_gym.files.measurements import bin_of
from aht_gym.files.numbers import is_number, parse_number
from aht_gym.files.text import clean
from aht_gym.interface.adapters import as_policy
from aht_gym.problem import Problem


class LiveTest:
    """One episode whose outcomes you supply, with the env's own update and rule.

    Args:
        problem: The problem.
        agent: Anything that `evaluate` takes.
        threshold: As the env's option, except that "calibrated" is for this agent, so that its
            ψ is 1 − ε. For DAS the two are the same.
        seed: For a randomised agent's draws.
    """

    def __init__(
        self, problem: Problem, agent: Any, *, threshold: Any = "calibrated", seed: int = 0
    ) -> None:
        self.problem = problem
        self._dice = streams_from(np.array([check_seed(seed)], dtype=np.uint64))
        policy = as_policy(problem, agent)
        thresholds = resolve_thresholds(problem, threshold, policy)
        self._rule = Rule(problem, thresholds)
        self.threshold = self._rule.stated
        self._player = policy.player()
        self._evidence = evidence_table(problem.model)
        self._state = State.start(problem.model, 1)
        self._pending: int | None = None

    @property
    def steps(self) -> int:
        """How many outcomes are recorded."""
        return int(self._state.steps[0])

    @property
    def done(self) -> bool:
        return self.steps == self.problem.horizon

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
        return int(self._rule.decide(self._state.log_belief)[0])

    def next_experiment(self) -> str:
        """The name of the experiment to do. It stays the same until an outcome is recorded."""
        if self.done:
            raise InputError(f"All {self.problem.horizon} experiments are done; read the decision.")
        if self._pending is None:
            choice = self._player(self._state)
            self._pending = int((choice if choice.ndim == 1 else draw(choice, self._dice))[0])
        return self.problem.model.experiments[self._pending]

    def record(self, outcome: str | float, experiment: str | int | None = None) -> str:
        """Take in an outcome and return its name. Bad input raises, and costs no step.

        Args:
            outcome: Its name, or a raw reading where the experiment has bins. Where it has none,
                an int is the outcome's index.
            experiment: The one that was done, if not the one asked for.
        """
        model, asked = self.problem.model, self.next_experiment()
        done = find("experiment", asked if experiment is None else experiment, model.experiments)
        seen = self._interpret(outcome, done)
        state = self._state
        update(state.log_belief, 0, self._evidence, np.array([done * model.shape[2] + seen]))
        state.experiment[0], state.outcome[0] = done, seen
        state.steps += 1
        self._pending = None
        return model.outcomes[seen]

    def _interpret(self, outcome: Any, experiment: int) -> int:
        model = self.problem.model
        possible = np.flatnonzero(model.likelihoods[0, experiment]).tolist()
        names = model.possible_outcomes(experiment)
        edges = model.bins.get(model.experiments[experiment])
        if isinstance(outcome, bool | np.bool_):
            outcome = _name_of_truth_value(bool(outcome), names)
        elif isinstance(outcome, Integral) and edges is None:
            index = find("outcome", outcome, model.outcomes)
            if str(outcome) in model.outcomes and model.outcomes[index] != str(outcome):
                raise InputError(f"{outcome} could be an index or a name. Give the name, as text.")
            outcome = model.outcomes[index]
        reading: Any = (
            outcome if isinstance(outcome, Real) and not isinstance(outcome, bool) else None
        )
        if isinstance(outcome, str):
            text = clean(outcome)
            matches = [text == name for name in names]
            if not any(matches):
                matches = [text.casefold() == name.casefold() for name in names]
            if sum(matches) == 1:
                return possible[matches.index(True)]
            reading = parse_number(text)
            if edges and reading is None and is_number(text):
                raise InputError(f"{text!r} is ambiguous. Use a decimal point, and no separators.")
        if edges is not None and reading is not None and math.isfinite(reading):
            return possible[int(bin_of(edges, float(reading)))]
        if (
            reading is not None
            and len(same := [x for x in names if parse_number(x) == reading]) == 1
        ):
            return possible[names.index(same[0])]
        error = unknown("outcome", outcome, names)
        raise InputError(f"{error} Or give the reading, a number.") if edges else error


def _name_of_truth_value(value: bool, names: tuple[str, ...]) -> str:
    folded = {name.casefold() for name in names}
    pair = next((x for x in (("no", "yes"), ("0", "1")) if folded == set(x)), ("false", "true"))
    return pair[value]
