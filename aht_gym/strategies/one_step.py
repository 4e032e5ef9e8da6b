"""Four measures of what one more reading would gain, and greedy rules on them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aht_gym._utils.compiling import compiled, inlined, quick_log
from aht_gym.core.beliefs import class_log_belief, leading, posterior
from aht_gym.core.models.model import Model
from aht_gym.core.policy import Policy, Strategy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import State
from aht_gym.strategies.cost_weights import CostWeights
from aht_gym.strategies.greedy import InformationGain
from aht_gym.strategies.paper import first_best
from aht_gym.strategies.stopping_rules import shadow_penalty

CLASS_INFORMATION, HYPOTHESIS_INFORMATION, EDGES_CUT, LOSS_SAVED = range(4)
_SUREST = 1e-6  # odds against the leading class: a surer belief ranks the experiments as this does
_NEGLIGIBLE = 1e-7  # times those odds: a hypothesis with less belief is passed over


class _Tables(NamedTuple):
    """A cell is an outcome and an experiment, the latter running fastest.

    Attributes:
        probabilities: [M, cells].
        entropies: [M, U].
        losses: [decisions, K]. It has no rows if every error costs 1.
    """

    probabilities: np.ndarray
    entropies: np.ndarray
    class_of: np.ndarray
    losses: np.ndarray


class _Prediction(NamedTuple):
    """Each class's belief [K], its joint probability with each cell [K, cells], and their sum."""

    classes: np.ndarray
    joint: np.ndarray
    mixture: np.ndarray


class OneStep:
    """Measures [n, 4, U], each as a share of what there is to gain.

    They are the mutual information with the class and with the hypothesis, EC²'s share of the
    edges cut, and the share of the Bayes loss that is saved. `losses` [K, decisions] are the
    latter's; by default every error costs 1.
    """

    def __init__(self, model: Model, losses: np.ndarray | None = None) -> None:
        model = model.mean
        self._model = model
        cells = np.ascontiguousarray(model.likelihoods.transpose(0, 2, 1)).reshape(
            model.shape[0], -1
        )
        entropies = -(model.likelihoods * model.log_likelihoods).sum(axis=2)
        table = (
            np.zeros((0, len(model.labels))) if losses is None else np.array(losses.T, order="C")
        )
        self._tables = _Tables(np.array(cells), entropies, np.array(model.class_of), table)

    def __call__(
        self, log_belief: np.ndarray, wanted: Sequence[int] = range(4), surest: float = _SUREST
    ) -> np.ndarray:
        """Odds against the leading class that are under `surest` are raised to it."""
        classes = class_log_belief(self._model, log_belief)
        leaders, levels = leading(classes)
        excess = np.maximum(levels + math.log(surest), 0)
        beliefs = posterior(log_belief - excess * (self._model.class_of[:, None] == leaders))
        return _measures(np.ascontiguousarray(beliefs.T), self._tables, np.isin(range(4), wanted))


class Greedy(Strategy):
    """The legal experiment with the most of one measure, for its cost."""

    def __init__(self, problem: BaseProblem, measure: int) -> None:
        super().__init__(problem)
        self._measure = measure
        self._one_step = OneStep(problem.model)
        self._weights = CostWeights(problem)

    def choose(self, state: State) -> np.ndarray:
        gains = self._one_step(state.log_belief, [self._measure])
        weights = self._weights(state)
        return first_best(np.where(weights > 0, gains[:, self._measure] * weights, -1.0))


def class_information(problem: BaseProblem) -> Policy:
    """With no classes, that is the information about the hypothesis."""
    if problem.model.has_classes:
        return Greedy(problem, CLASS_INFORMATION)
    return InformationGain(problem)


def edge_cutting(problem: BaseProblem) -> Policy:
    """EC², equivalence class edge cutting, of Golovin, Krause and Ray.

    Hypotheses of different classes are joined by an edge that weighs the product of their beliefs,
    and an outcome leaves of it the product of their likelihoods. It is meant for tests with little
    noise: a test that is pure noise also cuts edges.
    """
    return Greedy(problem, EDGES_CUT)


@compiled
def _measures(beliefs: np.ndarray, tables: _Tables, wanted: np.ndarray) -> np.ndarray:
    """`beliefs` is [n, M]."""
    cells = tables.probabilities.shape[1]
    experiments = tables.entropies.shape[1]
    count = tables.losses.shape[1]
    out = np.zeros((len(beliefs), 4, experiments))
    mixture = np.empty(cells)
    predicted = _Prediction(np.empty(count), np.empty((count, cells)), mixture)
    terms = np.empty(cells)
    logs = np.empty(cells)
    for e in range(len(beliefs)):
        error = _predict(beliefs[e], tables, predicted, out[e, HYPOTHESIS_INFORMATION])
        if wanted[CLASS_INFORMATION] or wanted[HYPOTHESIS_INFORMATION]:
            for c in range(cells):
                logs[c] = -mixture[c] * quick_log(max(mixture[c], 1e-300))
            _add_outcomes(logs, 1.0, out[e, HYPOTHESIS_INFORMATION])
        if wanted[CLASS_INFORMATION]:
            _class_information(predicted, terms)
            _add_outcomes(terms, 1 / error, out[e, CLASS_INFORMATION])
        if wanted[EDGES_CUT]:
            scale = _edges_cut(predicted, terms, logs)
            _add_outcomes(terms, scale, out[e, EDGES_CUT])
        if wanted[LOSS_SAVED]:
            scale = _loss_saved(predicted, tables.losses, terms, logs)
            _add_outcomes(terms, scale, out[e, LOSS_SAVED])
    return np.maximum(out, 0.0)


