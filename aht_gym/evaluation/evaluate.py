"""`evaluate`: the score of any policy."""

import math
import os
import warnings
from dataclasses import asdict, replace
from typing import TypedDict, Unpack, overload

import gymnasium as gym

from aht_gym._utils.errors import InputError
from aht_gym._utils.progress import metered
from aht_gym._utils.seeding import global_seed
from aht_gym._utils.terminal import shown_on_a_terminal
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.envs.text.env import TextEnv
from aht_gym.evaluation.adapters.actors import AnyAgent
from aht_gym.evaluation.agent_spec import AgentSpec, agent_spec_of
from aht_gym.evaluation.conversations import TextResult, score_conversations
from aht_gym.evaluation.env_config import EnvConfig, config_of
from aht_gym.evaluation.playing import prepare_policy
from aht_gym.evaluation.policies import own_policy
from aht_gym.evaluation.through_env import EnvScorer
from aht_gym.files.true_models import TrueModel, true_tables
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.counted_results import Counts, counted_result, needs_counts
from aht_gym.simulation.results.error_results import Result
from aht_gym.simulation.results.mean_results import MeanResult, mean_row
from aht_gym.simulation.results.risk_results import SequentialResult
from aht_gym.simulation.rollout import Progress

_QUICK_EFFORT = 0.1


class _Options(TypedDict, total=False):
    method: str
    precision: float | None
    time_limit: float | None
    observation: str | None
    deterministic: bool | None
    true_model: TrueModel | None
    stop_at: float | None
    progress: Progress | None


