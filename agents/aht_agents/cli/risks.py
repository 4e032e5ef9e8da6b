"""`compare` and `describe`, on the sequential problem."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from aht_agents.cli import arguments as arg
from aht_agents.cli.output import (
    error_cells,
    headline,
    interval,
    print_json,
    print_table,
    progress_bar,
    say,
    say_quantised,
)


def compare(
    problem: Any,
    source: str,
    agents: str,
    thresholds: str | None,
    allow_pickle: bool,
    request: Any,
    effort: float,
    plot: Path | None,
    json: bool,
) -> None:
    from aht_agents.agent import label_of
    from aht_agents.studies.comparison import compare_risks, describe_problem
    from aht_gym.evaluation.risk import check_request

    check_request(problem, request)
    with progress_bar() as progress:
        players = arg.agents_from(agents, problem, allow_pickle, thresholds)
        report = compare_risks(problem, players, request, effort, progress)
    rows, floors = report["results"], report["bounds"]
    if plot:
        from aht_agents.studies.plots import plot_cost_against_error

        drawn = problem.penalty and not (problem.inconclusive or floors["known_table"])
        floor = (floors["risk_floor"], problem.penalty) if drawn else None
        plot_cost_against_error(rows, floor, headline(problem, source), plot)
    if json:
        print_json({"problem": describe_problem(problem, source), **report})
        return
    say(headline(problem, source))
    print_table(
        [
            "agent",
            "risk" if problem.penalty else "cost",
            "95% interval",
            "gap",
            "readings",
            "95% interval",
            "error",
            "dB",
            "95% interval",
        ],
        (
            [
                label_of(row),
                f"{row['risk']:.5g}",
                interval(row["risk_interval"], ".5g"),
                "-" if row["gap"] is None else f"{row['gap']:+.1%}",
                f"{row['mean_samples']:.1f}",
                interval(row["mean_samples_interval"], ".1f"),
                *error_cells(row),
            ]
            for row in rows
        ),
    )
    say(f"\nLower is better. {_floor(floors)}")
    if sampled := [row for row in rows if row["episodes"]]:
        say(
            f"Intervals are from {sampled[0]['episodes']:,} episodes for each hypothesis, seed "
            f"{request.seed}."
        )
    for row in rows:
        if row["capped"] > 0.001:
            say(f"{row['agent']} reaches the cap in {row['capped']:.1%} of the episodes.")
    if not all(row["feasible"] for row in rows):
        say("Infeasible: the error is above the greatest allowed, so the floor does not compare.")


def describe(problem: Any, source: str, effort: float, json: bool) -> None:
    from aht_agents.cli.output import quantised_report
    from aht_agents.studies.comparison import describe_problem
    from aht_gym.files.model_file import to_document
    from aht_gym.strategies.game import solve_games
    from aht_gym.theory import bounds

    model = problem.model
    with progress_bar():
        floors, games = asdict(bounds(problem, effort)), solve_games(problem.fixed, problem.costs)
    targets = [
        {"hypothesis": name, "rate": game.value, "alpha": game.alpha, "beta": game.beta}
        for name, game in zip(model.hypotheses, games, strict=True)
    ]
    if json:
        heading = {"problem": describe_problem(problem, source), "model": to_document(model)}
        print_json(
            heading
            | {
                "targets": targets,
                "bounds": floors,
                "quantised": quantised_report(model),
                "warnings": [],
            }
        )
        return
    say(headline(problem, source))
    say("{} hypotheses, {} experiments, {} outcomes".format(*model.shape))
    say(_floor(floors))
    say_quantised(model)
    say()
    print_table(
        ["hypothesis", "best mix of experiments", "nats for a unit of cost"],
        (
            [
                name,
                ", ".join(
                    f"{model.experiments[u]} {game.alpha[u]:.0%}"
                    for u in game.alpha.nonzero()[0][:6]
                ),
                f"{game.value:.5g}",
            ]
            for name, game in zip(model.hypotheses[:40], games, strict=False)
        ),
        text_columns=2,
    )


def _floor(floors: dict[str, Any]) -> str:
    return f"No policy does better than {floors['risk_floor']:.6g}, by {floors['best']}."
