"""One table over a sweep's seeds, as CSV, Markdown and LaTeX. Names stay text in each."""

import math
import re
from collections.abc import Sequence

import numpy as np

from aht_gym._utils.formatting import Row, label_of
from aht_gym.data.files.writing import to_csv, to_json

FILES = ("summary.csv", "summary.md", "summary.tex")

_SETTINGS = ("horizon", "epsilon", "target", "penalty", "max_error", "budget", "probes", "stop_at")
_PLACE = ("problem", "true_model", *_SETTINGS, "agent")
_FIGURES = {"error_db": "error (dB)", "risk": "risk", "mean_samples": "steps", "mean_cost": "cost"}
_LATEX = {x: rf"\{x}" for x in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def summarise(rows: Sequence[Row]) -> list[Row]:
    """For each setting and agent, each figure's mean over the `seeds`, with `_low` and `_high`."""
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in rows:
        named = row | {"agent": label_of(row | _plain(row))}
        settings = (to_json(x) if isinstance(x, dict) else x for x in map(named.get, _PLACE))
        groups.setdefault((*settings, row["world"]), []).append(row)
    summary = []
    for place, own in groups.items():
        line: Row = dict(zip(_PLACE, place, strict=False)) | {"seeds": len(own)}
        line["feasible"] = all(row["feasible"] for row in own)
        line["resolved"] = all(row.get("resolved", True) for row in own)
        for key in (key for key in _FIGURES if key in own[0]):
            line[key], half = _mean(own, key)
            ends = (
                own[0][f"{key}_interval"] if len(own) == 1 else (line[key] - half, line[key] + half)
            )
            line[f"{key}_low"], line[f"{key}_high"] = ends
        summary.append(line)
    return summary


def _plain(row: Row) -> Row:
    """Without the notes that may differ from seed to seed."""
    details = {"warm_start": (row.get("details") or {}).get("warm_start")}
    return {"feasible": True, "resolved": True, "details": details}


def _mean(rows: Sequence[Row], key: str) -> tuple[float, float]:
    """And the half-width of its 95% interval.

    A learner's is Student's, over its seeds. Any other agent is the same under every seed, so its
    samples are pooled.
    """
    from scipy.special import stdtrit

    values = np.array([row[key] for row in rows], float)
    if np.isnan(values).any():  # an error of exactly 0
        return -math.inf if np.isnan(values).all() else math.nan, 0.0
    varies = rows[0]["training"] or "winner" in rows[0].get("details", {})
    if varies and len(rows) > 1:
        spread = stdtrit(len(rows) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(rows))
        return float(values.mean()), float(spread)
    halves = np.ptp(np.array([row[f"{key}_interval"] for row in rows], float), axis=1) / 2
    return float(values.mean()), float(np.linalg.norm(halves) / len(rows))


def summary_files(summary: Sequence[Row]) -> dict[str, str]:
    """The text of each of `FILES`."""
    place = [key for key in _PLACE if any(row[key] is not None for row in summary)]
    figures = [key for key in _FIGURES if any(key in row for row in summary)]
    ends = [f"{key}{end}" for key in figures for end in ("", "_low", "_high")]
    csv = to_csv([*place, "seeds", *ends, "feasible", "resolved"], summary)
    header = [*(key.replace("_", " ") for key in place), "seeds", *(_FIGURES[x] for x in figures)]
    lines = [
        [
            *(_setting(row, key) for key in place),
            str(row["seeds"]),
            *(_figure(row, x) for x in figures),
        ]
        for row in summary
    ]
    texts = (csv, _markdown(header, lines, len(place)), _latex(header, lines, len(place)))
    return dict(zip(FILES, texts, strict=True))


def _setting(row: Row, key: str) -> str:
    value = label_of(row) if key == "agent" else row[key]
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _figure(row: Row, key: str) -> str:
    value, low, high = np.array([row.get(f"{key}{x}") for x in ("", "_low", "_high")], float)
    if not np.isfinite(value):
        return "no error" if value == -math.inf else ""
    form = ".2f" if key == "error_db" else ".4g"
    return f"{value:{form}}" if low == high else f"{value:{form}} [{low:{form}}, {high:{form}}]"


def _markdown(header: list[str], lines: list[list[str]], names: int) -> str:
    def escaped(line: list[str]) -> list[str]:
        return [re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", x) for x in line[:names]] + line[names:]

    rule = ["---"] * names + ["---:"] * (len(header) - names)
    return "".join(f"| {' | '.join(x)} |\n" for x in (header, rule, *map(escaped, lines)))


def _latex(header: list[str], lines: list[list[str]], names: int) -> str:
    def typeset(line: list[str]) -> str:
        """Braces keep a name that begins with [ or * from being taken for an argument."""
        texts = [f"{{{x.translate(str.maketrans(_LATEX))}}}" for x in line[:names]]
        return " & ".join(texts + [x.replace("-", "$-$") for x in line[names:]]) + r" \\"

    columns = "l" * names + "r" * (len(header) - names)
    body = [r"\hline", typeset(header), r"\hline", *map(typeset, lines), r"\hline"]
    return "\n".join([rf"\begin{{tabular}}{{{columns}}}", *body, r"\end{tabular}", ""])
