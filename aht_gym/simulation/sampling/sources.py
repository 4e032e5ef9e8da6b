"""Where the episodes of a score come from, and in what order.

An episode is known by its true class and its number, which fix its random streams. So a score does
not depend on how the episodes are put into batches, unless the policy lets them affect each other.
For anyone's policy the truths are drawn independently, so that no episode tells of another's.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from aht_gym._utils.progress import metered
from aht_gym._utils.threads import in_threads
from aht_gym.core.beliefs import class_log_belief, confidence, prior_confidence
from aht_gym.core.endings import Endings
from aht_gym.core.models.model import Model
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.streams import draw, family_of, streams_from
from aht_gym.core.transitions import Transitions, transitions_of
from aht_gym.simulation.rollout import Outcomes, PlainOutcomes, Progress, batch_size, rollout

Spans = Mapping[int, range]
"""The numbers of the episodes that are wanted under each true class."""

# The families of random streams.
_OUTCOMES = 0
_ACTIONS = 1
_MEMBERS = 8
_ORDER = 9

_LEAST_WANTED = 0.25  # the least share of a schedule that is spent on the wanted classes


class Schedule(NamedTuple):
    """Episodes in the order of play: each one's true class, its number, and whether it counts."""

    classes: np.ndarray
    numbers: np.ndarray
    counted: np.ndarray

    def take(self, which: slice | np.ndarray) -> "Schedule":
        return Schedule(self.classes[which], self.numbers[which], self.counted[which])

    def streams(self, key: tuple[int, ...], family: int) -> np.ndarray:
        present = np.flatnonzero(np.bincount(self.classes))
        firsts = np.zeros(present[-1] + 1, np.uint64)
        firsts[present] = [family_of((*key, truth, family)) for truth in present.tolist()]
        return streams_from(firsts[self.classes] + self.numbers.astype(np.uint64))

    def outcome_streams(self, key: tuple[int, ...]) -> np.ndarray:
        return self.streams(key, _OUTCOMES)

    def action_streams(self, key: tuple[int, ...]) -> np.ndarray:
        return self.streams(key, _ACTIONS)

    def hypotheses(self, model: Model, key: tuple[int, ...]) -> np.ndarray:
        """The true hypothesis of each episode, drawn from the prior within its class."""
        if not model.has_classes:
            return self.classes
        return draw(model.prior_within_class[self.classes], self.streams(key, _MEMBERS))


def in_order(truth: int, numbers: range) -> Schedule:
    count = len(numbers)
    return Schedule(
        np.full(count, truth), np.arange(numbers.start, numbers.stop), np.ones(count, bool)
    )


