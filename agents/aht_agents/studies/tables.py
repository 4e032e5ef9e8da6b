"""The cells of a table over seeds, and the table as Markdown or LaTeX. Names stay text in both."""

import math
import re
from collections.abc import Sequence

from aht_gym._utils.formatting import Row
from aht_gym.simulation.results.mean_results import Mean, mean_of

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


def all_are(flag: str, rows: Sequence[Row]) -> bool:
    return all(row.get(flag, True) for row in rows)


def mean_over_seeds(rows: Sequence[Row], key: str) -> Mean:
    """A learner's interval is Student's. Any other agent never varies, so its samples pool."""
    varies = bool(rows[0]["training"]) or "winner" in rows[0].get("details", {})
    return mean_of([(row[key], row[f"{key}_interval"]) for row in rows], are_drawn=varies)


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
