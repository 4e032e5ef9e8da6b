"""The step, as pure functions of a key, a state, an action and the parameters."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from aht_gym._utils.errors import InputError
from aht_gym.jax import fixed_horizon, sequential
from aht_gym.jax.fixed_point import total
from aht_gym.jax.observations import observe, within_limits
from aht_gym.jax.spaces import Box, Dict, Discrete, space_classes
from aht_gym.jax.structures import WHOLE_BUDGET, EnvParams, EnvState, Layout, varying_with

Info = dict[str, Array]
_PRECISION = "highest"  # of matrix products, of which a GPU otherwise keeps three digits


class Environment:
    """One episode at a time, with gymnax's methods. Use `jax.vmap` for a batch.

    Compiled code cannot raise, so an action that is out of range, or no whole number, pays NaN.
    `info` has `outcome`, and the `decision` and `truth`, which are −2 and −1 until the end.

    Args:
        name: The env's id.
        layout: What is fixed when it is compiled. `make` works it out.
        default_params: Used where a method is given no `params`.
    """

    def __init__(self, name: str, layout: Layout, default_params: EnvParams) -> None:
        self.name = name
        self.default_params = default_params
        self._layout = layout
        self.num_actions = layout.shape[1] + (layout.classes + 1) * layout.agent_decides
        kind = sequential if layout.stops else fixed_horizon
        self._experiment_done = kind.experiment_done
        self._settle = kind.settle

    def action_space(self, params: EnvParams | None = None) -> Discrete:
        return space_classes().Discrete(self.num_actions)

    def observation_space(self, params: EnvParams | None = None) -> Box:
        constants = (params or self.default_params).constants
        shape = self.default_params.constants["low"].shape
        low = constants["low"].reshape(-1, *shape)  # stacked models get a box that holds them all
        high = constants["high"].reshape(-1, *shape)
        return space_classes().Box(low.min(axis=0), high.max(axis=0), shape)

    @partial(jax.jit, static_argnums=0)
    def reset(self, key: Array, params: EnvParams | None = None) -> tuple[Array, EnvState]:
        return self.reset_env(key, params or self.default_params)

    @partial(jax.jit, static_argnums=0)
    def step(
        self, key: Array, state: EnvState, action: Array, params: EnvParams | None = None
    ) -> tuple[Array, EnvState, Array, Array, Array, Info]:
        """Returns the observation, state, reward, `terminated`, `truncated` and `info`.

        An episode that ends starts anew at once; its last observation is
        `info["final_observation"]`. Only a lowered `params.max_steps_in_episode` truncates.
        """
        params = params or self.default_params
        bits = _two_words(key)
        state, reward, terminated, info = self._advance(bits[0], state, action, params)
        truncated = self.is_truncated(state, params)
        last = self.get_obs(state, params)
        fresh = self._start(bits[1], params)
        over = terminated | truncated
        observation = jnp.where(over, self.get_obs(fresh, params), last)
        state = jax.tree.map(partial(jnp.where, over), fresh, state)
        info |= {"terminated": terminated, "truncated": truncated, "final_observation": last}
        return observation, state, reward, terminated, truncated, info

    def reset_env(self, key: Array, params: EnvParams) -> tuple[Array, EnvState]:
        state = self._start(_two_words(key)[1], params)
        return self.get_obs(state, params), state

    def step_env(
        self, key: Array, state: EnvState, action: Array, params: EnvParams
    ) -> tuple[Array, EnvState, Array, Array, Info]:
        """A step with no restart."""
        state, reward, ended, info = self._advance(_two_words(key)[0], state, action, params)
        return self.get_obs(state, params), state, reward, ended, info

    @partial(jax.jit, static_argnums=0)  # so that it is traced once, however often it is used
    def get_obs(
        self, state: EnvState, params: EnvParams | None = None, key: object = None
    ) -> Array:
        with jax.default_matmul_precision(_PRECISION):
            return observe(self._layout, state, params or self.default_params)

    def observe(
        self, key: Array, state: EnvState, action: Array | None, params: EnvParams
    ) -> Array:
        return self.get_obs(state, params)

    def is_terminated(self, state: EnvState, params: EnvParams | None = None) -> Array:
        return jnp.array(False) if state.terminated is None else state.terminated

    is_terminal = is_terminated

    def is_truncated(self, state: EnvState, params: EnvParams | None = None) -> Array:
        limit = (params or self.default_params).max_steps_in_episode
        return (state.time >= limit) & ~self.is_terminated(state)

    def discount(self, state: EnvState, params: EnvParams | None = None) -> Array:
        return jnp.where(self.is_terminated(state), 0.0, 1.0)

    def state_space(self, params: EnvParams | None = None) -> Dict:
        """That of the state's whole numbers. The belief follows from the outcomes."""
        hypotheses, experiments, outcomes = self._layout.shape
        spaces = space_classes()
        return spaces.Dict(
            {
                "time": spaces.Discrete(self._layout.horizon + 2),
                "truth": spaces.Discrete(hypotheses),
                "experiment": spaces.Box(jnp.int32(-1), jnp.int32(experiments - 1), ()),
                "outcome": spaces.Box(jnp.int32(-1), jnp.int32(outcomes - 1), ()),
            }
        )

    def action_masks(self, state: EnvState, params: EnvParams | None = None) -> Array:
        """[actions]: True where the action is legal."""
        layout = self._layout
        while hasattr(state, "env_state"):  # as gymnax's wrappers hold it
            state = state.env_state
        legal = self._experiments_left(state, params or self.default_params)
        if not layout.agent_decides:
            return legal | ~legal.any()
        may_declare = (state.time >= layout.horizon) | layout.stops
        return jnp.concatenate([legal, jnp.append(layout.declarable, True) & may_declare])

    def _experiments_left(self, state: EnvState, params: EnvParams) -> Array:
        return within_limits(self._layout, state, params) & (state.time < self._layout.horizon)

    def _start(self, bits: Array, params: EnvParams) -> EnvState:
        if params.likelihoods.ndim > 3:
            raise ValueError("These params hold several models: jax.vmap over them as well.")
        self._check(params)
        layout = self._layout
        nothing = jnp.int32(-1)
        state = EnvState(
            time=jnp.int32(0),
            truth=_draw(params.truth_edges, bits),
            log_belief=params.log_prior,
            experiment=nothing,
            outcome=nothing,
            uses=jnp.zeros(layout.shape[1], jnp.int32) if layout.limited else None,
            budget_left=jnp.int32(WHOLE_BUDGET) if layout.budgeted else None,
            seen=jnp.zeros(layout.shape[1:], jnp.int32) if layout.observation == "counts" else None,
            terminated=jnp.array(False),
        )
        return varying_with(state.truth, state)

    def _check(self, params: EnvParams) -> None:
        difference = params.layout and self._layout.difference_from(params.layout)
        if difference:
            raise InputError(
                f"This env and these params differ in {difference}. Use the env that "
                "aht_gym.jax.make returned with them."
            )

    def _advance(
        self, bits: Array, before: EnvState, action: Array, params: EnvParams
    ) -> tuple[EnvState, Array, Array, Info]:
        layout = self._layout
        self._check(params)
        given = jnp.asarray(action)
        action = given.astype(jnp.int32)
        valid = (action.astype(given.dtype) == given) & (action >= 0) & (action < self.num_actions)
        done = self._experiment_done(layout, before, action, self._experiments_left(before, params))
        outcome = _draw(params.outcome_edges[before.truth, done], bits)
        after = _after_reading(before, done, outcome, params)
        if layout.has_zeros:
            after = after.replace(log_belief=after.log_belief.within_range())
        if not layout.stops:  # the declaration is a step too
            after = after.replace(time=before.time + 1)
        left = self._experiments_left(after, params)
        with jax.default_matmul_precision(_PRECISION):
            reward, ended, decision = self._settle(layout, before, after, action, left, params)
        reward = jnp.where(valid, reward * params.constants["reward_scale"], jnp.nan)
        info = {
            "outcome": after.outcome,
            "decision": jnp.where(ended, decision, -2).astype(jnp.int32),
            "truth": jnp.where(ended, after.truth, -1),
            "discount": jnp.where(ended, 0, 1).astype(jnp.float32),
        }
        return after.replace(terminated=ended), reward.astype(jnp.float32), ended, info