def interleaved(
    spans: Spans, shares: np.ndarray, key: tuple[int, ...], multiple: int = 1
) -> Schedule:
    """Independent draws of the class by `shares`, until each span is filled.

    The length is a `multiple` of the number given. Episodes beyond the spans are not counted.
    """
    starts, stops = np.zeros((2, len(shares)), np.int64)
    for truth, span in spans.items():
        starts[truth] = span.start
        stops[truth] = span.stop
    random = np.random.default_rng([*key, _ORDER, int(starts.sum())])
    classes = np.zeros(0, np.int64)
    while (short := stops - starts - np.bincount(classes, minlength=len(shares))).max() > 0:
        more = int(1.05 * (short[short > 0] / shares[short > 0]).max()) + 16
        classes = np.append(classes, random.choice(len(shares), more, p=shares))
    classes = np.append(classes, random.choice(len(shares), multiple, p=shares))
    order = np.argsort(classes, kind="stable")
    numbers = np.empty(len(classes), np.int64)
    numbers[order] = np.arange(len(order)) - np.searchsorted(classes[order], classes[order])
    numbers += starts[classes]
    counted = numbers < stops[classes]
    length = -(-(int(np.flatnonzero(counted)[-1]) + 1) // multiple) * multiple
    return Schedule(classes, numbers, counted).take(slice(length))


def even_shares(model: Model, spans: Spans) -> np.ndarray:
    """[K]: in proportion to the episodes that are wanted."""
    counts = np.bincount(list(spans), [len(span) for span in spans.values()], len(model.labels))
    return counts / counts.sum()


def natural_shares(model: Model, spans: Spans) -> np.ndarray:
    """[K]: the prior, as in an env, but with more of a wanted class that is very rare."""
    shares = np.maximum(model.class_prior, _LEAST_WANTED * even_shares(model, spans))
    return shares / shares.sum()


class Played(NamedTuple):
    """Some of the episodes that were asked for, in no particular order."""

    classes: np.ndarray
    numbers: np.ndarray
    endings: Endings

    @classmethod
    def of(cls, schedule: Schedule, endings: Endings) -> "Played":
        """The episodes of `schedule` that count."""
        counted = schedule.counted
        if counted.all():
            return cls(schedule.classes, schedule.numbers, endings)
        return cls(schedule.classes[counted], schedule.numbers[counted], endings.take(counted))


class EpisodeSource(Protocol):
    """Plays one policy.

    Attributes:
        declares: The endings hold the policy's own declarations.
        tilted: It seeks out rare errors by importance sampling.
    """

    declares: bool
    tilted: bool

    def play(self, spans: Spans, progress: Progress | None = None) -> Iterator[Played]: ...


class Simulator:
    """Plays `policy` on the model. `key` names the random streams: a seed and a purpose.

    Args:
        transitions: To draw outcomes from, if not the model's own.
    """

    tilted = False

    def __init__(
        self,
        problem: BaseProblem,
        policy: Policy,
        key: tuple[int, ...],
        transitions: Transitions | None = None,
    ) -> None:
        self._problem = problem
        self._policy = policy
        self._key = key
        self._transitions = transitions or transitions_of(problem)
        self.declares = policy.declares

    def play(self, spans: Spans, progress: Progress | None = None) -> Iterator[Played]:
        problem = self._problem
        policy = self._policy
        jobs = self._jobs(spans)

        def run(job: Callable[[], Schedule]) -> Played:
            batch = job()
            streams = batch.action_streams(self._key)
            endings = rollout(problem, policy, self._outcomes(batch), streams)
            return Played.of(batch, endings)

        parts = in_threads(run, jobs) if policy.threadsafe else map(run, jobs)
        for done, _ in enumerate(metered("simulating", jobs), start=1):
            yield next(parts)
            if progress:
                progress(done / len(jobs))

    def _outcomes(self, batch: Schedule) -> Outcomes:
        truths = batch.hypotheses(self._problem.model, self._key)
        return PlainOutcomes(self._transitions, truths, batch.outcome_streams(self._key))

    def _jobs(self, spans: Spans) -> list[Callable[[], Schedule]]:
        size = batch_size(self._problem)
        model = self._problem.model
        if self._policy.built_in:
            return [
                partial(in_order, truth, span[k : k + size])
                for truth, span in spans.items()
                for k in range(0, len(span), size)
            ]
        shares = (natural_shares if self._policy.reads_batch else even_shares)(model, spans)
        whole = interleaved(spans, shares, self._key)
        ends = np.linspace(0, len(whole.classes), -(-len(whole.classes) // size) + 1).astype(int)
        return [partial(whole.take, slice(*span)) for span in pairwise(ends)]


def by_truth(
    source: EpisodeSource, spans: Spans, progress: Progress | None
) -> Iterator[tuple[int, Endings, np.ndarray]]:
    """Play the episodes. Each part has one true class, with its endings and their numbers."""
    for classes, numbers, endings in source.play(spans, progress):
        for truth in np.unique(classes).tolist():
            own = classes == truth
            yield truth, endings if own.all() else endings.take(own), numbers[own]


Statistic = Callable[[np.ndarray, int], np.ndarray]
"""Takes final log-beliefs [M, n] and the true class, and gives a number for each episode."""


def collect(
    source: EpisodeSource, spans: Spans, statistic: Statistic, progress: Progress | None = None
) -> list[np.ndarray]:
    """For each true class, the statistic of its episodes in the order of their numbers."""
    values = {truth: np.empty(len(span)) for truth, span in spans.items()}
    for truth, endings, numbers in by_truth(source, spans, progress):
        values[truth][numbers - spans[truth].start] = statistic(endings.log_belief, truth)
    return list(values.values())


def confidence_gain(problem: Problem) -> Statistic:
    """ΔC of the true class."""
    model = problem.model
    start = prior_confidence(problem)
    return lambda beliefs, truth: confidence(class_log_belief(model, beliefs), truth) - start[truth]
