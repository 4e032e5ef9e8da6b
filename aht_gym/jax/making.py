"""Build the JAX env from the NumPy one, whose options, thresholds and scales it takes over."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from aht_gym._utils.errors import InputError, one_of
from aht_gym.core.actions import least_worth_declaring
from aht_gym.core.bayes import evidence_table
from aht_gym.core.beliefs import Rule, deepest_log_belief
from aht_gym.core.models.model import Model
from aht_gym.core.models.structure import UNLIMITED
from aht_gym.core.problems.base import BaseProblem
from aht_gym.envs.fixed_horizon.episodes import FixedHorizonEpisodes
from aht_gym.envs.fixed_horizon.potential import log_declaration_weights
from aht_gym.envs.fixed_horizon.rewards import ShapedReward, capped_exp, log_error_costs
from aht_gym.envs.sequential.episodes import SequentialEpisodes
from aht_gym.jax.env import Environment
from aht_gym.jax.fixed_point import RANGE, to_fixed
from aht_gym.jax.structures import WHOLE_BUDGET, EnvParams, Layout
from aht_gym.observations.experiments import ExperimentsObserver
from aht_gym.observations.vectors import FeaturesObserver
from aht_gym.strategies.stopping_rules import first_order_cutoffs, rates

Covered = FixedHorizonEpisodes | SequentialEpisodes
_NUMPY_ONLY = {"replay", "label", "true_model", "render_mode", "max_episode_steps"}


def make(
    env_id: str,
    *,
    models: Sequence[Model | BaseProblem] | None = None,
    observe_table: bool = False,
    **options: object,
) -> tuple[Environment, EnvParams]:
    """Make an env of pure functions.

    Args:
        env_id: Any id that `aht_gym` registers.
        models: Several models of one shape, in place of `model`. Each array of the parameters then
            has a first axis over them, for `jax.vmap`.
        observe_table: Append the model's table [M, U, Y], flattened, to each observation.
        **options: Those of `gymnasium.make` for that id.

    Returns:
        The env, and the parameters that its functions take.
    """
    refused = sorted(key for key in _NUMPY_ONLY if options.get(key) is not None)
    if refused:
        raise InputError(f"The JAX env has no {refused[0]}. Use gymnasium.make for that.")
    one_of(
        "observation of the JAX env",
        options.get("observation") or "belief",
        ("belief", "features", "outcome", "counts", "experiments"),
    )
    if options.get("reward") == "regret":
        raise InputError("The JAX env has no regret reward. Use gymnasium.make for that.")
    if observe_table and options.get("observation") == "experiments":
        raise InputError("observe_table is for a vector. The rows already describe the model.")
    if models is not None and (not len(models) or "model" in options):
        raise InputError("Give either one `model`, or a list of `models` that is not empty.")
    each = [options] if models is None else [options | {"model": model} for model in models]
    batches = [_episodes(env_id, own) for own in each]
    if options.get("reward") == "confidence" and batches[0].problem.stops:
        raise InputError("The sequential JAX env has no confidence reward. Use gymnasium.make.")
    has_zeros = any(episodes.problem.model.has_zeros for episodes in batches)
    layouts, params = zip(*(_convert(x, observe_table, has_zeros) for x in batches), strict=True)
    for k, layout in enumerate(layouts):
        difference = layouts[0].difference_from(layout)
        if difference:
            raise InputError(f"Models 0 and {k} cannot run together: they differ in {difference}.")
    env = Environment(env_id, layouts[0], params[0])
    if models is None:
        return env, params[0]
    return env, jax.tree.map(lambda *arrays: jnp.asarray(np.stack(arrays)), *params)


def _episodes(env_id: str, options: dict[str, Any]) -> Covered:
    episodes = getattr(gym.make(env_id, **options).unwrapped, "episodes", None)
    if not isinstance(episodes, Covered):
        raise InputError(f"{env_id!r} is not a fixed-horizon or a sequential env of aht-gym.")
    return episodes


def _convert(episodes: Covered, observe_table: bool, has_zeros: bool) -> tuple[Layout, EnvParams]:
    problem = episodes.problem
    model = problem.model
    chosen = episodes.options
    if model.fitted:
        raise InputError(
            "The JAX env needs a known table, and this model is fitted to data. Pass "
            "trust_table=True to take its table for the truth."
        )
    reach = RANGE / 4 if model.has_zeros else RANGE  # what is ruled out must lie far below
    if (problem.horizon + 1) * model.llr_bound - np.log(model.prior.min()) > reach:
        raise InputError(
            f"The JAX env holds log-odds up to {reach:,.0f}, and this problem can pass that. "
            "Shorten the horizon."
        )
    if isinstance(episodes, SequentialEpisodes):
        constants = _sequential_constants(episodes)
    else:
        constants = _fixed_horizon_constants(episodes, episodes.rule)
    layout = Layout(
        shape=model.shape,
        class_of=tuple(model.class_of.tolist()),
        target=problem.target,
        horizon=problem.horizon,
        stops=problem.stops,
        limited=model.max_uses is not None,
        budgeted=problem.budget is not None,
        even_losses="loss_shares" not in constants,
        observation=chosen.observation,
        reward=chosen.reward,
        agent_decides=chosen.decision == "agent",
        given_target=getattr(chosen, "truth", None) == "target",
        observe_table=observe_table,
        has_zeros=has_zeros,
    )
    if has_zeros:
        constants["deepest"] = deepest_log_belief(problem)
    constants["reward_scale"] = episodes.reward_scale
    constants |= _limits(problem) | _observation_constants(episodes, observe_table)
    truths = model.prior_within_class[problem.target] if layout.given_target else model.prior
    return layout, EnvParams(
        max_steps_in_episode=jnp.int32(problem.horizon + layout.agent_decides),
        likelihoods=_in_32_bits(model.likelihoods),
        evidence=to_fixed(evidence_table(model).reshape(model.shape).transpose(1, 2, 0)),
        log_prior=to_fixed(np.log(model.prior)),
        outcome_edges=_edges(model.likelihoods),
        truth_edges=_edges(truths),
        cutoffs=to_fixed(constants["cutoffs"]),
        constants={name: _in_32_bits(value) for name, value in constants.items()},
        layout=layout,
    )


def _fixed_horizon_constants(episodes: FixedHorizonEpisodes, rule: Rule) -> dict[str, Any]:
    log_weights = log_declaration_weights(rule)
    constants = {
        "cutoffs": rule.cutoffs,
        "weights": np.exp(log_weights),
        "log_weights": np.maximum(log_weights, -RANGE),
        "error_costs": capped_exp(log_error_costs(rule)),
    }
    if isinstance(episodes.rewards, ShapedReward):
        potential = episodes.rewards.potential
        constants |= {key: getattr(potential, key) for key in ("drifts", "variance", "pooling")}
    return constants


def _sequential_constants(episodes: SequentialEpisodes) -> dict[str, Any]:
    problem = episodes.problem
    by_rule = episodes.options.decision == "rule"
    constants = {
        "cutoffs": episodes.cutoffs if by_rule else np.zeros(len(problem.model.labels)),
        "costs": np.array(problem.costs, float),
        "losses": episodes.priced.losses.astype(float),
        "least_worth_declaring": least_worth_declaring(problem),
    }
    if not problem.even_losses:
        constants["loss_shares"] = problem.losses[:, :-1] / problem.loss_scale
    if episodes.options.reward == "shaped" and not problem.restricted:
        constants["rates"] = rates(problem)
        constants["first_order_cutoffs"] = first_order_cutoffs(episodes.priced)
    return constants


def _limits(problem: BaseProblem) -> dict[str, np.ndarray]:
    constants: dict[str, np.ndarray] = {}
    if problem.model.max_uses is not None:
        most = np.array(problem.model.use_limits)
        constants |= {"use_limits": most, "share_of_a_use": (most != UNLIMITED) / most}
    if problem.budget:
        shares = np.minimum(np.array(problem.costs) / problem.budget, 1.5)
        constants["budget_parts"] = (shares * WHOLE_BUDGET).astype(np.int64)
    return constants


def _observation_constants(episodes: Covered, observe_table: bool) -> dict[str, np.ndarray]:
    space = episodes.observation_space
    pad = (0, episodes.problem.model.likelihoods.size if observe_table else 0)
    constants = {"low": np.pad(space.low, pad), "high": np.pad(space.high, pad, constant_values=1)}
    observer = episodes.observer
    if isinstance(observer, FeaturesObserver):
        scales = observer.features.scales
    elif isinstance(observer, ExperimentsObserver):
        scales = observer.rows.scales
        costs = np.array(episodes.problem.positive_costs)
        constants |= {"cost_weights": costs.min() / costs, "cost_features": observer.rows.costs}
    else:
        return constants
    return constants | {"origins": scales.origins, "paces": scales.paces, "units": scales.units}


def _edges(probabilities: np.ndarray) -> jax.Array:
    """Against 31 random bits. An outcome of probability 0 is never drawn."""
    return jnp.asarray(np.rint(probabilities.cumsum(axis=-1)[..., :-1] * 2**31).astype(np.uint32))


def _in_32_bits(value: ArrayLike) -> jax.Array:
    array = np.asarray(value)
    return jnp.asarray(array.astype(np.float32 if array.dtype.kind == "f" else np.int32))
