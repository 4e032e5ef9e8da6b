"""The flags that say which problem is meant, declared once for every command."""

import inspect
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, fields
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from aht_agents.cli.arguments import values_in

if TYPE_CHECKING:
    from aht_gym.core.models.model import Model
    from aht_gym.core.problems.base import BaseProblem
    from aht_gym.files.table_options import TableOptions

Source = Annotated[
    str,
    Argument(
        metavar="PROBLEM", help="A name or an env id; a model file or table; a run or a live log."
    ),
]


@dataclass(frozen=True)
class ProblemFlags:
    horizon: Annotated[
        int | None,
        Option(help="N, the number of experiments, or their cap. [default: the problem's]"),
    ] = None
    epsilon: Annotated[
        float | None,
        Option(help="The probability of missing a true hypothesis. [default: min(0.05, 10/N)]"),
    ] = None
    target: Annotated[str | None, Option(help="The hypothesis to confirm, by name or index.")] = (
        None
    )
    symmetric: Annotated[bool, Option("--symmetric", help="Any hypothesis may be declared.")] = (
        False
    )
    smoothing: Annotated[
        float,
        Option(help="Add this to a file's probabilities, if its zeros are not to be trusted."),
    ] = 0.0
    encoding: Annotated[str | None, Option(help="Of text files. [default: detected]")] = None

    hypotheses_in: Annotated[
        str | None,
        Option(
            metavar="rows|columns",
            help="Of a table. [default: as its corner heading says]",
        ),
    ] = None
    pass_mark: Annotated[
        float | None,
        Option(help="For an item bank: the ability that passes, on a standard normal scale."),
    ] = None
    percent: Annotated[
        bool, Option("--percent", help="A table's bare numbers are percentages, and V is 50%.")
    ] = False
    unknown: Annotated[
        list[str] | None, Option(metavar="MARK", help="In a table, a value that is not known.")
    ] = None
    empty_means: Annotated[
        str | None, Option(metavar="no|unknown", help="What a table's empty cell says.")
    ] = None
    prior_column: Annotated[
        str | None, Option(help="A table's column that is in proportion to the prior.")
    ] = None
    keep: Annotated[list[str] | None, Option(help="A table's column to take as written.")] = None
    ignore: Annotated[list[str] | None, Option(help="A table's column to leave out.")] = None
    layout: Annotated[
        str | None,
        Option(metavar="key", help="Each cell of a table names a sure outcome, even a number."),
    ] = None
    trust_table: Annotated[
        bool, Option("--trust-table", help="Take a fitted model's table for the truth.")
    ] = False
    table_uncertainty: Annotated[
        float | None,
        Option(
            metavar="SD",
            help="Allow for a table that is a little wrong: the standard deviation that a "
            "probability of ½ is taken to have.",
        ),
    ] = None
    max_uses: Annotated[
        str | None,
        Option(
            metavar="N|NAME=N,…",
            help="How often each experiment may be done. [default: once in a table of subjects or "
            "a key, and else no limit]",
        ),
    ] = None
    probes: Annotated[
        int | None,
        Option(
            metavar="K", help="Do K different experiments a step; when stopping early, up to K."
        ),
    ] = None
    penalty: Annotated[
        str | None,
        Option(
            metavar="L|NAME=L,…",
            help="Stop early, at the least Bayes risk: the loss for a wrong declaration, for all "
            "or by true class.",
        ),
    ] = None
    max_error: Annotated[
        float | None,
        Option(
            help="Stop early, at the least mean cost with an error probability of at most this. "
            "0 asks for certainty. "
            "(In plan, it is the goal at a fixed horizon.)"
        ),
    ] = None
    budget: Annotated[
        float | None,
        Option(help="Stop early, at the least error for a total cost of at most this."),
    ] = None
    costs: Annotated[
        str | None,
        Option(
            metavar="1,1,2|NAME=C,…|FILE",
            help="Of each experiment, in order, by name or in a table, when stopping early.",
        ),
    ] = None
    step_cost: Annotated[
        float | None, Option(help="The cost of each step, beside that of its probes. [default: 0]")
    ] = None
    inconclusive: Annotated[
        float | None, Option(help="The price of ℵ, beside a penalty. [default: the penalty]")
    ] = None

    def load(
        self,
        source: "str | Model",
        stored: Iterable[str | Path] = (),
        stops: Sequence[float] | None = None,
    ) -> "BaseProblem":
        """`stored` are the runs and logs to be opened with it, and `stops` those of --stop-at."""
        from aht_agents.stored.origins import repeats_freely, stored_models, with_stored_bins
        from aht_gym.files.loading import load_for_stops, load_problem

        options = self.options()
        own = stored_models(stored)
        if self.max_uses is None and isinstance(source, str) and repeats_freely(source, own):
            options["max_uses"] = {}
        problem = (
            load_for_stops(source, stops, **options) if stops else load_problem(source, **options)
        )
        model = with_stored_bins(problem.model, own)
        return problem if model is problem.model else problem.with_model(model)

    def table_options(self) -> "TableOptions":
        from aht_gym.files.table_options import TableOptions

        return TableOptions(**{x.name: getattr(self, x.name) for x in fields(TableOptions)})

    def options(self) -> dict[str, Any]:
        """As `load_problem` takes them."""
        from aht_gym._utils.errors import InputError

        given = asdict(self)
        if given.pop("symmetric"):
            if self.target is not None:
                raise InputError("Give --target or --symmetric, not both.")
        elif self.target is None:
            del given["target"]
        in_file = self.costs and "=" not in self.costs and re.search(r"\.[A-Za-z]{2}", self.costs)
        given["costs"] = (
            Path(str(self.costs)) if in_file else values_in("--costs", self.costs, single=False)
        )
        given["penalty"] = values_in("--penalty", self.penalty)
        given["max_uses"] = values_in("--max-uses", self.max_uses)
        return given


TABLE_FLAGS = (
    *("hypotheses_in", "pass_mark", "percent", "unknown", "empty_means"),
    *("prior_column", "keep", "ignore", "layout"),
)
SEQUENTIAL_FLAGS = ("penalty", "max_error", "budget", "costs", "step_cost", "inconclusive")


def with_problem_flags(*left_out: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Show Typer a command's `flags` parameter as the fields of `ProblemFlags`, but `left_out`."""
    flags = [
        field.replace(kind=field.KEYWORD_ONLY)
        for field in inspect.signature(ProblemFlags).parameters.values()
        if field.name not in left_out
    ]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def expanded(**given: Any) -> None:
            command(flags=ProblemFlags(**{x.name: given.pop(x.name) for x in flags}), **given)

        own = inspect.signature(command).parameters.values()
        shown = [x.replace(kind=x.KEYWORD_ONLY) for x in own if x.name != "flags"] + flags
        expanded.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
        expanded.__annotations__ = {x.name: x.annotation for x in shown}
        return expanded

    return decorate
