"""The arguments that several commands share."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from aht_agents.agent import Agent
    from aht_gym.core.problems.base import BaseProblem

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
Seed = Annotated[int, Option(help="The random seed of the simulation.")]
Method = Annotated[
    str,
    Option(
        help="auto, exact, sampled (by importance sampling), or plain Monte Carlo. On a model of "
        "subjects, auto gives only counted figures, and model gives the model's own."
    ),
]
Effort = Annotated[
    float, Option(help="Spent on the lower bound: 1 takes seconds, and 40 a minute or two.")
]
AllowPickle = Annotated[
    bool, Option("--allow-pickle", help="Read Stable-Baselines3 zips, which can run any code.")
]
Thresholds = Annotated[
    str | None,
    Option(
        metavar="LOW,HIGH", help="For sprt, on the log-likelihood ratio of the second to the first."
    ),
]
Replay = Annotated[Path | None, Option(help="Check the claims on these held-out measurements.")]
Label = Annotated[str | None, Option(help="The held-out column that holds the truth.")]
TrueModel = Annotated[
    list[str] | None,
    Option(
        metavar="MODEL",
        help="Draw the outcomes from this model, while the agents keep the stated one. If it is "
        "repeated, each episode draws one of them.",
    ),
]
Plots = Annotated[str, Option(metavar="png|pdf|svg", help="The format of the pictures.")]
Workers = Annotated[int | None, Option(help="Processes on this machine. [default: one a core]")]
Ray = Annotated[
    str | None, Option(metavar="ADDRESS", help="Join this running Ray cluster instead.")
]
Force = Annotated[bool, Option("--force", help="Overwrite what is already there.")]
Rerun = Annotated[
    bool,
    Option("--force", help="Run every cell again, and replace whatever study the folder holds."),
]
Reuse = Annotated[
    bool, Option("--reuse", help="Reuse a factory's saved scores, as nothing it reads has changed.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]


def split_names(text: str, what: str = "agent") -> list[str]:
    from aht_gym._utils.errors import InputError

    names = [name.strip() for name in text.split(",") if name.strip()]
    if not names:
        raise InputError(f"Name at least one {what}.")
    return names


def numbers_in(flag: str, text: str | None) -> list[float] | None:
    from aht_gym._utils.errors import InputError
    from aht_gym.files.numbers import parse_number

    numbers = [parse_number(part.strip()) for part in (text or "").split(",")]
    if text is not None and None in numbers:
        raise InputError(f"{flag} takes numbers with commas between, not {text!r}.")
    return None if text is None else [x for x in numbers if x is not None]


def values_in(
    flag: str, text: str | None, single: bool = True
) -> float | list[float] | dict[str, float] | None:
    """One number, numbers with commas between, or NAME=NUMBER pairs. A name may hold commas."""
    from aht_gym._utils.errors import InputError
    from aht_gym.files.numbers import parse_number

    if text is None or "=" not in text:
        if single and re.fullmatch(r"\s*[1-9]\d{0,2}(,\d{3})+\s*", text or ""):
            raise InputError(f"{flag} {text} could be one number or several. Leave out the commas.")
        numbers = numbers_in(flag, text)
        return numbers[0] if single and numbers and len(numbers) == 1 else numbers
    values = {}
    rest = text
    while rest.strip():
        pair = re.match(r"(.+?)=([^,=]*)(?:,|$)", rest)
        if pair is None or (number := parse_number(pair[2].strip())) is None:
            raise InputError(f"{flag} takes NAME=NUMBER pairs with commas between, not {text!r}.")
        if pair[1].strip() in values:
            raise InputError(f"{flag} names {pair[1].strip()!r} twice.")
        values[pair[1].strip()] = number
        rest = rest[pair.end() :]
    return values


def agents_from(
    text: str, problem: "BaseProblem", allow_pickle: bool, thresholds: str | None, stopped: bool
) -> "list[Agent]":
    """`stopped`: by --stop-at. The slow ones are made last, to catch a misspelt name at once."""
    from aht_agents.making import make, make_selector
    from aht_gym._utils.errors import InputError

    names = split_names(text)
    if stopped:
        if thresholds:
            raise InputError("--stop-at sets the stop, so it cannot go with --thresholds.")
        return [make_selector(name, problem, allow_pickle) for name in names]
    order = sorted(names, key=lambda name: name in ("das-tuned", "optimal", "planner"))
    limits = numbers_in("--thresholds", thresholds)
    if thresholds is not None and "sprt" not in map(str.casefold, names):
        raise InputError("--thresholds is for sprt, on the sequential problem.")
    agents = {}
    for name in order:
        own = limits if name.casefold() == "sprt" else None
        agents[name] = make(name, problem, allow_pickle=allow_pickle, thresholds=own)
    return [agents[name] for name in names]


def check_picture(path: Path, force: bool) -> None:
    from aht_gym._utils.figures import picture_format
    from aht_gym.files.writing import check_writable

    picture_format(path)
    check_writable(path, force)
