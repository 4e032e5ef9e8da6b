"""The tables, notes and plots of a fixed horizon."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING
from warnings import catch_warnings

from aht_gym._utils.formatting import (
    Block,
    Row,
    TextTable,
    decibels,
    error_cells,
    error_in_words,
    interval,
    label_of,
    probability_from_db,
    sample_note,
)
from aht_gym.bounds.fixed_horizon.converse import error_exponent
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.scorecards.report import Report
from aht_gym.simulation.results.error_results import (
    as_reached,
    error_rank,
    infinite_error,
    is_out_of_reach,
)
from aht_gym.simulation.results.estimator import DB
from aht_gym.simulation.thresholds import calibrated_thresholds
from aht_gym.strategies.divergences import divergences
from aht_gym.strategies.game import paper_tilt, solve_game
from aht_gym.strategies.thresholds import assumption_3_breach, theory_thresholds

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTABLE_DB = 0.5
_NOTABLE_HEADROOM_DB = 0.1
_MOST_SHOWN = 40  # rows or columns; --json has them all
_MOST_TARGETS = 8


class ErrorReport(Report[Problem]):
    figure = "error_db"
    floor = "best_db"
    axis_label = "error (dB; lower is better)"
    stored = ("error_db", "error_db_interval", "psi")
    logged = (
        "feasible",
        "resolved",
        "psi_interval",
        "reached_error_db",
        "reached_error_db_interval",
    )

    def gap(self, row: Row, floor: float | None) -> Row:
        if floor is None or not (row["feasible"] and row.get("resolved", True)):
            return {"gap_db": None}
        error = self.in_db(row["error_db"])
        return {"gap_db": 0.0 if error == floor else error - floor}

    def rank(self, row: Row) -> tuple[float, float]:
        return error_rank({"feasible": row.get("error_db") != math.inf} | row)

    def restored(self, problem: Problem, row: Row, true_model: bool) -> Row:
        if "reached_error_db_interval" in row:
            infinite = row["reached_error_db_interval"] is not None
        elif "hypotheses" in row:
            infinite = not row["feasible"] and is_out_of_reach(problem, row["hypotheses"])
        else:
            feasible = row.get("feasible", row["psi"] >= 1 - problem.epsilon - 1e-9)
            infinite = not (feasible or true_model)
        return row | infinite_error(row) | {"feasible": False} if infinite else row

    def in_db(self, value: float | None) -> float:
        return -math.inf if value is None else value

    def claim(self, row: Row) -> str:
        return (
            f"By the model, this test makes a true declaration with probability {row['psi']:.4f}, "
            f"and a wrong one with probability {error_in_words(as_reached(row))}."
        )

    def brief(self, row: Row) -> str:
        if row["error_db"] == math.inf:
            return f"infeasible, with ψ = {row['psi']:.4f}"
        if not row.get("resolved", True):
            return f"at most {decibels(row['error_db'])} dB"
        figure = f"{decibels(row['error_db'])} dB {interval(row['error_db_interval'])}"
        return figure if row.get("feasible", True) else f"{figure}, at only ψ = {row['psi']:.4f}"

    def floor_in_words(self, floors: Row) -> str:
        return f"{_floor(floors)} at ψ = 1 − ε, by {floors['best']}"

    def error_symbol(self, problem: Problem) -> str:
        return "γ" if problem.symmetric else "φ"

    def cautions(self, problem: Problem) -> list[str]:
        applies = problem.symmetric and _as_in_paper(problem)
        return [breach] if applies and (breach := assumption_3_breach(problem.model)) else []

    def warnings(self, problem: Problem, row: Row) -> list[str]:
        if row["resolved"] and (row["feasible"] or row["error_db"] == math.inf):
            return []
        if row["resolved"]:
            return [
                f"Under the true model, {row['agent']} has ψ = {row['psi']:.4f}, short of "
                f"{1 - problem.epsilon:.4g}. Its error_db is at that ψ, so others do not compare."
            ]
        return [
            f"{row['agent']} has no figure, as {row['episodes']:,} episodes are too few. Its "
            f"error_db of {decibels(row['error_db'])} is only an upper bound. Ask for more "
            "episodes, or for a precision."
        ]

    def advice(self, problem: Problem, floors: Row) -> list[str]:
        if not floors or "true_models" in floors:
            return []
        if impossible := self.impossibility(problem, floors):
            return impossible
        headroom = floors["headroom_db"]
        if headroom <= _NOTABLE_HEADROOM_DB:
            return []
        amount = f" by up to about {headroom:.1f} dB" if headroom < 50 else ""
        return [f"More --effort (effort=), such as 40, may raise the floor{amount}."]

    def impossibility(self, problem: Problem, floors: Row) -> list[str]:
        """In P2 a wrong declaration is also a miss, so a feasible policy has γ ≤ ε."""
        if not problem.symmetric or floors["best_db"] <= DB * math.log(problem.epsilon) + 1e-6:
            return []
        return [
            f"No policy can reach ψ = {1 - problem.epsilon:.4g} for every hypothesis in "
            f"{problem.horizon:,} readings, so every error is +∞. For the error of the best guess "
            f"after them, pose the sequential problem with budget={problem.horizon} "
            f"(--budget {problem.horizon}). Or raise the horizon, or ε."
        ]

    def sharpened(self, floors: Row, proven: Row | None) -> Row:
        better = super().sharpened(floors, proven)
        if better is floors:
            return floors
        ceiling = self.in_db(floors["best_db"]) + floors["headroom_db"]
        headroom = max(0.0, ceiling - better["best_db"])
        return better | {"induction_db": better["best_db"], "headroom_db": headroom}

    def results(self, problem: Problem, rows: Sequence[Row], floors: Row) -> list[Block]:
        header = ["agent", self.error_symbol(problem), "dB", "95% interval"]
        header += ["vs DAS", "95% interval", "gap", "ψ", *(["ℵ"] if problem.symmetric else [])]
        cells = [
            [
                label_of(row),
                *(["∞", "+∞", "-"] if row["error_db"] == math.inf else error_cells(row)),
                decibels(row["vs_das"]["db"], "+").replace("inf", "∞"),
                _paired_interval(row["vs_das"]),
                decibels(row["gap_db"]),
                f"{row['psi']:.4f}",
                *([f"{row['inconclusive']:.4f}"] if problem.symmetric else []),
            ]
            for row in rows
        ]
        if "true_models" in floors:
            notes = self.true_model_notes(floors) + _psi_intervals(rows)
        else:
            notes = [*_floor_notes(floors), *self.advice(problem, floors)]
        blocks = [TextTable(header, cells), *notes, *_notes(problem, rows)]
        return blocks + (_by_hypothesis(rows) if problem.symmetric else [])

    def plot(self, problem: Problem, rows: Sequence[Row], floors: Row) -> "Figure":
        from aht_gym._utils.plots import plot_comparison

        return plot_comparison(rows, floors.get("best_db"), floors.get("best", ""), problem.title())

    def facts(self, problem: Problem) -> Row:
        model = problem.model
        as_in_paper = _as_in_paper(problem)
        with catch_warnings(record=True, action="always") as caught:
            calibrated = dict(zip(problem.declarable, calibrated_thresholds(problem), strict=True))
            in_theory = theory_thresholds(problem) if as_in_paper else [None] * model.shape[0]
        games = {i: solve_game(model, i) for i in problem.confirmable}
        targets = [
            {
                "hypothesis": model.hypotheses[i],
                "d_star": games[i].value,
                "alpha": games[i].alpha,
                "beta": games[i].beta,
                "divergences": divergences(model, i).T,
                "calibrated_threshold": calibrated[model.class_of[i]],
                "theory_threshold": theoretical,
            }
            for i, theoretical in zip(problem.confirmable, in_theory, strict=False)
        ]
        return {
            "llr_bound": model.llr_bound,
            "s_n": paper_tilt(problem),
            "exponent": error_exponent(problem),
            "targets": targets,
            "warnings": [str(warning.message) for warning in caught or ()],
        }

    def describe(self, problem: Problem, facts: Row, floors: Row) -> list[Block]:
        blocks: list[Block] = [
            f"B = {facts['llr_bound']:.6g}, s_N = {facts['s_n']:.4g}, "
            f"error exponent = {facts['exponent']:.6g}",
            f"No policy errs less than {_floor(floors)}, by {floors['best']}.",
            *self.advice(problem, floors),
        ]
        if problem.model.has_zeros:
            blocks.append(
                "Some outcomes rule a hypothesis out. B is the largest finite log-likelihood "
                "ratio, and the paper's own thresholds do not apply."
            )
        for part in facts["targets"][:_MOST_TARGETS]:
            blocks += _target(problem, part)
        if len(facts["targets"]) > _MOST_TARGETS or max(problem.model.shape[:2]) > _MOST_SHOWN:
            blocks.append("\nThe rest is left out here; --json has it all.")
        return blocks

    def plot_sweep(self, problem: Problem, name: str, rows: Sequence[Row], note: str) -> "Figure":
        from aht_gym._utils.plots import plot_against_horizon, plot_comparison

        floors = {row["horizon"]: row["floor_db"] for row in rows}
        if len(floors) == 1:
            title = f"{name}: {problem.summary()}{note}"
            return plot_comparison(rows, rows[0]["floor_db"], rows[0]["floor"], title)
        aim = problem.summary().split(", ", 2)[2]
        line = [{"agent": "floor", "horizon": n, "error_db": x} for n, x in floors.items()]
        return plot_against_horizon(rows, line, f"{name}, {aim}{note}")


def _as_in_paper(problem: Problem) -> bool:
    return not (problem.model.has_classes or problem.model.has_zeros or problem.restricted)


def _floor(floors: Row) -> str:
    return f"{floors['best_db']:.2f} dB" if floors["best_db"] > -math.inf else "0"


def _floor_notes(floors: Row) -> list[Block]:
    floor = _floor(floors)
    if floors["known_table"]:
        return [
            "\nLower is better. Each figure is a mean over the tables that the data allow.",
            f"There is no gap, as the floor is {floor} by {floors['best']}.",
        ]
    message = "The gap is to the floor, a proven lower bound on every policy's error"
    return [f"\nLower is better. {message}: {floor}, by {floors['best']}."]


def _psi_intervals(rows: Sequence[Row]) -> list[Block]:
    sampled = [row for row in rows if row["episodes"]]
    weakest = [min(row["hypotheses"], key=lambda part: part["psi"]) for row in sampled]
    return [
        f"{row['agent']}: the 95% interval of ψ is {interval(part['psi_interval'], '.4f')}."
        for row, part in zip(sampled, weakest, strict=True)
    ]


def _notes(problem: Problem, rows: Sequence[Row]) -> list[Block]:
    notes = sample_note(rows, (" for each hypothesis" if problem.symmetric else ""))
    if not all(row["resolved"] for row in rows):
        notes.append(
            "≤ marks a bound: the sample is too small for a figure. Ask for more --episodes."
        )
    for row in rows:
        has_figure = row["resolved"] and row["feasible"]
        if has_figure and row["plain_error_db"] > row["error_db"] + _NOTABLE_DB:
            notes.append(
                f"{row['agent']}: the score assumes a randomised decision at the threshold. A live "
                f"test makes none, and has ψ = {row['plain_psi']:.4f} and an error of "
                f"{probability_from_db(row['plain_error_db'])}."
            )
        if row["error_db"] == math.inf:
            notes.append(
                f"{row['agent']} reaches only ψ = {row['psi']:.4f}, where it errs with probability "
                f"{error_in_words(as_reached(row))}."
            )
        own = row["own_decisions"]
        if own:
            error, _, ends = error_cells(own)
            notes.append(
                f"{row['agent']}: its own declarations have ψ = {own['psi']:.4f} "
                f"{interval(own['psi_interval'], '.4f')} and an error of {error}, {ends} dB."
            )
    short = [row["agent"] for row in rows if row["stopped_short"]]
    if short:
        notes.append(f"Stopped short of the precision: {', '.join(short)}. Raise --time-limit.")
    if not all(row["feasible"] for row in rows):
        notes.append("Infeasible: ψ falls short of 1 − ε, so neither the floor nor others compare.")
    return notes


def _by_hypothesis(rows: Sequence[Row]) -> list[Block]:
    if len(rows[0]["hypotheses"]) > _MOST_TARGETS:
        return ["", "--json has ψ, φ and the threshold of each hypothesis."]
    figures = ["threshold", "ψ(i)", "95% interval", "φ(i), dB", "95% interval"]
    cells = [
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
    ]
    return ["", TextTable(["agent", "hypothesis", *figures], cells, text_columns=2)]


def _target(problem: Problem, part: Row) -> list[Block]:
    model = problem.model
    name = part["hypothesis"]
    own = model.class_of[model.hypotheses.index(name)]
    others = [j for j in range(model.shape[0]) if model.class_of[j] != own][:_MOST_SHOWN]
    line = f"\nHypothesis {name}: D* = {part['d_star']:.6g}; threshold "
    line += f"{part['calibrated_threshold']:.4f} calibrated"
    if part["theory_threshold"] is not None:
        line += f", {part['theory_threshold']:.4f} in theory"
    shown = zip(model.experiments[:_MOST_SHOWN], part["divergences"], part["alpha"], strict=False)
    cells = [[u, *(f"{row[j]:.5f}" for j in others), f"{share:.4g}"] for u, row, share in shown]
    cells.append(["β*", *(f"{part['beta'][j]:.4g}" for j in others), ""])
    header = ["divergence from", *(model.hypotheses[j] for j in others), "α*"]
    return [line, TextTable(header, cells)]


def _paired_interval(difference: Row) -> str:
    """Blank for DAS against itself, and where one of the two errors is 0 or +∞."""
    if difference["db"] in (0, math.inf, -math.inf):
        return ""
    return interval(difference["interval"], "+.2f")
