"""Proven floors under the error of every policy, in dB.

`effort` scales the work of a backward induction; 1 is a second or two. It counts operations, not
seconds, so a floor is the same on every machine. More effort makes it tighter, never more valid.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from aht_gym.engine.beliefs import alternatives_prior
from aht_gym.errors import InputError, number_between
from aht_gym.evaluation.estimator import DB
from aht_gym.evaluation.results import total_log_error
from aht_gym.problem import Problem
from aht_gym.strategies.divergences import log_likelihood_ratios
from aht_gym.strategies.game import solve_game
from aht_gym.theory.converse import strong_converse, weak_converse, weighted_ratios
from aht_gym.theory.induction import Solution, Walk, solve

GRID_HYPOTHESES = 3
MOST_EFFORT = 1_000
_PLANE_WORK, _LINE_WORK = 2e9, 4e8
_PLANE_STEP, _LINE_STEP = 0.01, 0.002


@dataclass(frozen=True)
class Bounds:
    """Floors under every policy, in dB; None where one does not apply.

    Attributes:
        weak_db: The paper's weak converse.
        strong_db: The paper's strong converse with the best χ, where it is policy-free.
        line_db: `line_floor`.
        induction_db: `induction_floor`.
        best_db, best: The highest of them, and its name.
    """

    weak_db: float
    strong_db: float | None
    line_db: float
    induction_db: float | None
    best_db: float
    best: str


def bounds(problem: Problem, effort: float = 1.0) -> Bounds:
    """Every floor that applies to `problem`."""
    strong = None if problem.symmetric else strong_converse(problem)
    small = problem.model.shape[0] <= GRID_HYPOTHESES
    weak, line = weak_converse(problem), line_floor(problem, effort)
    grid = induction_floor(problem, effort) if small else None
    floors = {
        "backward induction": grid,
        "one-dimensional induction": line,
        "strong converse": strong.best_db if strong else None,
        "weak converse": weak,
    }
    best, best_db = max(((k, v) for k, v in floors.items() if v is not None), key=lambda x: x[1])
    return Bounds(weak, floors["strong converse"], line, grid, best_db, best)


def line_floor(problem: Problem, effort: float = 1.0) -> float:
    """The floor for any M, by induction on the β*-weighted log-likelihood ratio alone.

    In P2 it is the sum of each hypothesis's own floor, which no single policy need come near.
    """
    share = check_effort(effort) / len(problem.declarable)
    floors = [_solve_line(problem, i, share).log_floor for i in problem.declarable]
    return DB * total_log_error(problem, floors)


def induction_floor(problem: Problem, effort: float = 1.0) -> float:
    """The floor for M ≤ 3, by induction on the whole belief. In P1 it tends to the optimum."""
    share = check_effort(effort) / len(problem.declarable)
    floors = [solve_belief(problem, i, share).log_floor for i in problem.declarable]
    return DB * total_log_error(problem, floors)


@lru_cache(maxsize=3)
def solve_belief(problem: Problem, target: int, effort: float, keep: bool = False) -> Solution:
    """The induction on all M − 1 log-likelihood ratios; `keep` records the best experiments."""
    model = problem.model
    if model.shape[0] > GRID_HYPOTHESES:
        raise InputError(
            f"Backward induction on the belief takes at most {GRID_HYPOTHESES} hypotheses, and "
            f"this model has {model.shape[0]}. The one-dimensional floor takes any number."
        )
    moves = np.delete(log_likelihood_ratios(model, target), target, axis=0)
    starts = -np.log(alternatives_prior(problem, target))
    walk = Walk(moves, model.likelihoods[target], starts, problem.horizon, problem.epsilon)
    if len(starts) == 1:
        return solve(walk, effort * _LINE_WORK, _LINE_STEP, keep=keep)
    highest = -_solve_line(problem, target, min(effort, 0.2)).log_floor  # as φ ≤ e^(−θ)
    return solve(walk, effort * _PLANE_WORK, _PLANE_STEP, highest, keep)


@lru_cache(maxsize=256)
def _solve_line(problem: Problem, target: int, effort: float) -> Solution:
    """ΔC ≤ Z̄ + D(β‖ρ̃₁), by the weighted AM–GM inequality."""
    moves, cross_entropy = weighted_ratios(problem, target)
    beta = solve_game(problem.model, target).beta
    start = cross_entropy + math.fsum(b * math.log(b) for b in beta if b > 0)
    chances = problem.model.likelihoods[target]
    distinct = np.unique(np.hstack([moves, chances]).round(13), axis=0, return_index=True)[1]
    walk = Walk(
        moves[None, distinct],
        chances[distinct],
        np.array([start]),
        problem.horizon,
        problem.epsilon,
    )
    return solve(walk, effort * _LINE_WORK, _LINE_STEP)


def check_effort(effort: float) -> float:
    return number_between("effort", effort, 0, MOST_EFFORT)
