"""`evaluate`: the score of any policy."""

from typing import Any

from aht_gym.engine.streams import Purpose
from aht_gym.errors import InputError
from aht_gym.evaluation.results import Result
from aht_gym.evaluation.sampled import Progress
from aht_gym.evaluation.scoring import score
from aht_gym.interface.adapters import as_policy
from aht_gym.problem import Problem


def evaluate(
    problem: Problem,
    agent: Any,
    episodes: int | None = None,
    seed: int = 0,
    *,
    method: str = "auto",
    observation: str | None = None,
    deterministic: bool = True,
    progress: Progress | None = None,
) -> Result:
    """Score a policy's choice of experiments, with the best threshold test at ψ = 1 − ε.

    Args:
        problem: What to score it on; an env's is `env.unwrapped.problem`.
        agent: An agent from `aht_agents.make`, a Stable-Baselines3 model, or a function from a
            batch of observations [n, ...] to experiments [n] or to their chances [n, U].
        episodes: How many to simulate under each declarable hypothesis. By default 100,000, and
            fewer in P2 with more than three hypotheses.
        seed: Results with the same seed and episodes are paired; see `Result.minus`.
        method: "sampled", "exact", or "auto" for exact where that is cheap. "auto" samples a bare
            function, which might have a memory or dice of its own.
        observation: The env's `observation` option that the policy reads. By default it is told
            from the policy's `observation_space`, or is "belief" if there is none.
        deterministic: Passed to a model's `predict`.
        progress: Called with the share of the simulation that is done.
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"evaluate needs a Problem first, not {type(problem).__name__}. "
            "An env's is env.unwrapped.problem."
        )
    policy = as_policy(problem, agent, observation, deterministic, assume_markov=method == "exact")
    return score(problem, policy, Purpose.REPORT, method, episodes, seed, progress)
