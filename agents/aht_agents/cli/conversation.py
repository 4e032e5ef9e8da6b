"""What a live test says and hears, at a prompt or over pipes."""

import json as json_module
import sys
from typing import Any

from aht_agents.cli.output import note, print_json, printable, say
from aht_agents.cli.replays import NOT_COUNTED, counted_claim
from aht_agents.stored.live_log import LoggedTest
from aht_gym._utils.errors import InputError, find, one_of, unmistakable
from aht_gym.answers import DoubtfulReading, says_unavailable
from aht_gym.core.models.fitted import FittedModel
from aht_gym.core.models.usual_readings import in_words
from aht_gym.live import LiveTest
from aht_gym.scorecards.table import kind_of

_LONGEST_LINE = 100_000
_UNDO = object()  # stands for the JSON answer {"undo": true}


def claim_of(test: LiveTest) -> str:
    if test.counted:
        return f"Counted on {counted_claim(test.counted)}"
    if test.problem.model.cross_validation:
        return NOT_COUNTED
    return kind_of(test.problem).report.claim(test.claim().to_dict())


def converse(test: LiveTest, recorder: LiveTest | LoggedTest, json: bool) -> None:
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


def announce(test: LiveTest, json: bool) -> None:
    problem = test.problem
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


def _says_undo(test: LiveTest, given: object) -> bool:
    outcomes = map(str.casefold, test.problem.model.possible_outcomes(test.next_experiment()))
    return given is _UNDO or (str(given).casefold() == "undo" and "undo" not in outcomes)


def _says_unavailable(test: LiveTest, given: object, experiment: str | None) -> bool:
    model = test.problem.model
    if model.max_uses is None:
        return False
    which = find("experiment", experiment or test.next_experiment(), model.experiments)
    return given is None or says_unavailable(model, model.experiments[which], str(given))


def _ask(test: LiveTest, json: bool) -> None:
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


def _belief(test: LiveTest) -> str:
    likeliest = sorted(test.class_belief.items(), key=lambda item: -item[1])[:5]
    return "Belief: " + ", ".join(f"{name}: {probability:.3g}" for name, probability in likeliest)


def _from_json(line: str, test: LiveTest) -> tuple[Any, Any]:
    """The outcome and the experiment, from an object, a JSON value, or bare text."""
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
