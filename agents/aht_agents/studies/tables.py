"""The cells of a table over seeds, and the table as Markdown or LaTeX. Names stay text in both."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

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
_SYMBOLS = {"−": "$-$", "≤": r"$\leq$", "≥": r"$\geq$", "∞": r"$\infty$", "ς": r"$\varsigma$"}
_SYMBOLS |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))  # these have no command
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1].replace("LAMDA", "LAMBDA")
    _SYMBOLS[_letter] = rf"$\{_name.title() if _letter.isupper() else _name.lower()}$"


class Bold(str):
    """A cell to be set in bold."""


def all_are(flag: str, rows: Sequence[Row]) -> bool:
    return all(row.get(flag, True) for row in rows)


def mean_over_seeds(rows: Sequence[Row], key: str) -> Mean:
    """A learner's interval is Student's. Any other agent never varies, so its samples pool."""
    varies = bool(rows[0]["training"]) or "winner" in rows[0].get("details", {})
    return mean_of([(row[key], row[f"{key}_interval"]) for row in rows], are_drawn=varies)


def form_of(means: Iterable[Mean], key: str) -> str:
    """One format for all these figures. But for dB, the smallest has four digits."""
    smallest = min((x.high for x in means if 0 < x.high < math.inf), default=1)
    decimals = 2 if key == "error_db" else max(3 - math.floor(math.log10(smallest)), 0)
    return f".{decimals}f" if decimals <= 7 else ".3e"


def mean_as_text(mean: Mean, form: str) -> str:
    if not math.isfinite(mean.value):
        return {math.inf: "∞", -math.inf: "no error"}.get(mean.value, "")
    value, low, high = (format(x, form) for x in mean)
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
        text = cell.translate(str.maketrans(_SYMBOLS | {"-": "$-$"}))
        return rf"\textbf{{\boldmath {text}}}" if isinstance(cell, Bold) else text

    def typeset(line: list[str], names: int) -> str:
        """Braces keep a name that begins with [ or * from being taken for an argument."""
        texts = [f"{{{x.translate(str.maketrans(_SYMBOLS | _LATEX))}}}" for x in line[:names]]
        return " & ".join([*texts, *map(figure, line[names:])]) + r" \\"

    columns = "l" * names + "r" * (len(header) - names)
    head = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", typeset(header, len(header)), r"\hline"]
    body = [typeset(line, names) for line in lines]
    return "\n".join([*head, *body, r"\hline", r"\end{tabular}", ""])
