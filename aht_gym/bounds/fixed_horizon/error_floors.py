"""Floors: proven lower bounds on the error of every policy, in dB."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym._utils.progress import Meter, metered, muted
from aht_gym.bounds.common.effort import WORK, check_effort
from aht_gym.bounds.common.exact_optimum import METHOD, exact_optimum, gives_the_floor
from aht_gym.bounds.fixed_horizon.converse import (
    universal_strong_converse,
    weak_converse,
    weighted_ratios,
)
from aht_gym.bounds.fixed_horizon.induction import Induction, Solution
from aht_gym.bounds.fixed_horizon.occupancy.floor import occupancy_floor
from aht_gym.bounds.fixed_horizon.relaxation import (
    MOST_AXES,
    Relaxation,
    grouped_alternatives,
    nearest_alternatives,
)
from aht_gym.bounds.fixed_horizon.search import Search
from aht_gym.bounds.fixed_horizon.subsets import subset_problem
from aht_gym.bounds.fixed_horizon.symmetric import MOST_HYPOTHESES, SymmetricInduction
from aht_gym.bounds.fixed_horizon.two_phase import two_phase_floor
from aht_gym.core.policy import Policy
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.streams import Purpose
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.error_results import Result, total_log_error
from aht_gym.simulation.results.estimator import DB
from aht_gym.simulation.scores.error_score import score
from aht_gym.strategies.game import solve_game
from aht_gym.strategies.greedy import InformationGain
from aht_gym.strategies.paper import Adaptive, Chernoff

_LINE_WORK = 6e7


@dataclass(frozen=True)
class Bounds:
    """Floors under every policy, in dB; None where one does not apply.

    Attributes:
        weak_db: The paper's weak converse.
        strong_db: The paper's strong converse with the best χ, where it is policy-free.
        line_db: `line_floor`.
        induction_db: The best induction on several axes; `induction_floor`, where that applies.
        best_db, best: The highest of them all, and the name of its method.
        two_phase_db: For the symmetric problem: the cost of finding the truth, then confirming it.
        headroom_db: A guess, and no proof, at how much more effort could add to `best_db`.
        known_table: The model is fitted, and these take its table for the truth. They are then no
            floor under its scores, which do not.
        occupancy_db: For the symmetric problem, where each experiment splits the hypotheses in two.
    """

    weak_db: float
    strong_db: float | None
    line_db: float
    induction_db: float | None
    best_db: float
    best: str
    two_phase_db: float | None = None
    headroom_db: float = 0.0
    known_table: bool = False
    occupancy_db: float | None = None


def error_bounds(problem: Problem, effort: float) -> Bounds:
    model = problem.model
    if gives_the_floor(problem):
        exact = in_db(problem, exact_optimum(problem).floor)
        floors = _highest({"weak converse": weak_converse(problem), METHOD: exact})
        return replace(floors, induction_db=exact, best=METHOD)
    if model.has_classes:
        return _highest({"weak converse": weak_converse(problem)})
    if problem.restricted:  # more freedom only helps a policy
        unlimited = problem.with_model(model.replace(max_uses=[None] * model.shape[1]))
        free = error_bounds(unlimited, effort)
        return replace(free, best=f"{free.best}, as if uses were unlimited")
    return _plain_bounds(problem, effort)


def _highest(floors: dict[str, float]) -> Bounds:
    """From the floors by method, of which the last wins a tie."""
    best = max(reversed(floors), key=floors.__getitem__)
    inductions = [db for method, db in floors.items() if method.startswith(Induction.method)]
    return Bounds(
        weak_db=floors["weak converse"],
        strong_db=floors.get("strong converse"),
        line_db=floors.get("one-dimensional induction", floors["weak converse"]),
        induction_db=max(inductions, default=None),
        best_db=floors[best],
        best=best,
        two_phase_db=floors.get("two-phase induction"),
        occupancy_db=floors.get("occupancy programme"),
    )


def _plain_bounds(problem: Problem, effort: float) -> Bounds:
    """For a model with no classes and no limit on uses."""
    floors = {"weak converse": weak_converse(problem)}
    strong = None if problem.target is None else universal_strong_converse(problem, problem.target)
    if strong:
        floors["strong converse"] = strong.best_db
    floors["one-dimensional induction"] = line_floor(problem, effort)
    guesses = []  # at where more effort would take a floor
    if problem.symmetric and problem.model.shape[0] > 4 and not problem.model.has_zeros:
        work = min(effort, 4) * WORK / 3
        two_phase_db = DB * two_phase_floor(problem, -max(floors.values()) / DB, work)
        floors["two-phase induction"] = two_phase_db
        log_floor, log_guess = occupancy_floor(problem, -max(floors.values()) / DB, effort * WORK)
        if math.isfinite(log_floor):
            floors["occupancy programme"] = DB * log_floor
        if math.isfinite(two_phase_db):
            guesses.append(DB * log_guess)
        of_subsets, guess = _subset_floors(problem, effort, max(two_phase_db, DB * log_floor))
        floors |= of_subsets
        guesses.append(guess)
    if has_induction(problem):
        solution = _best_induction(problem, effort)
        floors[solution.induction.method] = solution.floor_db
        guesses.append(_guess_db(solution))
    found = _highest(floors)
    guess = max([found.best_db, *guesses])
    if guess > found.best_db and (rule := _best_quick_rule(problem)).feasible:
        guess = max(min(guess, rule.error_db), found.best_db)  # no floor can pass a policy
    return replace(found, headroom_db=guess - found.best_db) if found.best_db > -math.inf else found


def in_db(problem: Problem, floor: float) -> float:
    """Only a table with zeros allows an error of exactly 0."""
    if floor <= 0 and problem.model.has_zeros:
        return -math.inf
    return DB * math.log(max(floor, 1e-300))


def _guess_db(solution: Solution) -> float:
    """Where more effort might take its floor."""
    return solution.floor_db + DB * solution.headroom if solution.floor_db > -math.inf else math.inf


def _subset_floors(
    problem: Problem, effort: float, known_db: float
) -> tuple[dict[str, float], float]:
    """From subsets of three hypotheses, and of as many as the effort affords if that can win.

    Returns the floors by method, and a guess at where more effort would take them.
    """
    floors = {}
    guess = -math.inf
    largest = min(3 + (effort >= 4) + (effort >= 30), problem.model.shape[0] - 1)
    for size in [3] if has_induction(problem) else sorted({3, largest}):
        reduced = subset_problem(problem, size)
        if reduced is None:
            break
        small, log_factor = reduced
        work = WORK * (min(effort, 0.5) if size == 3 else effort)
        start = _good_thresholds(small).mean(keepdims=True)
        solution = Search(work).refine(SymmetricInduction(small, exchangeable=True), start)
        solution.log_floor += log_factor
        floors[f"backward induction on any {size} hypotheses"] = solution.floor_db
        # Each further hypothesis has been worth a few decibels.
        further = min(MOST_HYPOTHESES, problem.model.shape[0] - 1) - size
        guess = _guess_db(solution) + 4 * further
        if guess < known_db:
            break
    return floors, guess


def line_floor(problem: Problem, effort: float = 1.0) -> float:
    """The floor for any M, by induction on the β*-weighted log-likelihood ratio alone.

    In P2 it is the sum of each hypothesis's own floor, which no single policy need come near.

    Args:
        problem: A problem with a fixed horizon.
        effort: More buys a tighter floor: 1 takes seconds, and 40 a minute or two.

    Returns:
        The floor, in dB.
    """
    _refuse_classes(problem)
    work = min(check_effort(effort), 10) * _LINE_WORK / len(problem.declarable)
    floors = [_solve_line(problem, i, work) for i in metered("floors", problem.declarable)]
    return DB * total_log_error(problem, floors)


def induction_floor(problem: Problem, effort: float = 1.0) -> float:
    """The floor by induction on several axes: in P1 for any M, and in P2 for up to five.

    Where each alternative has an axis of its own, it tends to the optimum as the effort grows.

    Args:
        problem: A problem with a fixed horizon.
        effort: More buys a tighter floor: 1 takes seconds, and 40 a minute or two.

    Returns:
        The floor, in dB.
    """
    _refuse_classes(problem)
    if not has_induction(problem):
        raise InputError(
            f"Backward induction on the symmetric problem takes at most {MOST_HYPOTHESES} "
            f"hypotheses, and this model has {problem.model.shape[0]}. `bounds` takes any number."
        )
    return _best_induction(problem, check_effort(effort)).floor_db


def _refuse_classes(problem: Problem) -> None:
    if problem.model.has_classes:
        raise InputError("This induction assumes a model with no classes. Use `bounds`.")


def has_induction(problem: Problem) -> bool:
    return not problem.symmetric or problem.model.shape[0] <= MOST_HYPOTHESES


def plan(problem: Problem, alternatives: int, effort: float) -> Solution:
    """The induction on so many alternatives, or in P2 on all, with its best experiments kept."""
    if problem.target is None:
        induction: Induction = SymmetricInduction(problem)
    else:
        groups = nearest_alternatives(problem, problem.target, alternatives)
        induction = Relaxation(problem, problem.target, groups)
    return Search(effort * WORK).refine(induction, _good_thresholds(problem), keep=True)


def _best_induction(problem: Problem, effort: float) -> Solution:
    search = Search(effort * WORK)
    thresholds = _good_thresholds(problem)
    target = problem.target
    if target is None:
        return search.refine(SymmetricInduction(problem), thresholds)
    alternatives = problem.model.shape[0] - 1
    counts = range(2, min(alternatives, MOST_AXES) + 1) if alternatives > 3 else [alternatives]
    choices = [
        f(problem, target, k) for k in counts for f in (nearest_alternatives, grouped_alternatives)
    ]
    relaxations = [Relaxation(problem, target, x) for x in choices if x is not None]
    return search.best_of(relaxations, thresholds)


def _good_thresholds(problem: Problem) -> np.ndarray:
    """Where the search starts: just above those of the best greedy rule."""
    return np.atleast_1d(_best_quick_rule(problem).threshold) + 0.1


@lru_cache(maxsize=4)
def _best_quick_rule(problem: Problem) -> Result:
    rules: list[Policy] = [Adaptive(problem, 0.4), Chernoff(problem)]
    if problem.model.likelihoods.size * problem.horizon < 2e6:
        rules.append(InformationGain(problem))
    episodes = 2048 if problem.horizon <= 1000 else 256
    request = Request("sampled", episodes, purpose=Purpose.TUNING)
    with muted(but=Meter("", 1)), warnings.catch_warnings(action="ignore"):
        results = [score(problem, rule, request) for rule in rules]
    return min(results, key=lambda x: x.rank)


def _solve_line(problem: Problem, target: int, work: float) -> float:
    """One group of all the alternatives, with a grid wide enough for any likely threshold."""
    game = solve_game(problem.model, target)
    if game.value == math.inf:
        return -math.inf
    probabilities = problem.model.likelihoods[target]
    moves = weighted_ratios(problem, target)[0]
    variances = (probabilities * moves**2).sum(axis=1) - (probabilities * moves).sum(axis=1) ** 2
    spread = math.sqrt(problem.horizon * max(game.alpha @ variances, 0.0))
    depth = -NormalDist().inv_cdf(problem.epsilon)
    guess = max(problem.horizon * game.value - depth * spread, math.log(problem.epsilon))
    slack = (1 + abs(depth) / 3) * spread + 3
    line = Relaxation(problem, target, np.array(game.beta, ndmin=2), slack)
    return Search(work).locate(line, np.array([guess]), work).log_floor
