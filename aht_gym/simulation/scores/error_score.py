"""The score of a policy at a fixed horizon: from so many episodes, or to a precision."""

import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.progress import Meter, muted
from aht_gym.core.policy import Policy
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.simulation import exact
from aht_gym.simulation.request import TIME_LIMIT, Request, check_episodes
from aht_gym.simulation.results.distributions import Distribution
from aht_gym.simulation.results.error_results import Result, summarise
from aht_gym.simulation.results.replicates import GROUPS
from aht_gym.simulation.sampling.samplers import PlainSampler, Sampler, TiltedSampler
from aht_gym.simulation.sampling.sources import EpisodeSource, Simulator
from aht_gym.simulation.scores.final_distributions import exact_distributions, sampled_distributions

_FEWEST_TILTED = 8 * GROUPS  # fewer episodes are sampled plainly
_FIRST_ROUND = 256 * GROUPS
_FIRST_EACH = 32 * GROUPS
_MOST_GROWTH = 8.0
_LEAST_GROWTH = 1.3


def score(problem: Problem, policy: Policy, request: Request) -> Result:
    if request.precision is None:
        tails = tail_distributions(problem, policy, request)
        return summarise(problem, tails, request.seed, request.thresholds)
    began = time.monotonic()
    with exact.attempt(request):
        distributions = exact_distributions(problem, policy, request)
        return summarise(problem, distributions, request.seed, request.thresholds)
    if request.may_tilt(policy):
        return refine(TiltedSampler(problem, policy, request), request, began)
    return score_episodes(problem, Simulator(problem, policy, request.key), request)


def score_episodes(problem: Problem, source: EpisodeSource, request: Request) -> Result:
    """By plain sampling."""
    if request.precision:
        return refine(PlainSampler(problem, source), request, time.monotonic())
    episodes = check_episodes(problem, request.episodes)
    distributions = sampled_distributions(problem, source, episodes, progress=request.progress)
    return summarise(problem, distributions, request.seed, request.thresholds)


def tail_distributions(
    problem: Problem, policy: Policy, request: Request
) -> Sequence[Distribution]:
    """The distributions of ΔC, known best around their ε-quantile."""
    episodes = check_episodes(problem, request.episodes, policy.slowness)
    with exact.attempt(request):
        return exact_distributions(problem, policy, request)
    if episodes < _FEWEST_TILTED or not request.may_tilt(policy):
        source = Simulator(problem, policy, request.key)
        return sampled_distributions(problem, source, episodes, progress=request.progress)
    sampler = TiltedSampler(problem, policy, request)
    sampler.extend([episodes] * len(problem.declarable), request.progress)
    return sampler.distributions()


def refine(sampler: Sampler, request: Request, began: float) -> Result:
    """Sample in rounds until the interval is as narrow as asked, or a limit comes."""
    assert request.precision is not None
    problem = sampler.problem
    seconds = request.time_limit or TIME_LIMIT
    runs = len(problem.declarable)
    goals = np.full(runs, max(_FIRST_ROUND // runs, _FIRST_EACH) // GROUPS * GROUPS)
    meter = Meter("sampling", 1)
    done = 0
    needed = math.inf

    def report(share: float) -> None:
        near = (done + share * (goals.sum() - done)) / max(needed, goals.sum())
        share = min(max(near, (time.monotonic() - began) / seconds, meter.done), 1.0)
        meter.add(share - meter.done)
        if request.progress:
            request.progress(share)

    while True:
        started = time.monotonic()
        with muted(but=meter):
            sampler.extend(goals.tolist(), report)
        result = summarise(problem, sampler.distributions(), request.seed, request.thresholds)
        half = (result.error_db_interval[1] - result.error_db_interval[0]) / 2
        if half <= request.precision or (result.psi == 0 and not result.feasible):
            return result
        now = time.monotonic()
        rate = (goals.sum() - done) / (now - started)
        done = int(goals.sum())
        needed = done * max(1.1 * min(half / request.precision, 1e6) ** 2, _LEAST_GROWTH)
        room = min(done + rate * (began + seconds - now), limits.SIMULATED_STEPS / problem.horizon)
        total = min(needed, _MOST_GROWTH * done, room)
        if total < 1.05 * done:
            timed_out = room < limits.SIMULATED_STEPS / problem.horizon
            cause = f"its time limit of {seconds:g} s" if timed_out else "the limit of steps"
            warnings.warn(
                f"Sampling stopped at {cause}, with a half-width of {half:.2g} dB where "
                f"{request.precision:g} was asked for.",
                stacklevel=4,
            )
            return replace(result, stopped_short=True)
        goals = _shared_out(total, goals, result)


def _shared_out(total: float, done: np.ndarray, result: Result) -> np.ndarray:
    """Half of the new episodes go evenly, and half by each hypothesis's part in the noise."""
    assert result._influence is not None
    noise = np.nan_to_num(result._influence.std(axis=1) * np.sqrt(done), posinf=0.0)
    shares = 0.5 / len(done) + 0.5 * (noise / noise.sum() if noise.any() else 1 / len(done))
    return done + np.ceil((total - done.sum()) * shares / GROUPS).astype(np.int64) * GROUPS
