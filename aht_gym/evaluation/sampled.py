"""The plain sampler: independent episodes, with outcomes drawn as the model has them."""

from collections.abc import Callable, Sequence

import numpy as np

from aht_gym.engine.dynamics import State
from aht_gym.engine.policy import Policy
from aht_gym.engine.progress import Meter
from aht_gym.engine.streams import Purpose, check_seed, draw, episode_streams
from aht_gym.engine.threads import in_threads
from aht_gym.engine.worlds import world_of
from aht_gym.errors import InputError
from aht_gym.problem import Problem

Statistic = Callable[[np.ndarray, int], np.ndarray]
"""Takes final log-beliefs [M, n] and the true hypothesis, and gives a number for each episode."""

Progress = Callable[[float], None]
"""Told the share of the work that is done."""


def play(
    problem: Problem,
    policy: Policy,
    dice: np.ndarray,
    step: Callable[[State], None],
    meter: Meter,
) -> State:
    """One episode for each stream of `dice`, to the horizon. `step` does `state.experiment`."""
    state, player = State.start(problem.model, len(dice)), policy.player()
    for _ in range(problem.horizon):
        choice = player(state)
        state.experiment = choice if choice.ndim == 1 else draw(choice, dice)
        step(state)
        meter.add(len(dice))
    return state


def check_step(answer: int) -> None:
    if answer < 0:
        raise InputError("The policy chose an experiment that the model does not have.")


def simulate(
    problem: Problem,
    policy: Policy,
    statistic: Statistic,
    *,
    episodes: int,
    seed: int,
    purpose: Purpose,
    first: int = 0,
    truths: Sequence[int] | None = None,
    world: np.ndarray | None = None,
    progress: Progress | None = None,
) -> np.ndarray:
    """The statistic of each episode, [truths, episodes].

    Args:
        first: The number of the first episode.
        truths: The hypotheses to simulate under; by default the declarable ones.
        world: Chances [M, U, Y] to draw outcomes from, if not the model's.
    """
    model, seed = problem.model, check_seed(seed)
    truths = problem.declarable if truths is None else truths
    source = world_of(model, world)
    meter = Meter("simulating", len(truths) * episodes * problem.horizon)

    def run(job: tuple[int, int, int]) -> np.ndarray:
        truth, start, count = job
        luck, dice = (episode_streams((seed, purpose, truth, k), start, count) for k in (0, 1))
        true = np.full(count, truth)

        def step(state: State) -> None:
            check_step(
                source.step(state, state.steps, true, luck, state.experiment, problem.horizon)
            )

        return statistic(play(problem, policy, dice, step, meter).log_belief, truth)

    size = batch_size(problem)
    starts = range(0, episodes, size)
    jobs = [(truth, first + k, min(size, episodes - k)) for truth in truths for k in starts]
    parts = []
    for part in in_threads(run, jobs) if policy.threadsafe else map(run, jobs):
        parts.append(part)
        if progress:
            progress(len(parts) / len(jobs))
    return np.concatenate(parts).reshape(len(truths), episodes)


def batch_size(problem: Problem) -> int:
    """Small enough for the cache, and large enough to hide the Python between steps."""
    hypotheses, experiments, outcomes = problem.model.shape
    urns = 0 if problem.model.urn is None else (hypotheses + experiments) * outcomes
    return max(256, min(12_500, 120_000 // (hypotheses + experiments + urns)))
