"""`run`: a live test, at a prompt or over pipes."""

import json as json_module
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from aht_agents.cli import arguments as arg
from aht_agents.cli.output import (
    INDEPENDENCE,
    headline,
    note,
    print_json,
    printable,
    progress_bar,
    say,
)
from aht_agents.cli.problem_flags import ProblemFlags, Source, with_problem_flags
from aht_agents.cli.replays import NOT_COUNTED, counted_claim

if TYPE_CHECKING:
    from aht_agents.stored.live_log import LoggedTest
    from aht_gym.live import LiveTest

_LONGEST_LINE = 100_000
_UNDO = object()  # stands for the JSON answer {"undo": true}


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
    from aht_agents.making import make
    from aht_agents.stored.live_log import LoggedTest, begin_test
    from aht_gym._utils.errors import unmistakable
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
            claim = _claim(test)
        resumed = f"; resumed after {test.steps} outcomes" if test.steps else ""
        note(headline(problem, source) + resumed)
        if "winner" in player.details and not test.steps:
            note(f"pretrained: the race was won by {player.details['winner']}.")
        note(claim)
        note("Answer ? if a test is not available." if problem.model.single_use else INDEPENDENCE)
        note("Answer undo to take back the last answer.")
        try:
            _converse(test, logged or test, json)
        except (EOFError, KeyboardInterrupt) as stop:
            if log:
                kept = f"The same command goes on from {log}."
            else:
                kept = "Without --log, they are not kept."
            note(f"\nStopped after {test.steps} of {problem.horizon} outcomes. {kept}")
            raise Exit(1 if isinstance(stop, EOFError) else 130) from None
    decision = problem.model.labels[test.decision] if test.decision >= 0 else None
    if json:
        left_out = ("alternatives", "readings")
        counted = test.counted and {k: x for k, x in test.counted.items() if k not in left_out}
        print_json(
            {
                "event": "decision",
                "decision": decision,
                "inconclusive": decision is None,
                "belief": test.belief,
                "class_belief": test.class_belief,
                "steps": test.steps,
                "spent": test.spent,
                "unseen": test.unseen,
                "caution": test.caution,
                "counted": counted,
            }
        )
    else:
        message = unmistakable(decision) if decision else "inconclusive (ℵ)"
        say(_belief(test))
        if problem.stops:
            say(f"Stopped after {test.steps} reading(s), having spent {test.spent:g}.")
        if test.unseen:
            say(f"{test.unseen} reading(s) were unseen in the data, and gave no evidence.")
        say(f"Decision: {message}")
        if test.caution:
            say(test.caution)


def _claim(test: "LiveTest") -> str:
    from aht_gym.scorecards.table import kind_of

    if test.counted:
        return f"Counted on {counted_claim(test.counted)}"
    if test.problem.model.cross_validation:
        return NOT_COUNTED
    return kind_of(test.problem).report.claim(test.claim().to_dict())


def _converse(test: "LiveTest", recorder: "LiveTest | LoggedTest", json: bool) -> None:
    from aht_gym._utils.errors import InputError
    from aht_gym.answers import DoubtfulReading
    from aht_gym.core.models.fitted import FittedModel

    model = test.problem.model
    # Whether a test can be repeated is open only for rows of data that were not said to be lots.
    unsure = isinstance(model, FittedModel) and "rows" not in model.conventions
    questioned = None
    while not test.done:
        if unsure and test.times_done(test.next_experiment()):
            unsure = False
            note(
                f"Warning: {test.next_experiment()!r} is asked for again. That needs a fresh "
                "sample, as from a lot. If this is one subject, a repeat tells nothing and the "
                "test will be falsely sure: fit with --subjects."
            )
        _ask(test, json)
        line = sys.stdin.readline(_LONGEST_LINE)
        if not line:
            raise EOFError
        try:
            if len(line) == _LONGEST_LINE:
                while line and not line.endswith("\n"):
                    line = sys.stdin.readline(_LONGEST_LINE)
                raise InputError(f"The line is longer than {_LONGEST_LINE:,} characters.")
            given, experiment = _from_json(line, test) if json else (line.strip(), None)
            confirmed = questioned == (given, experiment)
            questioned = None
            if _says_undo(test, given):
                note(f"The answer for {recorder.undo()} is taken back.")
            elif _says_unavailable(test, given, experiment):
                recorder.mark_unavailable(experiment)
            else:
                recorder.record(given, experiment, confirmed=confirmed)
        except InputError as error:
            message = error.args[0]
            if doubtful := isinstance(error, DoubtfulReading):
                questioned = (given, experiment)
                message += " Give the right answer, or this one again if it is right."
            if json:
                print_json({"event": "error", "error": message, "doubtful": doubtful})
            else:
                say(message)


