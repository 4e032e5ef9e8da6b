"""The observations of `aht_gym.observations.observers`, for one episode."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_softmax, one_hot

from aht_gym.jax.beliefs import confidences, finite_posterior, masses_against, pooled
from aht_gym.jax.experiments import experiment_rows
from aht_gym.jax.structures import BUDGET_SLACK_PARTS, WHOLE_BUDGET, EnvParams, EnvState, Layout
from aht_gym.observations.features import LIMIT


def observe(layout: Layout, state: EnvState, params: EnvParams) -> Array:
    log_belief = finite_posterior(layout, state, params)
    _, experiments, outcomes = layout.shape
    if layout.observation == "experiments":
        legal = within_limits(layout, state, params)
        return experiment_rows(layout, state, log_belief, legal, params)
    steps = jnp.minimum(state.time, layout.horizon).astype(jnp.float32)
    if layout.observation == "belief":
        parts = [jnp.exp(log_belief), log_belief]
    elif layout.observation == "outcome":
        parts = [one_hot(state.experiment, experiments), one_hot(state.outcome, outcomes)]
    elif state.seen is not None:
        seen = state.seen.astype(jnp.float32)
        excess = seen - seen.mean(axis=1, keepdims=True)
        parts = [excess / layout.horizon**0.5, seen.sum(axis=1) / layout.horizon]
    else:
        parts = _features(layout, pooled(layout, log_belief), steps, params.constants)
        if layout.has_classes:
            parts.append(jnp.exp(log_belief))
    if state.uses is not None:
        parts.append(1 - state.uses.astype(jnp.float32) * params.constants["share_of_a_use"])
    if state.budget_left is not None:
        parts.append((state.budget_left.astype(jnp.float32) / WHOLE_BUDGET).clip(min=0))
    parts.append((layout.horizon - steps) / layout.horizon)
    if layout.observe_table:
        parts.append(params.likelihoods)
    return jnp.concatenate([jnp.ravel(part).astype(jnp.float32) for part in parts])


def within_limits(layout: Layout, state: EnvState, params: EnvParams) -> Array:
    """[U]: the experiments that the limits on uses and the budget leave."""
    legal = jnp.ones(layout.shape[1], bool)
    if state.uses is not None:
        legal &= state.uses < params.constants["use_limits"]
    if state.budget_left is not None:
        legal &= params.constants["budget_parts"] <= state.budget_left + BUDGET_SLACK_PARTS
    return legal


def _features(
    layout: Layout, logs: Array, steps: Array, constants: dict[str, Array]
) -> list[Array]:
    levels = confidences(logs)[layout.declarable]
    units = constants["units"]
    lead = ((levels - constants["origins"] - constants["paces"] * steps) * units).max()
    if layout.target is None:
        parts = [jnp.exp(logs)]
        shares = log_softmax(logs + masses_against(logs))
    else:
        parts = []
        shares = log_softmax(logs[np.flatnonzero(~layout.declarable)])
    scaled = jnp.maximum(shares / (1 / units).mean(), -LIMIT)
    return [*parts, jnp.exp(shares), scaled, lead.clip(-LIMIT, LIMIT)]
