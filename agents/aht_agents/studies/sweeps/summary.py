"""One long table over a sweep's seeds, as CSV, Markdown and LaTeX."""

from collections.abc import Sequence

from aht_agents.studies import tables
from aht_agents.studies.naming import differing, steady_label
from aht_agents.studies.tables import Mean, all_are, latex, markdown, mean_over_seeds
from aht_gym._utils.formatting import Row, grouped, label_of
from aht_gym.files.writing import to_csv, to_json

FILES = ("summary.csv", "summary.md", "summary.tex")

_SETTINGS = ("horizon", "epsilon", "target", "penalty", "max_error", "budget", "probes", "stop_at")
_PLACE = ("problem", "true_model", *_SETTINGS, "agent")
_FIGURES = {
    "error_db": "error (dB)",
    "risk": "risk",
    "mean_samples": "mean steps",
    "mean_cost": "cost",
}


def summarise(rows: Sequence[Row]) -> list[Row]:
    """For each setting and agent, each figure's mean over the `seeds`, with `_low` and `_high`.

    Whatever else differs between the rows is a key too, before `seeds`.
    """
    others = [key for key in differing(rows) if key not in _PLACE]
    summary = []
    for own in grouped(rows, lambda row: (_place(row, others), row["world"])).values():
        line = _place(own[0], others) | {"seeds": len(own)}
        line["feasible"] = all_are("feasible", own)
        line["resolved"] = all_are("resolved", own)
        if not line["feasible"] and "psi" in own[0]:
            line["psi"] = min(row["psi"] for row in own)
        for key in (key for key in _FIGURES if key in own[0]):
            line[key], line[f"{key}_low"], line[f"{key}_high"] = mean_over_seeds(own, key)
        summary.append(line)
    return summary


def _place(row: Row, others: Sequence[str]) -> Row:
    place = {key: row.get(key) for key in _PLACE}
    if isinstance(place["penalty"], dict):
        place["penalty"] = to_json(place["penalty"])
    place["agent"] = steady_label(row)
    place["label"] = row.get("label") if row.get("label") != row["agent"] else None
    return place | {key: row["given"].get(key) for key in others}


def summary_files(summary: Sequence[Row]) -> dict[str, str]:
    """The text of each of `FILES`."""
    keys = list(summary[0]) if summary else ["seeds"]
    place = [key for key in keys[: keys.index("seeds")] if any(x[key] is not None for x in summary)]
    figures = [key for key in _FIGURES if any(key in row for row in summary)]
    ends = [f"{key}{end}" for key in figures for end in ("", "_low", "_high")]
    psi = ["psi"] * any("psi" in row for row in summary)
    csv = to_csv([*place, "seeds", *ends, "feasible", "resolved", *psi], summary)
    header = [*(key.replace("_", " ") for key in place), "seeds", *(_FIGURES[x] for x in figures)]
    lines = []
    for row in summary:
        settings = [_setting(row, key) for key in place]
        lines.append([*settings, str(row["seeds"]), *(_figure(row, x) for x in figures)])
    texts = (csv, markdown(header, lines, len(place)), latex(header, lines, len(place)))
    return dict(zip(FILES, texts, strict=True))


def _setting(row: Row, key: str) -> str:
    value = label_of(row) if key == "agent" else row[key]
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _figure(row: Row, key: str) -> str:
    if key not in row:
        return ""
    mean = Mean(row[key], row[f"{key}_low"], row[f"{key}_high"])
    text = tables.mean_as_text(mean, tables.form_of([mean], key))
    return f"{text} (ψ = {row['psi']:.3f})" if "psi" in row else text
