"""The arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from aht_agents.agent import Agent
    from aht_gym.problem import Problem

Source = Annotated[
    str,
    Argument(metavar="PROBLEM", help="A built-in name, or a JSON, TOML, CSV, TSV or xlsx file."),
]
Horizon = Annotated[
    int | None, Option(help="N, the number of experiments. [default: the problem's]")
]
Epsilon = Annotated[
    float | None, Option(help="The chance of missing a true hypothesis. [default: min(0.05, 10/N)]")
]
Target = Annotated[str | None, Option(help="The hypothesis to confirm, by name or index.")]
Symmetric = Annotated[bool, Option("--symmetric", help="Any hypothesis may be declared.")]
Smoothing = Annotated[float, Option(help="Add this to a file's probabilities, to mend zeros.")]
Encoding = Annotated[
    str | None, Option(help="Of text files that are neither Unicode nor Western European.")
]
Agents = Annotated[str, Option(help="Baselines and run folders, separated by commas.")]
Episodes = Annotated[
    int | None, Option(help="To simulate under each declarable hypothesis. [default: up to 100000]")
]
Seed = Annotated[int, Option(help="Of the simulation.")]
Method = Annotated[str, Option(help="auto, sampled or exact.")]
Effort = Annotated[
    float, Option(help="Spent on the floor: 1 is a second or two, and more is tighter.")
]
Force = Annotated[bool, Option("--force", help="Overwrite what is already there.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]


def problem_from(
    source: Any,
    horizon: int | None,
    epsilon: float | None,
    target: str | None,
    symmetric: bool,
    smoothing: float,
    encoding: str | None,
) -> "Problem":
    from aht_gym.errors import InputError
    from aht_gym.files.loading import load_problem

    if symmetric and target is not None:
        raise InputError("Give --target or --symmetric, not both.")
    aim: Any = None if symmetric else ... if target is None else target
    return load_problem(
        source, horizon=horizon, epsilon=epsilon, target=aim, smoothing=smoothing, encoding=encoding
    )


def split_names(text: str, what: str = "agent") -> list[str]:
    from aht_gym.errors import InputError

    if not (names := [name.strip() for name in text.split(",") if name.strip()]):
        raise InputError(f"Name at least one {what}.")
    return names


def agents_from(text: str, problem: "Problem") -> "list[Agent]":
    """The slow ones are made last, so that a misspelt name is caught at once."""
    from aht_agents.making import make

    names = split_names(text)
    order = sorted(names, key=lambda name: name in ("das-tuned", "optimal"))
    agents = {name: make(name, problem) for name in order}
    return [agents[name] for name in names]


def check_picture(path: Path, force: bool) -> None:
    from aht_gym.files.figures import picture_format
    from aht_gym.files.writing import check_writable

    picture_format(path)
    check_writable(path, force)
