"""The paper's quantities that are measured on one policy."""

import math
from typing import NamedTuple

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym._utils.seeding import global_seed
from aht_gym.bounds.fixed_horizon.converse import (
    StrongConverse,
    strong_bound,
    universal_strong_converse,
    weighted_ratios,
)
from aht_gym.core.models.model import INFINITE
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.evaluation.adapters.actors import AnyAgent
from aht_gym.evaluation.agent_spec import agent_spec_of
from aht_gym.evaluation.env_config import EnvConfig, config_of
from aht_gym.evaluation.playing import prepare_policy
from aht_gym.evaluation.through_env import EnvScorer
from aht_gym.simulation.request import Request, check_episodes
from aht_gym.simulation.results.estimator import Z_95
from aht_gym.simulation.scores.final_distributions import final_distributions, sampled_distributions
from aht_gym.strategies.game import solve_game


class Rate(NamedTuple):
    """A mean in nats a step, with its 95% interval."""

    value: float
    interval: tuple[float, float]


def confidence_rate(
    problem: object,
    agent: AnyAgent,
    episodes: int | None = None,
    seed: int = 0,
    method: str = "auto",
    *,
    observation: str | None = None,
    deterministic: bool | None = None,
) -> list[Rate]:
    """J = E_i[ΔC]/N under a policy, for each declarable hypothesis.

    Args:
        problem: An env or a problem, with a fixed horizon.
        agent, episodes, seed, method, observation, deterministic: As in `evaluate`.

    Returns:
        For each, the `value` in nats a step, and its 95% `interval`.
    """
    agent_spec = agent_spec_of(agent, observation, deterministic)
    config = config_of(problem, agent_spec.env)
    problem = config.problem
    if not isinstance(problem, Problem) or config.true_tables is not None:
        raise InputError("The confidence rate is for a fixed horizon, with no true_model.")
    request = Request(method, episodes, seed)
    with global_seed(seed):
        if config.wrapped:
            scorer = EnvScorer(config, agent_spec, request)
            with config.wrapped.scoring():
                each = check_episodes(problem, scorer.request.episodes)
                distributions = sampled_distributions(problem, scorer, each)
        else:
            policy = prepare_policy(config, agent_spec, request).policy
            distributions = final_distributions(problem, policy, request)
    rates = []
    for distribution in distributions:
        if distribution.values.max() > INFINITE:  # some episode rules out every alternative
            rates.append(Rate(math.inf, (math.inf, math.inf)))
            continue
        mean = distribution.mean() / problem.horizon
        half = 0.0
        if count := distribution.episodes:
            half = Z_95 * distribution.deviation() / math.sqrt(count) / problem.horizon
        rates.append(Rate(mean, (mean - half, mean + half)))
    return rates


def strong_converse(
    problem: Problem,
    agent: object = None,
    episodes: int | None = None,
    seed: int = 0,
    method: str = "auto",
) -> StrongConverse | None:
    """The strong converse for P1: for one policy, or with no `agent` for all.

    The second needs Z̄ to have the same distribution under every experiment, as on two-sensor, and
    that distribution to be within the exact budget. Neither applies if every alternative can be
    ruled out.

    Args:
        problem: A problem with a fixed horizon.
        agent: Anything that `evaluate` takes.
        episodes, seed, method: As in `evaluate`.

    Returns:
        The bound in dB, at the paper's χ and at the best; or None where it does not apply.
    """
    target = problem.target
    if target is None:
        raise InputError("The strong converse is for one target, not for the symmetric problem.")
    if problem.model.has_classes:
        raise InputError("The strong converse assumes a model with no classes.")
    if agent is None:
        return universal_strong_converse(problem, target)
    game = solve_game(problem.model, target)
    if game.value == math.inf:
        return None
    _, cross_entropy = weighted_ratios(problem, target)
    log_prior = np.log(problem.model.prior)

    def statistic(log_belief: np.ndarray, truth: int) -> np.ndarray:
        evidence = log_belief - log_prior[:, None]
        return game.beta @ (evidence[truth] - evidence) + cross_entropy

    request = Request(method, episodes, seed)
    policy = prepare_policy(EnvConfig(problem), agent_spec_of(agent), request).policy
    distributions = final_distributions(problem, policy, request, statistic)
    return strong_bound(distributions[0], problem.epsilon)
