"""Play a batch of episodes to their ends. The samplers and tuners all use this loop."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym._utils.progress import Meter
from aht_gym.core.actions import unmasked
from aht_gym.core.endings import Endings
from aht_gym.core.policy import Policy, sample_actions
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import NOTHING, State
from aht_gym.core.streams import draw
from aht_gym.core.transitions import Transitions

Progress = Callable[[float], None]
"""Told the share of the work that is done."""

Watch = Callable[[State, np.ndarray, np.ndarray], None]
"""Told, before each choice, the state, the index of each row's episode, and what it has spent."""

_COMPACT_BELOW = 0.9  # the share of rows still in play at which the finished ones are dropped


class Outcomes(ABC):
    """Draws the outcomes of one batch of episodes."""

    def __init__(self, transitions: Transitions) -> None:
        self.transitions = transitions

    @abstractmethod
    def step(self, state: State, experiments: np.ndarray) -> None:
        """Do one experiment in each episode, and update `state`."""

    def reveal_gaps(self, state: State, actions: np.ndarray) -> np.ndarray:
        """See `Transitions`."""
        return np.zeros(0, np.intp)

    def weights(self) -> np.ndarray | None:
        """[n]: the importance weight of each path so far, if it is not 1."""
        return None

    def keep(self, rows: np.ndarray) -> None:
        """Drop all other rows. Only a sampler for problems that stop early needs this."""
        raise NotImplementedError

    def refill(self, state: State, rows: np.ndarray) -> None:
        """Start episodes that will not be counted in these rows, as a vector env would."""
        self.transitions.restart(state, rows)


class PlainOutcomes(Outcomes):
    """As the transitions have them, from the sources `truths`, each with its own stream."""

    def __init__(self, transitions: Transitions, truths: np.ndarray, streams: np.ndarray) -> None:
        super().__init__(transitions)
        self._truths = truths.copy()
        self._streams = streams

    def step(self, state: State, experiments: np.ndarray) -> None:
        state.experiment = experiments
        if self.transitions.step(state, state.steps, self._truths, self._streams, experiments) < 0:
            raise InputError("The policy chose an experiment that the model does not have.")

    def keep(self, rows: np.ndarray) -> None:
        self._truths = self._truths[rows]
        self._streams = self._streams[rows]

    def refill(self, state: State, rows: np.ndarray) -> None:
        super().refill(state, rows)
        prior = np.array(self.transitions.model.prior, ndmin=2)
        streams = self._streams[rows]
        self._truths[rows] = self.transitions.draw_sources(draw(prior, streams), streams)

    def reveal_gaps(self, state: State, actions: np.ndarray) -> np.ndarray:
        return self.transitions.reveal_gaps(state, self._truths, actions)


def rollout(
    problem: BaseProblem,
    policy: Policy,
    outcomes: Outcomes,
    action_streams: np.ndarray,
    meter: Meter | None = None,
    watch: Watch | None = None,
) -> Endings:
    """One episode for each of `action_streams`, which a randomised policy draws from."""
    count = len(action_streams)
    experiments = problem.model.shape[1]
    state = outcomes.transitions.start(count, policy.needs_counts)
    player = policy.player()
    rows = _Rows(state, action_streams)
    costs = np.array(problem.costs)
    may_be_masked = problem.restricted or (policy.declares and not problem.stops)
    for step in range(problem.horizon + 1):
        last = step == problem.horizon
        if watch:
            watch(state, rows.episodes, rows.spent)
        if last and not (problem.stops or policy.declares):
            rows.end(state, np.arange(count), np.full(count, NOTHING), outcomes)
            break
        actions = sample_actions(player(state), rows.streams)
        if problem.stops if last else may_be_masked:
            actions = unmasked(problem, state, actions)
        while len(gaps := outcomes.reveal_gaps(state, actions)):  # they choose again, at no cost
            if watch:
                watch(state, rows.episodes, rows.spent)
            again = unmasked(problem, state, sample_actions(player(state), rows.streams))
            actions = np.where(np.isin(np.arange(len(actions)), gaps), again, actions)
        if problem.stops or last:
            declaring = last | (actions >= experiments)
            if not rows.end(state, np.flatnonzero(declaring & rows.running), actions, outcomes):
                break
            if policy.markov and np.count_nonzero(rows.running) < _COMPACT_BELOW * len(actions):
                kept = rows.compact(outcomes)
                state = state.take(kept)
                actions = actions[kept]
                declaring = declaring[kept]
            actions = actions * ~declaring
            rows.spent += costs[actions]
        outcomes.step(state, actions)
        if policy.reads_batch and problem.stops:
            outcomes.refill(state, np.flatnonzero(declaring))
        if meter:
            meter.add(count)
    return rows.endings


class _Rows:
    """Which episode each row of the batch holds, and the endings so far."""

    def __init__(self, state: State, streams: np.ndarray) -> None:
        count = len(streams)
        self.streams = streams
        self.episodes = np.arange(count)
        self.spent = np.zeros(count)
        self.running = np.ones(count, dtype=bool)
        self.endings = Endings.blank(len(state.log_belief), count)

    def end(self, state: State, rows: np.ndarray, actions: np.ndarray, outcomes: Outcomes) -> bool:
        """Record that these rows have ended, and say whether any other goes on."""
        if len(rows):
            ended = self.episodes[rows]
            endings = self.endings
            self.running[rows] = False
            endings.log_belief[:, ended] = state.log_belief[:, rows]
            endings.actions[ended] = actions[rows]
            endings.steps[ended] = state.steps[rows]
            endings.spent[ended] = self.spent[rows]
            weights = outcomes.weights()
            if weights is not None:
                endings.weights[ended] = weights[rows]
        return bool(self.running.any())

    def compact(self, outcomes: Outcomes) -> np.ndarray:
        kept = np.flatnonzero(self.running)
        self.episodes = self.episodes[kept]
        self.spent = self.spent[kept]
        self.running = self.running[kept]
        self.streams = self.streams[kept]
        outcomes.keep(kept)
        return kept


def batch_size(problem: BaseProblem) -> int:
    """Small enough for the cache, and large enough to hide the Python between steps."""
    hypotheses, experiments, outcomes = problem.model.shape
    counts = (hypotheses + experiments) * outcomes * problem.model.fitted
    return max(256, min(12_500, 120_000 // (hypotheses + experiments + counts)))
