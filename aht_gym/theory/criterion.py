"""The paper's Criterion 1, which makes a policy asymptotically optimal."""

from dataclasses import dataclass

import numpy as np

from aht_gym.core.beliefs import posterior
from aht_gym.core.policy import Player, Policy
from aht_gym.core.problems.fixed_horizon import Problem, plain_only
from aht_gym.core.state import State
from aht_gym.evaluation.playing import playable
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.estimator import Z_95, count_interval
from aht_gym.simulation.scores.final_distributions import final_distributions
from aht_gym.strategies.divergences import tilted_divergences
from aht_gym.strategies.game import paper_tilt, solve_game
from aht_gym.strategies.paper import TIE, Leaders


@dataclass(frozen=True)
class CriterionCheck:
    """The share of visited states that meet the criterion, with its 95% interval."""

    share: float
    interval: tuple[float, float]
    states: int


def check_criterion(
    problem: Problem, agent: object, episodes: int = 1_000, seed: int = 0
) -> CriterionCheck:
    """How often a policy's mean M_i(u, ρ, s_N) is no greater than that of α*.

    In P2, i is the hypothesis of greatest likelihood. A policy that returns probabilities is judged
    on them; one that draws its own experiment, on what it drew. At s_N = 1 every policy passes.

    Args:
        problem: A problem with a fixed horizon.
        agent: Anything that `evaluate` takes.
        episodes, seed: As in `evaluate`.

    Returns:
        The `share` of visited states that meet it, with its 95% `interval`.
    """
    checker = _Checker(plain_only(problem, "Criterion 1"), playable(problem, agent))
    final_distributions(problem, checker, Request("plain", episodes, seed))
    shares = np.concatenate(checker.tallies) / problem.horizon
    share = float(shares.mean())
    half = Z_95 * float(shares.std() / np.sqrt(len(shares)))
    interval = (max(share - half, 0.0), min(share + half, 1.0))
    if share in (0, 1):
        interval = count_interval(share * len(shares), len(shares))
    return CriterionCheck(share, interval, len(shares) * problem.horizon)


class _Checker(Policy):
    """Plays a policy, and counts for each episode the steps that meet the criterion."""

    built_in = True  # so that each batch has one truth, and every episode of it counts

    def __init__(self, problem: Problem, policy: Policy) -> None:
        super().__init__(problem)
        self.tallies: list[np.ndarray] = []
        self._policy = policy
        self._tilt = paper_tilt(problem)

    def choose(self, state: State) -> np.ndarray:
        return self._policy.choose(state)

    def player(self) -> Player:
        play = self._policy.player()
        batch = len(self.tallies)
        self.tallies.append(np.zeros(1))

        def checked(state: State) -> np.ndarray:
            choice = play(state)
            self.tallies[batch] = self.tallies[batch] + self._meets(state.log_belief, choice)
            return choice

        return checked

    def _meets(self, log_belief: np.ndarray, choice: np.ndarray) -> np.ndarray:
        model = self.problem.model
        tilt = self._tilt
        leaders = Leaders(self.problem)(log_belief)
        probabilities = np.eye(model.shape[1])[choice] if choice.ndim == 1 else choice
        probabilities = np.broadcast_to(probabilities, (len(leaders), model.shape[1]))
        meets = np.empty(len(leaders), dtype=np.int64)
        for i in np.unique(leaders).tolist():
            here = leaders == i
            weights = posterior(tilt * np.delete(log_belief[:, here], i, axis=0))
            table = np.delete(tilted_divergences(model, i, tilt), i, axis=0) * tilt * (1 - tilt)
            gains = weights.T @ table  # 1 − M_i
            needed = gains @ solve_game(model, i).alpha
            meets[here] = (gains * probabilities[here]).sum(axis=1) >= needed * (1 - 2 * TIE)
        return meets
