"""A policy that is the same for any order, and any number, of hypotheses and experiments.

The leader is the target, or in P2 the likeliest hypothesis. Each alternative gets a weight from
its belief. Each experiment is scored by a blend of four measures of its likelihood rows:

1. `pairwise`: the weighted mean of the leader's tilted divergence from each alternative;
2. `mixture`: the leader's tilted divergence from the alternatives' mixture;
3. `behind`: the weighted mean of each alternative's divergence from the mixture of all;
4. `ahead`: the leader's divergence from that, for each unit of posterior error probability.

A linear controller reads the time left and the lead, and sets the blend, the tilt, how sharply the
weights follow the belief, and how much posterior error probability the mixture of all holds.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aht_agents.policies.learned import LearnedPolicy
from aht_gym._utils.compiling import (
    compiled,
    inlined,
    quick_exp,
    quick_log,
    single_exp,
    single_log,
)
from aht_gym.core.models.model import INFINITE
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import State
from aht_gym.strategies.cost_weights import CostWeights, weighted
from aht_gym.strategies.divergences import planning_divergences
from aht_gym.strategies.game import planning_game
from aht_gym.strategies.paper import first_best_of

INPUTS = 6
CONTROLS = 8
FEATURES = 3
_SHARPNESS, _TILT, _ODDS_SLOPE, _ODDS_SHIFT, _PAIRWISE, _MIXTURE, _BEHIND, _AHEAD = range(CONTROLS)
_TILTS = np.linspace(0.03, 0.97, 24)
_NEGLIGIBLE = 1e-4  # an alternative with less of the weight is passed over
_SAME_BELIEF = 1e-5  # in nats; above the rounding of a float32 observation


class _Settings(NamedTuple):
    """`spread` is about the final confidence's standard deviation. `target` is −1 for none."""

    controller: np.ndarray
    biases: np.ndarray
    cutoff: float
    spread: float
    target: int
    horizon: int


class _Tables(NamedTuple):
    """In float32, with a cell for each outcome and experiment, the latter running fastest.

    Attributes:
        probabilities, logs: [M, cells].
        entropies: [M, U].
        powers: [tilts, M, cells], the probabilities to the power of each tilt.
    """

    probabilities: np.ndarray
    logs: np.ndarray
    entropies: np.ndarray
    powers: np.ndarray


