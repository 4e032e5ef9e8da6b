"""What a kind of problem must supply, so that each evaluator and command is written once."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Generic

from aht_gym.bounds.fixed_horizon.error_floors import Bounds
from aht_gym.bounds.sequential.risk_floors import RiskBounds
from aht_gym.core.beliefs import Rule
from aht_gym.core.policy import Policy
from aht_gym.core.thresholds import Threshold
from aht_gym.scorecards.report import P, Report
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.error_results import Result
from aht_gym.simulation.results.risk_results import SequentialResult
from aht_gym.simulation.sampling.sources import EpisodeSource

Score = Result | SequentialResult


class Kind(ABC, Generic[P]):
    """One kind of problem, `P`.

    Attributes:
        title: Its name in a sentence.
        baselines: The built-in agents, by name.
        report: How its results are printed, plotted and set against the floor.
        references: The baselines to which `compare` takes paired differences.
        greedy_baselines: Those that are quick to make and to score, and often the best.
    """

    title: str
    baselines: Mapping[str, Callable[[P], Policy]]
    report: Report
    references: tuple[str, ...] = ()
    greedy_baselines: tuple[str, ...]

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

    @abstractmethod
    def default_agents(self, problem: P) -> str:
        """What `compare` scores if it is given no agents, from the weakest to the strongest."""

    def default_agent(self, problem: P) -> str:
        """The baseline that a live test uses if it is given none."""
        return self.default_agents(problem).split(",")[-1]

    @abstractmethod
    def decision_rule(self, problem: P, policy: Policy | None, threshold: Threshold) -> Rule | None:
        """What decides at the horizon, for this policy or for DAS. None if the agent declares."""
