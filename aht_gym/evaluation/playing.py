"""Check an agent, once, and make it a `Policy` that plays as its env would have it play."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

from aht_gym._utils.errors import InputError
from aht_gym.core.actions import action_count
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.streams import Purpose
from aht_gym.evaluation import reading
from aht_gym.evaluation.adapters.actor import Actor
from aht_gym.evaluation.adapters.actors import actor_of
from aht_gym.evaluation.adapters.sb3_models import check_has_seen_data, normaliser_of
from aht_gym.evaluation.adapters.torch_modules import ModuleActor
from aht_gym.evaluation.agent_spec import AgentSpec, agent_spec_of
from aht_gym.evaluation.env_config import EnvConfig
from aht_gym.evaluation.policies import Checked, Observing, own_policy
from aht_gym.evaluation.probing import probe
from aht_gym.observations.observers import observation_space
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.request import Request
from aht_gym.strategies.stopping_rules import AtPosterior, EnvRule, Stopping

# Each of these is a part of the episodes that are to be scored, with a least number.
_VALIDATION_SHARE = 8  # for each way of acting
_FEWEST_VALIDATING = 32  # for each class
_MOST_VALIDATING = 4_096  # over all classes
_TUNING_SHARE = 4  # for a stop
_FEWEST_TUNING = 256
_EXACT_SHARE = 4  # of their steps, as the states that `auto` may try before it samples
_FEWEST_EXACT = 32_768


class NeverDeclares(InputError):
    """Behind wrappers, an agent left every episode to the cap, so it has no score."""


class PreparedPolicy(NamedTuple):
    """A policy that can play whole episodes, and how it came from the agent."""

    policy: Policy
    observation: str | None = None
    deterministic: bool | None = None


def playable(problem: BaseProblem, agent: object) -> Policy:
    """Anyone's agent, as `evaluate` would score it on the bare problem."""
    return prepare_policy(EnvConfig(problem), agent_spec_of(agent), Request()).policy


def prepare_policy(config: EnvConfig, agent_spec: AgentSpec, request: Request) -> PreparedPolicy:
    policy = own_policy(config.problem, agent_spec.agent)
    if policy is None:
        return _from_actor(config, agent_spec, request)
    if not policy.built_in and not isinstance(policy, Stopping | Observing | Checked):
        policy = Checked(policy)
        probe(policy, _episodes(config.problem, request))
    return PreparedPolicy(_completed(config, policy, request, None))


def _from_actor(config: EnvConfig, agent_spec: AgentSpec, request: Request) -> PreparedPolicy:
    problem = config.problem
    experiments = problem.model.shape[1]
    frame = config.frame
    actor = actor_of(agent_spec.agent, frame.experiments if frame else experiments)
    observation = reading.observation_of(config, agent_spec, actor)
    actions = _actions(config, actor, observation)
    normaliser = config.normaliser or normaliser_of(agent_spec.agent)
    if normaliser:
        check_has_seen_data(normaliser.obs_rms.count, getattr(normaliser, "num_envs", 0))
    reading.check_trained_on(config, agent_spec, observation)
    config = config._replace(normaliser=normaliser)
    width = actor.actions
    if isinstance(actor, ModuleActor) and not frame:
        actor.actions = actions
        width = reading.output_width(problem, actor, observation)
    may_only_select = width is None and actions > experiments

    def playing(deterministic: bool, asked: Request) -> Policy:
        policy = Observing(config, actor, observation, actions, deterministic)
        policy.declares &= width != experiments
        if asked.method == "exact":
            policy.trust()
        total = _episodes(problem, asked)
        if not actor.stateless and (asked is request or may_only_select):
            declared = probe(policy, total)
            policy.declares &= declared or not may_only_select
        if asked.method == "auto" and total:
            policy.rows_left = max(total * problem.horizon // _EXACT_SHARE, _FEWEST_EXACT)
        tuning_episodes = total and max(total // _TUNING_SHARE, _FEWEST_TUNING)
        return _completed(config, policy, request, tuning_episodes)

    def rank(deterministic: bool, asked: Request) -> tuple[float, float]:
        return kind_of(problem).score(problem, playing(deterministic, asked), asked).rank

    deterministic = choose_deterministic(problem, actor, agent_spec.deterministic, request, rank)
    return PreparedPolicy(playing(deterministic is not False, request), observation, deterministic)


def choose_deterministic(
    problem: BaseProblem,
    actor: Actor,
    given: bool | None,
    request: Request,
    rank: Callable[[bool, Request], tuple[float, float]],
) -> bool | None:
    """True for the likeliest action, False for a draw, and None if the actor has only one way.

    Unless it is `given`, the two are tried on episodes that the score itself does not use.
    """
    if given is not None and not isinstance(given, bool):
        raise InputError(f"deterministic is True, False or None, not {given!r}.")
    if not actor.has_two_ways:
        return None
    if given is not None:
        return given
    each = kind_of(problem).check_request(problem, request) // _VALIDATION_SHARE
    each = max(min(each, _MOST_VALIDATING // len(problem.declarable)), _FEWEST_VALIDATING)
    purpose = Purpose.TUNING if request.purpose is Purpose.VALIDATION else Purpose.VALIDATION
    small = Request("sampled", each, request.seed, purpose=purpose)
    with warnings.catch_warnings(action="ignore"):
        return rank(True, small) <= rank(False, small)


def _actions(config: EnvConfig, actor: Actor, observation: str) -> int:
    """How many the agent is offered."""
    problem = config.problem
    experiments = problem.model.shape[1]
    if config.options:
        actions = action_count(problem, config.options.decision == "agent")
        if config.frame:
            reading.check_spaces(actor, config.frame.space, config.frame.actions)
        else:
            reading.check_spaces(actor, observation_space(problem, observation), actions)
        return actions
    stated = actor.actions
    if isinstance(actor, ModuleActor):
        width = reading.output_width(problem, actor, observation)
        stated = None if width == experiments else width
    actions = stated or action_count(problem, problem.stops)
    if actions not in (experiments, action_count(problem, decides=True)):
        raise InputError(
            f"The policy has {actions} actions, but the model has {experiments} experiments. Was "
            "it trained on another model?"
        )
    return int(actions)


def _episodes(problem: BaseProblem, request: Request) -> int | None:
    """Those that were asked for, over all classes."""
    return request.episodes and request.episodes * len(problem.declarable)


def _completed(
    config: EnvConfig, policy: Policy, request: Request, tuning_episodes: int | None
) -> Policy:
    """With the stop that is asked for, or the env's. Or else its own, or one that is tuned."""
    problem = config.problem
    if isinstance(problem, SequentialProblem) and request.stop_at:
        return AtPosterior(problem, policy.selector, request.stop_at)
    cutoffs = config.options.stop_cutoffs() if config.options else None
    if isinstance(problem, SequentialProblem) and cutoffs is not None:
        return EnvRule(problem, policy.selector, cutoffs)
    return kind_of(problem).completed(problem, policy, episodes=tuning_episodes)
