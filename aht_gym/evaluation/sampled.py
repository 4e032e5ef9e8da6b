"""Simulate a policy's episodes, in batches."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from aht_gym import limits
from aht_gym.engine.dynamics import State, advance, evidence_table, sampling_table
from aht_gym.engine.policy import Policy
from aht_gym.engine.progress import Meter
from aht_gym.engine.streams import Purpose, check_seed, draw, episode_streams
from aht_gym.engine.threads import in_threads
from aht_gym.errors import InputError, whole_number
from aht_gym.problem import Problem

Statistic = Callable[[np.ndarray, int], np.ndarray]
"""Takes final log-beliefs [M, n] and the true hypothesis, and gives a number for each episode."""

Progress = Callable[[float], None]
"""Told the share of the work that is done."""


def check_episodes(problem: Problem, episodes: int | None) -> int:
    """The episodes for each hypothesis: as given, or 100,000 and at most 300,000 in all."""
    runs = len(problem.declarable)
    if episodes is None:
        return min(100_000, max(2_000, 300_000 // runs))
    episodes = whole_number("The number of episodes", episodes, 2, limits.EPISODES // runs)
    if (steps := episodes * runs * problem.horizon) > limits.SIMULATED_STEPS:
        raise InputError(
            f"Episodes × horizon is {steps:,}, past the limit of {limits.SIMULATED_STEPS:,}."
        )
    return episodes


def simulate(
    problem: Problem,
    policy: Policy,
    statistic: Statistic,
    *,
    episodes: int,
    seed: int,
    purpose: Purpose,
    truths: Sequence[int] | None = None,
    world: np.ndarray | None = None,
    progress: Progress | None = None,
) -> np.ndarray:
    """The statistic of each episode, [truths, episodes].

    Args:
        truths: The hypotheses to simulate under; by default the declarable ones.
        world: Chances [M, U, Y] to draw outcomes from, if not the model's.
    """
    model, seed = problem.model, check_seed(seed)
    truths = problem.declarable if truths is None else truths
    cuts = sampling_table(model.likelihoods if world is None else world)
    evidence = evidence_table(model)

    meter = Meter("simulating", len(truths) * episodes * problem.horizon)

    def play(job: tuple[int, int, int]) -> np.ndarray:
        truth, first, count = job
        luck = episode_streams((seed, purpose, truth, 0), first, count)
        dice = episode_streams((seed, purpose, truth, 1), first, count)
        state, player = State.start(model, count), policy.player()
        held = (state.log_belief, state.steps, state.outcome, np.full(count, truth), luck)
        for _ in range(problem.horizon):
            choice = player(state)
            state.experiment = choice if choice.ndim == 1 else draw(choice, dice)
            if advance(*held, state.experiment, cuts, evidence, problem.horizon) < 0:
                raise InputError("The policy chose an experiment that the model does not have.")
            meter.add(count)
        return statistic(state.log_belief, truth)

    jobs = [(truth, *batch) for truth in truths for batch in _batches(problem, episodes)]
    parts = []
    for part in in_threads(play, jobs) if policy.threadsafe else map(play, jobs):
        parts.append(part)
        if progress:
            progress(len(parts) / len(jobs))
    return np.concatenate(parts).reshape(len(truths), episodes)


def _batches(problem: Problem, episodes: int) -> Iterator[tuple[int, int]]:
    """(first, count): small enough for the cache, large enough to hide the Python between steps."""
    hypotheses, experiments, _ = problem.model.shape
    size = max(256, min(12_500, 120_000 // (hypotheses + experiments)))
    for first in range(0, episodes, size):
        yield first, min(size, episodes - first)
