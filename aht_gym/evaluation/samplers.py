"""Samplers add episodes to a tally for each declarable hypothesis, as many as they are told to."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from statistics import NormalDist

import numpy as np

from aht_gym.engine.beliefs import lowest_thresholds
from aht_gym.engine.policy import Policy
from aht_gym.engine.progress import Meter
from aht_gym.engine.streams import episode_streams, family_of, streams_from
from aht_gym.engine.threads import in_threads
from aht_gym.evaluation.estimator import effective_episodes
from aht_gym.evaluation.laws import confidence_gain
from aht_gym.evaluation.replicates import GROUPS, Replicates, Tally
from aht_gym.evaluation.request import Request
from aht_gym.evaluation.sampled import Progress, batch_size, play
from aht_gym.evaluation.tilting import Tilt, TiltedBlocks
from aht_gym.problem import Problem

Block = tuple[int, int, int]
"""A group, the number of the block's first episode within that group, and its size."""

_BLOCK, _PLAIN_CHUNK = 4096, 200_000
_PILOT, _PILOT_ROUNDS = 256, 8
_SHARE = 0.35  # of the episodes should end under the threshold; more spreads the weights
_ROOM = 400_000  # values in all the tallies
_MAIN, _PILOTS = 2, 4  # the first of two families of streams: luck, and the policy's dice


