"""The distribution of a final statistic under each declarable hypothesis, exact or sampled."""

import numpy as np

from aht_gym.core.policy import Policy
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.simulation import exact
from aht_gym.simulation.request import Request, check_episodes
from aht_gym.simulation.results.distributions import Distribution
from aht_gym.simulation.rollout import Progress
from aht_gym.simulation.sampling.sources import (
    EpisodeSource,
    Simulator,
    Statistic,
    collect,
    confidence_gain,
)


def exact_distributions(
    problem: Problem, policy: Policy, request: Request, statistic: Statistic | None = None
) -> list[Distribution]:
    measure = statistic or confidence_gain(problem)
    cutoff = exact.NEGLIGIBLE * problem.epsilon
    atoms: dict[int, list[np.ndarray]] = {truth: [] for truth in problem.declarable}
    for truth, endings in exact.exact_endings(problem, policy, request, cutoff):
        atoms[truth].append(np.array([measure(endings.log_belief, truth), endings.weights]))
    return [Distribution(*np.hstack(parts)) for parts in atoms.values()]


def final_distributions(
    problem: Problem, policy: Policy, request: Request, statistic: Statistic | None = None
) -> list[Distribution]:
    """The whole distribution of `statistic`, by default ΔC, under each declarable class.

    Where it is sampled, that is with the plain sampler, which is as good in one tail as the other.
    """
    episodes = check_episodes(problem, request.episodes)
    with exact.attempt(request):
        return exact_distributions(problem, policy, request, statistic)
    source = Simulator(problem, policy, request.key)
    return sampled_distributions(problem, source, episodes, statistic)


def sampled_distributions(
    problem: Problem,
    source: EpisodeSource,
    episodes: int,
    statistic: Statistic | None = None,
    progress: Progress | None = None,
) -> list[Distribution]:
    spans = dict.fromkeys(problem.declarable, range(episodes))
    samples = collect(source, spans, statistic or confidence_gain(problem), progress)
    return [Distribution(values) for values in samples]
