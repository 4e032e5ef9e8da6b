"""`train`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from aht_agents.cli import arguments as arg
from aht_agents.cli.output import heading, headline, note, print_json, progress_bar, say
from aht_agents.cli.problem_flags import ProblemFlags, Source, with_problem_flags

if TYPE_CHECKING:
    from aht_agents.stored.runs import Run
    from aht_gym.core.problems.base import BaseProblem
    from aht_gym.files.true_models import TrueModel

_TABLES = 1_000
_TABLES_SEED = 2**63 + 1  # so that no report draws the tables that were trained on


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
            help="ppo, evolution, actor-critic, shared-ppo, stock-ppo, maskable-ppo, "
            "recurrent-ppo, dqn or model-based. [default: one of the first three, by the problem]"
        ),
    ] = None,
    warm_start: Annotated[
        str | None,
        Option(
            help="A baseline to imitate first, or none. [default: for evolution, the pretrained "
            "weights]"
        ),
    ] = None,
    true_model: arg.TrueModel = None,
    table_error: Annotated[
        float | None,
        Option(
            metavar="SD",
            help="Train on 1,000 true tables around the stated one, in which a probability of ½ "
            "has this standard deviation.",
        ),
    ] = None,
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
    from aht_agents.cli.replays import held_out_from, print_replay, replayed
    from aht_agents.stored.runs import RECORD
    from aht_gym.scorecards.table import kind_of

    problem = flags.load(source, stored=([out] if resume else []))
    held = held_out_from(problem, replay, label, flags.encoding)
    true_models = _true_models(problem, true_model, table_error)
    from aht_agents.learning.training import train

    note(headline(problem, source))
    of_subjects = bool(problem.model.cross_validation)  # whose own figures are far too good
    shown = 0

    def watch(run: "Run", done: int) -> None:
        nonlocal shown
        progress("training", done / run.steps)
        if len(run.history) > shown:
            shown = len(run.history)
            latest = run.history[-1]
            figure = f"  validation {kind_of(problem).report.brief(latest)}"
            figure += "" if run.das_db is None else f"  DAS {run.das_db:.2f} dB"
            figure = "" if of_subjects else figure
            kept = "  kept" if run.best == shown - 1 else ""
            note(f"{latest['steps']:>11,} steps {latest['seconds']:>4.0f} s{figure}{kept}")

    try:
        with progress_bar() as progress:
            run = train(
                problem,
                out,
                seed=seed,
                steps=steps,
                algo=algo,
                warm_start=warm_start,
                true_model=true_models,
                resume=resume,
                overwrite=force,
                name=source,
                watcher=watch,
            )
    except KeyboardInterrupt:
        if (out / RECORD).exists():
            note(f"Stopped. {out} holds the run that was last saved; --resume goes on with it.")
        raise Exit(130) from None
    best = run.history[run.best]
    checked = {}
    if held:
        from aht_agents.making import make

        with progress_bar():
            checked["replay"] = replayed(problem, make(out, problem), held, None, 0)
    if json:
        keys = ("algo", "seed", "steps_done", "seconds", "warm_start", "das_db")
        facts = {key: getattr(run, key) for key in keys} | {"validation": best}
        if of_subjects:
            facts |= {"das_db": None, "validation": None}
        print_json(heading(problem, source) | {"out": str(out)} | facts | checked)
        return
    origin = f"started from {run.warm_start}" if run.warm_start else "from scratch"
    say(f"Saved {out}: {run.algo}, {origin}, as it was after {best['steps']:,} steps.")
    baseline = kind_of(problem).default_agent(problem)
    how = "held-out rows, by --replay" if of_subjects else "fresh episodes"
    say(f"To score it on {how}, give compare the same problem and --agents {baseline},{out}")
    if checked:
        print_replay(problem, [{"agent": str(out), **checked}], by_the_model=not of_subjects)


def _true_models(
    problem: "BaseProblem", sources: list[str] | None, deviation: float | None
) -> "TrueModel | None":
    from aht_gym._utils.errors import InputError
    from aht_gym.core.models.uncertain import perturbed_models

    if deviation is None:
        return sources or None
    if sources:
        raise InputError("Give --true-model or --table-error, not both.")
    return perturbed_models(problem.model.trusted, deviation, _TABLES, _TABLES_SEED)
