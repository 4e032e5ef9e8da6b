"""Run a policy against the real world."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from aht_gym._utils.errors import InputError, find, listing
from aht_gym.answers import Reader
from aht_gym.core.actions import to_decisions, unmasked
from aht_gym.core.beliefs import class_log_belief, posterior
from aht_gym.core.models.structure import UNLIMITED
from aht_gym.core.policy import sample_actions
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import NOTHING
from aht_gym.core.streams import check_seed, streams_from
from aht_gym.core.thresholds import Threshold
from aht_gym.core.transitions import transitions_of
from aht_gym.evaluation.playing import playable
from aht_gym.files.loading import as_problem
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.counted_results import counted_result, needs_counts
from aht_gym.simulation.results.error_results import Result
from aht_gym.simulation.results.risk_results import SequentialResult
from aht_gym.strategies.stopping_rules import none_left


class _Answer(NamedTuple):
    """`outcome` is None for a test that was unavailable. `asked`: the agent had made its choice."""

    experiment: int
    outcome: str | float | Sequence[str | float] | None
    asked: bool


class LiveTest:
    """One episode whose outcomes you supply, with the env's own update and rule.

    Args:
        problem: The problem, or its name. A sequential test is done when the agent declares.
        agent: Anything that `evaluate` takes.
        threshold: As the env's option, except that "calibrated" is for this agent, so that its
            ψ is 1 − ε. For DAS the two are the same.
        seed: For a randomised agent's draws.
    """

    def __init__(
        self,
        problem: BaseProblem | str,
        agent: object,
        *,
        threshold: Threshold = "calibrated",
        seed: int = 0,
    ) -> None:
        problem = as_problem(problem)
        self.problem = problem
        self._seed = check_seed(seed)
        self._policy = playable(problem, agent)
        self._rule = kind_of(problem).decision_rule(problem, self._policy, threshold)
        self.threshold = self._rule.stated if self._rule else None
        self._thresholds = tuple(np.atleast_1d(self._rule.stated).tolist()) if self._rule else None
        self._transitions = transitions_of(problem)
        self._begin()

    def _begin(self) -> None:
        self._action_streams = streams_from(np.array([self._seed], dtype=np.uint64))
        self._player = self._policy.player()
        self._state = self._transitions.start(1, self._policy.needs_counts)
        self._reader = Reader(self.problem.model)
        self._pending: int | None = None
        self._done = np.zeros(self.problem.model.shape[1], np.int64)
        self._answers: list[_Answer] = []

    @property
    def spent(self) -> float:
        """The cost of the readings so far; at a fixed horizon, each costs 1."""
        return float(self._done @ self.problem.costs)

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
        """Whether the test has ended, so that there is a `decision`."""
        if self._rule:
            return bool(none_left(self.problem, self._state)[0])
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
    def class_belief(self) -> dict[str, float]:
        """The posterior, by class. With no classes it is `belief`."""
        model = self.problem.model
        values = posterior(class_log_belief(model, self._state.log_belief))[:, 0].tolist()
        return dict(zip(model.labels, values, strict=True))

    @property
    def decision(self) -> int:
        """Once `done`: the index of the hypothesis or class declared, or `INCONCLUSIVE`."""
        if not self.done:
            raise InputError(
                f"There is no decision yet: {self.steps} of {self.problem.horizon} outcomes are in."
            )
        if self._rule:
            return int(self._rule.decide(self._state.log_belief)[0])
        return int(to_decisions(self.problem, np.array([self._action()]))[0])

    def claim(self, episodes: int = 20_000, method: str = "auto") -> Result | SequentialResult:
        """The score of this very test, with its own threshold and no randomised decision.

        Args:
            episodes: Shared among the declarable classes, if the score cannot be exact.
            method: As in `evaluate`. On a model of subjects, "auto" gives only what was counted.

        Returns:
            Its score.
        """
        each = max(episodes // (len(self.problem.declarable) * self._policy.slowness), 256)
        request = Request(method, each, thresholds=self._thresholds)
        if needs_counts(self.problem, request):
            return counted_result(self.problem, self.counted)
        return kind_of(self.problem).score(self.problem, self._policy, request)

    def times_done(self, experiment: str | int) -> int:
        """Count the readings of one experiment.

        Args:
            experiment: Its name or index.

        Returns:
            How many of its outcomes are recorded.
        """
        return int(self._done[find("experiment", experiment, self.problem.model.experiments)])

    def next_experiment(self) -> str:
        """Ask the agent what to do. The answer stays the same until an outcome is recorded.

        Returns:
            The name of the experiment.
        """
        if self.done:
            raise InputError(f"All {self.steps} experiments are done; read the decision.")
        return self.problem.model.experiments[self._action()]

    def record(
        self,
        outcome: str | float | Sequence[str | float],
        experiment: str | int | None = None,
        *,
        confirmed: bool = False,
    ) -> str:
        """Take in an outcome. Bad input raises, and costs no step.

        So does a doubtful answer, until it is confirmed: a reading far from all those that the
        model knows, or a category that a fitted model has never seen. That gives no evidence.

        Args:
            outcome: Its name, or a raw reading where the experiment has bins. Where it has none,
                an int is the outcome's index. For several probes, a list with one for each.
            experiment: The one that was done, if not the one asked for.
            confirmed: It was questioned, and is right.

        Returns:
            The outcome's name.
        """
        model = self.problem.model
        asked = self.next_experiment()
        done = find("experiment", asked if experiment is None else experiment, model.experiments)
        if not self._transitions.allows(self._state, np.array([done]))[0]:
            raise InputError(
                f"{model.experiments[done]!r} cannot be done now: it is used up, or over the "
                "budget."
            )
        seen = self._reader.read(outcome, done, confirmed)
        if self._transitions.contradicts(self._state, np.array([done]), np.array([seen]))[0]:
            remaining = [name for name, share in self.belief.items() if share > 0]
            raise InputError(
                f"No hypothesis that remains gives {model.outcomes[seen]!r} in "
                f"{model.experiments[done]!r}: those are {listing(remaining)}. Read it again, or "
                "undo an earlier answer. If all are right, the table lacks this case."
            )
        self._transitions.update(self._state, np.array([done]), np.array([seen]))
        self._done[done] += 1
        self._answers.append(_Answer(done, outcome, asked=True))
        self._pending = None
        return str(outcome) if seen == NOTHING else model.outcomes[seen]

    def mark_unavailable(self, experiment: str | int | None = None) -> str:
        """Say that a test cannot be done for this subject. It is not asked for again.

        Args:
            experiment: Its name or index. By default, the one that was asked for.

        Returns:
            Its name.
        """
        model = self.problem.model
        named = self.next_experiment() if experiment is None else experiment
        which = find("experiment", named, model.experiments)
        if self._state.uses is None or model.use_limits[which] == UNLIMITED:
            raise InputError(
                "Only a test of limited use can be unavailable, and "
                f"{model.experiments[which]!r} has no limit."
            )
        self._state.uses[0, which] = model.use_limits[which]
        self._answers.append(_Answer(which, None, asked=self._pending is not None))
        self._pending = None
        return model.experiments[which]

    def undo(self) -> str:
        """Take back the last answer, whether an outcome or an unavailable test.

        Returns:
            The name of its experiment.
        """
        if not self._answers:
            raise InputError("There is no answer to undo.")
        *kept, last = self._answers
        self._begin()
        with warnings.catch_warnings(action="ignore"):  # each was given the first time
            for experiment, outcome, asked in kept:
                if asked:
                    self._action()
                if outcome is None:
                    self.mark_unavailable(experiment)
                else:
                    self.record(outcome, experiment, confirmed=True)
        return self.problem.model.experiments[last.experiment]

    @property
    def caution(self) -> str | None:
        """Why the decision is less sure than was claimed: tests were lacking, or readings odd."""
        missing = sum(answer.outcome is None for answer in self._answers)
        if missing and self.steps == self.unseen:
            return "No test gave any evidence, so the decision rests on the prior alone."
        gaps = (self.problem.model.cross_validation or {}).get("gaps") or {"most": 0}
        if missing > gaps["most"]:
            return (
                f"{missing} test(s) were not available, more than the claimed figures allow for. "
                "They do not apply to this decision."
            )
        if odd := self._reader.unlikely + self.unseen:
            return (
                f"{odd} reading(s) were unlike any that the model knows. Its figures may not apply."
            )
        return None

    @property
    def counted(self) -> Mapping[str, Any] | None:
        """What cross-validation counted of this very test on real subjects, if it did."""
        record = self._policy.counted
        own = self._thresholds and list(self._thresholds)
        return record if record and own == record["rule"].get("thresholds") else None

    def _action(self) -> int:
        if self._pending is None:
            actions = sample_actions(self._player(self._state), self._action_streams)
            self._pending = int(unmasked(self.problem, self._state, actions)[0])
        return self._pending
