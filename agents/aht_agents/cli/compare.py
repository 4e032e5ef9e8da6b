"""`compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from aht_agents.cli import arguments as arg
from aht_agents.cli import risks
from aht_agents.cli.output import (
    decibels,
    error_cells,
    headline,
    interval,
    note,
    print_json,
    print_table,
    progress_bar,
    say,
    say_headroom,
)
from aht_agents.cli.problem_flags import ProblemFlags, Source, with_problem_flags
from aht_agents.cli.replays import held_out_from, print_replay

if TYPE_CHECKING:
    from aht_gym.problem import Problem


@with_problem_flags()
def compare(
    flags: ProblemFlags,
    source: Source,
    agents: Annotated[
        str | None,
        Option(
            help="Baselines, run folders and package.module:factory, with commas between. "
            "[default: ors,das-rs,das; or when sequential, chernoff,ejs]"
        ),
    ] = None,
    episodes: arg.Episodes = None,
    precision: arg.Precision = None,
    time_limit: arg.TimeLimit = None,
    seed: arg.Seed = 0,
    method: arg.Method = "auto",
    effort: arg.Effort = 1.0,
    plot: Annotated[
        Path | None, Option(help="Draw the results in this PNG, SVG or PDF file.")
    ] = None,
    replay: arg.Replay = None,
    label: arg.Label = None,
    thresholds: arg.Thresholds = None,
    allow_pickle: arg.AllowPickle = False,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Score agents, against DAS and against the best possible."""
    from aht_agents.studies import comparison
    from aht_gym.evaluation.request import Request
    from aht_gym.scoring.replay import replay_counts
    from aht_gym.sequential import SequentialProblem
    from aht_gym.strategies.thresholds import assumption_3_breach
    from aht_gym.theory.floors import check_effort

    problem = flags.load(source)
    request = Request(method, episodes, seed, precision, time_limit)
    check_effort(effort)
    if plot:
        arg.check_picture(plot, force)
    counts = held_out_from(problem, replay, label, flags.encoding)
    if isinstance(problem, SequentialProblem):
        risks.compare(
            problem,
            source,
            agents or "chernoff,ejs",
            thresholds,
            allow_pickle,
            request,
            effort,
            plot,
            json,
        )
        return
    if problem.symmetric and (breach := assumption_3_breach(problem.model)):
        note(f"Warning: {breach}")
    with progress_bar() as progress:
        scorer = comparison.Scorer(problem, request, progress)
        players = arg.agents_from(
            "ors,das-rs,das" if agents is None else agents, problem, allow_pickle, thresholds
        )
        report = comparison.compare(scorer, players, effort)
        for row, agent in zip(report["results"], players, strict=True):
            if counts is not None:
                progress(f"replaying {agent.name}", 0)
                row["replay"] = replay_counts(problem, agent, counts, episodes, seed).to_dict()
    if plot:
        from aht_agents.studies.plots import plot_comparison

        floors = report["bounds"]
        plot_comparison(
            report["results"], floors["best_db"], floors["best"], headline(problem, source), plot
        )
    if json:
        print_json({"problem": comparison.describe_problem(problem, source), **report})
        return
    say(headline(problem, source))
    _print_results(problem, report)
    if problem.symmetric:
        _print_hypotheses(report["results"])
    if replay:
        print_replay(problem, report["results"])


def _print_results(problem: "Problem", report: dict[str, Any]) -> None:
    from aht_agents.agent import label_of

    rows, floors = report["results"], report["bounds"]
    print_table(
        [
            "agent",
            "γ" if problem.symmetric else "φ",
            "dB",
            "95% interval",
            "vs DAS",
            "95% interval",
            "gap",
            "ψ",
        ]
        + ["ℵ"] * problem.symmetric,
        (
            [
                label_of(row),
                *error_cells(row),
                decibels(row["vs_das"]["db"], "+"),
                "" if row["vs_das"]["db"] == 0 else interval(row["vs_das"]["interval"], "+.2f"),
                decibels(row["gap_db"]),
                f"{row['psi']:.4f}",
            ]
            + [f"{row['inconclusive']:.4f}"] * problem.symmetric
            for row in rows
        ),
    )
    if floors["known_table"]:
        say("\nLower is better. Each figure is a mean over the tables that the data allow.")
        say(f"There is no gap, as the floor is {floors['best_db']:.2f} dB by {floors['best']}.")
    else:
        say(
            f"\nLower is better. The gap is to the floor under every policy: "
            f"{floors['best_db']:.2f} dB, by {floors['best']}."
        )
        say_headroom(floors)
    if counts := sorted({row["episodes"] for row in rows if row["episodes"]}):
        many = f"{counts[0]:,}" + f" to {counts[-1]:,}" * (len(counts) > 1)
        each = " for each hypothesis" if problem.symmetric else ""
        seed = next(row["seed"] for row in rows if row["episodes"])
        say(f"Intervals are from {many} episodes{each}, seed {seed}.")
    if not all(row["resolved"] for row in rows):
        say("≤ marks a bound: the sample is too small for a figure. Ask for a --precision.")
    if short := [row["agent"] for row in rows if row["stopped_short"]]:
        say(f"Stopped short of the precision: {', '.join(short)}. Raise --time-limit.")
    if not all(row["feasible"] for row in rows):
        say("Infeasible: ψ falls short of 1 − ε, so neither the floor nor others compare.")


def _print_hypotheses(rows: list[dict[str, Any]]) -> None:
    say()
    if len(rows[0]["hypotheses"]) > 8:
        say("--json has ψ, φ and the threshold of each hypothesis.")
        return
    print_table(
        ["agent", "hypothesis", "threshold", "ψ(i)", "95% interval", "φ(i), dB", "95% interval"],
        (
            [
                row["agent"],
                part["hypothesis"],
                f"{part['threshold']:.3f}",
                f"{part['psi']:.4f}",
                "" if part["feasible"] else interval(part["psi_interval"], ".4f"),
                decibels(part["error_db"]),
                interval(part["error_db_interval"]),
            ]
            for row in rows
            for part in row["hypotheses"]
        ),
        text_columns=2,
    )
