"""`evaluate`: the score of any policy."""

import os
import sys
import warnings
from contextlib import nullcontext
from typing import TypedDict, Unpack, overload

import gymnasium as gym

from aht_gym._utils.errors import InputError
from aht_gym._utils.formatting import Row
from aht_gym._utils.progress import is_heard
from aht_gym._utils.seeding import global_seed
from aht_gym._utils.terminal import progress_bar
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.streams import Purpose
from aht_gym.data.files.true_models import TrueModel, true_tables
from aht_gym.envs.text.env import TextEnv
from aht_gym.evaluation.adapters.policy_adapter import Entrant, playable, unwrap
from aht_gym.evaluation.conversations import TextResult, score_conversations
from aht_gym.evaluation.env_driver import is_env
from aht_gym.evaluation.likeliest_action import is_network, poor_likeliest_action
from aht_gym.evaluation.through_env import EnvScorer
from aht_gym.kinds.table import kind_of
from aht_gym.scoring.request import Request
from aht_gym.scoring.results.error_results import Result
from aht_gym.scoring.results.risk_results import SequentialResult
from aht_gym.scoring.rollout import Progress

_CHECK_EPISODES = 1_024  # over all classes, to check a likeliest action


class _Options(TypedDict, total=False):
    method: str
    precision: float | None
    time_limit: float | None
    observation: str | None
    deterministic: bool
    true_model: TrueModel | None
    progress: Progress | None


