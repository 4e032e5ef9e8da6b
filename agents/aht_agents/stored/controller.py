"""A policy that is the same for any order, and any number, of hypotheses and experiments.

One hypothesis is in front: the target, or in P2 the likeliest. Each rival gets a weight from its
belief. Each experiment is scored by a blend of four measures of its likelihood rows:

1. the weighted mean of the front's tilted divergence from each rival;
2. the front's tilted divergence from the rivals' mixture;
3. the weighted mean of each rival's divergence from the mixture of all;
4. the front's divergence from the mixture of all, for each unit of doubt.

A linear controller reads the time left and the lead, and sets the blend, the tilt, how sharply the
weights follow the belief, and how much doubt the mixture of all holds.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from aht_gym.engine.compiling import compiled, inlined, quick_exp, quick_log, single_exp, single_log
from aht_gym.engine.dynamics import State
from aht_gym.engine.policy import Policy
from aht_gym.problem import Problem
from aht_gym.strategies.divergences import divergences
from aht_gym.strategies.game import solve_game
from aht_gym.strategies.paper import first_best_of
from aht_gym.strategies.worth import Worth

SENSES, CONTROLS, TRAITS = 6, 8, 3
_TILTS = np.linspace(0.03, 0.97, 24)
_SLIGHT = 1e-4  # a rival with less of the weight is passed over


class Controller(Policy):
    """`arrays` has `controller` [CONTROLS, SENSES], `traits` [TRAITS], `favours` [M] and `bar` [].

    While time is left, a rival's weight is raised by its own favour, and by `traits` times what the
    model says of it. `bar` is the confidence that the policy expects to need. With `costs` the
    problem is sequential, so the time left is held at a half.
    """

    observation = "belief"

    def __init__(
        self, problem: Problem, arrays: dict[str, np.ndarray], costs: Sequence[float] | None = None
    ) -> None:
        super().__init__(problem)
        self.arrays, self._worth, self._timeless = arrays, Worth(problem.model, costs), bool(costs)
        self._tables, traits, spread = _study(problem)
        controller = arrays["controller"].astype(np.float64).reshape(CONTROLS, SENSES)
        favours = traits @ arrays["traits"].reshape(TRAITS) + arrays["favours"].reshape(len(traits))
        front = -1 if problem.target is None else problem.target
        spread = math.sqrt(2 * max(float(arrays["bar"]), 1)) if costs else spread
        self._settings = (controller, favours, float(arrays["bar"]), spread, front, problem.horizon)

    def choose(self, state: State) -> np.ndarray:
        steps = (
            np.full_like(state.steps, self.problem.horizon // 2) if self._timeless else state.steps
        )
        return _choose(state.log_belief, steps, self._worth(state), *self._settings, *self._tables)


def blank_arrays(problem: Problem) -> dict[str, np.ndarray]:
    """Untrained: every number is 0, which blends the measures evenly."""
    sizes = {
        "controller": (CONTROLS, SENSES),
        "traits": (TRAITS,),
        "favours": problem.model.shape[:1],
        "bar": (),
    }
    return {name: np.zeros(size) for name, size in sizes.items()}


@lru_cache(maxsize=64)
def _study(problem: Problem) -> tuple[tuple[np.ndarray, ...], np.ndarray, float]:
    """The kernel's tables; each rival's traits [M, TRAITS]; and about the deviation of ΔC."""
    model, front = problem.model.mean, problem.declarable[0]
    logs = model.log_likelihoods.transpose(0, 2, 1).reshape(model.shape[0], -1)
    chances = model.likelihoods.transpose(0, 2, 1).reshape(logs.shape).copy()
    entropies = -(model.likelihoods * model.log_likelihoods).sum(axis=2)
    chances = np.maximum(chances, 1e-30)
    exact = (chances, logs, entropies, chances ** _TILTS[:, None, None])
    tables = tuple(np.array(table, dtype=np.float32, order="C") for table in exact)
    game, gains = solve_game(model, front), divergences(model, front)
    spread = math.sqrt(2 * problem.horizon * game.value) + 0.1
    traits = np.zeros((len(gains), TRAITS))
    if not problem.symmetric:
        slack = (gains @ game.alpha - game.value) * problem.horizon / spread
        reach = np.log(np.maximum(gains.max(axis=1), game.value) / game.value)
        share = np.log(game.beta * np.count_nonzero(game.beta) + 0.05)
        traits = np.column_stack([slack.clip(0, 6), reach, share])
    return tables, traits, spread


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
        p, q, r, s = rows[j], rows[j + 1], rows[j + 2], rows[j + 3]
        w, x, y, z = shares[j], shares[j + 1], shares[j + 2], shares[j + 3]
        for c in range(len(out)):
            out[c] += (w * table[p, c] + x * table[q, c]) + (y * table[r, c] + z * table[s, c])


@compiled
def _confirm(
    mixed: np.ndarray,
    powered: np.ndarray,
    rest: np.ndarray,
    tilt: np.float32,
    each: np.float32,
    together: np.float32,
    terms: np.ndarray,
) -> None:
    """Set each cell's part in the first two measures."""
    for c in range(len(terms)):
        terms[c] = tilt * single_log(mixed[c])
    for c in range(len(terms)):
        terms[c] = -rest[c] * (each * powered[c] + together * single_exp(terms[c]))


