"""`fit`."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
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
from aht_agents.cli.problem_flags import TABLE_FLAGS, ProblemFlags, with_problem_flags

_MOST_SHOWN = 100


@with_problem_flags("smoothing", "table_uncertainty", *TABLE_FLAGS)
def fit(
    flags: ProblemFlags,
    data: Annotated[Path, Argument(help="Labelled measurements: text, ARFF, xlsx or Parquet.")],
    label: Annotated[str, Option(help="The column of true hypotheses, by name or number.")],
    out: Annotated[Path, Option(help="The JSON model file to write.")],
    subjects: Annotated[
        bool,
        Option(
            "--subjects",
            help="Each row is one subject, and each test is done once. Cross-validates the claim.",
        ),
    ] = False,
    lots: Annotated[
        bool, Option("--lots", help="Each label's rows can be sampled again and again.")
    ] = False,
    bins: Annotated[
        int | None, Option(help="For each numeric column. [default: 2 to 8, by the data's size]")
    ] = None,
    pseudo_count: Annotated[float, Option(help="Added to every count of the table.")] = 0.5,
    prior: Annotated[
        str | None,
        Option(
            help="data, for the labels' own shares, or uniform. [default: data; for lots, uniform]"
        ),
    ] = None,
    ignore: Annotated[
        list[str] | None, Option(help="A column to leave out. May be repeated.")
    ] = None,
    keep: Annotated[
        list[str] | None, Option(help="A column to take as written, whatever it looks like.")
    ] = None,
    categorical: Annotated[
        list[str] | None, Option(help="A column whose numbers are names. May be repeated.")
    ] = None,
    missing: Annotated[
        list[str] | None,
        Option(help="A code for no reading, as in --missing=-999 or --missing glucose=0."),
    ] = None,
    drop_label: Annotated[list[str] | None, Option(help="A label whose rows are left out.")] = None,
    weight: Annotated[
        str | None, Option(help="The column of how many times each row counts.")
    ] = None,
    layout: Annotated[
        str | None, Option(help="wide or long. [default: as the header suggests]")
    ] = None,
    experiment_column: Annotated[
        str | None, Option(help="In long data, the column that names the test.")
    ] = None,
    outcome_column: Annotated[
        str | None, Option(help="In long data, the column of readings.")
    ] = None,
    header: Annotated[
        bool | None, Option("--header/--no-header", help="Whether the first row names the columns.")
    ] = None,
    hold_out: Annotated[
        float | None,
        Option(metavar="SHARE", help="Keep this share out of the fit, and check the claim on it."),
    ] = None,
    group: Annotated[
        str | None,
        Option(help="A column whose rows are held out together. In long data, the subject."),
    ] = None,
    agent: Annotated[
        str | None,
        Option(
            help="The baseline whose claim is checked. [default: as for run; for subjects, "
            "info-gain]"
        ),
    ] = None,
    leaves: Annotated[
        int | None,
        Option(
            help="For subjects: make a decision tree with at most so many leaves, for one page."
        ),
    ] = None,
    episodes: arg.Episodes = None,
    seed: Annotated[int, Option(help="Of the split and the check.")] = 0,
    allow_pickle: arg.AllowPickle = False,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Estimate a model from labelled measurements.

    Say what the rows are, by --subjects or --lots. The problem's flags, if any are given, are kept
    in the model file.
    """
    from aht_agents.cli import replays
    from aht_agents.making import make
    from aht_gym._utils.errors import InputError
    from aht_gym.files.model_file import check_model_destination, save_model, to_document
    from aht_gym.scorecards.counted_rules import counted_agent
    from aht_gym.tables.estimation import fit_measurements
    from aht_gym.tables.fitting import held_out
    from aht_gym.tables.fitting.lots import Recipe
    from aht_gym.tables.fitting.measurements import Layout, Measurements
    from aht_gym.tables.fitting.shared_subjects import find_subjects

    said = subjects if subjects or lots else None
    recipe = Recipe(said, bins, pseudo_count, prior, categorical or (), agent, leaves, seed)
    check_model_destination(out, force)
    if subjects and (lots or flags.max_uses):
        raise InputError(
            "--subjects makes every test single-use, so it cannot go with --lots or --max-uses."
        )
    how = Layout(
        label=label,
        encoding=flags.encoding,
        header=header,
        layout=layout,
        weight=weight,
        group=group,
        missing=missing or (),
        drop_labels=drop_label or (),
        keep=keep or (),
        ignore=ignore or (),
        experiment_column=experiment_column,
        outcome_column=outcome_column,
    )
    with _noting_warnings() as messages, progress_bar() as progress:
        progress("reading the data", 0)
        rows = Measurements(data, how)
        progress("fitting", 0)
        if subjects:
            find_subjects(rows)
        held = None
        if hold_out is not None:
            rows, held = held_out.split(rows, hold_out, seed)
        model, columns = fit_measurements(rows, recipe, flags.options())
        settled = flags != ProblemFlags(encoding=flags.encoding, trust_table=flags.trust_table)
        settled = settled or leaves is not None
        problem = (ProblemFlags() if subjects else flags).load(model) if settled or held else None
        counts = held_out.count_held_out(problem.model, held) if problem and held else None
    report: dict[str, Any] = {"rows": "subjects" if subjects else "lots"}
    if problem and counts:
        agent = agent if agent and lots else counted_agent(problem)
        with progress_bar():
            player = make(agent, problem, allow_pickle=allow_pickle)
            report["replay"] = replays.replayed(problem, player, counts, episodes, seed)
    table = model.trusted if flags.trust_table else model
    saved = problem if problem and settled else table
    save_model(saved, out, force)
    if json:
        if subjects:
            report["cross_validation"] = model.cross_validation
        else:
            note(INDEPENDENCE)
        read = [{"column": name, "read": description} for name, description in columns]
        print_json(
            {"out": str(out), "model": to_document(saved), "warnings": messages, "columns": read}
            | report
        )
        return
    print_table(["column", "read as"], columns[:_MOST_SHOWN], text_columns=2)
    if len(columns) > _MOST_SHOWN:
        say(f"--json has the other {len(columns) - _MOST_SHOWN:,} columns.")
    say(f"\nSaved {out}, from {rows.weights.sum():,.0f} rows.")
    if model.has_classes:
        say(f"Labels: {', '.join(model.labels)}; as {model.shape[0]} latent classes")
    else:
        say(f"Hypotheses: {', '.join(model.hypotheses)}")
    shares = dict(zip(model.labels, model.class_prior, strict=True))
    say(f"Prior: {replays.prior_in_words(shares)}")
    say(f"Experiments: {', '.join(model.experiments)}")
    if model.cross_validation:
        unlimited = "The least error, with every test allowed"
        say(f"\n{headline(problem, str(out)) if problem and settled else unlimited}")
        replays.print_cross_validation(model.cross_validation)
    else:
        say(f"\n{INDEPENDENCE}")
    if problem and counts:
        say(f"\n{headline(problem, str(out))}")
        replays.print_replay(problem, [{"agent": agent, "replay": report["replay"]}])


@contextmanager
def _noting_warnings() -> Iterator[list[str]]:
    """Afterwards each distinct warning has been printed, and is in the list."""
    from aht_gym._utils.errors import DataWarning

    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        try:
            yield messages
        finally:
            messages += dict.fromkeys(str(warning.message) for warning in caught)
            for message in messages:
                note(f"Warning: {message}")
