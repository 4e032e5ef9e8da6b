"""Where outcomes come from, and what they say: a known table, or a fitted model's urn.

To the Bayes step, an urn is a table in which each episode has an experiment of its own.
"""

import numpy as np

from aht_gym.engine.compiling import compiled, quick_log
from aht_gym.engine.dynamics import NOTHING, State, advance, evidence_table, sampling_table, update
from aht_gym.model import Model


class World:
    """A known table.

    Args:
        chances: [M, U, Y] to draw outcomes from, if not the model's. One more outcome stands for a
            reading that the model does not know: it takes its step, and says nothing.
    """

    def __init__(self, model: Model, chances: np.ndarray | None = None) -> None:
        self.model, self.replayed = model, chances is not None
        self.cuts = sampling_table(model.likelihoods if chances is None else chances)
        self._spare = self.cuts.shape[2] + 1 - model.shape[2]
        self.evidence = self._padded(evidence_table(model))

    def step(
        self,
        state: State,
        clock: np.ndarray,
        truth: np.ndarray,
        streams: np.ndarray,
        actions: np.ndarray,
        horizon: int,
    ) -> int:
        """`advance`, with `clock` for the steps. `state.outcome` becomes a fresh array."""
        outcome = np.empty(len(actions), np.int64)
        finished = advance(
            state.log_belief,
            clock,
            outcome,
            truth,
            streams,
            actions,
            self.cuts,
            self.evidence,
            horizon,
        )
        if finished >= 0:
            state.outcome = self._known(outcome)
        return finished

    def tell(self, state: State, experiments: np.ndarray, outcomes: np.ndarray) -> None:
        """Take in outcomes that came from elsewhere. NOTHING says nothing."""
        cells = experiments * (self.cuts.shape[2] + 1) + outcomes
        update(state.log_belief, 0, self.evidence, np.where(outcomes >= 0, cells, NOTHING))

    def _padded(self, evidence: np.ndarray) -> np.ndarray:
        if not self._spare:
            return evidence
        table = evidence.reshape(len(evidence), -1, self.model.shape[2])
        return np.pad(table, ((0, 0), (0, 0), (0, 1))).reshape(len(evidence), -1)

    def _known(self, outcome: np.ndarray) -> np.ndarray:
        return np.where(outcome < self.model.shape[2], outcome, NOTHING) if self._spare else outcome


class Urn(World):
    """A fitted model, whose chances lean toward what the episode has already seen."""

    def __init__(self, model: Model, chances: np.ndarray | None = None) -> None:
        super().__init__(model, chances)
        self._weights = np.array(model.urn)
        self._totals = self._weights.sum(axis=2)

    def predict(self, state: State, experiments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The chances [M, n, Y] of each episode's experiment, and their logarithms [M, n·Y]."""
        assert state.seen is not None and state.uses is not None
        return _predict(self._weights, self._totals, state.seen, state.uses, experiments)

    def step(
        self,
        state: State,
        clock: np.ndarray,
        truth: np.ndarray,
        streams: np.ndarray,
        actions: np.ndarray,
        horizon: int,
    ) -> int:
        experiments, own = np.where(clock < horizon, actions, 0), np.arange(len(actions))
        if experiments.min() < 0 or experiments.max() >= self.model.shape[1]:
            return -1
        chances, logs = self.predict(state, experiments)
        cuts = (
            self.cuts[truth, experiments][None]
            if self.replayed
            else sampling_table(chances[truth, own][None])
        )
        outcome = np.empty_like(own)
        finished = advance(
            state.log_belief,
            clock,
            outcome,
            0 * own,
            streams,
            own,
            cuts,
            self._padded(logs),
            horizon,
        )
        state.outcome = self._known(outcome)
        note(state, experiments, state.outcome)
        return finished

    def tell(self, state: State, experiments: np.ndarray, outcomes: np.ndarray) -> None:
        cells = np.arange(len(outcomes)) * self.model.shape[2] + outcomes
        logs = self.predict(state, experiments)[1]
        update(state.log_belief, 0, logs, np.where(outcomes >= 0, cells, NOTHING))
        note(state, experiments, outcomes)


def world_of(model: Model, chances: np.ndarray | None = None) -> World:
    return (World if model.urn is None else Urn)(model, chances)


def note(state: State, experiments: np.ndarray, outcomes: np.ndarray) -> None:
    """Put the outcomes into the episodes' urns."""
    assert state.seen is not None and state.uses is not None
    _note(state.seen, state.uses, experiments, outcomes)


@compiled
def _note(
    seen: np.ndarray, uses: np.ndarray, experiments: np.ndarray, outcomes: np.ndarray
) -> None:
    for e in range(len(outcomes)):
        if outcomes[e] >= 0:
            seen[e, experiments[e], outcomes[e]] += 1
            uses[e, experiments[e]] += 1


@compiled
def _predict(
    weights: np.ndarray,
    totals: np.ndarray,
    seen: np.ndarray,
    uses: np.ndarray,
    experiments: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    hypotheses, count, outcomes = len(weights), len(experiments), weights.shape[2]
    chances, logs = (
        np.empty((hypotheses, count, outcomes)),
        np.empty((hypotheses, count * outcomes)),
    )
    for e in range(count):
        u = np.uint64(experiments[e])
        for m in range(hypotheses):
            scale = 1 / (totals[m, u] + uses[e, u])
            for y in range(outcomes):
                chances[m, e, y] = (weights[m, u, y] + seen[e, u, y]) * scale
    source, out = chances.ravel(), logs.ravel()
    for k in range(len(out)):
        out[k] = quick_log(source[k] if source[k] > 0 else 1.0)
    return chances, logs
