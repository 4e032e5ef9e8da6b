"""The tables, notes and plots of the sequential problem."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from aht_gym._utils.formatting import (
    Block,
    Row,
    TextTable,
    error_cells,
    error_in_words,
    interval,
    label_of,
    probability_from_db,
    sample_note,
)
from aht_gym.core.models.probe_sets import ProbeSets
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.scorecards.report import Report
from aht_gym.simulation.results.risk_results import INFINITE_RISK, errs_too_often, risk_rank
from aht_gym.strategies.game import solve_games

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BUDGETS = 6  # at most, in a picture
_OFTEN = 0.01  # a greater share of episodes at the cap is warned of
_NOTABLE_HEADROOM = 0.002
_MOST_SHOWN = 40  # hypotheses; --json has them all


class RiskReport(Report[SequentialProblem]):
    figure = "risk"
    floor = "risk_floor"
    axis_label = "risk (lower is better)"
    stored = ("error_db", "error_db_interval", "risk", "risk_interval", "feasible")
    counted_costs = ("mean_cost", "risk")
    plotted = ("mean_cost", "mean_cost_interval", "mean_samples", "mean_samples_interval")
    sweep_columns = (
        *("penalty", "max_error", "risk", "risk_low", "risk_high"),
        *("mean_cost", "mean_samples", "risk_floor", "budget"),
    )

    def gap(self, row: Row, floor: float | None) -> Row:
        """As a share of the floor."""
        return {"gap": row["risk"] / floor - 1 if row["feasible"] and floor else None}

    def rank(self, row: Row) -> tuple[float, float]:
        return risk_rank(row)

    def restored(self, problem: SequentialProblem, row: Row, true_model: bool) -> Row:
        return row | INFINITE_RISK if errs_too_often(problem, row) and not true_model else row

    def in_db(self, value: float | None) -> float:
        return 10 * math.log10(max(value or 0, 1e-300))

    def heading(self, problem: SequentialProblem, rows: Sequence[Row]) -> str:
        return _stops(problem, rows) if rows[0].get("stop_at") else problem.summary()

    def claim(self, row: Row) -> str:
        claim = (
            f"By the model, this test errs with probability {error_in_words(row)}, at a mean cost "
            f"of {row['mean_cost']:.4g}."
        )
        return claim if row["feasible"] else f"{claim} That does not meet max_error."

    def brief(self, row: Row) -> str:
        if row["risk"] == math.inf:
            return f"infeasible, with an error of {probability_from_db(row['error_db'])}"
        return f"risk {row['risk']:.5g} {interval(row['risk_interval'], '.5g')}"

    def warnings(self, problem: SequentialProblem, row: Row) -> list[str]:
        binds = problem.horizon < problem.far_horizon or not problem.restricted
        if not binds or row["capped"] <= _OFTEN:
            return []
        return [
            f"{row['agent']} reaches the cap of {problem.horizon:,} readings in "
            f"{row['capped']:.1%} of its episodes. Is the cap too low, or does the policy seldom "
            "declare?"
        ]

    def advice(self, problem: SequentialProblem, floors: Row) -> list[str]:
        if "true_models" in floors or floors.get("headroom", 0) <= _NOTABLE_HEADROOM:
            return []
        return ["More --effort (effort=), such as 40, may raise the floor."]

    def results(self, problem: SequentialProblem, rows: Sequence[Row], floors: Row) -> list[Block]:
        each = f" for each {'class' if problem.model.has_classes else 'hypothesis'}"
        if rows[0].get("stop_at"):
            return [_by_stop(rows), "", *_tilts(rows), *sample_note(rows, each)]
        if problem.penalty:
            name = "risk"
        else:
            name = "error, %" if problem.budget else "cost"
        scale = 100 if problem.budget else 1
        rest = "mean_cost" if problem.budget else "mean_samples"
        header = ["agent", name, "95% interval", "gap", "cost" if problem.budget else "readings"]
        cells = [
            [
                label_of(row),
                *_risk_cells(row, scale),
                _gap_text(row["gap"]),
                f"{row[rest]:.1f}",
                interval(row[f"{rest}_interval"], ".1f"),
                *error_cells(row),
            ]
            for row in rows
        ]
        table = TextTable([*header, "95% interval", "error", "dB", "95% interval"], cells)
        if "true_models" in floors:
            notes = self.true_model_notes(floors)
        else:
            notes = [f"\nLower is better. {_floor(problem, floors)}", *self.advice(problem, floors)]
        blocks = [table, *notes, *_tilts(rows), *sample_note(rows, each)]
        if not all(row["feasible"] for row in rows):
            blocks.append(
                "Infeasible: the error is above the greatest allowed, or the sample is too small "
                "to show that it is not. So the floor does not compare."
            )
        return blocks

    def variants(self, problem: SequentialProblem) -> list[SequentialProblem]:
        """Smaller budgets, in whole multiples of the cheapest test's cost."""
        if not problem.budget:
            return []
        least = min((cost for cost in problem.costs if cost), default=problem.budget)
        even = (problem.budget * k / _BUDGETS for k in range(1, _BUDGETS))
        budgets = {math.ceil(budget / least) * least for budget in even}
        smaller = (budget for budget in sorted(budgets) if budget < problem.budget)
        each: list[dict[str, Any]] = [problem.settings | {"budget": x} for x in smaller]
        return [SequentialProblem(problem.model, **settings) for settings in each]

    def plot(self, problem: SequentialProblem, rows: Sequence[Row], floors: Row) -> "Figure":
        from aht_gym._utils import plots

        title = problem.title(self.heading(problem, rows))
        floor = self.usable_floor(floors)
        if problem.budget and not rows[0].get("stop_at"):
            own = {"budget": problem.budget, "risk_floor": floor}
            rows = [row if "budget" in row else row | own for row in rows]
            return plots.plot_error_against_budget(rows, title)
        plain = problem.penalty and problem.even_losses and not problem.inconclusive
        line = (floor, problem.loss_scale) if plain and floor is not None else None
        return plots.plot_cost_against_error(rows, line, title)

    def facts(self, problem: SequentialProblem) -> Row:
        games = solve_games(problem, planning=False)
        targets = [
            {"hypothesis": name, "rate": game.value, "alpha": game.alpha, "beta": game.beta}
            for name, game in zip(problem.model.hypotheses, games, strict=True)
        ]
        return {"targets": targets, "warnings": []}

    def describe(self, problem: SequentialProblem, facts: Row, floors: Row) -> list[Block]:
        blocks: list[Block] = [_floor(problem, floors), *self.advice(problem, floors)]
        if problem.restricted or problem.model.has_zeros:  # the table is about the long run
            return blocks
        names = problem.model.experiments
        cells = []
        for part in facts["targets"][:_MOST_SHOWN]:
            alpha = part["alpha"]
            mix = ", ".join(f"{names[u]} {alpha[u]:.0%}" for u in alpha.nonzero()[0][:6])
            cells.append([part["hypothesis"], mix, f"{part['rate']:.5g}"])
        header = ["hypothesis", "best mix of experiments", "nats for a unit of cost"]
        return [*blocks, "", TextTable(header, cells, text_columns=2)]

    def plot_sweep(
        self, problem: SequentialProblem, name: str, rows: Sequence[Row], note: str
    ) -> "Figure":
        from aht_gym._utils import plots

        if problem.budget and not rows[0].get("stop_at"):
            return plots.plot_error_against_budget(rows, name + note)
        aim = _stops(problem, rows) if rows[0].get("stop_at") else "sequential"
        return plots.plot_cost_against_error(rows, None, f"{name}: {aim}{note}")


