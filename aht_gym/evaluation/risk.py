"""The score of a sequential policy, sampled or exact.

A wrong declaration is scored by its posterior chance, not by counting, so rare errors cost nothing
extra to measure. Each truth is played apart, and weighed by the prior.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from aht_gym import limits
from aht_gym.engine.dynamics import State, evidence_table
from aht_gym.engine.policy import Policy
from aht_gym.engine.progress import metered
from aht_gym.engine.stopping import chances_of_error, under_the_cap
from aht_gym.engine.threads import in_threads
from aht_gym.errors import InputError, whole_number
from aht_gym.evaluation import exact
from aht_gym.evaluation.estimator import DB
from aht_gym.evaluation.request import Request
from aht_gym.evaluation.sampled import Progress, batch_size
from aht_gym.evaluation.stopped import Ends, play_until_stopped
from aht_gym.sequential import SequentialProblem

Interval = tuple[float, float]
_RISK, _COST, _SAMPLES, _ERROR, _INCONCLUSIVE, _CAPPED, _BY_TRUTH = range(7)
_NEGLIGIBLE = 1e-19


@dataclass(frozen=True)
class SequentialResult:
    """A sequential policy's means, each with its 95% interval, which has no width if exact.

    Attributes:
        risk: The readings' cost plus the penalty if wrong; with a `max_error`, the cost alone.
        error_db: The chance of a wrong declaration, as 10·log10.
        by_truth: For each hypothesis by name, its `error` and `mean_samples`, with intervals.
        inconclusive, capped: The chances of ℵ, and of reaching the cap.
        feasible: False if the error's whole interval is above `max_error`.
        episodes, seed: Of the sample, for each hypothesis; None if exact.
    """

    risk: float
    risk_interval: Interval
    mean_cost: float
    mean_cost_interval: Interval
    mean_samples: float
    mean_samples_interval: Interval
    error_db: float
    error_db_interval: Interval
    by_truth: dict[str, dict[str, Any]]
    inconclusive: float
    capped: float
    feasible: bool
    method: str
    episodes: int | None
    seed: int | None

    @property
    def error(self) -> float:
        return 10 ** (self.error_db / 10)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def default_episodes(problem: SequentialProblem) -> int:
    """For each hypothesis: 100,000, and fewer for a large model."""
    model = problem.model
    return int(np.clip(min(1e8 / model.likelihoods.size, 3e5) // model.shape[0], 100, 100_000))


def check_request(problem: SequentialProblem, request: Request) -> int:
    """The episodes for each hypothesis."""
    if request.precision is not None:
        raise InputError(
            "A precision in dB belongs to the fixed horizon. Give a number of episodes."
        )
    episodes = default_episodes(problem) if request.episodes is None else request.episodes
    return whole_number(
        "The number of episodes", episodes, 2, limits.EPISODES // problem.model.shape[0]
    )


def score_risk(
    problem: SequentialProblem, policy: Policy, request: Request, progress: Progress | None = None
) -> SequentialResult:
    episodes, truths = check_request(problem, request), range(problem.model.shape[0])
    followable = policy.markov and problem.model.urn is None
    if request.method == "exact" and not followable:
        raise InputError(
            "Exact evaluation needs a known table, and a policy of belief and time alone. Use the "
            "sampled method."
        )
    if request.method in ("auto", "exact") and followable:
        budget = (exact.FULL if request.method == "exact" else exact.CHEAP).shared_by(len(truths))
        try:
            means = np.array([_exact_means(problem, policy, truth, budget) for truth in truths])
            return _result(problem, means, np.zeros_like(means), None, None)
        except exact.OverBudget:
            if request.method == "exact":
                raise
    size = batch_size(problem.fixed)
    jobs = [(truth, first) for truth in truths for first in range(0, episodes, size)]

    def run(job: tuple[int, int]) -> np.ndarray:
        truth, first = job
        true, key = (
            np.full(min(size, episodes - first), truth),
            (request.seed, request.purpose, truth),
        )
        return moments(figures(problem, play_until_stopped(problem, policy, true, key, first)))

    sums = np.zeros((len(truths), 2, _BY_TRUTH + len(truths)))
    parts = (in_threads if policy.threadsafe else map)(run, jobs)
    for k, ((truth, _), part) in enumerate(zip(metered("simulating", jobs), parts, strict=True)):
        sums[truth] += part
        if progress:
            progress((k + 1) / len(jobs))
    return summarise_risk(problem, sums, episodes, request.seed)


def figures(problem: SequentialProblem, ends: Ends) -> np.ndarray:
    """[6 + M, n]: all that is averaged."""
    errors = chances_of_error(problem, ends.log_belief, ends.actions)
    error, undecided = errors.sum(axis=0), ends.actions == sum(problem.model.shape[:2])
    risk = ends.spent + (problem.penalty or 0) * error + (problem.inconclusive or 0) * undecided
    return np.vstack(
        [risk, ends.spent, ends.steps, error, undecided, ends.steps == problem.horizon, errors]
    )


def moments(rows: np.ndarray) -> np.ndarray:
    return np.array([rows.sum(axis=1), (rows**2).sum(axis=1)])


def summarise_risk(
    problem: SequentialProblem, sums: np.ndarray, episodes: int, seed: int
) -> SequentialResult:
    """From the `moments` of the `figures` under each truth."""
    from scipy.special import stdtrit

    means, squares = sums.swapaxes(0, 1) / episodes
    errors = np.sqrt(np.maximum(squares - means**2, 0) / (episodes - 1))
    return _result(problem, means, stdtrit(episodes - 1, 0.975) * errors, episodes, seed)


def _result(
    problem: SequentialProblem,
    means: np.ndarray,
    halves: np.ndarray,
    episodes: int | None,
    seed: int | None,
) -> SequentialResult:
    prior = problem.model.prior
    mean, half = prior @ means, np.sqrt(prior**2 @ halves**2)

    def named(name: str, middle: float, reach: float) -> dict[str, Any]:
        return {
            name: float(middle),
            f"{name}_interval": (float(max(middle - reach, 0)), float(middle + reach)),
        }

    error = named("error", mean[_ERROR], half[_ERROR])
    low, high = error["error_interval"]
    return SequentialResult(
        **named("risk", mean[_RISK], half[_RISK]),
        **named("mean_cost", mean[_COST], half[_COST]),
        **named("mean_samples", mean[_SAMPLES], half[_SAMPLES]),
        error_db=_decibels(error["error"]),
        error_db_interval=(_decibels(low), _decibels(min(high, 1))),
        by_truth={
            name: named("error", mean[_BY_TRUTH + i] / prior[i], half[_BY_TRUTH + i] / prior[i])
            | named("mean_samples", means[i, _SAMPLES], halves[i, _SAMPLES])
            for i, name in enumerate(problem.model.hypotheses)
        },
        inconclusive=float(mean[_INCONCLUSIVE]),
        capped=float(mean[_CAPPED]),
        feasible=low <= (problem.max_error or 1) * (1 + 1e-9),
        method="exact" if episodes is None else "sampled",
        episodes=episodes,
        seed=seed,
    )


def _decibels(chance: float) -> float:
    return DB * math.log(chance) if chance > 0 else -math.inf


def _exact_means(
    problem: SequentialProblem, policy: Policy, truth: int, budget: exact.Budget
) -> np.ndarray:
    """Follow every belief, and take off the chance that declares at each step."""
    model, experiments = problem.model, problem.model.shape[1]
    slight = _NEGLIGIBLE * min(
        problem.max_error or 1, min(problem.costs) / (problem.penalty or 1), 1
    )
    walk = exact.Walk(
        np.log(model.prior), evidence_table(model), model.likelihoods[truth], slight, budget
    )
    means = np.zeros(_BY_TRUTH + model.shape[0])
    for step in range(problem.horizon + 1):
        state = State.at(walk.points, step)
        choice = policy.choose(state)
        shares = np.eye(sum(model.shape[:2]) + 1)[choice] if choice.ndim == 1 else choice
        for ends, chances in _endings(problem, state, shares * walk.chances[:, None]):
            means += figures(problem, ends) @ chances
        going = np.ascontiguousarray(shares[:, :experiments])
        if step == problem.horizon or (used := walk.chances @ going).sum() < 1e6 * slight:
            break
        means[[_RISK, _COST]] += used @ problem.costs
        walk.step(going, 1)
    return means


def _endings(
    problem: SequentialProblem, state: State, chances: np.ndarray
) -> Iterator[tuple[Ends, np.ndarray]]:
    first = 0 if state.steps[0] == problem.horizon else problem.model.shape[1]
    which, actions = np.nonzero(chances[:, first:])
    if len(which):
        ending, weights = state.take(which), chances[which, actions + first]
        actions = under_the_cap(problem, ending, actions + first)
        yield Ends(ending.log_belief, actions, ending.steps, np.zeros(len(which))), weights
