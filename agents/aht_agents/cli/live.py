"""`run`: a live test, at a prompt or over pipes."""

import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from aht_agents.cli import arguments as arg
from aht_agents.cli.output import INDEPENDENCE, headline, note, progress_bar
from aht_agents.cli.problem_flags import ProblemFlags, Source, with_problem_flags


@with_problem_flags()
def run(
    flags: ProblemFlags,
    source: Source,
    agent: Annotated[
        str | None,
        Option(
            help="A baseline, a run folder, or package.module:factory. "
            "[default: das; or when sequential, ejs]"
        ),
    ] = None,
    log: Annotated[Path | None, Option(help="Keep each outcome here, and resume from it.")] = None,
    threshold: Annotated[
        str | None, Option(help="calibrated, theory or a number. [default: calibrated]")
    ] = None,
    thresholds: arg.Thresholds = None,
    seed: Annotated[int | None, Option(help="For a randomised agent. [default: 0]")] = None,
    allow_pickle: arg.AllowPickle = False,
    json: Annotated[
        bool, Option("--json", help="Speak JSON lines on standard input and output.")
    ] = False,
) -> None:
    """Run a test for real: be told each experiment, and type its outcome."""
    from aht_agents.cli.conversation import announce, claim_of, converse
    from aht_agents.making import make
    from aht_agents.stored.live_log import LoggedTest, begin_test
    from aht_gym.files.numbers import parse_number
    from aht_gym.scorecards.counted_rules import counted_agent

    problem = flags.load(source, stored=[log or "", agent or ""])
    number = parse_number(threshold or "")
    if json and hasattr(sys.stdin, "reconfigure"):
        sys.stdin.reconfigure(encoding="utf-8", errors="backslashreplace")
    with ExitStack() as stack:
        with progress_bar():
            limits = arg.numbers_in("--thresholds", thresholds)
            name = agent or counted_agent(problem)
            player = make(name, problem, allow_pickle=allow_pickle, thresholds=limits)
            chosen = threshold if number is None else number
            logged = None
            if log:
                logged = stack.enter_context(closing(LoggedTest(log, player, chosen, seed)))
            test = logged.test if logged else begin_test(player, chosen, seed)
            claim = claim_of(test)
        resumed = f"; resumed after {test.steps} outcomes" if test.steps else ""
        note(headline(problem, source) + resumed)
        if "winner" in player.details and not test.steps:
            note(f"pretrained: the race was won by {player.details['winner']}.")
        note(claim)
        note("Answer ? if a test is not available." if problem.model.single_use else INDEPENDENCE)
        note("Answer undo to take back the last answer.")
        try:
            converse(test, logged or test, json)
        except (EOFError, KeyboardInterrupt) as stop:
            if log:
                kept = f"The same command goes on from {log}."
            else:
                kept = "Without --log, they are not kept."
            note(f"\nStopped after {test.steps} of {problem.horizon} outcomes. {kept}")
            raise Exit(1 if isinstance(stop, EOFError) else 130) from None
    announce(test, json)
