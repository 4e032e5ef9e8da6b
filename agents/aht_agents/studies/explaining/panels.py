"""The numbers behind an explanation's panels, from `record`. Intervals are of 95%."""

from collections.abc import Mapping

import numpy as np

from aht_agents.studies.quantiles import quantile_and_interval
from aht_gym._utils.formatting import Row
from aht_gym.core.beliefs import with_infinities
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.simulation.results.distributions import Distribution
from aht_gym.simulation.results.error_results import Result
from aht_gym.simulation.results.estimator import Z_95

_GROUPS = 512  # of episodes, whose spread gives the interval of an experiment's share


def usage(problem: BaseProblem, actions: np.ndarray) -> Row:
    """`usage` is among the episodes that are `running`, and `shares` is of all the readings."""
    count = problem.model.shape[1]
    steps, episodes = np.nonzero((actions >= 0) & (actions < count))
    done = actions[steps, episodes]
    by_step = _counts(steps, len(actions) - 1, done, count)
    by_group = _counts(episodes % _GROUPS, min(actions.shape[1], _GROUPS), done, count)
    running = by_step.sum(axis=1)
    shares, ends = _shares(by_group.T, by_group.sum(axis=1), actions.shape[1])
    return {
        "usage": (by_step / running[:, None]).tolist(),
        "running": (running / actions.shape[1]).tolist(),
        "shares": shares,
        "shares_interval": ends,
    }


def _counts(rows: np.ndarray, height: int, columns: np.ndarray, width: int) -> np.ndarray:
    return np.bincount(rows * width + columns, minlength=height * width).reshape(height, width)


def agreement(others: Mapping[str, Policy | None], actions: np.ndarray, advice: np.ndarray) -> Row:
    """None for those of `others` that could not be asked."""
    alike = (advice == actions[:, None]).sum(axis=0)
    shares, ends = _shares(alike, (actions >= 0).sum(axis=0), actions.shape[1])
    asked = [name for name, policy in others.items() if policy]
    return {
        "agreement": dict.fromkeys(others) | dict(zip(asked, shares, strict=True)),
        "agreement_interval": dict.fromkeys(others) | dict(zip(asked, ends, strict=True)),
    }


def _shares(parts: np.ndarray, wholes: np.ndarray, episodes: int) -> tuple[list, list]:
    """Σ parts / Σ wholes for each row of `parts` [k, n], whose columns are independent."""
    total = max(wholes.sum(), 1)
    shares = parts.sum(axis=1) / total
    noise = np.linalg.norm(parts - shares[:, None] * wholes, axis=1) / total
    half = np.hypot(Z_95 * noise, 3 / episodes)  # by the rule of three, for what was never seen
    return shares.tolist(), np.transpose([shares - half, shares + half]).clip(0, 1).tolist()


def confidence(problem: BaseProblem, gains: np.ndarray, score: object) -> Row:
    """Pooled over the truths. At a fixed horizon, the threshold and the tail are the score's."""
    epsilon = getattr(problem, "epsilon", 0.05)
    median = with_infinities(quantile_and_interval(gains, 0.5))
    low = with_infinities(quantile_and_interval(gains, epsilon))
    if epsilon * gains.shape[1] < 5:  # too few episodes lie under that quantile to place it
        low[:] = np.nan
    threshold, *ends = (median if problem.stops else low)[:, -1]
    tails = [Distribution(gains[-1])]
    prior = np.ones(1)
    if isinstance(score, Result):
        weights = problem.model.class_prior[list(problem.declarable)]
        threshold = np.average(np.atleast_1d(score.threshold), weights=weights)
        is_estimate = score.method == "sampled" and score._tails
        ends = (
            [min(ends[0], threshold), max(ends[1], threshold)] if is_estimate else [threshold] * 2
        )
        if score._tails:
            tails = list(score._tails)
            prior = weights / weights.sum()
            if problem.target is not None:
                low[:, -1] = threshold, *ends
    row = {
        "epsilon": epsilon,
        "threshold": threshold,
        "threshold_interval": ends,
        "confidence_median": median[0].tolist(),
        "confidence_quantile": low[0].tolist(),
        "confidence_quantile_interval": low[1:].T.tolist(),
    }
    return row if problem.stops else row | _lower_tail(tails, prior, epsilon)


def _lower_tail(tails: list[Distribution], prior: np.ndarray, epsilon: float) -> Row:
    """Near the ε-quantile, which is where importance sampling knows it."""
    values, chances = zip(*(tail.atoms() for tail in tails), strict=True)
    weights = np.hstack([share * own for share, own in zip(prior, chances, strict=True)])
    pooled, weights = Distribution(np.hstack(values), weights).atoms()
    below = np.cumsum(weights).clip(max=1)
    levels = np.geomspace(epsilon / 100, min(10 * epsilon, 0.99), 300)
    kept = np.unique(np.searchsorted(below[:-1], levels))
    return {
        "last_confidence": with_infinities(pooled[kept]).tolist(),
        "last_confidence_cdf": below[kept].tolist(),
    }
