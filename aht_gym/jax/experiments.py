"""The `experiments` observation of one episode. `envs.observations.experiments` explains it."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import logsumexp, softmax
from jax.scipy.special import entr, xlog1py

from aht_gym.jax.beliefs import confidences, leader, pooled
from aht_gym.jax.structures import WHOLE_BUDGET, EnvParams, EnvState, Layout
from aht_gym.observations.experiments import (
    ABOUT_HYPOTHESIS,
    AMONG_ALTERNATIVES,
    FADE,
    GAINS,
    HELLINGER,
    KULLBACK_LEIBLER,
    LEAST_ODDS,
    TILTS,
    TINY,
)


def experiment_rows(
    layout: Layout, state: EnvState, log_belief: Array, legal: Array, params: EnvParams
) -> Array:
    """[U, F]. `legal` [U] marks the experiments that limits and the budget leave."""
    constants = params.constants
    classes = pooled(layout, log_belief)
    leading = leader(classes) if layout.target is None else jnp.int32(layout.target)
    inside = jnp.asarray(layout.members)[leading]
    log_odds = confidences(classes)[leading]
    outside = jnp.where(inside, -jnp.inf, log_belief)
    own_class = jnp.where(inside, log_belief, -jnp.inf)
    about_leader = _gains(params.likelihoods, own_class, outside, log_odds)
    about_class = (
        _class_information(layout, params, log_belief) if layout.has_classes else about_leader[-1]
    )
    gains = jnp.stack([*about_leader, about_class]).clip(min=0)
    gains *= jnp.where(legal, constants["cost_weights"], 0)
    best = gains.max(axis=1)
    fade = FADE * best[KULLBACK_LEIBLER]
    yardsticks = best + jnp.where(np.arange(GAINS) == AMONG_ALTERNATIVES, fade, 0) + TINY
    shares = gains / yardsticks[:, None]

    steps = jnp.minimum(state.time, layout.horizon).astype(jnp.float32)
    left = jnp.maximum(layout.horizon - steps, 1)
    k = leading if layout.target is None else 0
    ahead = log_odds - constants["origins"][k] - constants["paces"][k] * steps
    lead = ahead * constants["units"][k]
    budget_left = jnp.float32(1)
    if state.budget_left is not None:
        budget_left = state.budget_left.astype(jnp.float32) / WHOLE_BUDGET
    levels = jnp.stack([best[HELLINGER], best[AMONG_ALTERNATIVES] + fade, best[ABOUT_HYPOTHESIS]])
    shared = jnp.hstack(
        [
            2 * (layout.horizon - steps) / layout.horizon - 1,
            1 / jnp.sqrt(left),
            _squashed(lead * jnp.sqrt(layout.horizon / left) / 2),
            _squashed(log_odds / 3),
            _squashed(entr(softmax(outside)).sum()),
            jnp.float32(layout.target is None),
            budget_left,
            _squashed(jnp.log(levels + TINY) / 4 + 1),
        ]
    )
    own = [
        *shares,
        *(-jnp.log(1.02 - shares) / 4),
        legal.astype(jnp.float32),
        constants["cost_features"],
    ]
    return jnp.hstack([jnp.stack(own, axis=1), jnp.tile(shared, (layout.shape[1], 1))])


def _squashed(x: Array) -> Array:
    x = x.clip(-1e6, 1e6)
    return x / jnp.sqrt(1 + x * x)


def _gains(likelihoods: Array, inside: Array, outside: Array, log_odds: Array) -> list[Array]:
    """All but the last, each [U]. p is the leader's distribution, and q the alternatives'."""
    table = likelihoods.transpose(0, 2, 1)  # so that the sum over outcomes adds whole rows
    entropies = entr(table).sum(axis=1)
    p = jnp.tensordot(softmax(inside), table, 1)
    q = jnp.tensordot(softmax(outside), table, 1)
    inside_entropy = softmax(inside) @ entropies
    outside_entropy = softmax(outside) @ entropies
    half = jnp.sqrt(p)
    quarter = jnp.sqrt(half)
    gains = [
        (p - power * jnp.tensordot(softmax(tilt * outside), table**tilt, 1)).sum(axis=0)
        for tilt, power in zip(TILTS, (half * quarter, half, quarter), strict=True)
    ]
    odds = jnp.maximum(jnp.exp(jnp.minimum(-log_odds, 50)), LEAST_ODDS)
    error = odds / (1 + odds)
    given_truth = error * outside_entropy + (1 - error) * inside_entropy
    return [
        *gains,
        (p * jnp.log(p.clip(min=1e-30) / q.clip(min=1e-30))).sum(axis=0),
        ((half - jnp.sqrt(q)) ** 2).sum(axis=0) / 2,
        softmax(outside) @ _divergence_terms(table, q).sum(axis=1),
        entr(p + error * (q - p)).sum(axis=0) - given_truth,
    ]


def _divergence_terms(p: Array, q: Array) -> Array:
    """p log p/q − p + q. These sum to the divergence with no cancellation, which float32 needs."""
    q = q.clip(min=1e-30)
    return xlog1py(p, ((p - q) / q).clip(min=-1 + 1e-7)) - (p - q)


def _class_information(layout: Layout, params: EnvParams, log_belief: Array) -> Array:
    """[U], up to a factor, at a belief that is no surer than `LEAST_ODDS` allows."""
    classes = pooled(layout, log_belief)
    likeliest = leader(classes)
    inside = jnp.asarray(layout.members)[likeliest]
    against = logsumexp(jnp.where(inside, -jnp.inf, log_belief))
    raised = jnp.maximum(against, classes[likeliest] + np.log(LEAST_ODDS).item())
    belief = softmax(jnp.where(inside, log_belief, log_belief - against + raised))
    weights = jnp.where(layout.members, belief, 0)
    joint = jnp.tensordot(weights, params.likelihoods, 1)
    given_class = entr(joint).sum(axis=(0, 2)) - entr(weights.sum(axis=1)).sum()
    return entr(joint.sum(axis=0)).sum(axis=1) - given_class
