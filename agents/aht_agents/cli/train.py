"""`train`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from aht_agents.cli import arguments as arg
from aht_agents.cli.output import decibels, headline, interval, note, print_json, progress_bar, say
from aht_agents.cli.problem_flags import ProblemFlags, Source, with_problem_flags
from aht_agents.cli.replays import held_out_from, print_replay

if TYPE_CHECKING:
    from aht_agents.stored.runs import Run


@with_problem_flags()
def train(
    flags: ProblemFlags,
    source: Source,
    out: Annotated[Path, Option(help="The run folder to write.")],
    seed: Annotated[int | None, Option(help="[default: 0]")] = None,
    steps: Annotated[
        int | None, Option(help="Env steps. [default: derived from the problem]")
    ] = None,
    algo: Annotated[
        str | None,
        Option(
            help="ppo, evolution, stock-ppo, maskable-ppo, recurrent-ppo or dqn. "
            "[default: ppo or evolution, by the problem]"
        ),
    ] = None,
    warm_start: Annotated[str | None, Option(help="A baseline to imitate first.")] = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on from the run's last checkpoint.")
    ] = False,
    replay: arg.Replay = None,
    label: arg.Label = None,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Train a policy, and keep the best checkpoint.

    With --replay, the kept policy is checked on held-out rows, which training never sees.
    """
    from aht_agents.stored.runs import RECORD
    from aht_agents.studies.comparison import describe_problem

    problem = flags.load(source)
    held = held_out_from(problem, replay, label, flags.encoding)
    from aht_agents.learning.training import train

    note(headline(problem, source))
    shown = 0

    def watch(run: "Run", done: int) -> None:
        nonlocal shown
        progress("training", done / run.steps)
        if len(run.history) > shown:
            shown, latest = len(run.history), run.history[-1]
            if "risk" in latest:
                figure = f"risk {latest['risk']:.5g} {interval(latest['risk_interval'], '.5g')}"
            else:
                figure = (
                    f"{decibels(latest['error_db'])} dB {interval(latest['error_db_interval'])}"
                )
                figure += f"  DAS {decibels(run.das_db)} dB"
            kept = "  kept" * (run.best == shown - 1)
            note(
                f"{latest['steps']:>11,} steps {latest['seconds']:>4.0f} s  validation "
                f"{figure}{kept}"
            )

    try:
        with progress_bar() as progress:
            run = train(
                problem,
                out,
                seed=seed,
                steps=steps,
                algo=algo,
                warm_start=warm_start,
                resume=resume,
                overwrite=force,
                name=source,
                watcher=watch,
            )
    except KeyboardInterrupt:
        if (out / RECORD).exists():
            note(f"Stopped. {out} holds the run that was last saved; --resume goes on with it.")
        raise Exit(130) from None
    best, checked = run.history[run.best], {}
    if held:
        from aht_agents.making import make
        from aht_gym.scoring.replay import replay_counts

        with progress_bar():
            checked["replay"] = replay_counts(problem, make(out, problem), held, None, 0).to_dict()
    if json:
        facts = {
            key: getattr(run, key)
            for key in ("algo", "seed", "steps_done", "seconds", "warm_start", "das_db")
        }
        print_json(
            {
                "problem": describe_problem(problem, source),
                "out": str(out),
                **facts,
                "validation": best,
                **checked,
            }
        )
        return
    origin = f"started from {run.warm_start}" if run.warm_start else "from scratch"
    say(f"Saved {out}: {run.algo}, {origin}, as it was after {best['steps']:,} steps.")
    rival = "ejs" if "risk" in best else "das"
    say(f"To score it on fresh episodes, give compare the same problem and --agents {rival},{out}")
    if checked:
        print_replay(problem, [{"agent": str(out), **checked}])
