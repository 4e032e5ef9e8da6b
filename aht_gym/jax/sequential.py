"""Endings and rewards with stopping. `aht_gym.envs.sequential.episodes` explains them."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from aht_gym.core.problems.base import INCONCLUSIVE
from aht_gym.jax.beliefs import TIE, confidences, leader, pooled
from aht_gym.jax.fixed_point import margin, normalised
from aht_gym.jax.structures import EnvParams, EnvState, Layout


def experiment_done(layout: Layout, state: EnvState, action: Array, legal: Array) -> Array:
    """The experiment that an action does, or −1. A masked one ends the episode."""
    return jnp.where((action < layout.shape[1]) & legal[action], action, -1)


def settle(
    layout: Layout, before: EnvState, after: EnvState, action: Array, left: Array, params: EnvParams
) -> tuple[Array, Array, Array]:
    """The reward, whether the episode has ended, and the decision if it has.

    `left` [U] marks the experiments that are legal after the step.
    """
    log_belief = normalised(after.log_belief)
    constants = params.constants
    logs = pooled(layout, log_belief)
    reads = (action < layout.shape[1]) & (after.time > before.time)
    best, sure = _best_declaration(layout, after, logs, params)
    ended = ~reads
    if not layout.agent_decides:
        restricted = layout.limited | layout.budgeted
        free_one_left = (left & (constants["costs"] == 0)).any() & restricted
        ended |= (sure & ~free_one_left) | ~left.any()
    final = jnp.where(action < layout.shape[1], best, action - layout.shape[1])
    losses = constants["losses"][:, final]
    if layout.reward == "decision":
        loss = losses[jnp.asarray(layout.class_of)[after.truth]]
    else:
        loss = jnp.exp(logs) @ losses
    cost = jnp.float32(0) if layout.budgeted else constants["costs"][action]
    if layout.reward == "shaped":
        loss -= _cost_to_go(layout, constants, log_belief)
        cost -= _expected_saving(layout, before, action, params)
    reward = 0 - jnp.where(reads, cost, 0) - jnp.where(ended, loss, 0)
    return reward, ended, jnp.where(final < layout.classes, final, INCONCLUSIVE)


def _best_declaration(
    layout: Layout, state: EnvState, logs: Array, params: EnvParams
) -> tuple[Array, Array]:
    """The class of least expected loss, or K for ℵ; and whether that class is past its cutoff."""
    constants = params.constants
    if layout.even_losses:
        which = leader(logs)
        members = jnp.asarray(layout.members)[which]
        level = confidences(logs)[which]
        sure = margin(state.log_belief, members, params.cutoffs.pick(which))[1]
    else:
        shares = jax.nn.logsumexp(logs[:, None], axis=0, b=constants["loss_shares"])
        which = leader(-shares)
        level = jnp.log1p(-jnp.exp(jnp.minimum(shares[which], 0))) - shares[which]
        sure = level >= constants["cutoffs"][which] - TIE * (1 + jnp.abs(level))
    return jnp.where(level < constants["least_worth_declaring"], layout.classes, which), sure


def _expected_saving(
    layout: Layout, state: EnvState, experiment: Array, params: EnvParams
) -> Array:
    logs = normalised(state.log_belief)
    guess = partial(_cost_to_go, layout, params.constants)
    following = logs + params.evidence.pick(experiment).above(jnp.int32(0))
    probabilities = jnp.exp(logs) @ params.likelihoods[:, experiment]
    return guess(logs) - probabilities @ jax.vmap(guess)(following)


def _cost_to_go(layout: Layout, constants: dict[str, Array], log_belief: Array) -> Array:
    logs = jax.nn.log_softmax(pooled(layout, log_belief))
    stopping = (jnp.exp(logs) @ constants["losses"]).min()
    if "rates" not in constants:
        return stopping
    missing = jnp.maximum(constants["first_order_cutoffs"] - confidences(logs), 0)
    return jnp.minimum(stopping, jnp.exp(logs) @ ((missing + 1) / constants["rates"]))