class Controller(LearnedPolicy):
    """In the sequential problem the time left is held at a half.

    The `arrays`, by their keys in a stored run:
        controller: [CONTROLS, INPUTS], the linear controller's matrix.
        favours: [M], a bias for each alternative, in the softmax that weights them.
        traits: [FEATURES], the coefficients of a further bias, linear in an alternative's features.
        bar: The confidence that the policy expects to need at the end.
    """

    observation = "belief"
    file_format = 2

    def __init__(self, problem: BaseProblem, arrays: dict[str, np.ndarray]) -> None:
        super().__init__(problem, arrays)
        self._cost_weights = CostWeights(problem)
        self._tables, features, spread = _precomputed(problem)
        coefficients = arrays["traits"].reshape(FEATURES)
        cutoff = float(arrays["bar"])
        self._settings = _Settings(
            controller=arrays["controller"].astype(np.float64).reshape(CONTROLS, INPUTS),
            biases=features @ coefficients + arrays["favours"].reshape(len(features)),
            cutoff=cutoff,
            spread=math.sqrt(2 * max(cutoff, 1)) if problem.stops else spread,
            target=-1 if problem.target is None else problem.target,
            horizon=problem.horizon,
        )

    def choose(self, state: State) -> np.ndarray:
        steps = state.steps
        if self.problem.stops:
            steps = np.full_like(steps, self.problem.horizon // 2)
        return _choose(
            state.log_belief, steps, self._cost_weights(state), self._settings, self._tables
        )


def blank_arrays(problem: BaseProblem) -> dict[str, np.ndarray]:
    """Untrained: every number is 0, which blends the measures evenly."""
    sizes = {
        "controller": (CONTROLS, INPUTS),
        "traits": (FEATURES,),
        "favours": problem.model.shape[:1],
        "bar": (),
    }
    return {name: np.zeros(size) for name, size in sizes.items()}


@lru_cache(maxsize=64)
def _precomputed(problem: BaseProblem) -> tuple[_Tables, np.ndarray, float]:
    """The kernel's tables; each alternative's features [M, FEATURES]; and about the spread of ΔC.

    The features are how far its mean evidence under α* exceeds D*, the logarithm of its greatest
    divergence over D*, and the logarithm of its weight in β*. In P2 they are 0.
    """
    model = problem.model.mean
    leader = problem.declarable[0]
    logs = model.log_likelihoods.transpose(0, 2, 1).reshape(model.shape[0], -1)
    probabilities = np.maximum(model.likelihoods.transpose(0, 2, 1).reshape(logs.shape), 1e-30)
    entropies = -(model.likelihoods * model.log_likelihoods).sum(axis=2)
    logs = np.where(logs > -INFINITE, logs, np.log(probabilities))
    tables = _Tables(
        probabilities=np.array(probabilities, np.float32, order="C"),
        logs=np.array(logs, np.float32, order="C"),
        entropies=np.array(entropies, np.float32, order="C"),
        powers=np.array(probabilities ** _TILTS[:, None, None], np.float32, order="C"),
    )
    game = planning_game(model, leader)
    gains = planning_divergences(model, leader)
    spread = math.sqrt(2 * problem.horizon * game.value) + 0.1
    features = np.zeros((len(gains), FEATURES))
    if not problem.symmetric:
        slack = (gains @ game.alpha - game.value) * problem.horizon / spread
        reach = np.log(np.maximum(gains.max(axis=1), game.value) / game.value)
        share = np.log(game.beta * np.count_nonzero(game.beta) + 0.05)
        features = np.column_stack([slack.clip(0, 6), reach, share])
    return tables, features, spread


@inlined
def _squashed(x: float) -> float:
    return x / math.sqrt(1 + x * x)


@inlined
def _mix(
    table: np.ndarray, rows: np.ndarray, shares: np.ndarray, count: int, out: np.ndarray
) -> None:
    """The sum of so many `rows`, by their `shares`. It takes four at a time; spare shares are 0."""
    for c in range(len(out)):
        out[c] = 0.0
    for j in range(0, count, 4):
        p = rows[j]
        q = rows[j + 1]
        r = rows[j + 2]
        s = rows[j + 3]
        w = shares[j]
        x = shares[j + 1]
        y = shares[j + 2]
        z = shares[j + 3]
        for c in range(len(out)):
            out[c] += (w * table[p, c] + x * table[q, c]) + (y * table[r, c] + z * table[s, c])


@compiled
def _confirm(
    mixed: np.ndarray,
    powered: np.ndarray,
    rest: np.ndarray,
    tilt: np.float32,
    pairwise: np.float32,
    mixture: np.float32,
    terms: np.ndarray,
) -> None:
    """Set each cell's part in the first two measures."""
    for c in range(len(terms)):
        terms[c] = tilt * single_log(mixed[c])
    for c in range(len(terms)):
        terms[c] = -rest[c] * (pairwise * powered[c] + mixture * single_exp(terms[c]))


@compiled
def _find(
    mixed: np.ndarray,
    probabilities: np.ndarray,
    logs: np.ndarray,
    error_probability: np.float32,
    ahead: np.float32,
    behind: np.float32,
    terms: np.ndarray,
) -> None:
    """Add each cell's part in the last two."""
    for c in range(len(terms)):
        log_all = single_log(probabilities[c] + error_probability * (mixed[c] - probabilities[c]))
        terms[c] += ahead * probabilities[c] * (logs[c] - log_all) - behind * mixed[c] * log_all


@compiled
def _choose(
    log_belief: np.ndarray,
    steps: np.ndarray,
    cost_weights: np.ndarray,
    settings: _Settings,
    tables: _Tables,
) -> np.ndarray:
    hypotheses, count = log_belief.shape
    cells = tables.logs.shape[1]
    experiments = tables.entropies.shape[1]
    tilts = len(tables.powers)
    picks = np.empty(count, np.int64)
    weights = np.empty(hypotheses)
    scores = np.empty(experiments)
    mixed = np.empty(cells, np.float32)
    powered = np.empty(cells, np.float32)
    entropy = np.empty(experiments, np.float32)
    terms = np.empty(cells, np.float32)
    rows = np.zeros(hypotheses + 3, np.uint64)
    shares = np.empty(hypotheses + 3, np.float32)
    inputs = np.ones(INPUTS)
    controls = np.empty(CONTROLS)
    single = np.float32
    for e in range(count):
        leader, odds, top = _find_leader(log_belief, e, settings.target, weights)
        time = _set_controls(settings, steps[e], odds, inputs, controls)
        kept = _weigh_alternatives(weights, top, controls, time, settings.biases, rows, shares)
        k = int(min(max(0.4 + 0.3 * controls[_TILT], 0.0), 0.999) * tilts)
        _mix(tables.probabilities, rows, shares, kept, mixed)
        _mix(tables.powers[k], rows, shares, kept, powered)
        _mix(tables.entropies, rows, shares, kept, entropy)
        tilt = _TILTS[k]
        pairwise, mixture, behind, ahead, error = _blend(controls, odds, tilt, settings.target < 0)
        rest = tables.powers[tilts - 1 - k, leader]
        _confirm(mixed, powered, rest, single(tilt), single(pairwise), single(mixture), terms)
        own = tables.probabilities[leader]
        logs = tables.logs[leader]
        _find(mixed, own, logs, single(error), single(ahead), single(behind), terms)
        for u in range(experiments):
            scores[u] = pairwise + mixture - behind * entropy[u]
        for y in range(cells // experiments):
            for u in range(experiments):
                scores[u] += terms[np.uint64(y * experiments + u)]
        for u in range(experiments):
            scores[u] = weighted(scores[u], cost_weights[min(e, len(cost_weights) - 1), u])
        picks[e] = first_best_of(scores)
    return picks


@inlined
def _find_leader(
    log_belief: np.ndarray, e: int, target: int, weights: np.ndarray
) -> tuple[int, float, float]:
    """The leader, its log-odds, and the greatest log-belief of the others, which fill `weights`."""
    leader = max(target, 0)
    for m in range(len(weights)):
        weights[m] = log_belief[m, e]
        leader = m if target < 0 and weights[m] > weights[leader] + _SAME_BELIEF else leader
    level = weights[leader]
    top = -np.inf
    total = 0.0
    weights[leader] = -1e300
    for m in range(len(weights)):
        top = max(top, weights[m])
    for m in range(len(weights)):
        total += quick_exp(weights[m] - top)
    return leader, level - top - quick_log(total), top


@inlined
def _set_controls(
    settings: _Settings, step: int, odds: float, inputs: np.ndarray, controls: np.ndarray
) -> float:
    """Apply the linear controller to inputs of about unit size. Returns the share of time left."""
    left = max(settings.horizon - step, 1)
    time = left / settings.horizon
    margin = odds - settings.cutoff * (1 - time)  # over a straight run to the cutoff
    lead = 2 * _squashed(margin / (2 * settings.spread * math.sqrt(time)))
    inputs[1] = 2 * time - 1
    inputs[2] = lead
    inputs[3] = lead * (2 * time - 1)
    inputs[4] = 2 / math.sqrt(left)
    inputs[5] = _squashed(odds / 3) if settings.target < 0 else lead * lead - 1
    for k in range(CONTROLS):
        value = 0.0
        for j in range(INPUTS):
            value += settings.controller[k, j] * inputs[j]
        controls[k] = value
    return time


@inlined
def _weigh_alternatives(
    weights: np.ndarray,
    top: float,
    controls: np.ndarray,
    time: float,
    biases: np.ndarray,
    rows: np.ndarray,
    shares: np.ndarray,
) -> int:
    """A softmax of the log-beliefs. It lists those that matter, and returns how many."""
    sharpness = 0.7 * quick_exp(min(controls[_SHARPNESS], 4.0))
    peak = -np.inf
    total = 0.0
    for m in range(len(weights)):
        weights[m] = sharpness * (weights[m] - top) + 2 * time * biases[m]
        peak = max(peak, weights[m])
    for m in range(len(weights)):
        weights[m] = quick_exp(weights[m] - peak)
    kept = 0
    for m in range(len(weights)):
        rows[kept] = m
        shares[kept] = weights[m]
        kept += weights[m] > _NEGLIGIBLE
        total += weights[m] * (weights[m] > _NEGLIGIBLE)
    for j in range(kept + 3):
        shares[j] = shares[j] / total if j < kept else 0.0
    return kept


@inlined
def _blend(
    controls: np.ndarray, odds: float, tilt: float, symmetric: bool
) -> tuple[float, float, float, float, float]:
    """The weights of the four measures, and the alternatives' share in the mixture of all.

    The constants are the untrained blend: the first two measures confirm a leader that is likely,
    and in P2 the last two look for one.
    """
    shift = controls[_ODDS_SHIFT]
    posterior = 1 / (1 + quick_exp(min(-odds, 50.0)))
    softened = odds * (1 + 0.5 * controls[_ODDS_SLOPE]) + shift if symmetric else 2 + 2 * shift
    error = 1 / (1 + quick_exp(min(max(softened, -7.0), 7.0)))
    confirming = (posterior * posterior if symmetric else 1.0) / (tilt * (1 - tilt))
    finding = 0.5 if symmetric else 0.0
    return (
        confirming * (0.5 + controls[_PAIRWISE]),
        confirming * (0.5 + controls[_MIXTURE]),
        finding + 0.5 * controls[_BEHIND],
        (finding + 0.5 * controls[_AHEAD]) * (1 - error) / error,
        error,
    )