@overload
def evaluate(  # type: ignore[overload-overlap]
    problem: TextEnv,
    agent: object,
    episodes: int | None = None,
    seed: int = 0,
    *,
    transcripts: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> TextResult: ...
@overload
def evaluate(
    problem: gym.Env[str, str],
    agent: object,
    episodes: int | None = None,
    seed: int = 0,
    *,
    transcripts: str | os.PathLike[str] | None,
    progress: Progress | None = None,
) -> TextResult: ...
@overload
def evaluate(
    problem: Problem,
    agent: object,
    episodes: int | None = None,
    seed: int = 0,
    **options: Unpack[_Options],
) -> Result: ...
@overload
def evaluate(
    problem: SequentialProblem,
    agent: object,
    episodes: int | None = None,
    seed: int = 0,
    **options: Unpack[_Options],
) -> SequentialResult: ...
@overload
def evaluate(
    problem: object,
    agent: object,
    episodes: int | None = None,
    seed: int = 0,
    **options: Unpack[_Options],
) -> Result | SequentialResult: ...
def evaluate(
    problem: object,
    agent: object,
    episodes: int | None = None,
    seed: int = 0,
    *,
    method: str = "auto",
    precision: float | None = None,
    time_limit: float | None = None,
    observation: str | None = None,
    deterministic: bool = True,
    true_model: TrueModel | None = None,
    transcripts: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Result | SequentialResult | TextResult:
    """Score a policy's choice of experiments, with the best threshold test at ψ = 1 − ε.

    On the sequential problem the policy's own declarations are scored. If it picks only
    experiments, a stopping threshold is tuned for it.

    Args:
        problem: What to score it on: a problem, or an env with any wrappers, which may be a
            vector env or a Stable-Baselines3 `VecEnv`. An env is reset, and its running
            statistics stand still meanwhile.
        agent: An agent from `aht_agents.make`, a `Policy`, a Stable-Baselines3 model, a torch
            module, or a function from a batch of observations to actions [n] or their
            probabilities. One with a memory takes `state` and `episode_start`, and returns
            (actions, state). On the text env it is a function from a conversation to a reply.
        episodes: How many to simulate under each declarable hypothesis. By default 100,000, and
            fewer in P2 with more than three hypotheses.
        seed: Results with the same seed are paired; see `Result.minus`.
        method: "exact"; "sampled", by importance sampling; "plain" Monte Carlo, which an env always
            gets; or "auto", which is exact where that is cheap. "auto" samples a bare function,
            as that might have a hidden memory.
        precision: In place of `episodes`: sample until the 95% interval's half-width is at most
            so many dB. A terminal shows a progress bar.
        time_limit: In seconds, for reaching the precision; 600 by default. Stopping short warns.
        observation: The env's `observation` option that the policy reads. By default it is told
            from the policy's `observation_space`, or is "belief" if there is none.
        deterministic: Take a model's or a module's likeliest action, in place of a draw.
        true_model: Where the outcomes come from, while the belief, the policy and its threshold or
            stop keep to the problem's own model. It is a model or a file, or a list from which each
            episode draws one. The result is of the test that would really run, so ψ may fall short.
        transcripts: On the text env, a new file to which each episode is added as a line of JSON.
        progress: Called with the share of the simulation that is done.

    Returns:
        A `Result` at a fixed horizon, and a `SequentialResult` on the sequential problem. Both
        have `error_db` and its interval. The text env gives a `TextResult`, by default of 100
        episodes.
    """
    tables = None
    if true_model is not None:
        if not isinstance(problem, BaseProblem):
            raise InputError("With true_model, pass a problem, such as env.unwrapped.problem.")
        tables = true_tables(problem.model, true_model)
    request = Request(method, episodes, seed, precision, time_limit, true_tables=tables)
    if isinstance(problem, gym.Env) and isinstance(problem.unwrapped, TextEnv):
        return score_conversations(problem, agent, request, transcripts, progress)
    if transcripts is not None:
        raise InputError("Only the text env has transcripts.")
    shows_bar = precision and not progress and not is_heard() and sys.stderr and sys.stderr.isatty()
    with progress_bar() if shows_bar else nullcontext():
        return score_agent(problem, unwrap(agent, observation, deterministic), request, progress)


def score_agent(
    where: object, entrant: Entrant, request: Request, progress: Progress | None = None
) -> Result | SequentialResult:
    """`where` is a problem or an env. On a problem, the entrant's own env is used if it has one."""
    result = measure(where, entrant, request, progress)
    assert result._problem is not None
    row = {"agent": getattr(entrant.agent, "name", None) or "The policy", **result.to_dict()}
    cautions = kind_of(result._problem).report.warnings(result._problem, row)
    if entrant.deterministic and is_network(entrant.agent):
        cautions += _check_likeliest_action(where, entrant, request, result._problem, row)
    for warning in cautions:
        warnings.warn(warning, stacklevel=3)
    return result


def _check_likeliest_action(
    where: object, entrant: Entrant, request: Request, problem: BaseProblem, row: Row
) -> list[str]:
    """On a few episodes that no report uses, and never more than were asked for."""
    kind = kind_of(problem)
    episodes = max(_CHECK_EPISODES // len(problem.declarable), 32)
    episodes = min(episodes, request.episodes or episodes)
    small = Request(
        "sampled",
        episodes,
        request.seed,
        purpose=Purpose.VALIDATION,
        true_tables=request.true_tables,
    )
    sampling = entrant._replace(deterministic=False)
    rivals = {
        "a draw from its policy": lambda: measure(where, sampling, small).to_dict(),
        "`uniform`": lambda: kind.score(
            problem, kind.baselines["uniform"](problem), small
        ).to_dict(),
    }
    with warnings.catch_warnings(action="ignore"):
        warning = poor_likeliest_action(kind.report, row, rivals)
    return [warning] if warning else []


def measure(
    where: object, entrant: Entrant, request: Request, progress: Progress | None = None
) -> Result | SequentialResult:
    """The score alone, with no check of what it says."""
    with global_seed(request.seed):
        return _score(where, entrant, request, progress)


def _score(
    where: object, entrant: Entrant, request: Request, progress: Progress | None
) -> Result | SequentialResult:
    agent, env, observation, deterministic, _ = entrant
    if not (isinstance(where, BaseProblem) or is_env(where)):
        raise InputError(f"evaluate needs a Problem or an env, not {type(where).__name__}.")
    if isinstance(where, BaseProblem) and env is None:
        exact = request.method == "exact"
        each = kind_of(where).check_request(where, request)
        episodes = None if exact else each * len(where.declarable)
        policy = playable(where, agent, observation, deterministic, exact, episodes)
        return kind_of(where).score(where, policy, request, progress)
    if request.method == "exact" or observation is not None:
        raise InputError(
            "An env is scored by sampling its own observations. For method='exact' or "
            "observation=, pass its problem, env.unwrapped.problem."
        )
    scorer = EnvScorer(where if is_env(where) else env, agent, request, deterministic)
    if isinstance(where, BaseProblem) and scorer.problem != where:
        raise InputError("The agent's env poses another problem than the one to be scored.")
    return scorer.score(progress)
