"""Follow the true score during training, with any library or with none."""

import math
import warnings
from functools import cached_property

from aht_agents.references import References, references_of
from aht_agents.validation import replaces, validate
from aht_gym._utils.errors import InputError, one_of, whole_number
from aht_gym._utils.formatting import Row
from aht_gym.core.problems.base import BaseProblem
from aht_gym.evaluation.adapters.actors import AnyAgent
from aht_gym.evaluation.agent_spec import agent_spec_of
from aht_gym.evaluation.env_config import config_of
from aht_gym.evaluation.playing import NeverDeclares
from aht_gym.scorecards.table import kind_of


class ScoreLog:
    """The scores of one learner as it trains, which `plot_learning_curves` draws.

    The mean reward is no measure of a rare error, so each entry is a score as `evaluate` gives
    it. It is of validation episodes, which `evaluate` never reports. A pickled log keeps its
    scores, and not its env.

    Args:
        env: Where to score, as in `evaluate`. An env with no wrappers is only read, so it may be
            the one that is trained in. One with wrappers is played, so make another.
        episodes: For each score, under each declarable class. By default 8,192 in all, or fewer.
        name: The learner's. Logs with one name are drawn as the seeds of one curve.
        observation, deterministic: As in `evaluate`.
        method: On a model of subjects, "auto" gives what `fit` counted, or refuses, as `evaluate`
            does. "model" gives the model's own figure, which can be many times too good.

    Attributes:
        problem: That of the env.
        history: For each score, its `steps`, its figure with the interval, and whether it is
            `feasible`. At a fixed horizon it has `psi` too, and `resolved`, as a `Result` does.
        best: The index in `history` of the best score. Infeasible policies rank by ψ.
        improved: Whether the latest score is the best, so that the agent is worth saving.
    """

    def __init__(
        self,
        env: object,
        episodes: int | None = None,
        name: str = "agent",
        *,
        observation: str | None = None,
        deterministic: bool | None = None,
        method: str = "auto",
    ) -> None:
        self.method = one_of("method", method, ("auto", "model"))
        self.config = config_of(env)
        self.problem: BaseProblem = self.config.problem
        self.name = name
        self.history: list[Row] = []
        self.best = 0
        self.improved = False
        self._episodes = episodes
        self._observation = observation
        self._deterministic = deterministic
        self._lost_wrappers = False

    def add(self, agent: AnyAgent, steps: int) -> Row:
        """Score the agent as it is now.

        Args:
            agent: Anything that `evaluate` takes.
            steps: The env steps that it has trained for.

        Returns:
            The new entry of `history`. Its figure is `error_db`, or `risk` if the agent stops.
            An agent that never declares behind wrappers gets a warning, a risk of NaN and no entry.
        """
        last = self.history[-1]["steps"] if self.history else -1
        steps = whole_number("steps, which must rise,", steps, last + 1, 2**62)
        if self._lost_wrappers:
            raise InputError("This log was pickled without its env's wrappers. Start a new one.")
        report = kind_of(self.problem).report
        agent_spec = agent_spec_of(agent, self._observation, self._deterministic)
        self.improved = False
        try:
            result = validate(self.config, agent_spec, self._episodes, self.method)
        except NeverDeclares as refusal:  # it may yet learn to, so its training goes on
            warnings.warn(f"The log has no score for this agent. {refusal}", stacklevel=2)
            return {"steps": steps, "risk": math.nan, "risk_interval": (math.nan, math.nan)}
        row = {"steps": steps, **report.validation(result), "deterministic": result.deterministic}
        if not row.get("resolved", True):
            warnings.warn(
                "The log's episodes are too few for a score. Where `resolved` is False, error_db "
                "is only an upper bound, and is left out of curves. Give the log more episodes.",
                stacklevel=2,
            )
        if not self.history or replaces(report, row, self.history[self.best]):
            self.best = len(self.history)
            has_figure = any(x.get("resolved", True) for x in (*self.history, row))
            self.improved = has_figure or not self.history
        self.history.append(row)
        return row

    @cached_property
    def references(self) -> References:
        """The best greedy `baseline`, its `baseline_score`, and the `floor`."""
        return references_of(self.config, self.method)

    def __str__(self) -> str:
        """The latest score, beside the best greedy baseline's."""
        if not self.history:
            return "no score yet"
        row = self.history[-1]
        name, score, *_ = self.references
        theirs = "is infeasible" if score == math.inf else f"has {score:.4g}"
        own = kind_of(self.problem).report.brief(row)
        return f"{row['steps']:>11,} steps: {own}; {name} {theirs}"

    def __getstate__(self) -> dict[str, object]:
        lost = self._lost_wrappers or bool(self.config.wrapped or self.config.normaliser)
        return vars(self) | {"config": self.config.unwrapped, "_lost_wrappers": lost}
