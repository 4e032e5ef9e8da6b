"""Play sequential episodes until each has declared."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aht_gym.engine.dynamics import State
from aht_gym.engine.policy import Policy
from aht_gym.engine.stopping import under_the_cap
from aht_gym.engine.streams import draw, episode_streams
from aht_gym.engine.worlds import world_of
from aht_gym.evaluation.sampled import check_step
from aht_gym.sequential import SequentialProblem


class Ends(NamedTuple):
    """Of n episodes: the last log-belief [M, n] and action, the readings taken, and their cost."""

    log_belief: np.ndarray
    actions: np.ndarray
    steps: np.ndarray
    spent: np.ndarray


Watch = Callable[[State, np.ndarray, np.ndarray], None]
"""Told before each choice of the episodes in play, their numbers, and what they have spent."""


def play_until_stopped(
    problem: SequentialProblem,
    policy: Policy,
    truths: np.ndarray,
    key: tuple[int, ...],
    first: int = 0,
    watch: Watch | None = None,
) -> Ends:
    """Episodes `first` onward of the family `key`. Those that ended leave, if the policy allows."""
    count, experiments, costs = len(truths), problem.model.shape[1], np.array(problem.costs)
    luck, dice = (episode_streams((*key, k), first, count) for k in (0, 1))
    state, world, player = (
        State.start(problem.model, count),
        world_of(problem.model),
        policy.player(),
    )
    ends = Ends(
        state.log_belief.copy(), np.zeros(count, np.int64), np.zeros(count), np.zeros(count)
    )
    numbers, spent, going = np.arange(count), np.zeros(count), np.ones(count, dtype=bool)
    for step in range(problem.horizon + 1):
        if watch:
            watch(state, numbers, spent)
        choice = player(state)
        actions = choice if choice.ndim == 1 else draw(choice, dice)
        actions = under_the_cap(problem, state, actions) if step == problem.horizon else actions
        if len(ending := np.flatnonzero(going & (actions >= experiments))):
            own, going[ending] = numbers[ending], False
            ends.log_belief[:, own], ends.actions[own] = (
                state.log_belief[:, ending],
                actions[ending],
            )
            ends.steps[own], ends.spent[own] = step, spent[ending]
            if not len(rest := np.flatnonzero(going)):
                break
            if policy.markov and len(rest) < 0.9 * len(going):
                held: tuple = (numbers, spent, going, truths, luck, dice, actions)
                numbers, spent, going, truths, luck, dice, actions = (x[rest] for x in held)
                state = state.take(rest)
        state.experiment = actions * going
        spent += costs[state.experiment]
        check_step(world.step(state, state.steps, truths, luck, state.experiment, problem.horizon))
    return ends