def _risk_cells(row: Row, scale: float) -> list[str]:
    if row["risk"] == math.inf:
        return ["+∞", "-"]
    ends = [scale * end for end in row["risk_interval"]]
    return [f"{scale * row['risk']:.5g}", interval(ends, ".5g")]


def _floor(problem: SequentialProblem, floors: Row) -> str:
    floor = floors["risk_floor"]
    shown = f"an error of {100 * floor:.4g}%" if problem.budget else f"{floor:.6g}"
    return f"No policy does better than {shown}, by {floors['best']}."


def _gap_text(gap: float | None) -> str:
    """The excess over the floor; or the multiple of it, where a percentage would be huge."""
    if gap is None:
        return "-"
    return f"{gap:+.1%}" if gap < 9 else f"{gap + 1:,.0f}×"


def _stops(problem: SequentialProblem, rows: Sequence[Row]) -> str:
    bounds = ", ".join(f"{x:.12g}" for x in sorted({row["stop_at"] for row in rows}))
    model = problem.model
    probes = f"up to {model.probes} probes a step, " if isinstance(model, ProbeSets) else ""
    return f"{probes}stopping at a posterior of {bounds}"


def _by_stop(rows: Sequence[Row]) -> TextTable:
    header = ["agent", "stop at", "steps", "95% interval", "cost", "95% interval", "error", "dB"]
    cells = [
        [
            label_of(row),
            f"{row['stop_at']:.12g}",
            f"{row['mean_samples']:.2f}",
            interval(row["mean_samples_interval"]),
            f"{row['mean_cost']:.5g}",
            interval(row["mean_cost_interval"], ".5g"),
            *error_cells(row),
        ]
        for row in rows
    ]
    return TextTable([*header, "95% interval"], cells)


def _tilts(rows: Sequence[Row]) -> list[Block]:
    tilts = {row["agent"]: row["details"].get("tilt") for row in rows}
    return [f"{name} uses the tilt s = {tilt:.3g}." for name, tilt in tilts.items() if tilt]
