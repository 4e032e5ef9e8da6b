"""`list` and `describe`."""

from typing import TYPE_CHECKING, Any

from aht_agents.cli import arguments as arg
from aht_agents.cli import risks
from aht_agents.cli.output import (
    headline,
    note,
    print_json,
    print_table,
    progress_bar,
    quantised_report,
    say,
    say_headroom,
    say_quantised,
)
from aht_agents.cli.problem_flags import ProblemFlags, Source, with_problem_flags

if TYPE_CHECKING:
    from aht_gym.problem import Problem

_MOST_SHOWN = 40  # rows or columns; --json has them all


def list_problems(json: arg.Json = False) -> None:
    """Show the built-in problems and agents."""
    from aht_agents.baselines import BASELINES
    from aht_agents.stoppers import SEQUENTIAL_BASELINES
    from aht_gym.catalog import ENTRIES, SEQUENTIAL_ENTRIES

    rows = [
        {"name": name, "env_id": entry.env_id}
        | dict(zip(("hypotheses", "experiments", "outcomes"), entry.build().shape, strict=True))
        | {"horizon": entry.horizon, "symmetric": entry.target is None}
        for name, entry in ENTRIES.items()
    ]
    stopping = [
        {"name": name, "env_id": x.env_id, "penalty": x.penalty}
        for name, x in SEQUENTIAL_ENTRIES.items()
    ]
    if json:
        sequential = {"sequential_problems": stopping, "sequential_agents": SEQUENTIAL_BASELINES}
        print_json({"problems": rows, "agents": BASELINES, **sequential})
        return
    print_table(
        ["problem", "env id", "M", "U", "Y", "N", "kind"],
        ([*map(str, list(row.values())[:-1]), "P2" if row["symmetric"] else "P1"] for row in rows),
        text_columns=2,
    )
    say(f"\nP1 has one target; P2 is symmetric.\nAgents: {', '.join(BASELINES)}.\n")
    print_table(
        ["sequential problem", "env id", "penalty"],
        (list(map(str, x.values())) for x in stopping),
        2,
    )
    say(f"\nAgents: {', '.join(SEQUENTIAL_BASELINES)}.")


@with_problem_flags()
def describe(
    flags: ProblemFlags,
    source: Source,
    effort: arg.Effort = 1.0,
    json: arg.Json = False,
) -> None:
    """Show a problem's divergences, max-min game, thresholds and floors."""
    from aht_gym.sequential import SequentialProblem

    if isinstance(problem := flags.load(source), SequentialProblem):
        risks.describe(problem, source, effort, json)
        return
    with progress_bar():
        report = _report(problem, source, effort)
    for warning in report["warnings"]:
        note(f"Warning: {warning}")
    if json:
        print_json(report)
        return
    say(headline(problem, source))
    say("{} hypotheses, {} experiments, {} outcomes".format(*problem.model.shape))
    say(
        f"B = {report['llr_bound']:.6g}, s_N = {report['s_n']:.4g}, "
        f"error exponent = {report['exponent']:.6g}"
    )
    floors = report["bounds"]
    say(f"No policy errs less than {floors['best_db']:.2f} dB, by {floors['best']}.")
    say_headroom(floors)
    say_quantised(problem.model)
    for part in report["targets"][:8]:
        _print_target(problem, part)
    if len(report["targets"]) > 8 or max(problem.model.shape[:2]) > _MOST_SHOWN:
        say("\nThe rest is left out here; --json has it all.")


def _report(problem: "Problem", name: str, effort: float) -> dict[str, Any]:
    import warnings
    from dataclasses import asdict

    from aht_agents.studies.comparison import describe_problem
    from aht_gym import theory
    from aht_gym.files.model_file import to_document

    model, targets, floors = problem.model, [], theory.bounds(problem, effort)
    with warnings.catch_warnings(record=True, action="always") as caught:
        thresholds = theory.calibrated_thresholds(problem), theory.theory_thresholds(problem)
    for i, calibrated, theoretical in zip(problem.declarable, *thresholds, strict=True):
        game = theory.solve_game(model, i)
        targets.append(
            {
                "hypothesis": model.hypotheses[i],
                "d_star": game.value,
                "alpha": game.alpha,
                "beta": game.beta,
                "divergences": theory.divergences(model, i).T,
                "calibrated_threshold": calibrated,
                "theory_threshold": theoretical,
            }
        )
    return {
        "problem": describe_problem(problem, name),
        "model": to_document(model),
        "llr_bound": model.llr_bound,
        "s_n": theory.paper_tilt(problem),
        "exponent": theory.error_exponent(problem),
        "targets": targets,
        "bounds": asdict(floors),
        "quantised": quantised_report(model),
        "warnings": [str(warning.message) for warning in caught or ()],
    }


def _print_target(problem: "Problem", part: dict[str, Any]) -> None:
    model, name = problem.model, part["hypothesis"]
    rivals = [j for j, other in enumerate(model.hypotheses) if other != name][:_MOST_SHOWN]
    say(
        f"\nHypothesis {name}: D* = {part['d_star']:.6g}; threshold "
        f"{part['calibrated_threshold']:.4f} calibrated, {part['theory_threshold']:.4f} in theory"
    )
    rows = [
        [experiment, *(f"{row[j]:.5f}" for j in rivals), f"{share:.4g}"]
        for experiment, row, share in zip(
            model.experiments[:_MOST_SHOWN], part["divergences"], part["alpha"], strict=False
        )
    ]
    rows.append(["β*", *(f"{part['beta'][j]:.4g}" for j in rivals), ""])
    print_table(["divergence from", *(model.hypotheses[j] for j in rivals), "α*"], rows)
