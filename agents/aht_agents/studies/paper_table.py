"""The table that papers print: agents by problems, the best in bold, and the floor last."""

import math
from collections.abc import Sequence

import numpy as np

from aht_agents.studies import naming, tables
from aht_agents.studies.tables import Mean, all_are, mean_as_text, mean_over_seeds
from aht_gym._utils.formatting import Row
from aht_gym.files.writing import to_csv
from aht_gym.scorecards.table import kind_with_baseline
from aht_gym.simulation.results.error_results import half_width_of_difference

_SUMS = 512  # that are kept of a sample, to correlate it with another
_BLANK = Mean(math.nan, math.nan, math.nan)

Column = dict[tuple[int, str], tuple[Mean, str]]
"""Each line's figure and text, by the line's part of the table and its name."""
_AGENTS, _DIFFERENCES, _FLOOR = range(3)


def pairing_of(influence: np.ndarray | None) -> list[int] | None:
    """Each episode's part in a score, in few enough numbers to be stored with it."""
    if influence is None or not np.isfinite(influence).all() or not influence.any():
        return None
    sums = np.bincount(np.arange(influence.size) % _SUMS, influence.ravel())
    return np.rint(999 * sums / np.abs(sums).max()).astype(int).tolist()


def paper_table(rows: Sequence[Row], transposed: bool = False) -> dict[str, str]:
    """Its text as "csv", "md" and "tex", from a row for each problem, agent and seed."""
    rows = naming.relabelled(rows)
    namesakes = naming.grouped(rows, lambda row: row["problem"])
    columns = {}
    for own in naming.grouped(rows, naming.place_of).values():
        first = own[0]
        keys = naming.differing(namesakes[first["problem"]])
        place = naming.with_settings(
            first["problem"], first, (x for x in keys if x not in naming.OF_AN_AGENT)
        )
        place += ", under the true model" if first["true_model"] else ""
        units = _units(first)
        # Under a true model each error is at a ψ of its own, so that none is the best.
        ranks = len(units) == 1 and not (first["true_model"] and "error_db" in units)
        for key, unit in units.items():
            columns[f"{place} ({unit})"] = _column(own, key, ranks)
    lines = dict.fromkeys(line for column in columns.values() for line in column)
    texts = []
    numbers: list[Row] = []
    for line in sorted(lines, key=lambda line: line[0]):
        texts.append([line[1]])
        numbers.append({"agent": line[1]})
        for heading, column in columns.items():
            mean, text = column.get(line, (_BLANK, ""))
            texts[-1].append(text)
            numbers[-1][heading] = text if math.isinf(mean.value) else mean.value
            numbers[-1] |= {f"{heading} low": mean.low, f"{heading} high": mean.high}
    header = ["agent", *columns]
    if transposed:  # for many problems; the CSV file keeps its form
        header, *texts = map(list, zip(["problem", *columns], *texts, strict=True))
    ends = [f"{heading}{end}" for heading in columns for end in ("", " low", " high")]
    return {
        "csv": to_csv(["agent", *ends], numbers),
        "md": tables.markdown(header, texts, 1),
        "tex": tables.latex(header, texts, 1),
    }


def _units(row: Row) -> dict[str, str]:
    """Of each figure to be shown. With a `stop_at` and no penalty, no one figure is the score."""
    if row.get("penalty") is not None:
        return {"risk": "risk"}
    if row.get("stop_at"):
        return {"mean_cost": "cost", "error_db": "dB"}
    if "risk" in row:
        return {"risk": "error" if row["budget"] else "cost"}
    return {"error_db": "dB"}


def _column(rows: Sequence[Row], key: str, ranks: bool) -> Column:
    agents = naming.grouped(rows, naming.steady_label)
    means = {name: mean_over_seeds(own, key) for name, own in agents.items()}
    scored = (x for x in agents if all_are("feasible", agents[x]) and means[x].value < math.inf)
    ranked = sorted(scored, key=means.__getitem__) if ranks else []
    baselines = {
        naming.steady_label(row) for row in rows if kind_with_baseline(row["given"]["agent"])
    }
    rival = next((name for name in ranked if name in baselines), None)
    form = tables.form_of(means.values(), key)
    column: Column = {}
    for name, own in agents.items():
        text = ("" if all_are("resolved", own) else "≤ ") + mean_as_text(means[name], form)
        if not all_are("feasible", own):
            text += " (infeasible)" if key == "risk" else f" (ψ = {min(x['psi'] for x in own):.3f})"
        is_best = name in ranked and math.isclose(means[name].value, means[ranked[0]].value)
        column[_AGENTS, name] = means[name], tables.Bold(text) if is_best else text
        if rival and name in ranked and name not in baselines:
            gap = _difference(own, agents[rival], key)
            column[_DIFFERENCES, f"{name} vs best baseline"] = gap, mean_as_text(gap, "+" + form)
    if rows[0]["impossible"]:
        column[_FLOOR, "floor"] = _BLANK._replace(value=math.inf), "∞ (no policy is feasible)"
    elif not rows[0].get("stop_at"):
        height = rows[0].get("risk_floor" if key == "risk" else "floor_db")
        floor = _BLANK if height is None else Mean(height, height, height)
        column[_FLOOR, "floor"] = floor, mean_as_text(floor, form)
    return column


def _difference(ours: Sequence[Row], theirs: Sequence[Row], key: str) -> Mean:
    """Seed by seed, on the same episodes. With other seeds, the two means are independent."""
    first, second = mean_over_seeds(ours, key), mean_over_seeds(theirs, key)
    gap = first.value - second.value
    if not (math.isfinite(gap) and all_are("resolved", [*ours, *theirs])):
        return _BLANK
    by_seed = {row["seed"]: row for row in theirs}
    if any(row["seed"] not in by_seed for row in ours):
        half = half_width_of_difference(first[1:], second[1:], None, None)
        return Mean(gap, gap - half, gap + half)
    return mean_over_seeds([_paired(row, by_seed[row["seed"]], key) for row in ours], "gap")


def _paired(ours: Row, theirs: Row, key: str) -> Row:
    """As `minus` gives it. The row may hold that very difference, from the whole samples."""
    gap = ours[key] - theirs[key]
    first, second = (row[f"{key}_interval"] for row in (ours, theirs))
    stated = "vs_" + theirs["given"]["agent"].replace("-", "_")
    if ours.get(stated) == gap:
        ends = ours[f"{stated}_interval"]
    elif key == "error_db" and "exact" in (ours["method"], theirs["method"]):
        ends = first[0] - second[1], first[1] - second[0]
    else:
        pairings = [row["pairing"] and np.array(row["pairing"]) for row in (ours, theirs)]
        half = half_width_of_difference(first, second, *pairings)
        ends = gap - half, gap + half
    return ours | {"gap": gap, "gap_interval": ends}
