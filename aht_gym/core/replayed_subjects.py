"""Transitions whose outcomes are the readings of real subjects."""

from typing import NamedTuple

import numpy as np

from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import NOTHING, State
from aht_gym.core.streams import uniforms
from aht_gym.core.transitions import Transitions, transitions_of


class SubjectRows(NamedTuple):
    """Subjects, in a model's own terms.

    Attributes:
        outcomes: [n, U]. It is −1 for a missing reading, and Y for one that the model does not
            know.
        classes, weights: [n], each one's true class, and how many subjects it stands for.
        groups: [n], if some rows are not independent of one another.
    """

    outcomes: np.ndarray
    classes: np.ndarray
    weights: np.ndarray
    groups: np.ndarray | None = None


class ReplayedSubjects(Transitions):
    """An episode's source is one subject.

    Which tests were ordered often gives the label away. So a gap shows only once it is asked for.
    """

    def __init__(self, problem: BaseProblem, subjects: SubjectRows) -> None:
        super().__init__(problem)
        self.replayed = True
        self.subjects = subjects
        self._own = transitions_of(problem)
        self._order = np.argsort(subjects.classes, kind="stable")
        totals = np.bincount(subjects.classes, subjects.weights)
        self._cumulative = (subjects.weights / totals[subjects.classes])[self._order].cumsum()

    def start(self, count: int, counts: bool = False) -> State:
        return self._own.start(count, counts)

    def draw_sources(self, truths: np.ndarray, streams: np.ndarray) -> np.ndarray:
        """A subject of each truth's class. Their cumulative weights rise by 1 a class."""
        points = self.model.class_of[truths] + np.minimum(uniforms(streams) + 1e-9, 1 - 1e-9)
        return self._order[np.searchsorted(self._cumulative, points)]

    def reveal_gaps(self, state: State, sources: np.ndarray, actions: np.ndarray) -> np.ndarray:
        assert state.uses is not None
        asks = (actions >= 0) & (actions < self.model.shape[1]) & (state.steps < self.horizon)
        rows = np.flatnonzero(asks & self.allows(state, actions))
        rows = rows[self.subjects.outcomes[sources[rows], actions[rows]] == NOTHING]
        state.uses[rows, actions[rows]] = 1
        return rows

    def step(
        self,
        state: State,
        clock: np.ndarray,
        truth: np.ndarray,
        streams: np.ndarray,
        experiments: np.ndarray,
    ) -> int:
        reading = clock < self.horizon
        rows = np.flatnonzero(clock < self.horizon)
        part = state.take(rows)
        asked = experiments[rows]
        if len(rows) and not 0 <= asked.min() <= asked.max() < self.model.shape[1]:
            return -1
        seen = self.subjects.outcomes[truth[rows], asked].astype(np.int64)
        seen[(seen == self.model.shape[2]) | ~self.allows(part, asked)] = NOTHING
        self._own.update(part, asked, seen)
        state.log_belief[:, rows] = part.log_belief
        state.outcome = np.full(len(clock), NOTHING)
        for name in ("outcome", "uses", "seen", "spent"):
            array = getattr(state, name)
            if array is not None:
                array[rows] = getattr(part, name)
        clock += reading
        return int((clock == self.horizon).sum())
