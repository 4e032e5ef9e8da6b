"""How an agent's own declarations fare at a fixed horizon, where its score ignores them."""

import math

import numpy as np

from aht_gym.core.actions import to_decisions
from aht_gym.core.beliefs import class_log_belief, posterior
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.simulation.results.error_results import OwnDecisions
from aht_gym.simulation.results.estimator import DB, Z_95, count_interval
from aht_gym.simulation.sampling.sources import EpisodeSource

_MOST_EPISODES = 20_000
_FEWEST_EFFECTIVE = 20  # episodes that must share the error, for a figure in place of a bound


def own_decisions(problem: Problem, source: EpisodeSource, episodes: int) -> OwnDecisions:
    """ψ is counted, and a wrong declaration is scored by its posterior, under every class."""
    model = problem.model
    episodes = min(episodes, _MOST_EPISODES)
    losses = np.nan_to_num(problem.linear_objective().losses, posinf=0.0)
    hits, sums, squares = np.zeros((3, len(model.labels)))
    sizes = np.full(len(hits), -(-episodes // (len(hits) - 1)))  # a target's alternatives share
    sizes[list(problem.declarable)] = episodes
    for classes, _, endings in source.play(dict(enumerate(map(range, sizes)))):
        decisions = to_decisions(problem, endings.actions)  # ℵ is −1, which is its column too
        beliefs = posterior(class_log_belief(model, endings.log_belief))
        errors = (beliefs * losses[:, decisions]).sum(axis=0)
        for total, terms in ((hits, decisions == classes), (sums, errors), (squares, errors**2)):
            total += np.bincount(classes, terms, len(hits))
    weights = model.class_prior / sizes
    fewest = hits[list(problem.declarable)].min()
    error = min(float(weights @ sums), 1.0)
    half = Z_95 * math.sqrt(weights**2 @ np.maximum(squares - sums**2 / sizes, 0))
    resolved = bool(error**2 > _FEWEST_EFFECTIVE * (weights**2 @ squares))
    high = min(error + half + 3 * weights.max() * losses.max() * (not resolved), 1.0)
    with np.errstate(divide="ignore"):
        figure, *ends = (
            DB * np.log([error if resolved else high, max(error - half, 0), high])
        ).tolist()
    return OwnDecisions(
        psi=float(fewest / episodes),
        psi_interval=count_interval(fewest, episodes, len(problem.declarable)),
        error_db=figure,
        error_db_interval=(ends[0], ends[1]),
        resolved=resolved,
    )