@inlined
def _predict(belief: np.ndarray, tables: _Tables, out: _Prediction, entropy: np.ndarray) -> float:
    """Fill in `out`, and minus the outcome's entropy given the hypothesis. Returns the posterior
    error probability.
    """
    classes, joint, mixture = out
    classes[:] = 0.0
    mixture[:] = 0.0
    for m in range(len(belief)):
        classes[tables.class_of[m]] += belief[m]
    error = max(classes.sum() - classes.max(), _SUREST / 2)
    classes[:] = 0.0
    for m in range(len(belief)):
        weight = belief[m]
        k = tables.class_of[m]
        if weight > _NEGLIGIBLE * error:
            row = joint[k]
            source = tables.probabilities[m]
            carried = classes[k] > 0
            for c in range(len(mixture)):
                row[c] = (row[c] if carried else 0.0) + weight * source[c]
                mixture[c] += weight * source[c]
            for u in range(len(entropy)):
                entropy[u] -= weight * tables.entropies[m, u]
            classes[k] += weight
    return error


@inlined
def _add_outcomes(terms: np.ndarray, scale: float, out: np.ndarray) -> None:
    for first in range(0, len(terms), len(out)):
        row = terms[first:]
        for u in range(len(out)):
            out[u] += scale * row[u]


@inlined
def _class_information(predicted: _Prediction, terms: np.ndarray) -> None:
    classes, joint, mixture = predicted
    terms[:] = 0.0
    total = classes.sum()
    for k in range(len(classes)):
        row = joint[k]
        share = classes[k] / total
        for c in range(len(terms) if share > 0 else 0):
            terms[c] += row[c] * quick_log((row[c] + 1e-280) / (share * mixture[c] + 1e-280))


@inlined
def _edges_cut(predicted: _Prediction, terms: np.ndarray, before: np.ndarray) -> float:
    """Fill `terms` with each cell's probability times the weight cut. Returns 1 over the whole."""
    classes, joint, mixture = predicted
    terms[:] = 0.0
    before[:] = 0.0
    weight = 0.0
    so_far = 0.0
    for k in range(len(classes)):
        for c in range(len(terms) if classes[k] > 0 else 0):
            terms[c] += joint[k, c] * before[c]
            before[c] += joint[k, c]
        weight = weight + classes[k] * so_far
        so_far = so_far + classes[k]
    for c in range(len(terms)):
        terms[c] = mixture[c] * (weight - terms[c])
    return 1 / max(weight, 1e-300)


@inlined
def _loss_saved(
    predicted: _Prediction, losses: np.ndarray, terms: np.ndarray, own: np.ndarray
) -> float:
    """Fill `terms` with what each cell saves by a new decision. Returns 1 over the loss now."""
    classes, joint, _ = predicted
    terms[:] = 0.0
    if len(losses) == 0:
        leader = np.argmax(classes)
        for k in range(len(classes)):
            for c in range(len(terms) if classes[k] > 0 else 0):
                terms[c] = max(terms[c], joint[k, c] - joint[leader, c])
        return 1 / max(classes.sum() - classes[leader], _SUREST / 2)
    now = (losses * classes).sum(axis=1)
    best = np.argmin(now)
    for d in range(len(losses)):
        own[:] = 0.0
        for k in range(len(classes)):
            saving = losses[best, k] - losses[d, k]
            for c in range(len(terms) if classes[k] > 0 and saving != 0 else 0):
                own[c] += saving * joint[k, c]
        for c in range(len(terms)):
            terms[c] = max(terms[c], own[c])
    return 1 / max(now[best], 1e-300)


def stopping_losses(problem: BaseProblem) -> np.ndarray:
    """[K, decisions]: what a look-ahead charges a decision. At a fixed horizon, 1 an error."""
    if isinstance(problem, SequentialProblem):
        return problem.losses * (1 if problem.max_error is None else shadow_penalty(problem))
    return 1 - np.eye(len(problem.model.labels))


def bayes_loss(model: Model, losses: np.ndarray, log_belief: np.ndarray) -> np.ndarray:
    """[n]: the least expected loss of a decision now."""
    return (losses.T @ posterior(class_log_belief(model, log_belief))).min(axis=0)