@overload
def evaluate(  # type: ignore[overload-overlap]
    problem: TextEnv,
    agent: AnyAgent,
    episodes: int | None = None,
    seed: int = 0,
    *,
    transcripts: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> TextResult: ...
@overload
def evaluate(
    problem: gym.Env[str, str],
    agent: AnyAgent,
    episodes: int | None = None,
    seed: int = 0,
    *,
    transcripts: str | os.PathLike[str] | None,
    progress: Progress | None = None,
) -> TextResult: ...
@overload
def evaluate(
    problem: Problem,
    agent: AnyAgent,
    episodes: int | None = None,
    seed: int = 0,
    **options: Unpack[_Options],
) -> Result: ...
@overload
def evaluate(
    problem: SequentialProblem,
    agent: AnyAgent,
    episodes: int | None = None,
    seed: int = 0,
    **options: Unpack[_Options],
) -> SequentialResult: ...
@overload
def evaluate(
    problem: object,
    agent: AnyAgent,
    episodes: int | None = None,
    seed: int = 0,
    **options: Unpack[_Options],
) -> Result | SequentialResult | MeanResult: ...
def evaluate(
    problem: object,
    agent: AnyAgent,
    episodes: int | None = None,
    seed: int = 0,
    *,
    method: str = "auto",
    precision: float | None = None,
    time_limit: float | None = None,
    observation: str | None = None,
    deterministic: bool | None = None,
    true_model: TrueModel | None = None,
    stop_at: float | None = None,
    transcripts: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Result | SequentialResult | MeanResult | TextResult:
    """Score a policy's choice of experiments, with the best threshold test at ψ = 1 − ε.

    On the sequential problem the policy's own declarations are scored. If it picks only
    experiments, a stopping threshold is tuned for it.

    Args:
        problem: Where to score it: an env, which says what the agent reads, where it stops and what
            the true model is; or a bare problem. The env may be a vector env or a
            Stable-Baselines3 `VecEnv`. One with wrappers is played and reset, and its running
            statistics stand still meanwhile.
        agent: An agent from `aht_agents.make`, a `Policy`, a Stable-Baselines3 model, a torch
            module, or a function from a batch of observations to actions [n] or their
            probabilities. One with a memory takes `state` and `episode_start`, and returns
            (actions, state). A factory's dict holds any of these, with its `observation`,
            `deterministic` or `env`. On the text env it is a function from a conversation to a
            reply.
        episodes: How many to simulate under each declarable hypothesis. By default 100,000, and
            fewer in P2 with more than three hypotheses.
        seed: Results with the same seed are paired; see `Result.minus`.
        method: "exact"; "sampled", by importance sampling; "plain" Monte Carlo, which an env with
            wrappers always gets; or "auto", which is exact where that is cheap. "auto" samples a
            function or a torch module, as that might have a hidden memory. On a model of
            subjects, "auto" gives what `fit` counted, or refuses; "model" is the model's own.
        precision: In place of `episodes`: sample until the 95% interval's half-width is at most
            so many dB. A terminal shows a progress bar.
        time_limit: In seconds, for reaching the precision; 600 by default. Stopping short warns.
        observation: On a bare problem, the observation that the agent reads. By default it is the
            only one that fits a network's input, and "belief" for a function.
        deterministic: True takes a network's likeliest action, and False a draw. By default
            validation episodes choose, and the result says which.
        true_model: Where the outcomes come from, while the belief, the policy and its threshold or
            stop keep to the problem's own model. It is a model or a file, or a list from which each
            episode draws one. The result is of the test that would really run, so ψ may fall short.
        stop_at: On the sequential problem, stop when a posterior reaches this, in place of the
            agent's own stop. `aht_agents.compare` takes several, and needs no penalty.
        transcripts: On the text env, a new file to which each episode is added as a line of JSON.
        progress: Called with the share of the simulation that is done.

    Returns:
        A `Result` at a fixed horizon, and a `SequentialResult` on the sequential problem. Both
        have `error_db` and its interval. The text env gives a `TextResult`, by default of 100
        episodes. An env with `models` gives a `MeanResult`: model k is scored as it would be
        alone, with the seed plus k.
    """
    request = Request(method, episodes, seed, precision, time_limit, stop_at=stop_at)
    if isinstance(problem, gym.Env) and isinstance(problem.unwrapped, TextEnv):
        if true_model is not None or stop_at is not None:
            raise InputError("The text env takes no true_model or stop_at here.")
        return score_conversations(problem, agent, request, transcripts, progress)
    if transcripts is not None:
        raise InputError("Only the text env has transcripts.")
    agent_spec = agent_spec_of(agent, observation, deterministic)
    config = config_of(problem, agent_spec.env, many=True)
    tables = true_tables(config.problem.model, true_model)
    request = replace(request, true_tables=tables, progress=progress)
    if config.models:
        return _score_models(config, agent_spec, request)
    with shown_on_a_terminal("scoring" if precision and not progress else ""):
        result = score_agent(config, agent_spec, request)
    if result.error_db == math.inf:
        _warn_if_no_policy_is_feasible(config.problem)
    return result


def _warn_if_no_policy_is_feasible(problem: BaseProblem) -> None:
    from aht_gym.scorecards.floors import floors_of

    floors = asdict(floors_of(problem, _QUICK_EFFORT))
    for warning in kind_of(problem).report.impossibility(problem, floors):
        warnings.warn(warning, stacklevel=3)


def score_agent(
    config: EnvConfig, agent_spec: AgentSpec, request: Request
) -> Result | SequentialResult:
    """The road of every agent."""
    # 1. Find the problem and the options.
    problem = config.problem
    kind = kind_of(problem)
    request = config.with_true_model(request)
    kind.check_request(problem, request)
    if request.stop_at and (config.wrapped or not problem.stops):
        raise InputError(
            "stop_at needs a sequential problem, such as load_problem(..., max_error=0.01), and no "
            "wrappers. Or give the problem itself to `compare`, or give the env a threshold=."
        )
    if needs_counts(problem, request):
        return counted_result(problem, None if request.stop_at else _counts_of(config, agent_spec))

    # 2. Check the agent, and make it something that plays. 3. Score it.
    with global_seed(request.seed):
        if config.wrapped:
            scorer = EnvScorer(config, agent_spec, request)
            observation, deterministic = None, scorer.deterministic
            result = scorer.score()
        else:
            policy, observation, deterministic = prepare_policy(config, agent_spec, request)
            result = kind.score(problem, policy, request)

    # 4. Return the result, with how it was got.
    row = {"agent": getattr(agent_spec.agent, "name", None) or "The policy", **result.to_dict()}
    for warning in kind.report.warnings(problem, row):
        warnings.warn(warning, stacklevel=3)
    return replace(result, observation=observation, deterministic=deterministic)


def _score_models(config: EnvConfig, agent_spec: AgentSpec, request: Request) -> MeanResult:
    """Each model has a seed of its own, so that their errors of sampling are independent."""
    if request.true_tables is not None:
        raise InputError("true_model is for one `model`, not for `models`.")
    results = []
    with shown_on_a_terminal("" if request.progress else "scoring"):
        for k, own in enumerate(metered("the models", config.models)):
            asked = replace(request, seed=request.seed + k, progress=None)
            results.append(score_agent(own, agent_spec, asked))
            if request.progress:
                request.progress((k + 1) / len(config.models))
    return MeanResult(tuple(results), **mean_row([vars(result) for result in results]))


def _counts_of(config: EnvConfig, agent_spec: AgentSpec) -> Counts | None:
    """They hold for the very test that was cross-validated, with its own stop."""
    policy = own_policy(config.problem, agent_spec.agent)
    if policy is None or policy.problem != config.problem or config.env_stops or config.wrapped:
        return None
    return policy.counted
