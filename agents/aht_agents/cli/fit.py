"""`fit`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aht_agents.cli import arguments as arg
from aht_agents.cli.output import (
    INDEPENDENCE,
    headline,
    note,
    print_json,
    print_table,
    progress_bar,
    say,
)
from aht_agents.cli.problem_flags import SEQUENTIAL_FLAGS, ProblemFlags, with_problem_flags
from aht_agents.cli.replays import print_replay, replayed

_MOST_SHOWN = 100


@with_problem_flags("smoothing", *SEQUENTIAL_FLAGS)
def fit(
    flags: ProblemFlags,
    data: Annotated[Path, Argument(help="Labelled measurements: text, ARFF, xlsx or Parquet.")],
    label: Annotated[str, Option(help="The column of true hypotheses, by name or number.")],
    out: Annotated[Path, Option(help="The JSON model file to write.")],
    bins: Annotated[
        int | None, Option(help="For each numeric column. [default: 2 to 8, by the data's size]")
    ] = None,
    pseudo_count: Annotated[float, Option(help="Added to every count of the table.")] = 0.5,
    prior: Annotated[str, Option(help="uniform, or data for the labels' own shares.")] = "uniform",
    ignore: Annotated[
        list[str] | None, Option(help="A column to leave out. May be repeated.")
    ] = None,
    keep: Annotated[
        list[str] | None, Option(help="A column that is a measurement, whatever it looks like.")
    ] = None,
    categorical: Annotated[
        list[str] | None, Option(help="A column whose numbers are names. May be repeated.")
    ] = None,
    missing: Annotated[
        list[str] | None, Option(help="A code for no reading, as in --missing=-999.")
    ] = None,
    drop_label: Annotated[list[str] | None, Option(help="A label whose rows are left out.")] = None,
    weight: Annotated[
        str | None, Option(help="The column of how many times each row counts.")
    ] = None,
    layout: Annotated[
        str | None, Option(help="wide or long. [default: as the header suggests]")
    ] = None,
    header: Annotated[
        bool | None, Option("--header/--no-header", help="Whether the first row names the columns.")
    ] = None,
    hold_out: Annotated[
        float | None,
        Option(metavar="SHARE", help="Keep this share out of the fit, and check the claim on it."),
    ] = None,
    group: Annotated[
        str | None, Option(help="The column of subjects, whose rows are held out together.")
    ] = None,
    agent: Annotated[str, Option(help="The baseline whose claim is checked.")] = "das",
    episodes: arg.Episodes = None,
    seed: Annotated[int, Option(help="Of the split and the check.")] = 0,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Estimate a model from labelled measurements.

    A horizon, epsilon or target, if given, is kept in the model file.
    """
    from aht_gym.checks.errors import DataWarning
    from aht_gym.files.model_file import check_model_destination, save_model, to_document
    from aht_gym.fitting import held_out
    from aht_gym.fitting.fit import Recipe
    from aht_gym.fitting.measurements import Layout, Measurements

    check_model_destination(out, force)
    recipe = Recipe(bins, pseudo_count, prior, ignore or (), categorical or ())
    how = Layout(
        label,
        flags.encoding,
        header,
        layout,
        weight,
        group,
        missing or (),
        drop_label or (),
        keep or (),
    )
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            rows, held = Measurements(data, how), None
            if hold_out is not None:
                rows, held = held_out.split(rows, hold_out, seed)
            model, columns = recipe.apply(rows)
            counts = held_out.count_held_out(model, held) if held else None
    finally:
        messages = list(dict.fromkeys(str(warning.message) for warning in caught))
        for message in messages:
            note(f"Warning: {message}")
    settled = flags != ProblemFlags(encoding=flags.encoding, trust_table=flags.trust_table)
    saved = flags.load(model) if settled else model.trusted if flags.trust_table else model
    checked = {"replay": _check(flags.load(model), agent, counts, episodes, seed)} if counts else {}
    save_model(saved, out, force)
    if json:
        note(INDEPENDENCE)
        read = [{"column": name, "read": told} for name, told in columns]
        print_json(
            {
                "out": str(out),
                "model": to_document(saved),
                "warnings": messages,
                "columns": read,
                **checked,
            }
        )
        return
    print_table(["column", "read as"], columns[:_MOST_SHOWN], text_columns=2)
    if len(columns) > _MOST_SHOWN:
        say(f"--json has the other {len(columns) - _MOST_SHOWN:,} columns.")
    say(f"\nSaved {out}, from {rows.weights.sum():,.0f} rows.")
    say(f"Hypotheses: {', '.join(model.hypotheses)}")
    say(f"Experiments: {', '.join(model.experiments)}")
    say(INDEPENDENCE)
    if checked:
        say(f"\n{headline(flags.load(model), str(out))}")
        print_replay(flags.load(model), [{"agent": agent, **checked}])


def _check(problem: Any, agent: str, held: Any, episodes: int | None, seed: int) -> dict[str, Any]:
    from aht_agents.making import make

    with progress_bar():
        return replayed(problem, make(agent, problem), held, episodes, seed)
