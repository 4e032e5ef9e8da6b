"""Play a policy's episodes under a tilt, and choose that tilt by pilot runs."""

import math
from statistics import NormalDist

import numpy as np

from aht_gym._utils.progress import Meter
from aht_gym.core.beliefs import lowest_thresholds
from aht_gym.core.models.model import finite_log_likelihoods
from aht_gym.core.policy import Policy
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.streams import episode_streams, family_of, streams_from
from aht_gym.core.transitions import transitions_of
from aht_gym.simulation.rollout import rollout
from aht_gym.simulation.sampling.importance_sampling import TiltedBlocks
from aht_gym.simulation.sampling.sources import confidence_gain

Block = tuple[int, int, int]
"""A group, the number of the block's first episode within that group, and its size."""

PILOT = 256
_PILOT_ROUNDS = 8
_SHARE = 0.35  # of the episodes should end under the threshold; more spreads the weights
# Each of these names a family of random streams for outcomes, and the next one for actions.
_MAIN = 2
_PILOTS = 4


class TiltedPlay:
    """`key` names the random streams: a seed and a purpose, at least."""

    def __init__(self, problem: Problem, key: tuple[int, ...]) -> None:
        self.problem = problem
        self._key = key
        self.meter = Meter("", math.inf)
        self._gain = confidence_gain(problem)
        self._lowest = lowest_thresholds(problem)

    def play(
        self, policy: Policy, truth: int, strength: float, blocks: list[Block], family: int = _MAIN
    ) -> tuple[np.ndarray, ...]:
        """Each episode's ΔC, weight and group."""
        groups, firsts, sizes = np.array(blocks).T.copy()
        numbers = (groups << 44) + firsts
        base = np.uint64(family_of((*self._key, truth, family)))
        outcome_streams = streams_from(base + numbers.astype(np.uint64))
        action_streams = np.concatenate(
            [
                episode_streams((*self._key, truth, family + 1), int(number), size)
                for number, size in zip(numbers, sizes, strict=True)
            ]
        )
        tilted = TiltedBlocks(
            transitions=transitions_of(self.problem),
            truth=truth,
            strength=strength,
            sizes=sizes,
            streams=outcome_streams,
        )
        endings = rollout(self.problem, policy, tilted, action_streams, self.meter)
        return self._gain(endings.log_belief, truth), endings.weights, np.repeat(groups, sizes)

    def pilot(self, policy: Policy, truth: int, strength: float, size: int = PILOT) -> float:
        """The tilt at which about a third of the episodes end under the threshold.

        For a normal ΔC, the z-score of the true probability of that third is linear in the tilt.
        """
        goal = _z_score(self.problem.epsilon) - _z_score(_SHARE)
        low = 0.0
        high = math.inf
        for attempt in range(_PILOT_ROUNDS if strength > 0 else 0):
            values, weights, _ = self.play(policy, truth, strength, [(attempt, 0, size)], _PILOTS)
            lower = np.argsort(values, kind="stable")[: int(size * _SHARE)]
            reached = _z_score(weights[lower].sum() / size) - _z_score(_SHARE)
            if values[lower[-1]] < self._lowest[truth] and reached < goal:
                break  # P2's threshold can go no lower
            factor = min(max(goal / max(reached, 1e-3), 0.25), 3.0)
            low, high = (strength, high) if factor > 1 else (low, strength)
            wanted = min(strength * factor, 1.0)
            settled = abs(goal - reached) < 0.35 or wanted == strength
            strength = wanted if settled or low < wanted < high else (low + high) / 2
            if settled:
                break
        return strength


def _z_score(probability: float) -> float:
    return -NormalDist().inv_cdf(min(max(probability, 1e-300), 1 - 1e-9))


def first_guess(problem: Problem) -> float:
    """As if ΔC were a random walk with the steps of the most telling experiments."""
    model = problem.model
    truth = problem.confirmable[0]
    logs = finite_log_likelihoods(model, 3.0)
    ratios = logs[truth] - logs
    probabilities = model.likelihoods[truth]
    variances = (probabilities * ratios**2).sum(axis=2) - (probabilities * ratios).sum(axis=2) ** 2
    others = model.class_of != model.class_of[truth]
    variance = variances.max(axis=1)[others].min() * problem.horizon
    shift = max(_z_score(problem.epsilon) - _z_score(_SHARE), 0.0)
    return min(shift / math.sqrt(max(variance, 1e-12)), 1.0)
