"""`fit`."""

import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from aht_agents.cli import arguments as arg
from aht_agents.cli.output import note, print_json, say
from aht_agents.cli.problem_flags import ProblemFlags, with_problem_flags


@with_problem_flags("smoothing")
def fit(
    flags: ProblemFlags,
    data: Annotated[Path, Argument(help="Labelled measurements: CSV, TSV or xlsx, wide or long.")],
    label: Annotated[str, Option(help="The column that holds the true hypothesis.")],
    out: Annotated[Path, Option(help="The JSON model file to write.")],
    bins: Annotated[
        int | None, Option(help="For each numeric column. [default: 2 to 8, by the data's size]")
    ] = None,
    pseudo_count: Annotated[float, Option(help="Added to every count.")] = 0.5,
    prior: Annotated[str, Option(help="uniform, or data for the labels' own shares.")] = "uniform",
    ignore: Annotated[
        list[str] | None, Option(help="A column to leave out. May be repeated.")
    ] = None,
    categorical: Annotated[
        list[str] | None, Option(help="A column whose numbers are names. May be repeated.")
    ] = None,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Estimate a model from labelled measurements.

    A horizon, epsilon or target, if given, is kept in the model file.
    """
    from aht_gym.errors import DataWarning
    from aht_gym.files import fitting
    from aht_gym.files.model_file import check_model_destination, save_model, to_document

    check_model_destination(out, force)
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            model = fitting.fit(
                data,
                label,
                bins=bins,
                pseudo_count=pseudo_count,
                prior=prior,
                ignore=ignore or (),
                categorical=categorical or (),
                encoding=flags.encoding,
            )
    finally:
        for warning in caught:
            note(f"Warning: {warning.message}")
    settled = flags != ProblemFlags(encoding=flags.encoding)
    saved = flags.load(model) if settled else model
    save_model(saved, out, force)
    if json:
        messages = [str(warning.message) for warning in caught]
        print_json({"out": str(out), "model": to_document(saved), "warnings": messages})
        return
    say(f"Saved {out}.")
    say(f"Hypotheses: {', '.join(model.hypotheses)}")
    say(f"Experiments: {', '.join(model.experiments)}")
