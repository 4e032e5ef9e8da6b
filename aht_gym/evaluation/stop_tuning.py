"""Find where a selector should stop. One run to a high bar tries every lower bar on its way."""

import math
from typing import NamedTuple

import numpy as np

from aht_gym.engine.beliefs import SAME_CONFIDENCE, leading
from aht_gym.engine.compiling import compiled
from aht_gym.engine.dynamics import State
from aht_gym.engine.policy import Policy
from aht_gym.engine.stopping import least_worth_declaring
from aht_gym.engine.streams import Purpose
from aht_gym.engine.threads import in_threads
from aht_gym.evaluation.risk import default_episodes
from aht_gym.evaluation.sampled import batch_size
from aht_gym.evaluation.stopped import play_until_stopped
from aht_gym.sequential import SequentialProblem
from aht_gym.strategies.stopping import Stopping, bar_offsets, rates, shadow_penalty

_SPACING = 0.02


class Passages(NamedTuple):
    """For each of `bars`, the means when it is first reached: cost, doubt and doubt squared."""

    bars: np.ndarray
    means: np.ndarray

    def least_risk(self, problem: SequentialProblem) -> tuple[float, float]:
        risks = self.means[0] + shadow_penalty(problem) * self.means[1]
        return float(risks.min()), float(self.bars[risks.argmin()])


def passages(
    problem: SequentialProblem, selector: Policy, key: tuple[int, ...], count: int, first: int = 0
) -> Passages:
    if problem.max_error:  # this bar is enough, whatever selects
        top = math.log(1 / problem.max_error - 1) + _SPACING
    else:
        top = max(math.log(shadow_penalty(problem) * rates(problem).min()), 0) + 0.7
    offsets, prior = bar_offsets(problem), problem.model.prior
    bars = np.arange(top, min(-math.log(len(prior)) - offsets.max(), top) - 0.1, -_SPACING)[
        ::-1
    ].copy()
    sums, passed = np.zeros((3, len(bars))), np.zeros(count, np.int64)
    lowest = least_worth_declaring(problem)

    def watch(state: State, numbers: np.ndarray, spent: np.ndarray) -> None:
        leaders, levels = leading(state.log_belief)
        reach = (
            levels
            - offsets[leaders]
            + (np.inf if state.steps[0] == problem.horizon else SAME_CONFIDENCE)
        )
        _note_passages(bars, reach, np.maximum(levels, lowest), spent, numbers, passed, sums)

    truths = np.searchsorted(
        np.cumsum(prior)[:-1],
        (np.arange(count) + np.random.default_rng([*key, first]).random()) / count,
    )
    play_until_stopped(problem, Stopping(problem, selector, top), truths, key, first, watch)
    return Passages(bars, sums / count)


def tuned(
    problem: SequentialProblem, selector: Policy, seed: int = 0, episodes: int | None = None
) -> Stopping:
    """With the bar of least risk, or the lowest that keeps to `max_error` with 95% confidence.

    Its episodes are used in no report.
    """
    episodes = episodes or min(default_episodes(problem) * problem.model.shape[0] // 2, 100_000)
    batches = -(-episodes // batch_size(problem.fixed))
    size = episodes // batches

    def run(batch: int) -> Passages:
        return passages(problem, selector, (seed, Purpose.TUNING), size, batch * size)

    parts = list((in_threads if selector.threadsafe else map)(run, range(batches)))
    found = Passages(parts[0].bars, np.mean([part.means for part in parts], axis=0))
    if problem.max_error is None:
        return Stopping(problem, selector, found.least_risk(problem)[1])
    _, doubt, squares = found.means
    safe = (
        doubt + 1.645 * np.sqrt(np.maximum(squares - doubt**2, 0) / episodes) <= problem.max_error
    )
    return Stopping(problem, selector, float(found.bars[safe.argmax() if safe.any() else -1]))


@compiled
def _note_passages(
    bars: np.ndarray,
    reach: np.ndarray,
    levels: np.ndarray,
    spent: np.ndarray,
    numbers: np.ndarray,
    passed: np.ndarray,
    sums: np.ndarray,
) -> None:
    for e in range(len(numbers)):
        k = passed[numbers[e]]
        doubt = 1 / (1 + math.exp(levels[e])) if k < len(bars) and reach[e] >= bars[k] else 0.0
        while k < len(bars) and reach[e] >= bars[k]:
            sums[0, k] += spent[e]
            sums[1, k] += doubt
            sums[2, k] += doubt * doubt
            k += 1
        passed[numbers[e]] = k