def _after_reading(
    state: EnvState, experiment: Array, outcome: Array, params: EnvParams
) -> EnvState:
    """An experiment of −1 is none."""
    read = state.replace(
        time=state.time + 1,
        log_belief=state.log_belief.plus(params.evidence.pick(experiment, outcome)),
        experiment=experiment.astype(jnp.int32),
        outcome=outcome,
    )
    if state.uses is not None:
        is_used = jnp.arange(len(state.uses)) == experiment
        read = read.replace(uses=state.uses + is_used.astype(jnp.int32))
    if state.budget_left is not None:
        cost = params.constants["budget_parts"][experiment]
        read = read.replace(budget_left=state.budget_left - cost)
    if state.seen is not None:
        read = read.replace(seen=state.seen.at[experiment, outcome].add(1))
    idle = state.replace(experiment=jnp.int32(-1), outcome=jnp.int32(-1))
    return jax.tree.map(partial(jnp.where, experiment >= 0), read, idle)


def _two_words(key: Array) -> Array:
    """64 random bits, by a one-to-one mixing of the key's own. So a uniform key gives uniform bits.

    The mixing, three Feistel rounds of MurmurHash3's finaliser, serves keys such as `key(0)`. On a
    CPU, a call of JAX's own hash would take a third of the step.
    """
    words = jax.random.key_data(key)
    first = words[0]
    second = words[1] if len(words) > 1 else jnp.uint32(0)
    for constant in (0x9E3779B9, 0x3C6EF372, 0xDAA66D2B):
        mixed = first + jnp.uint32(constant)
        mixed = (mixed ^ mixed >> 16) * jnp.uint32(0x85EBCA6B)
        mixed = (mixed ^ mixed >> 13) * jnp.uint32(0xC2B2AE35)
        first, second = second ^ mixed ^ mixed >> 16, first
    return jnp.stack([first, second])


def _draw(edges: Array, bits: Array) -> Array:
    return total((edges <= bits >> 1).astype(jnp.int32))
