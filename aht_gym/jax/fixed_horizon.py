"""Endings and rewards at a fixed horizon. `aht_gym.envs.fixed_horizon.rewards` explains them."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from aht_gym.core.problems.base import INCONCLUSIVE
from aht_gym.envs.fixed_horizon.potential import LOG_PAY_LIMIT
from aht_gym.jax.beliefs import confidences, finite_posterior, leader, masses_against, pooled
from aht_gym.jax.fixed_point import margin, normalised
from aht_gym.jax.structures import EnvParams, EnvState, Layout, varying_with


def experiment_done(layout: Layout, state: EnvState, action: Array, legal: Array) -> Array:
    """The experiment that an action does, or −1. A masked one does the first that is legal."""
    allowed = (action < layout.shape[1]) & legal[action]
    return jnp.where(state.time < layout.horizon, jnp.where(allowed, action, legal.argmax()), -1)


def settle(
    layout: Layout, before: EnvState, after: EnvState, action: Array, _: Array, params: EnvParams
) -> tuple[Array, Array, Array]:
    """The reward, whether the episode has ended, and the decision if it has."""
    ended = after.time >= layout.horizon + int(layout.agent_decides)

    def decide(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # It reads its own condition, or the compiler would move the work out of the loop.
        state = jax.tree.map(lambda x: x * carry[0].astype(x.dtype), after)
        reward, decision = _decide(layout, state, action, params)
        return varying_with(after.outcome, (jnp.array(False), reward, decision))

    # Under `vmap`, `lax.cond` would decide at every step. A loop runs only if some episode ends.
    start = varying_with(after.outcome, (ended, jnp.float32(0), jnp.int32(INCONCLUSIVE)))
    _, reward, decision = jax.lax.while_loop(lambda carry: carry[0], decide, start)
    if layout.reward == "shaped":
        dense = _expected_gain(layout, before, after.experiment, params)
    elif layout.reward == "confidence":
        dense = _level(layout, after, params) - _level(layout, before, params)
    else:
        return reward, ended, decision
    dense = jnp.where(before.time < layout.horizon, dense, 0)
    return dense + reward if layout.agent_decides else dense, ended, decision


def _decide(
    layout: Layout, after: EnvState, action: Array, params: EnvParams
) -> tuple[Array, Array]:
    """The pay for the decision, and the decision."""
    logs = pooled(layout, finite_posterior(layout, after, params))
    constants = params.constants
    if layout.agent_decides:
        named = action - layout.shape[1]
        which = named.clip(0, layout.classes - 1)
        declares = (which == named) & jnp.asarray(layout.declarable)[which]
    else:
        which = leader(logs) if layout.target is None else jnp.int32(layout.target)
    members = jnp.asarray(layout.members)[which]
    lead, passes = margin(after.log_belief, members, params.cutoffs.pick(which))
    declares = declares if layout.agent_decides else passes
    weight = constants["weights"][which]
    if layout.reward == "decision":
        pay = jnp.where(members[after.truth], weight, -constants["error_costs"][which])
    else:
        if layout.has_zeros:
            lead = confidences(logs)[which] - constants["cutoffs"][which]
        log_stake = 0.0 if layout.given_target else logs[which]
        log_loss = log_stake + constants["log_weights"][which] - lead
        gain = 0.0 if layout.reward == "loss" else weight * jnp.exp(log_stake)
        pay = gain - jnp.exp(jnp.minimum(log_loss, float(LOG_PAY_LIMIT)))
    pay = jnp.where(declares, pay, 0)
    if layout.reward == "loss":
        stakes = constants["weights"] * (1.0 if layout.given_target else jnp.exp(logs))
        pay -= jnp.where(declares & (jnp.arange(layout.classes) == which), 0, stakes).sum()
    if layout.reward == "shaped" and layout.agent_decides:
        pay -= _potential(layout, constants, normalised(after.log_belief), jnp.int32(0))
    return pay.astype(jnp.float32), jnp.where(declares, which, INCONCLUSIVE).astype(jnp.int32)


def _level(layout: Layout, state: EnvState, params: EnvParams) -> Array:
    logs = pooled(layout, finite_posterior(layout, state, params))
    levels = confidences(logs)
    return jnp.exp(logs) @ levels if layout.target is None else levels[layout.target]


def _expected_gain(layout: Layout, state: EnvState, experiment: Array, params: EnvParams) -> Array:
    logs = normalised(state.log_belief)
    left = jnp.maximum(layout.horizon - state.time, 1)
    known = layout.members[layout.target] if layout.given_target else True
    beliefs = jax.nn.softmax(jnp.where(known, logs, -jnp.inf))
    probabilities = beliefs @ params.likelihoods[:, experiment]
    potential = partial(_potential, layout, params.constants)
    following = logs + params.evidence.pick(experiment).above(jnp.int32(0))
    mean_after = probabilities @ jax.vmap(potential, (0, None))(following, left - 1)
    return mean_after - potential(logs, left)


def _potential(
    layout: Layout, constants: dict[str, Array], log_belief: Array, left: Array
) -> Array:
    left = left.astype(jnp.float32)
    logs = jax.nn.log_softmax(pooled(layout, log_belief))
    sharpness = jax.lax.rsqrt(1 + left * constants["variance"])
    pooled_sharpness = jax.lax.rsqrt(1 + left * constants["variance"] * constants["pooling"])
    own = layout.declarable
    levels = (logs - masses_against(logs, pooled_sharpness))[own]
    lead = sharpness * (levels + left * constants["drifts"] - constants["cutoffs"][own])
    kept = jnp.where(left == 0, -jnp.expm1(-jnp.maximum(lead, 0)), jax.nn.sigmoid(lead))
    return kept[0] if layout.given_target else (constants["weights"] * jnp.exp(logs))[own] @ kept
