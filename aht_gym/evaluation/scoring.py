"""The score of a `Policy`."""

from aht_gym.engine.policy import Policy
from aht_gym.engine.streams import Purpose
from aht_gym.evaluation.laws import final_laws
from aht_gym.evaluation.results import Result, summarise
from aht_gym.evaluation.sampled import Progress
from aht_gym.problem import Problem


def score(
    problem: Problem,
    policy: Policy,
    purpose: Purpose,
    method: str,
    episodes: int | None,
    seed: int,
    progress: Progress | None = None,
) -> Result:
    """The result, on the episodes that belong to `purpose`."""
    laws = final_laws(
        problem,
        policy,
        method=method,
        episodes=episodes,
        seed=seed,
        purpose=purpose,
        progress=progress,
    )
    return summarise(problem, laws, seed)
