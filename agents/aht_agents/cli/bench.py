"""`bench`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from aht_agents.cli import arguments as arg
from aht_agents.cli.output import note, print_json, print_table, progress_bar, say


def bench(
    agent: Annotated[
        str, Option(help="package.module:factory, a baseline, or an algorithm of train's.")
    ],
    out: Annotated[Path, Option(help="The folder for results. A rerun does only what it lacks.")],
    tier: Annotated[str | None, Option(help="easy, medium or hard. [default: all]")] = None,
    sequential: Annotated[bool, Option("--sequential", help="Run the sequential suite.")] = False,
    single_use: Annotated[
        bool, Option("--single-use", help="Run the suite of single-use tests, classes and budgets.")
    ] = False,
    only: Annotated[str | None, Option(help="Just these problems, with commas between.")] = None,
    seeds: Annotated[int, Option(help="How many runs of each problem.")] = 1,
    steps: Annotated[
        int | None, Option(help="The budget, given to a factory that takes `steps`.")
    ] = None,
    track: Annotated[
        str | None,
        Option(
            help="What the agent is given: the model, the belief, or raw outcomes. [default: "
            "model, or a built-in agent's own]"
        ),
    ] = None,
    fresh_anchors: Annotated[
        bool, Option("--fresh-anchors", help="Measure the baselines and floors again.")
    ] = False,
    workers: arg.Workers = None,
    ray: arg.Ray = None,
    force: arg.Rerun = False,
    reuse: arg.Reuse = False,
    json: arg.Json = False,
) -> None:
    """Run an agent over the suite, and give it one score. Exits with 1 if any problem failed."""
    from aht_agents.studies.bench import run_bench
    from aht_agents.studies.bench_rules import VERSION, problems_of
    from aht_agents.studies.sweeps.driver import Running
    from aht_agents.studies.tracks import TRACKS, track_of
    from aht_gym._utils.errors import InputError, one_of, whole_number
    from aht_gym._utils.formatting import decibels, interval
    from aht_gym.catalog.ids import name_of

    if sequential and single_use:
        raise InputError(
            "Give --sequential or --single-use, not both: each suite has its own score."
        )
    names = problems_of(tier, sequential, single_use)
    if not names:
        raise InputError(f"This suite has no problem in the tier {tier!r}.")
    if only is not None:
        asked = dict.fromkeys(map(name_of, arg.split_names(only, "problem")))
        names = [one_of("problem of this suite", name, names) for name in asked]
    track = track_of(agent, track)
    with progress_bar() as progress:
        report, sweep = run_bench(
            agent,
            names,
            out,
            seeds=range(whole_number("The number of seeds", seeds, 1, 100)),
            steps=steps,
            track=track,
            fresh_anchors=fresh_anchors,
            running=Running(workers, ray, force, reuse),
            progress=partial(progress, f"{len(names)} problems"),
        )
    if sweep.reused:
        note(
            f"Reused {sweep.reused} of {len(sweep.cells)} saved result(s) from {out}. --force "
            "runs them again."
        )
    for key, error in sweep.failures.items():
        note(f"Failed: {key}: {error}")
    if sweep.failures:
        note("A suite with a gap has no score. With --reuse, only what is missing is run.")
        raise Exit(1)
    if report["protocol"]["version"] != VERSION:
        note(f"This is the saved report, of an earlier protocol. --force runs protocol {VERSION}.")
    if json:
        print_json(report | {"reused": sweep.reused})
        return
    print_table(
        ["problem", "seed", "dB", "95% interval", "score", "95% interval", "floor's score"],
        (
            [
                problem["problem"] + (" (infeasible)" if not run["feasible"] else ""),
                str(run["seed"]),
                decibels(run["db"]) if run["feasible"] else "+∞",
                interval(run["db_interval"]) if run["feasible"] else "",
                f"{run['score']:.1f}",
                interval(run["score_interval"], ".1f") if run["feasible"] else "",
                f"{problem['floor_score']:.1f}",
            ]
            for problem in report["problems"]
            for run in problem["runs"]
        ),
    )
    used = report["protocol"]
    track = used.get("track", "model" if used["reads_model"] else "belief")
    steps = used["steps"]
    experience = "steps not reported" if steps is None else f"up to {steps:,} steps a problem"
    say(f"\nInterquartile mean: {report['iqm']:.1f} {interval(report['iqm_interval'], '.1f')}")
    if "mean" in report:  # the first reports had neither of these
        say(f"Mean: {report['mean']:.1f} {interval(report['mean_interval'], '.1f')}")
        say(f"Failures, which score 0: {report['failures']} of {report['runs']} runs")
    say(
        f"Protocol {used['version']}, {'the whole' if used['whole_suite'] else 'part of the'} "
        f"suite, {experience}; the agent {TRACKS[track]}."
    )
    deciders = [run.get("decided_by") for problem in report["problems"] for run in problem["runs"]]
    if track == "outcomes" and None not in deciders:
        own = deciders.count("agent")
        say(f"The agent itself decided in {own} of {len(deciders)} runs, and a rule in the rest.")
    say(f"The report is {out / 'bench.json'}, and the performance profile {out / 'profile.png'}.")
