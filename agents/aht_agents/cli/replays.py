"""Counts on real data, as `compare`, `train`, `fit` and `run` take and show them."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from aht_agents.cli.output import print_table, say
from aht_gym._utils.errors import InputError
from aht_gym._utils.formatting import interval, percent
from aht_gym.core.problems.base import BaseProblem
from aht_gym.scorecards.table import kind_of

if TYPE_CHECKING:
    from aht_gym.tables.fitting.held_out import HeldOut

NOT_COUNTED = (
    "No error was counted for this problem and agent. To count one, fit with this problem's flags, "
    "or use --replay."
)


def held_out_from(
    problem: BaseProblem, replay: Path | None, label: str | None, encoding: str | None
) -> "HeldOut | None":
    if (replay is None) != (label is None):
        raise InputError("--replay and --label go together: a data file, and its truth column.")
    if label is None:
        return None
    from aht_gym.tables.fitting.held_out import read_held_out

    return read_held_out(problem.model, replay, label, encoding)


def replayed(
    problem: BaseProblem, agent: object, held: "HeldOut", episodes: int | None, seed: int
) -> dict[str, Any]:
    from aht_gym.tables.replay import replay_counts

    return replay_counts(problem, agent, held, episodes, seed).to_dict()


def print_replay(
    problem: BaseProblem, rows: list[dict[str, Any]], by_the_model: bool = True
) -> None:
    """Unless `by_the_model`, a claim is shown only if it was counted too."""
    model = problem.model
    first = rows[0]["replay"]
    how = (
        "each as one subject" if model.single_use else "drawing each reading from its label's rows"
    )
    say(f"\nReplayed on the held-out rows, {how}, by the rule that a live test would use:")
    report = kind_of(problem).report
    error = report.error_symbol(problem)
    table = []
    verdicts = []
    for row in rows:
        check = row["replay"]
        claims = by_the_model or check["claimed_by"] != "the model"
        for symbol, key, form in (("ψ", "psi", ".4f"), (error, "error", ".2e")):
            if check[f"counted_{key}"]:
                counted, claim = (
                    [f"{x['value']:{form}}", interval(x["interval"], form)]
                    for x in (check[f"counted_{key}"], check[f"claimed_{key}"])
                )
                table.append([row["agent"], symbol, *counted, *(claim if claims else ())])
        for key in report.counted_costs:
            claim = _figure(check["claimed_costs"], key) if claims else []
            table.append(
                [row["agent"], key.replace("_", " "), *_figure(check["counted"], key), *claim]
            )
        verdicts += [f"{row['agent']}: {check['verdict']}"] if claims else []
    header = ["agent", "", "counted", "95% interval", "claimed", "95% interval"]
    print_table(header[: max(map(len, table))], table, 2)
    say("\n".join(["", *verdicts]))
    what = "subjects" if model.single_use else "readings of some experiment"
    fewest = f"{first['fewest_rows']:,} {what}"
    say(f"The counted intervals allow for having so few rows: some label has only {fewest}.")
    if model.fitted and not model.single_use and "rows" not in model.conventions:
        say("This check takes the rows for lots. It cannot show that they are not single subjects.")
    unseen = first["unseen"]
    if unseen:
        say(
            f"{unseen:,} reading(s) were unseen in the model. Each took its step, and gave no "
            "evidence."
        )


def _figure(counted: Mapping[str, Any], key: str) -> list[str]:
    value, low, high = (
        percent(x, 2) if key in ("error", "psi") else f"{x:.4g}"
        for x in (counted[key], *counted[f"{key}_interval"])
    )
    return [value, f"[{low}, {high}]"]


def prior_in_words(prior: Mapping[str, float]) -> str:
    if len(set(prior.values())) == 1:
        return "the same for every label"
    return ", ".join(f"{percent(share, 1)} for {name}" for name, share in prior.items())


def print_cross_validation(record: Mapping[str, Any]) -> None:
    keys = {"psi": "ψ"} if "psi" in record else {}
    keys |= {"error": "error", "mean_cost": "mean cost"}
    if record["risk"] != record["error"]:  # it weighs costs
        keys["risk"] = "risk"
    others = record["alternatives"]
    lines = {record["agent"]: record}
    lines |= {f"  when {name}": x for name, x in record["by_class"].items()}
    if "unpruned" in others:
        lines[f"{others['unpruned']['agent']}, with no limit on leaves"] = others["unpruned"]
    lines |= {"best fixed panel": others["fixed_panel"], "every test": others["every_test"]}
    say(
        f"Counted on {record['rows']:,} subjects, by {record['folds']}-fold cross-validation of "
        "the whole procedure:"
    )
    header = ["", *(cell for name in keys.values() for cell in (name, "95% interval"))]
    print_table(
        header,
        ([name, *(cell for key in keys for cell in _figure(x, key))] for name, x in lines.items()),
    )
    say(f"\n{' '.join(_assumptions(record))}")
    panel = others["fixed_panel"]
    say(f"The fixed panel is: {', '.join(panel['tests']) or 'no test at all'}.")
    if panel["goal_supported"] and panel["risk"] <= record["risk_interval"][1]:
        say(
            "It does as well within the noise, so these data do not show that adapting gains "
            "anything."
        )
    if not record["goal_supported"]:
        say(UNSUPPORTED)


def _assumptions(record: Mapping[str, Any]) -> list[str]:
    """The prior that the figures are weighted by, and any gaps that they rest on."""
    sentences = []
    if record.get("prior"):
        sentences.append(
            f"The figures weigh the labels by the prior: {prior_in_words(record['prior'])}."
        )
    gaps = record.get("gaps")
    if gaps:
        sentences.append(
            f"They assume gaps as in the data, where {percent(gaps['share'], 0)} of the subjects "
            "lack a reading, which costs nothing."
        )
    if gaps and "mean_cost" in gaps:
        cost = " ".join(_figure(gaps, "mean_cost"))
        sentences.append(f"With every test at hand, the mean cost is {cost}.")
    return sentences


UNSUPPORTED = (
    "The counts do NOT support the goal: the test misses it, or there are too few subjects to "
    "show that it is met."
)


def counted_claim(record: Mapping[str, Any]) -> str:
    """In a sentence."""
    parts = {"error": "an error of", "psi": "ψ =", "mean_cost": "a mean cost of"}
    message = ", ".join(
        f"{words} {' '.join(_figure(record, key))}" for key, words in parts.items() if key in record
    )
    sentences = [f"{record['rows']:,} subjects by cross-validation: {message}."]
    sentences += _assumptions(record)
    return " ".join(sentences if record.get("goal_supported", True) else [*sentences, UNSUPPORTED])
