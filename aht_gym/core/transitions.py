"""The transition model: which experiments are legal, what they give, and what state follows."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from aht_gym._utils.compiling import compiled, quick_log
from aht_gym.core.bayes import advance, evidence_table, sampling_table, update
from aht_gym.core.beliefs import class_log_belief
from aht_gym.core.models.model import INFINITE, RULED_OUT
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import BUDGET_SLACK
from aht_gym.core.state import NOTHING, State
from aht_gym.core.streams import uniforms

_TABLE_CELLS = 2**16  # of a fitted model's probabilities, that a step holds at once


class Transitions:
    """A known table of likelihoods.

    An outcome that no remaining hypothesis allows can only come from elsewhere than the model. It
    takes its step and is counted, but gives no evidence.

    Args:
        replayed: [M, U, Y] to draw outcomes from, if not the model's; or [T, M, U, Y], of which
            each episode draws one. One more outcome stands for a reading that the model does not
            know: it takes its step, and gives no evidence.

    Attributes:
        memoryless: The belief and the time are the whole state.
        source_rows: [T·M, U, Y], the probabilities that outcomes are drawn with.
    """

    def __init__(self, problem: BaseProblem, replayed: np.ndarray | None = None) -> None:
        model = problem.model
        self.model = model
        self.horizon = problem.horizon
        self.replayed = replayed is not None
        self.memoryless = not (problem.restricted or model.fitted)
        tables = model.likelihoods if replayed is None else replayed
        self.source_rows = tables.reshape(-1, *tables.shape[-2:])
        self.cumulative = sampling_table(self.source_rows)
        self._has_zeros = model.has_zeros
        self._has_unknown = self.cumulative.shape[2] == model.shape[2]
        self.evidence = self._padded(evidence_table(model))
        self.log_prior = np.log(model.prior)[:, None]
        self._costs = np.array(problem.costs)
        self._limited = model.max_uses is not None
        self._limits = np.array(model.use_limits)
        self._budget = (problem.budget or 0.0) * BUDGET_SLACK

    def start(self, count: int, counts: bool = False) -> State:
        """`counts` asks for the outcomes to be counted, even where nothing here needs that."""
        shape = self.model.shape
        room = np.empty(shape[0] * count + 8)
        first = -room.ctypes.data % 64 // 8  # vectors load faster from the start of a cache line
        state = State.at(room[first : first - 8].reshape(shape[0], count), 0)
        state.log_belief[:] = self.log_prior
        if counts or self._limited:
            state.uses = np.zeros((count, shape[1]), np.int32)
        if counts:
            state.seen = np.zeros((count, *shape[1:]), np.int32)
        if self._budget:
            state.spent = np.zeros(count)
        return state

    def restart(self, state: State, which: np.ndarray) -> None:
        columns = slice(None) if len(which) == len(state.steps) else which  # a slice is quicker
        state.log_belief[:, columns] = self.log_prior
        state.steps[which] = 0
        state.outcome = state.outcome.copy()  # the old array was handed out
        state.outcome[which] = NOTHING
        self.clear_counts(state, which)

    def clear_counts(self, state: State, which: np.ndarray) -> None:
        for counts in (state.uses, state.seen, state.spent):
            if counts is not None:
                counts[which] = 0

    def draw_sources(self, truths: np.ndarray, streams: np.ndarray) -> np.ndarray:
        """What `step` draws outcomes from: for the table t and the hypothesis i, row t·M + i."""
        hypotheses = self.model.shape[0]
        tables = len(self.source_rows) // hypotheses
        if tables == 1:
            return truths
        return (uniforms(streams) * tables).astype(np.int64) * hypotheses + truths

    def reveal_gaps(self, state: State, sources: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The episodes that have asked for a test which their source lacks. It is then used up."""
        return np.zeros(0, np.intp)

    def legal(self, state: State) -> np.ndarray | None:
        """[n, U]: the experiments that limits and the budget leave. None if that is always all."""
        legal = None
        if self._limited and state.uses is not None:
            legal = state.uses < self._limits
        if self._budget and state.spent is not None:
            affordable = self._costs <= (self._budget - state.spent)[:, None]
            legal = affordable if legal is None else legal & affordable
        return legal

    def allows(self, state: State, actions: np.ndarray) -> np.ndarray:
        """[n]: `legal` at one action for each episode. One that is no experiment is allowed."""
        return self.next_legal(state, actions) == actions

    def next_legal(self, state: State, actions: np.ndarray, dearest: float = np.inf) -> np.ndarray:
        """[n]: the first legal experiment from each action on, or U. Other actions are kept.

        Under limits or a budget, one that costs more than `dearest` is passed over too.
        """
        found = actions.copy()
        uses = state.uses if self._limited else None
        spent = state.spent if self._budget else None
        if uses is not None or spent is not None:
            _skip_illegal(uses, self._limits, spent, self._budget, self._costs, dearest, found)
        return found

    def probabilities(self, state: State, experiments: np.ndarray) -> np.ndarray:
        """[M, n, Y]: each outcome's probability in each episode's experiment, by hypothesis."""
        return self.model.likelihoods.take(experiments, axis=1)

    def own_tables(
        self, state: State, experiments: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """`probabilities` for a few episodes at a time, as a table with an experiment for each.

        Yields which episodes, the table, and each one's experiment in it, or `NOTHING` as given.
        """
        hypotheses, _, outcomes = self.model.shape
        block = max(_TABLE_CELLS // (hypotheses * outcomes), 1)
        for first in range(0, len(experiments), block):
            part = slice(first, first + block)
            chosen = experiments[part]
            own = np.arange(len(chosen))
            episodes = state if block >= len(experiments) else state.take(first + own)
            table = self.probabilities(episodes, np.maximum(chosen, 0))
            yield part, table, np.where(chosen == NOTHING, NOTHING, own)

    def logarithms(self, probabilities: np.ndarray) -> np.ndarray:
        """[M, n·Y], from [M, n, Y]. With no zeros, an outcome that never occurs has 0."""
        return _logarithms(probabilities, RULED_OUT if self._has_zeros else 0.0)

    def class_probabilities(self, state: State, experiments: np.ndarray) -> np.ndarray:
        """[K, n, Y]: the same by class, mixing its hypotheses by their posterior within it."""
        probabilities = self.probabilities(state, experiments)
        if not self.model.has_classes:
            return probabilities
        owners = self.model.class_of
        classes = class_log_belief(self.model, state.log_belief)
        return _mix_within_classes(probabilities, state.log_belief, classes, np.array(owners))

    def step(
        self,
        state: State,
        clock: np.ndarray,
        truth: np.ndarray,
        streams: np.ndarray,
        experiments: np.ndarray,
    ) -> int:
        """Do an experiment in each episode whose `clock` is short of the horizon, in place.

        `state.outcome` becomes a fresh array. Returns how many clocks now stand at the horizon, or
        −1, with nothing changed, if an experiment is out of range.
        """
        outcome = np.empty(len(experiments), np.int64)
        before = state.log_belief.copy() if self._has_zeros and self.replayed else None
        finished = advance(
            state.log_belief,
            clock,
            outcome,
            truth,
            streams,
            experiments,
            self.cumulative,
            self.evidence,
            self.horizon,
        )
        if finished >= 0:
            if before is not None:
                self._undo_impossible(state, before)
            self._record(state, experiments, outcome)
        return finished

    def _undo_impossible(self, state: State, before: np.ndarray) -> None:
        """Where an outcome ruled out everything, go back to `before`."""
        lost = state.log_belief.max(axis=0) < -INFINITE
        state.log_belief[:, lost] = before[:, lost]

    def believed(self, state: State, seen: np.ndarray) -> np.ndarray:
        """The counts [n, U, Y] without the impossible readings, which the belief left out."""
        if not self._has_zeros:
            return seen
        likeliest = state.log_belief.argmax(axis=0)  # it allows every reading that was believed
        return seen * (self.model.likelihoods[likeliest] > 0)

    def contradicts(
        self, state: State, experiments: np.ndarray, outcomes: np.ndarray
    ) -> np.ndarray:
        """[n]: whether no hypothesis that remains allows the outcome."""
        allows = self.model.likelihoods[:, experiments, outcomes] > 0
        return (outcomes != NOTHING) & ~(allows & (state.log_belief > -INFINITE)).any(axis=0)

    def update(self, state: State, experiments: np.ndarray, outcomes: np.ndarray) -> None:
        """Take a step whose outcomes came from elsewhere. `NOTHING` gives no evidence."""
        believed = outcomes
        if self._has_zeros:
            believed = np.where(self.contradicts(state, experiments, outcomes), NOTHING, outcomes)
        self._apply_bayes(state, experiments, believed)
        self.count(state, experiments, outcomes)

    def count(self, state: State, experiments: np.ndarray, outcomes: np.ndarray) -> None:
        """All of `update` but for the belief."""
        self._record(
            state, experiments, np.where(outcomes < 0, self.model.shape[2], outcomes), True
        )
        state.experiment = experiments
        state.steps += 1

    def _apply_bayes(self, state: State, experiments: np.ndarray, outcomes: np.ndarray) -> None:
        cells = experiments * (self.cumulative.shape[2] + 1) + outcomes
        update(state.log_belief, 0, self.evidence, np.where(outcomes >= 0, cells, NOTHING))

    def _record(
        self, state: State, experiments: np.ndarray, outcomes: np.ndarray, unknown: bool = False
    ) -> None:
        """An outcome is `NOTHING` where no reading was taken, and Y for an unknown reading."""
        if state.uses is not None or state.spent is not None:
            _count(experiments, outcomes, self._costs, state.uses, state.seen, state.spent)
        if unknown or self._has_unknown:
            outcomes = np.where(outcomes < self.model.shape[2], outcomes, NOTHING)
        state.outcome = outcomes

    def _padded(self, evidence: np.ndarray) -> np.ndarray:
        if not self._has_unknown:
            return evidence
        table = evidence.reshape(len(evidence), -1, self.model.shape[2])
        return np.pad(table, ((0, 0), (0, 0), (0, 1))).reshape(len(evidence), -1)


class PosteriorPredictive(Transitions):
    """A fitted model, whose probabilities lean toward what the episode has already seen.

    To the Bayes step it is a table in which each episode has an experiment of its own.
    """

    def __init__(self, problem: BaseProblem, replayed: np.ndarray | None = None) -> None:
        super().__init__(problem, replayed)
        self._concentration = np.array(self.model.concentration)
        self._totals = self._concentration.sum(axis=2)

    def start(self, count: int, counts: bool = False) -> State:
        return super().start(count, counts=True)

    def probabilities(self, state: State, experiments: np.ndarray) -> np.ndarray:
        assert state.seen is not None
        return _predictive(self._concentration, self._totals, state.seen, experiments)

    def step(
        self,
        state: State,
        clock: np.ndarray,
        truth: np.ndarray,
        streams: np.ndarray,
        experiments: np.ndarray,
    ) -> int:
        experiments = np.where(clock < self.horizon, experiments, 0)
        if experiments.min() < 0 or experiments.max() >= self.model.shape[1]:
            return -1
        outcome = np.empty(len(clock), np.int64)
        before = state.log_belief.copy() if self._has_zeros and self.replayed else None
        finished = 0
        for part, table, own in self.own_tables(state, experiments):
            if self.replayed:
                cumulative = self.cumulative[truth[part], experiments[part]][None]
            else:
                cumulative = sampling_table(table[truth[part], own][None])
            log_belief = state.log_belief[:, part].copy()
            episodes = (log_belief, clock[part], outcome[part], 0 * own, streams[part], own)
            evidence = self._padded(self.logarithms(table))
            finished += advance(*episodes, cumulative, evidence, self.horizon)
            state.log_belief[:, part] = log_belief
        if before is not None:
            self._undo_impossible(state, before)
        self._record(state, experiments, outcome)
        return finished

    def _apply_bayes(self, state: State, experiments: np.ndarray, outcomes: np.ndarray) -> None:
        cells = np.arange(len(outcomes)) * self.model.shape[2] + outcomes
        evidence = self.logarithms(self.probabilities(state, experiments))
        update(state.log_belief, 0, evidence, np.where(outcomes >= 0, cells, NOTHING))


def make_transitions(problem: BaseProblem, replayed: np.ndarray | None = None) -> Transitions:
    return (PosteriorPredictive if problem.model.fitted else Transitions)(problem, replayed)


@lru_cache(maxsize=32)
def transitions_of(problem: BaseProblem) -> Transitions:
    """The model's own transitions. They hold no state, so all callers share them."""
    return make_transitions(problem)


@compiled
def _logarithms(probabilities: np.ndarray, of_zero: float) -> np.ndarray:
    source = probabilities.ravel()
    logs = np.empty(probabilities.size)
    for k in range(len(logs)):
        logs[k] = quick_log(source[k]) if source[k] > 0 else of_zero
    return logs.reshape((len(probabilities), -1))


@compiled
def _predictive(
    concentration: np.ndarray, totals: np.ndarray, seen: np.ndarray, experiments: np.ndarray
) -> np.ndarray:
    hypotheses = len(concentration)
    count = len(experiments)
    outcomes = concentration.shape[2]
    probabilities = np.empty((hypotheses, count, outcomes))
    for e in range(count):
        u = np.uint64(experiments[e])
        for m in range(hypotheses):
            readings = 0
            for y in range(outcomes):
                own = seen[e, u, y] * (concentration[m, u, y] > 0)  # a zero stays a zero
                probabilities[m, e, y] = concentration[m, u, y] + own
                readings += own
            scale = 1 / (totals[m, u] + readings)
            for y in range(outcomes):
                probabilities[m, e, y] *= scale
    return probabilities


@compiled
def _mix_within_classes(
    probabilities: np.ndarray, log_belief: np.ndarray, classes: np.ndarray, class_of: np.ndarray
) -> np.ndarray:
    hypotheses, count, outcomes = probabilities.shape
    mixed = np.zeros((len(classes), count, outcomes))
    for m in range(hypotheses):
        k = class_of[m]
        for e in range(count):
            share = np.exp(log_belief[m, e] - classes[k, e])
            for y in range(outcomes):
                mixed[k, e, y] += share * probabilities[m, e, y]
    return mixed


@compiled
def _count(
    experiments: np.ndarray,
    outcomes: np.ndarray,
    costs: np.ndarray,
    uses: np.ndarray | None,
    seen: np.ndarray | None,
    spent: np.ndarray | None,
) -> None:
    for e in range(len(outcomes)):
        if outcomes[e] < 0:
            continue
        if uses is not None:
            uses[e, experiments[e]] += 1
        if seen is not None and outcomes[e] < seen.shape[2]:
            seen[e, experiments[e], outcomes[e]] += 1
        if spent is not None:
            spent[e] += costs[experiments[e]]


@compiled
def _skip_illegal(
    uses: np.ndarray | None,
    limits: np.ndarray,
    spent: np.ndarray | None,
    budget: float,
    costs: np.ndarray,
    dearest: float,
    actions: np.ndarray,
) -> None:
    for e in range(len(actions)):
        u = actions[e]
        while 0 <= u < len(costs):
            used_up = uses is not None and uses[e, u] >= limits[u]
            too_dear = spent is not None and costs[u] > budget - spent[e]
            if not (used_up or too_dear or costs[u] > dearest):
                break
            u += 1
        actions[e] = u
