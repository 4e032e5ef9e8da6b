"""The flags that say which problem is meant, declared once for every command."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from aht_gym.problem import Problem

Source = Annotated[
    str,
    Argument(metavar="PROBLEM", help="A built-in name, or a JSON, TOML, CSV, TSV or xlsx file."),
]


@dataclass(frozen=True)
class ProblemFlags:
    horizon: Annotated[
        int | None, Option(help="N, the number of experiments. [default: the problem's]")
    ] = None
    epsilon: Annotated[
        float | None,
        Option(help="The chance of missing a true hypothesis. [default: min(0.05, 10/N)]"),
    ] = None
    target: Annotated[str | None, Option(help="The hypothesis to confirm, by name or index.")] = (
        None
    )
    symmetric: Annotated[bool, Option("--symmetric", help="Any hypothesis may be declared.")] = (
        False
    )
    smoothing: Annotated[
        float, Option(help="Add this to a file's probabilities, to mend zeros.")
    ] = 0.0
    encoding: Annotated[
        str | None, Option(help="Of text files that are neither Unicode nor Western European.")
    ] = None

    def load(self, source: Any) -> "Problem":
        from aht_gym.errors import InputError
        from aht_gym.files.loading import load_problem

        given = dict(vars(self))
        if given.pop("symmetric"):
            if self.target is not None:
                raise InputError("Give --target or --symmetric, not both.")
        elif self.target is None:
            del given["target"]
        return load_problem(source, **given)


def with_problem_flags(*left_out: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Show Typer a command's `flags` parameter as the fields of `ProblemFlags`, but `left_out`."""
    fields = [
        field.replace(kind=field.KEYWORD_ONLY)
        for field in inspect.signature(ProblemFlags).parameters.values()
        if field.name not in left_out
    ]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def expanded(**given: Any) -> None:
            command(flags=ProblemFlags(**{x.name: given.pop(x.name) for x in fields}), **given)

        own = inspect.signature(command).parameters.values()
        shown = [x.replace(kind=x.KEYWORD_ONLY) for x in own if x.name != "flags"] + fields
        vars(expanded)["__signature__"] = inspect.Signature(shown)
        expanded.__annotations__ = {x.name: x.annotation for x in shown}
        return expanded

    return decorate
