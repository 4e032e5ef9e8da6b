"""The benchmark's tracks, which say what an agent was given. A claim is checked where it can be."""

from collections.abc import Sequence

from aht_agents import pretrained
from aht_agents.algorithms import ALGORITHMS, NAMES
from aht_gym._utils.errors import InputError, one_of
from aht_gym._utils.formatting import Row
from aht_gym.files.loading import load_problem
from aht_gym.observations.observers import observer_type
from aht_gym.scorecards.table import kind_with_baseline
from aht_gym.simulation.results.error_results import infinite_error

TRACKS = {
    "model": "has the model",
    "belief": "has the belief",
    "outcomes": "has raw outcomes only",
}


def track_of(agent: str, claimed: str | None) -> str:
    """With no claim, it is a built-in agent's own, or else the model."""
    own = ALGORITHMS[agent].track if agent in ALGORITHMS else "model"
    if claimed is None:
        return own
    claimed = one_of("track", claimed, TRACKS)
    order = list(TRACKS)
    built_in = agent in (*NAMES, pretrained.NAME) or kind_with_baseline(agent)
    if built_in and order.index(claimed) > order.index(own):
        raise InputError(f"{agent} {TRACKS[own]}, so it cannot enter the track {claimed!r}.")
    return claimed


def check_observations(track: str, rows: Sequence[Row]) -> None:
    """What a factory did while it trained is taken on its word; what its policy sees is not."""
    names = {observation_of(row) for row in rows}
    seen = {name for name in names if name and observer_type(name).reads_model}
    if track == "outcomes" and seen:
        raise InputError(
            f"The policy reads the observation {min(seen)!r}, which is computed from the model, so "
            "it cannot enter the track 'outcomes'. Pass --track belief --reuse."
        )


def by_own_declarations(track: str, result: Row, problem: Row) -> Row:
    """With raw outcomes, deciding is part of the task. So an agent that declares is held to it."""
    own = result.get("own_decisions")
    if track != "outcomes" or not own:
        return result
    epsilon = load_problem(problem).to_dict()["epsilon"]
    judged = {key: x for key, x in result.items() if not key.startswith(("reached_", "vs_"))} | own
    judged |= {"feasible": own["psi_interval"][1] >= 1 - epsilon, "decided_by": "agent"}
    judged["reached_error_db_interval"] = None
    return judged if judged["feasible"] else judged | infinite_error(judged)


def observation_of(row: Row) -> str | None:
    """What a sweep's row says that its agent read; None if wrappers stood between."""
    return row.get("observation") or row["training"].get("observation")
