"""`evaluate`: the score of any policy."""

import sys
from contextlib import nullcontext
from typing import Any

from aht_gym.engine.progress import is_heard
from aht_gym.engine.terminal import progress_bar
from aht_gym.errors import InputError
from aht_gym.evaluation.request import Request
from aht_gym.evaluation.risk import score_risk
from aht_gym.evaluation.sampled import Progress
from aht_gym.evaluation.scoring import score
from aht_gym.interface.adapters import as_policy
from aht_gym.problem import Problem
from aht_gym.scoring.harness import is_env
from aht_gym.scoring.through_env import EnvScorer
from aht_gym.sequential import SequentialProblem


def evaluate(
    problem: Any,
    agent: Any,
    episodes: int | None = None,
    seed: int = 0,
    *,
    method: str = "auto",
    precision: float | None = None,
    time_limit: float | None = None,
    observation: str | None = None,
    deterministic: bool = True,
    progress: Progress | None = None,
) -> Any:
    """Score a policy's choice of experiments, with the best threshold test at ψ = 1 − ε.

    That gives a `Result`. On the sequential problem the policy's own declarations are scored, in a
    `SequentialResult`; if its action space has only experiments, a stop is tuned for it.

    Args:
        problem: What to score it on: a problem, or an env with any wrappers, which may be a
            vector env or a Stable-Baselines3 `VecEnv`. An env is reset, and its running
            statistics stand still meanwhile.
        agent: An agent from `aht_agents.make`, a Stable-Baselines3 model, a torch module, or a
            function from a batch of observations to experiments [n] or their chances [n, U].
        episodes: How many to simulate under each declarable hypothesis. By default 100,000, and
            fewer in P2 with more than three hypotheses.
        seed: Results with the same seed are paired; see `Result.minus`.
        method: "sampled", "exact", or "auto" for exact where that is cheap. "auto" samples a bare
            function, which might have a memory or dice of its own. "plain" samples with no tilt
            and no sorting, as an env is always sampled.
        precision: In place of `episodes`: sample until the 95% interval's half-width is at most
            so many dB. A terminal shows a progress bar.
        time_limit: In seconds, for reaching the precision; 600 by default. Stopping short warns.
        observation: The env's `observation` option that the policy reads. By default it is told
            from the policy's `observation_space`, or is "belief" if there is none.
        deterministic: Passed to a model's `predict`.
        progress: Called with the share of the simulation that is done.
    """
    request = Request(method, episodes, seed, precision, time_limit)
    shows_bar = precision and not progress and not is_heard() and sys.stderr and sys.stderr.isatty()
    with progress_bar() if shows_bar else nullcontext():
        if is_env(problem):
            if method == "exact" or observation is not None:
                raise InputError(
                    "An env is scored by sampling its own observations. For method='exact' or "
                    "observation=, pass its problem, env.unwrapped.problem."
                )
            return EnvScorer(problem, agent, request, deterministic).score(progress)
        if not isinstance(problem, Problem | SequentialProblem):
            raise InputError(f"evaluate needs a Problem or an env, not {type(problem).__name__}.")
        policy = as_policy(problem, agent, observation, deterministic, method == "exact")
        if isinstance(problem, SequentialProblem):
            return score_risk(problem, policy, request, progress)
        return score(problem, policy, request, progress)
