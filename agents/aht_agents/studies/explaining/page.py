"""An explanation's figure, which fits a page."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from aht_agents.studies.explaining.ranking import score_in_words, verdict
from aht_gym._utils.errors import whole_number
from aht_gym._utils.figures import Palette, legend_below, new_figure, plain, set_title, shortened
from aht_gym._utils.formatting import Row
from aht_gym.core.problems.base import BaseProblem


def plot_page(problem: BaseProblem, rows: Sequence[Row], heading: str) -> Figure:
    count = whole_number("The number of agents on a page", len(rows), 1, 9)
    tiers = -(-count // 3)
    heights = [1.6 + tiers, 3.2, 1.3 + 0.15 * count]
    figure = new_figure(7.4, min(sum(heights) + 0.4, 9.8))
    top, middle, bottom = figure.subfigures(3, height_ratios=heights, squeeze=False)[:, 0]

    palette = Palette(problem.model.experiments, np.max([row["shares"] for row in rows], axis=0))
    panels = [top.add_subplot(tiers, -(-count // tiers), k + 1) for k in range(count)]
    for axes, row in zip(panels, rows, strict=True):
        _usage(axes, row, palette)
    top.suptitle("What it does: each experiment's share at each step")
    legend_below(top, palette.key)

    sure, decided = middle.subplots(1, 2)
    _confidence(sure, rows)
    (_stopping_time if problem.stops else _lower_tail)(decided, rows)
    key = [(Line2D([], [], color=f"C{k}"), shortened(x["agent"])) for k, x in enumerate(rows)]
    bar = "median at the stop" if problem.stops else "threshold"
    styles = {"-": "median", "--": f"{rows[0]['epsilon']:.2g}-quantile", ":": bar}
    legend_below(middle, key + [(Line2D([], [], c="k", ls=x), styles[x]) for x in styles])

    last = max(sum(share > 0.01 for share in row["running"]) for row in rows)  # few go on longer
    for axes in (*panels, sure, *[decided] * problem.stops):
        axes.set_xlim(0, max(last, 1))
        axes.locator_params("x", nbins=4, integer=True)
    agreed, scored = bottom.subplots(1, 2, sharey=True)
    _agreement(agreed, rows)
    agreed.set_visible(count > 1)
    _scores(scored, problem, rows)
    bottom.supxlabel(plain(textwrap.fill(verdict(rows), 80)), fontsize=10, weight="bold")
    counted = ", played by the model alone" if problem.model.cross_validation else ""
    set_title(figure, problem.title(heading) + counted)
    return figure


def _usage(axes: Axes, row: Row, palette: Palette) -> None:
    stacked = np.zeros(len(row["usage"]))
    usage = np.reshape(row["usage"], (-1, len(row["shares"]))) * np.c_[row["running"]]
    for k, colour in enumerate(palette.colours if len(stacked) else ()):
        below, stacked = stacked, stacked + usage[:, palette.places == k].sum(axis=1)
        axes.stairs(stacked, baseline=below, fill=True, color=colour)
    axes.set_ylim(0, 1)
    axes.set_title(plain(shortened(row["agent"])), fontsize=9)


def _confidence(axes: Axes, rows: Sequence[Row]) -> None:
    """Certainty, which is infinite, is drawn along the top."""
    curves = [(x["confidence_median"], x["confidence_quantile"], [x["threshold"]]) for x in rows]
    levels = np.concatenate([line for own in curves for line in own])
    top = 1.2 * levels[np.isfinite(levels)].max() + 1
    for k, (median, low, threshold) in enumerate(curves):
        axes.plot(np.minimum(median, top), f"C{k}-", np.minimum(low, top), f"C{k}--")
        band = np.minimum(rows[k]["confidence_quantile_interval"], top).T
        axes.fill_between(range(len(low)), *band, color=f"C{k}", alpha=0.15, lw=0)
        axes.axhline(min(threshold[0], top), color=f"C{k}", ls=":")
    gain = "confidence gain in the truth" + "\n(the top is certainty)" * (np.inf in levels)
    axes.set(title="How sure it gets", xlabel="step", ylabel=gain)


def _lower_tail(axes: Axes, rows: Sequence[Row]) -> None:
    for k, row in enumerate(rows):
        gains = row["last_confidence"]
        axes.step([gains[0], *gains], [0, *row["last_confidence_cdf"]], f"C{k}", where="post")
    axes.locator_params("x", nbins=5)
    axes.axhline(rows[0]["epsilon"], color="black", ls="--", lw=0.8)
    axes.set(
        yscale="log", ylim=(rows[0]["epsilon"] / 100, None), title="Where the score is decided"
    )
    axes.set_xlabel("last confidence gain G; the error is\nthe mean of exp(−G) past the threshold")
    axes.set_ylabel("cumulative probability")


def _stopping_time(axes: Axes, rows: Sequence[Row]) -> None:
    for k, row in enumerate(rows):
        axes.plot([*row["running"], 0], f"C{k}", drawstyle="steps-post")
    axes.set(title="When it stops", xlabel="step", ylabel="probability of going on")


def _agreement(axes: Axes, rows: Sequence[Row]) -> None:
    for k, other in enumerate(rows):
        shares = np.array([row["agreement"].get(other["agent"]) for row in rows], float)
        axes.plot(100 * shares, range(len(rows)), f"C{k}o", ms=10 - 0.8 * k, clip_on=False)
        for low, high in filter(None, other["agreement_interval"].values()):
            axes.plot([100 * low, 100 * high], [k, k], color="black", lw=1, zorder=3)
    axes.set_yticks(range(len(rows)), [plain(shortened(row["agent"])) for row in rows], fontsize=8)
    axes.set(title="Where it differs", xlim=(0, 100), ylim=(len(rows) - 0.5, -0.5))
    axes.set_xlabel("% of the row's choices that the dot's\nagent, if it has no memory, shares")
    axes.grid(alpha=0.3)


def _scores(axes: Axes, problem: BaseProblem, rows: Sequence[Row]) -> None:
    for k, row in enumerate(rows):
        weight = "bold" if row["leads"] else "normal"
        words = score_in_words(problem, row)
        axes.text(0, k, words, color=f"C{k}", fontsize=8, va="center", weight=weight)
    axes.set_title("Its score (lower is better)")
    axes.set_axis_off()
