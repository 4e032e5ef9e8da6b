"""The cells of a table over seeds, and the table as Markdown or LaTeX. Names stay text in both."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aht_gym._utils.formatting import Row

_LATEX = {x: rf"\{x}" for x in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_LATEX_SIGNS = {"-": "$-$", "≤": r"$\leq$", "ψ": r"$\psi$", "∞": r"$\infty$"}


class Bold(str):
    """A cell to be set in bold."""


class Mean(NamedTuple):
    """With its 95% interval."""

    value: float
    low: float
    high: float


def all_are(flag: str, rows: Sequence[Row]) -> bool:
    return all(row.get(flag, True) for row in rows)


def mean_over_seeds(rows: Sequence[Row], key: str) -> Mean:
    """A learner's interval is Student's. Any other agent never varies, so its samples pool."""
    from scipy.special import stdtrit

    values = np.array([row[key] for row in rows], float)
    ends = np.array([row[f"{key}_interval"] for row in rows], float)
    if math.inf in values:  # an infeasible seed
        return Mean(math.inf, math.inf, math.inf)
    if not np.isfinite(values).all():  # an error of exactly 0
        return Mean(*[math.nan if np.isfinite(values).any() else -math.inf] * 3)
    mean = float(values.mean())
    if len(rows) == 1:
        return Mean(mean, *ends[0].tolist())
    if rows[0]["training"] or "winner" in rows[0].get("details", {}):
        half = stdtrit(len(rows) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(rows))
    else:
        half = np.linalg.norm(np.ptp(ends, axis=1) / 2) / len(rows)
    return Mean(mean, mean - float(half), mean + float(half))


def mean_as_text(mean: Mean, key: str, sign: str = "") -> str:
    if not math.isfinite(mean.value):
        return {math.inf: "∞", -math.inf: "no error"}.get(mean.value, "")
    value, low, high = (format(x, sign + (".2f" if key == "error_db" else ".4g")) for x in mean)
    return value if mean.low == mean.high else f"{value} [{low}, {high}]"


def markdown(header: list[str], lines: list[list[str]], names: int) -> str:
    """The first `names` columns hold names, and the rest figures."""

    def typeset(line: list[str], names: int) -> list[str]:
        texts = [re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", x) for x in line[:names]]
        return texts + [f"**{x}**" if isinstance(x, Bold) else x for x in line[names:]]

    rule = ["---"] * names + ["---:"] * (len(header) - names)
    table = [typeset(header, len(header)), rule, *(typeset(line, names) for line in lines)]
    return "".join(f"| {' | '.join(line)} |\n" for line in table)


def latex(header: list[str], lines: list[list[str]], names: int) -> str:
    """As `markdown`. It needs no package."""

    def figure(cell: str) -> str:
        text = cell.translate(str.maketrans(_LATEX_SIGNS))
        return rf"\textbf{{\boldmath {text}}}" if isinstance(cell, Bold) else text

    def typeset(line: list[str], names: int) -> str:
        """Braces keep a name that begins with [ or * from being taken for an argument."""
        texts = [f"{{{x.translate(str.maketrans(_LATEX))}}}" for x in line[:names]]
        return " & ".join([*texts, *map(figure, line[names:])]) + r" \\"

    columns = "l" * names + "r" * (len(header) - names)
    head = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", typeset(header, len(header)), r"\hline"]
    body = [typeset(line, names) for line in lines]
    return "\n".join([*head, *body, r"\hline", r"\end{tabular}", ""])
