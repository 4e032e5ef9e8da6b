"""What a kind of problem must supply, so that each evaluator and command is written once.

A score must not load the bounds or the plots, so a kind imports those where it uses them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Generic, TypeVar

from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem

if TYPE_CHECKING:
    from aht_gym.bounds.fixed_horizon.error_floors import Bounds
    from aht_gym.bounds.sequential.risk_floors import RiskBounds
    from aht_gym.core.beliefs import Rule
    from aht_gym.scorecards.report import Report
    from aht_gym.simulation.request import Request
    from aht_gym.simulation.results.error_results import Result
    from aht_gym.simulation.results.risk_results import SequentialResult
    from aht_gym.simulation.sampling.sources import EpisodeSource

    Score = Result | SequentialResult

P = TypeVar("P", bound=BaseProblem)


class Kind(ABC, Generic[P]):
    """One kind of problem, `P`.

    Attributes:
        title: Its name in a sentence.
        agent_declares: The agent ends each episode itself, so every policy must be able to.
        references: The baselines to which `compare` takes paired differences.
        greedy_baselines: Those that are quick to make and to score, and often the best.
        dataset_suffix: Follows the problem's name in the id of a recorded data set.
    """

    title: str
    agent_declares: bool
    references: tuple[str, ...] = ()
    greedy_baselines: tuple[str, ...]
    dataset_suffix = ""

    @abstractmethod
    def check_request(self, problem: P, request: Request) -> int:
        """The episodes for each class, if the request can be met."""

    @abstractmethod
    def score(self, problem: P, policy: Policy, request: Request) -> Score:
        """By the best method that the request and the policy allow."""

    @abstractmethod
    def score_episodes(self, problem: P, source: EpisodeSource, request: Request) -> Score:
        """From episodes that were played elsewhere, such as in a wrapped env."""

    @abstractmethod
    def bounds(self, problem: P, effort: float) -> Bounds | RiskBounds:
        """Lower bounds on every policy's score, for a known table."""

    @property
    @abstractmethod
    def baselines(self) -> Mapping[str, Callable[[P], Policy]]:
        """The built-in agents, by name."""

    def untuned(self, name: str, problem: P) -> Policy:
        """The baseline before any stop is tuned for it on the model."""
        return self.baselines[name](problem)

    def completed(
        self,
        problem: P,
        policy: Policy,
        seed: int = 0,
        stop: float | None = None,
        episodes: int | None = None,
    ) -> Policy:
        """`policy`, with whatever it lacks to end an episode. By default it lacks nothing.

        Args:
            seed: Of the episodes that a missing stop is tuned on.
            stop: The confidence at which to stop, if that was tuned before.
            episodes: How many to tune on, if not as many as a final score deserves.
        """
        return policy

    def first_multiplier(self, problem: P) -> float:
        """A guess at the Lagrange multiplier of the problem's constraints."""
        return 1.0

    @abstractmethod
    def default_agent(self, problem: P) -> str:
        """The baseline that a live test uses if it is given none."""

    @abstractmethod
    def default_agents(self, problem: P) -> str:
        """What `compare` scores if it is given no agents."""

    @abstractmethod
    def decision_rule(
        self, problem: P, policy: Policy | None, threshold: str | float | Sequence[float]
    ) -> Rule | None:
        """What decides at the horizon, for this policy or for DAS. None if the agent declares."""

    @property
    @abstractmethod
    def report(self) -> Report:
        """How its results are printed, plotted and set against the floor."""
