"""Matplotlib without pyplot, so no window opens and no global state changes."""

import textwrap
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
from matplotlib import colormaps, font_manager, rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.container import Container
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch
from matplotlib.text import Text

from aht_gym._utils.atomic import write_atomically
from aht_gym._utils.errors import one_of

Key = dict[str, Artist | Container]
"""What a legend shows, by name."""

_EAST_ASIAN_FONTS = (
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Arial Unicode MS"),
    *("Noto Sans CJK JP", "WenQuanYi Micro Hei", "Droid Sans Fallback"),
)


class PaperFigure(Figure):
    """It embeds TrueType fonts, as many journals refuse Matplotlib's usual Type 3."""

    def savefig(self, fname: Any, **options: Any) -> None:
        # A PdfPages embeds its fonts only when it is closed, and by the settings of that moment.
        fonts: Any = {} if hasattr(fname, "savefig") else {"pdf.fonttype": 42, "ps.fonttype": 42}
        with rc_context(fonts):
            super().savefig(fname, **options)


class Palette:
    """Colours for the seven `names` of most weight, and grey for all the rest.

    Attributes:
        colours: [at most 8, 3], as RGB.
        places: The index in `colours` for each name.
        key: For `legend_below`.
    """

    def __init__(self, names: Sequence[str], weights: np.ndarray) -> None:
        shown = np.sort(np.argsort(-weights, kind="stable")[: min(7, np.count_nonzero(weights))])
        self.colours = colormaps["Set2"]([*range(len(shown)), 7])[:, :3]
        self.places = np.full(len(names), len(shown))
        self.places[shown] = range(len(shown))
        rest = int(np.count_nonzero(weights)) - len(shown)
        labels = [*(names[k] for k in shown), *[f"{rest} more"] * (rest > 0)]
        self.key = [(Patch(color=x), label) for x, label in zip(self.colours, labels, strict=False)]


def new_figure(
    width: float, height: float, layout: Literal["constrained"] | None = "constrained"
) -> Figure:
    return PaperFigure(figsize=(width, height), dpi=100, layout=layout)


def plain(text: str) -> str:
    """A name as matplotlib must be given it, lest it be typeset as mathematics."""
    return text.replace("$", r"\$")


def shortened(name: str, letters: int = 20) -> str:
    """By its middle, as long names often differ only at one end."""
    half = letters // 2
    return name if len(name) <= letters else f"{name[: half - 1]}…{name[-half:]}"


def finished(axes: Axes, key: Key, title: str) -> Figure:
    """Their figure, with its title, a grid on every panel, and the key beside these `axes`."""
    figure = cast(Figure, axes.figure)
    for panel in figure.axes:
        panel.grid(alpha=0.3)
    legend(axes, list(key.values()), list(key))
    set_title(figure, title)
    return figure


def set_title(figure: Figure, title: str) -> None:
    """On as many lines as it needs, so that none of it is cut off."""
    figure.suptitle(plain(textwrap.fill(title, int(10 * figure.get_figwidth()))))
    _make_legible(figure)


def _make_legible(place: Axes | Figure) -> None:
    """Keep the whole figure's labels from LaTeX, which fails on ψ, on % and on people's names.

    The letters that their font lacks come from whichever East Asian fonts are installed.
    """
    assert place.figure
    installed = font_manager.get_font_names()
    spare = [name for name in _EAST_ASIAN_FONTS if name in installed]
    for text in place.figure.findobj(Text):
        text.set_usetex(False)
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *spare])))


def legend(axes: Axes, handles: Sequence[Artist | Container], names: Sequence[str]) -> None:
    # The space keeps a name that starts with an underscore from being hidden.
    labels = [f" {plain(name)}" for name in names]
    outside: Any = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
    axes.legend(handles, labels, frameon=False, fontsize=9, **outside)
    _make_legible(axes)


def legend_below(figure: Figure | SubFigure, key: Sequence[tuple[Artist, str]]) -> None:
    """In as many columns as fit."""
    labels = [f" {plain(shortened(name, 40))}" for _, name in key]
    columns = figure.bbox.width // (8 * max(map(len, labels), default=0) + 50)
    style = {"ncols": max(int(columns), 1), "frameon": False, "fontsize": 8}
    figure.legend([handle for handle, _ in key], labels, loc="outside lower center", **style)


def pixels(figure: Figure) -> np.ndarray:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()


def picture_format(path: Path) -> str:
    return one_of("picture format", path.suffix.lower(), (".png", ".svg", ".pdf"))[1:]


def save_figure(figure: Figure, path: Path) -> None:
    buffer = BytesIO()
    figure.savefig(buffer, format=picture_format(path), dpi=130)
    write_atomically(path, buffer.getvalue())
