"""Samplers add episodes to a tally for each declarable hypothesis, as many as they are told to."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from aht_gym._utils.progress import Meter
from aht_gym._utils.threads import in_threads
from aht_gym.core.policy import Policy
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.estimator import effective_episodes
from aht_gym.simulation.results.replicates import GROUPS, Replicates, Tally
from aht_gym.simulation.rollout import Progress, batch_size
from aht_gym.simulation.sampling.pilot_runs import PILOT, Block, TiltedPlay, first_guess
from aht_gym.simulation.sampling.sources import EpisodeSource, collect, confidence_gain

_BLOCK = 4096
_PLAIN_CHUNK = 200_000
_ROOM = 400_000  # values in all the tallies


class Sampler(ABC):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.tallies = [self._new_tally() for _ in problem.declarable]

    @abstractmethod
    def extend(self, episodes: Sequence[int], progress: Progress | None) -> None:
        """Bring each tally up to so many episodes."""

    def distributions(self) -> list[Replicates]:
        return [tally.distribution() for tally in self.tallies]

    def _new_tally(self) -> Tally:
        return Tally(self.problem.epsilon, _ROOM // len(self.problem.declarable))


class PlainSampler(Sampler):
    """Over the independent episodes of a source."""

    def __init__(self, problem: Problem, source: EpisodeSource) -> None:
        super().__init__(problem)
        self._source = source
        self._gain = confidence_gain(problem)

    def extend(self, episodes: Sequence[int], progress: Progress | None) -> None:
        tallies = dict(zip(self.problem.declarable, self.tallies, strict=True))
        goals = dict(zip(tallies, episodes, strict=True))
        chunk = _PLAIN_CHUNK // len(tallies)
        while spans := {
            truth: range(tally.episodes, goals[truth])[:chunk]
            for truth, tally in tallies.items()
            if tally.episodes < goals[truth]
        }:
            for truth, values in zip(spans, collect(self._source, spans, self._gain), strict=True):
                tallies[truth].add(values, np.ones(len(values)), np.array(spans[truth]) % GROUPS)
            if progress:
                progress(sum(tally.episodes for tally in self.tallies) / sum(episodes))


class TiltedSampler(Sampler):
    """Importance sampling. Pilot runs, on episodes of their own, choose each class's tilt."""

    def __init__(self, problem: Problem, policy: Policy, request: Request) -> None:
        super().__init__(problem)
        self._policy = policy
        self._play = TiltedPlay(problem, request.key)
        self._map = in_threads if policy.threadsafe else map
        self._halved = [0] * len(self.tallies)
        size = PILOT
        if request.episodes and not policy.built_in:  # someone's network may be slow
            size = min(max(request.episodes // 16, PILOT // 4), PILOT)
        self._play.meter = Meter(
            "choosing the tilt", 2 * size * problem.horizon * len(self.tallies)
        )
        first, *others = problem.declarable
        start = self._play.pilot(policy, first, first_guess(problem), size)
        self.strengths = [start]
        self.strengths += self._map(
            lambda truth: self._play.pilot(policy, truth, start, size), others
        )

    def extend(self, episodes: Sequence[int], progress: Progress | None) -> None:
        self._draw(episodes, progress)
        while failed := [k for k in range(len(episodes)) if self._degenerate(k)]:
            name = self.problem.model.labels[self.problem.declarable[failed[0]]]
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
        distribution = self.tallies[k].distribution()
        epsilon = self.problem.epsilon
        fewest = distribution.count * min(epsilon / 4, 0.002)
        return self.strengths[k] > 0 and effective_episodes(distribution, epsilon) < fewest

    def _draw(self, episodes: Sequence[int], progress: Progress | None) -> None:
        jobs = [
            (k, batch)
            for k, goal in enumerate(episodes)
            for batch in _batches(self.problem, self.tallies[k].episodes, goal)
        ]
        total = sum(size for _, batch in jobs for *_, size in batch)
        self._play.meter = Meter("simulating", max(total, 1) * self.problem.horizon)
        done = 0

        def run(job: tuple[int, list[Block]]) -> tuple[np.ndarray, ...]:
            k, blocks = job
            truth = self.problem.declarable[k]
            return self._play.play(self._policy, truth, self.strengths[k], blocks)

        for (k, _), part in zip(jobs, self._map(run, jobs), strict=True):
            self.tallies[k].add(*part)
            if progress:
                done += len(part[0])
                progress(done / total)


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