class Sampler(ABC):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.tallies = [self._new_tally() for _ in problem.declarable]

    @abstractmethod
    def extend(self, episodes: Sequence[int], progress: Progress | None) -> None:
        """Bring each tally up to so many episodes."""

    def laws(self) -> list[Replicates]:
        return [tally.law() for tally in self.tallies]

    def _new_tally(self) -> Tally:
        return Tally(self.problem.epsilon, _ROOM // len(self.problem.declarable))


class PlainSampler(Sampler):
    """Over `gains(truth, first, count)`, which gives the ΔC of independent episodes."""

    def __init__(self, problem: Problem, gains: Callable[[int, int, int], np.ndarray]) -> None:
        super().__init__(problem)
        self._gains = gains

    def extend(self, episodes: Sequence[int], progress: Progress | None) -> None:
        for truth, tally, goal in zip(self.problem.declarable, self.tallies, episodes, strict=True):
            while (count := min(goal - tally.episodes, _PLAIN_CHUNK)) > 0:
                values = self._gains(truth, tally.episodes, count)
                tally.add(values, np.ones(count), (tally.episodes + np.arange(count)) % GROUPS)
                if progress:
                    progress(sum(tally.episodes for tally in self.tallies) / sum(episodes))


class TiltedSampler(Sampler):
    """Tilted and sorted. Pilot runs, on episodes of their own, choose each hypothesis's tilt."""

    def __init__(self, problem: Problem, policy: Policy, request: Request) -> None:
        super().__init__(problem)
        self._policy, self._key = policy, (request.seed, request.purpose)
        self._gain, self._lowest = confidence_gain(problem), lowest_thresholds(problem)
        self._map = in_threads if policy.threadsafe else map
        self._meter = Meter("choosing the tilt", 2 * _PILOT * problem.horizon * len(self.tallies))
        self._halved = [0] * len(self.tallies)
        first, *others = problem.declarable
        self.strengths = [self._pilot(first, _first_guess(problem))]
        self.strengths += self._map(lambda truth: self._pilot(truth, self.strengths[0]), others)

    def extend(self, episodes: Sequence[int], progress: Progress | None) -> None:
        self._draw(episodes, progress)
        while failed := [k for k in range(len(episodes)) if self._degenerate(k)]:
            name = self.problem.model.hypotheses[self.problem.declarable[failed[0]]]
            warnings.warn(
                f"The sampler's weights degenerate under hypothesis {name!r}, so it falls back "
                "toward plain sampling. The interval may be wider than was hoped.",
                stacklevel=2,
            )
            for k in failed:
                self.strengths[k] = self.strengths[k] / 2 if self._halved[k] < 1 else 0.0
                self._halved[k] += 1
                self.tallies[k] = self._new_tally()
            self._draw(episodes, progress)

    def _degenerate(self, k: int) -> bool:
        """Whether so few episodes carry the weight that plain sampling would do far better."""
        law, epsilon = self.tallies[k].law(), self.problem.epsilon
        tilted = self.strengths[k] > 0
        return tilted and effective_episodes(law, epsilon) < law.count * min(epsilon / 4, 0.002)

    def _draw(self, episodes: Sequence[int], progress: Progress | None) -> None:
        jobs = [
            (k, batch)
            for k, goal in enumerate(episodes)
            for batch in _batches(self.problem, self.tallies[k].episodes, goal)
        ]
        total = sum(size for _, batch in jobs for *_, size in batch)
        self._meter, done = Meter("simulating", max(total, 1) * self.problem.horizon), 0

        def run(job: tuple[int, list[Block]]) -> tuple[np.ndarray, ...]:
            k, blocks = job
            return self._play(self.problem.declarable[k], self.strengths[k], blocks, _MAIN)

        for (k, _), part in zip(jobs, self._map(run, jobs), strict=True):
            self.tallies[k].add(*part)
            if progress:
                progress((done := done + len(part[0])) / total)

    def _play(
        self, truth: int, strength: float, blocks: list[Block], family: int
    ) -> tuple[np.ndarray, ...]:
        """Each episode's ΔC, weight and group."""
        groups, firsts, sizes = np.array(blocks).T.copy()
        numbers = (groups << 44) + firsts
        base = np.uint64(family_of((*self._key, truth, family)))
        luck = streams_from(base + numbers.astype(np.uint64))
        dice = np.concatenate(
            [
                episode_streams((*self._key, truth, family + 1), int(number), size)
                for number, size in zip(numbers, sizes, strict=True)
            ]
        )
        tilted = TiltedBlocks(Tilt(self.problem.model, truth, strength), sizes, luck)
        state = play(self.problem, self._policy, dice, tilted.step, self._meter)
        return self._gain(state.log_belief, truth), tilted.weights(), np.repeat(groups, sizes)

    def _pilot(self, truth: int, strength: float) -> float:
        """The tilt at which about a third of the episodes end under the threshold.

        For a normal ΔC, the z-score of the true chance of that third is linear in the tilt.
        """
        goal, low, high = _z_score(self.problem.epsilon) - _z_score(_SHARE), 0.0, math.inf
        for attempt in range(_PILOT_ROUNDS if strength > 0 else 0):
            values, weights, _ = self._play(truth, strength, [(attempt, 0, _PILOT)], _PILOTS)
            lower = np.argsort(values, kind="stable")[: int(_PILOT * _SHARE)]
            reached = _z_score(weights[lower].sum() / _PILOT) - _z_score(_SHARE)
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


def _z_score(chance: float) -> float:
    return -NormalDist().inv_cdf(min(max(chance, 1e-300), 1 - 1e-9))


def _first_guess(problem: Problem) -> float:
    """As if ΔC were a random walk with the steps of the most telling experiments."""
    model, truth = problem.model, problem.declarable[0]
    ratios, chances = model.log_likelihoods[truth] - model.log_likelihoods, model.likelihoods[truth]
    variances = (chances * ratios**2).sum(axis=2) - (chances * ratios).sum(axis=2) ** 2
    variance = np.delete(variances.max(axis=1), truth).min() * problem.horizon
    return min(
        max(_z_score(problem.epsilon) - _z_score(_SHARE), 0.0) / math.sqrt(max(variance, 1e-12)),
        1.0,
    )


def _batches(problem: Problem, done: int, goal: int) -> Iterator[list[Block]]:
    """The blocks that take `done` episodes to `goal`, in batches that do not depend on threads."""
    room = min(batch_size(problem), max((goal - done) // 2, 1024))
    batch: list[Block] = []
    spans = [[(count + GROUPS - 1 - g) // GROUPS for count in (done, goal)] for g in range(GROUPS)]
    pieces = -(-max(end - start for start, end in spans) // _BLOCK)
    for piece in range(pieces):
        for group, (start, end) in enumerate(spans):
            first, last = (start + (end - start) * k // pieces for k in (piece, piece + 1))
            if last > first:
                batch.append((group, first, last - first))
            if sum(size for *_, size in batch) >= room:
                yield batch
                batch = []
    if batch:
        yield batch
