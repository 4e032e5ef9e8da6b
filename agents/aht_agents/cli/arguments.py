"""The arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from aht_agents.agent import Agent
    from aht_gym.problem import Problem

Agents = Annotated[
    str, Option(help="Baselines, run folders and package.module:factory, with commas between.")
]
Episodes = Annotated[
    int | None, Option(help="To simulate under each declarable hypothesis. [default: up to 100000]")
]
Precision = Annotated[
    float | None,
    Option(metavar="DB", help="In place of --episodes: sample until the 95% half-width is this."),
]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="For each figure's precision. [default: 600]")
]
Seed = Annotated[int, Option(help="Of the simulation.")]
Method = Annotated[str, Option(help="auto, sampled, exact, or plain for no tilt.")]
Effort = Annotated[
    float, Option(help="Spent on the floor: 1 takes seconds, and 40 a minute or two.")
]
AllowPickle = Annotated[
    bool, Option("--allow-pickle", help="Read Stable-Baselines3 zips, which can run any code.")
]
Force = Annotated[bool, Option("--force", help="Overwrite what is already there.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]


def split_names(text: str, what: str = "agent") -> list[str]:
    from aht_gym.errors import InputError

    if not (names := [name.strip() for name in text.split(",") if name.strip()]):
        raise InputError(f"Name at least one {what}.")
    return names


def agents_from(text: str, problem: "Problem", allow_pickle: bool = False) -> "list[Agent]":
    """The slow ones are made last, so that a misspelt name is caught at once."""
    from aht_agents.making import make

    names = split_names(text)
    order = sorted(names, key=lambda name: name in ("das-tuned", "optimal", "planner"))
    agents = {name: make(name, problem, allow_pickle=allow_pickle) for name in order}
    return [agents[name] for name in names]


def check_picture(path: Path, force: bool) -> None:
    from aht_gym.files.figures import picture_format
    from aht_gym.files.writing import check_writable

    picture_format(path)
    check_writable(path, force)