def _says_undo(test: "LiveTest", given: object) -> bool:
    outcomes = map(str.casefold, test.problem.model.possible_outcomes(test.next_experiment()))
    return given is _UNDO or (str(given).casefold() == "undo" and "undo" not in outcomes)


def _says_unavailable(test: "LiveTest", given: object, experiment: str | None) -> bool:
    from aht_gym._utils.errors import find
    from aht_gym.answers import says_unavailable

    model = test.problem.model
    if model.max_uses is None:
        return False
    which = find("experiment", experiment or test.next_experiment(), model.experiments)
    return given is None or says_unavailable(model, model.experiments[which], str(given))


def _ask(test: "LiveTest", json: bool) -> None:
    from aht_gym.core.models.usual_readings import in_words

    model = test.problem.model
    experiment = test.next_experiment()
    step = test.steps + 1
    outcomes = model.possible_outcomes(experiment)
    numeric = experiment in model.bins
    usual = model.usual_readings(experiment)
    if json:
        question = {
            "event": "ask",
            "step": step,
            "horizon": test.problem.horizon,
            "experiment": experiment,
        }
        question |= {"usual": usual} if usual else {}
        print_json(question | {"outcomes": outcomes, "numeric": numeric, "belief": test.belief})
        return
    answer = "Reading" if numeric else f"Outcome ({' / '.join(outcomes)})"
    answer += f" ({in_words(usual)})" if usual else ""
    prompt = f"{_belief(test)}\n[{step}/{test.problem.horizon}] Do {experiment}. {answer}: "
    print(printable(prompt), end="" if sys.stdin.isatty() else "\n", flush=True)


def _belief(test: "LiveTest") -> str:
    likeliest = sorted(test.class_belief.items(), key=lambda item: -item[1])[:5]
    return "Belief: " + ", ".join(f"{name}: {probability:.3g}" for name, probability in likeliest)


def _from_json(line: str, test: "LiveTest") -> tuple[Any, Any]:
    """The outcome and the experiment, from an object, a JSON value, or bare text."""
    from aht_gym._utils.errors import InputError, one_of

    try:
        answer = json_module.loads(line.lstrip("\ufeff"))
    except (ValueError, RecursionError):
        answer = line.strip()
    if not isinstance(answer, dict):
        answer = {"outcome": answer}
    for key in answer:
        one_of("key", key, ("outcome", "reading", "experiment", "step", "unavailable", "undo"))
    if answer.get("step", test.steps + 1) != test.steps + 1:
        raise InputError(
            f"That answer is for step {answer['step']}, and this is step {test.steps + 1}."
        )
    if answer.get("undo") is True:
        return _UNDO, None
    if answer.get("unavailable") is True and not answer.keys() & {"outcome", "reading"}:
        return None, answer.get("experiment")
    if ("outcome" in answer) == ("reading" in answer):
        raise InputError('Send one line such as {"outcome": "alarm"} or {"reading": 12.5}.')
    given = answer.get("outcome", answer.get("reading"))
    return str(given) if type(given) is int else given, answer.get("experiment")
