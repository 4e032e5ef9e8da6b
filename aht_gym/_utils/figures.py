"""Matplotlib without pyplot, so no window opens and no global state changes."""

import textwrap
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.container import Container
from matplotlib.figure import Figure

from aht_gym._utils.atomic import write_atomically
from aht_gym._utils.errors import one_of

_TITLE_LETTERS = 70


def new_figure(
    width: float, height: float, layout: Literal["constrained"] | None = "constrained"
) -> Figure:
    return Figure(figsize=(width, height), dpi=100, layout=layout)


def plain(text: str) -> str:
    """A name as matplotlib must be given it, lest it be typeset as mathematics."""
    return text.replace("$", r"\$")


def set_title(place: Axes | Figure, title: str) -> None:
    """On as many lines as it needs, so that none of it is cut off."""
    if isinstance(place, Axes):
        place.set_title(plain(textwrap.fill(title, _TITLE_LETTERS)))
    else:
        place.suptitle(plain(textwrap.fill(title, int(10 * place.get_figwidth()))))


def legend(
    axes: Axes, handles: Sequence[Artist | Container], names: Sequence[str], outside: bool = False
) -> None:
    # The space keeps a name that starts with an underscore from being hidden.
    labels = [f" {plain(name)}" for name in names]
    axes.legend(
        handles,
        labels,
        frameon=False,
        fontsize=9,
        loc="upper left" if outside else "best",
        bbox_to_anchor=(1.01, 1) if outside else None,
    )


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