@compiled
def _find(
    mixed: np.ndarray,
    chances: np.ndarray,
    logs: np.ndarray,
    doubt: np.float32,
    ahead: np.float32,
    behind: np.float32,
    terms: np.ndarray,
) -> None:
    """Add each cell's part in the last two."""
    for c in range(len(terms)):
        log_all = single_log(chances[c] + doubt * (mixed[c] - chances[c]))
        terms[c] += ahead * chances[c] * (logs[c] - log_all) - behind * mixed[c] * log_all


@compiled
def _choose(
    log_belief: np.ndarray,
    steps: np.ndarray,
    worth: np.ndarray,
    controller: np.ndarray,
    favours: np.ndarray,
    bar: float,
    spread: float,
    target: int,
    horizon: int,
    chances: np.ndarray,
    logs: np.ndarray,
    entropies: np.ndarray,
    powers: np.ndarray,
) -> np.ndarray:
    """The tables have a cell for each outcome and experiment, the latter running fastest."""
    hypotheses, count = log_belief.shape
    cells, experiments, tilts = chances.shape[1], entropies.shape[1], len(powers)
    picks, weights, scores = np.empty(count, np.int64), np.empty(hypotheses), np.empty(experiments)
    mixed, powered = np.empty(cells, np.float32), np.empty(cells, np.float32)
    own, terms = np.empty(experiments, np.float32), np.empty(cells, np.float32)
    rivals, shares = np.zeros(hypotheses + 3, np.uint64), np.empty(hypotheses + 3, np.float32)
    senses, controls = np.ones(SENSES), np.empty(CONTROLS)
    for e in range(count):
        front = max(target, 0)
        for m in range(hypotheses):
            weights[m] = log_belief[m, e]
            front = m if target < 0 and weights[m] > weights[front] + 1e-5 else front
        level, top, total = weights[front], -np.inf, 0.0
        weights[front] = -1e300
        for m in range(hypotheses):
            top = max(top, weights[m])
        for m in range(hypotheses):
            total += quick_exp(weights[m] - top)
        odds = level - top - quick_log(total)
        left = max(horizon - steps[e], 1)
        time, sure = left / horizon, 1 / (1 + quick_exp(min(-odds, 50.0)))
        lead = 2 * _squashed((odds - bar * (1 - time)) / (2 * spread * math.sqrt(time)))
        senses[1], senses[2], senses[3] = 2 * time - 1, lead, lead * (2 * time - 1)
        senses[4], senses[5] = (
            2 / math.sqrt(left),
            _squashed(odds / 3) if target < 0 else lead * lead - 1,
        )
        for k in range(CONTROLS):
            value = 0.0
            for j in range(SENSES):
                value += controller[k, j] * senses[j]
            controls[k] = value
        sharpness, peak, total = 0.7 * quick_exp(min(controls[0], 4.0)), -np.inf, 0.0
        for m in range(hypotheses):
            weights[m] = sharpness * (weights[m] - top) + 2 * time * favours[m]
            peak = max(peak, weights[m])
        for m in range(hypotheses):
            weights[m] = quick_exp(weights[m] - peak)
        heard = 0
        for m in range(hypotheses):
            rivals[heard], shares[heard] = m, weights[m]
            heard += weights[m] > _SLIGHT
            total += weights[m] * (weights[m] > _SLIGHT)
        for j in range(heard + 3):
            shares[j] = shares[j] / total if j < heard else 0.0
        k = int(min(max(0.4 + 0.3 * controls[1], 0.0), 0.999) * tilts)
        tilt = _TILTS[k]
        _mix(chances, rivals, shares, heard, mixed)
        _mix(powers[k], rivals, shares, heard, powered)
        _mix(entropies, rivals, shares, heard, own)
        softened = (
            odds * (1 + 0.5 * controls[2]) + controls[3] if target < 0 else 2 + 2 * controls[3]
        )
        doubt = 1 / (1 + quick_exp(min(max(softened, -7.0), 7.0)))
        confirming = (sure * sure if target < 0 else 1.0) / (tilt * (1 - tilt))
        each, together = confirming * (0.5 + controls[4]), confirming * (0.5 + controls[5])
        finding = 0.5 if target < 0 else 0.0
        behind, ahead = (
            finding + 0.5 * controls[6],
            (finding + 0.5 * controls[7]) * (1 - doubt) / doubt,
        )
        single = np.float32
        _confirm(
            mixed,
            powered,
            powers[tilts - 1 - k, front],
            single(tilt),
            single(each),
            single(together),
            terms,
        )
        _find(
            mixed, chances[front], logs[front], single(doubt), single(ahead), single(behind), terms
        )
        for u in range(experiments):
            scores[u] = each + together - behind * own[u]
        for y in range(cells // experiments):
            for u in range(experiments):
                scores[u] += terms[np.uint64(y * experiments + u)]
        for u in range(experiments):
            scores[u] *= worth[min(e, len(worth) - 1), u]
        picks[e] = first_best_of(scores)
    return picks
