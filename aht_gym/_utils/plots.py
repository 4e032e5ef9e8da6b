"""Pictures of results: a comparison, errors against the horizon, and cost against error."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.ticker import MaxNLocator

from aht_gym._utils.figures import legend, new_figure, plain, save_figure
from aht_gym._utils.formatting import Row, label_of

_ERROR = "error at ψ = 1 − ε (dB; lower is better)"
_MARKERS = "osD^vPX"  # seven against ten colours, so that many curves stay apart
_FLOOR_STYLES = ("-", "--", ":")


def plot_comparison(
    rows: Sequence[Row],
    floor: float | None,
    floor_name: str,
    title: str,
    path: Path,
    bars_name: str = "95% interval",
) -> None:
    figure = new_figure(9, 1.8 + 0.4 * len(rows))
    axes = figure.subplots()
    errors, bars = _errors_and_bars(rows)
    zero = _place_for_zero(axes, rows, floor)
    errors = np.where(_are_zero(rows), zero, errors)
    handles: list[Artist | Container] = [
        axes.errorbar(errors, range(len(rows)), xerr=bars, fmt="o", capsize=4)
    ]
    names = [bars_name]
    if floor is not None:
        handles.append(axes.axvline(max(floor, zero), color="black", ls="--"))
        names.append(f"floor: {floor_name}")
    axes.set_yticks(range(len(rows)), [plain(label_of(row)) for row in rows])
    axes.set(xlabel=_ERROR, title=plain(title), ylim=(len(rows) - 0.4, -0.6))
    axes.grid(axis="x", alpha=0.3)
    legend(axes, handles, names, outside=True)
    save_figure(figure, path)


def plot_against_horizon(
    agents: Mapping[str, Sequence[Row]], floors: Mapping[str, Sequence[Row]], title: str, path: Path
) -> None:
    """Each row has `horizon` and `error_db`, and an agent's also `error_db_interval`."""
    figure = new_figure(8.5, 4.8)
    axes = figure.subplots()
    handles: list[Artist | Container] = []
    for rows, marker in zip(agents.values(), cycle(_MARKERS)):
        errors, bars = _errors_and_bars(rows)
        horizons = [row["horizon"] for row in rows]
        handles.append(
            axes.errorbar(horizons, errors, yerr=bars, marker=marker, ms=4, lw=2, capsize=2)
        )
    for rows, style in zip(floors.values(), _FLOOR_STYLES, strict=False):
        points = ([row[key] for row in rows] for key in ("horizon", "error_db"))
        handles += axes.plot(
            *points, color="black", ls=style, lw=0.8, zorder=3, marker="_" if len(rows) < 2 else ""
        )
    axes.set(xlabel="horizon N", ylabel=_ERROR, title=plain(title))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.grid(alpha=0.3)
    legend(axes, handles, [*agents, *floors], outside=True)
    save_figure(figure, path)


def plot_cost_against_error(
    rows: Sequence[Row], floor: tuple[float, float] | None, title: str, path: Path
) -> None:
    """`floor` is a risk and its penalty: no cost is under that risk less the errors' charge."""
    figure = new_figure(8.5, 4.8)
    axes = figure.subplots()
    agents = dict.fromkeys(map(label_of, rows))
    zero = _place_for_zero(axes, rows)
    handles: list[Artist | Container] = []
    for name, marker in zip(agents, cycle(_MARKERS)):
        own = sorted(
            (row for row in rows if label_of(row) == name), key=lambda row: row["mean_cost"]
        )
        errors, across = _errors_and_bars(own, "error_db")
        errors = np.where(_are_zero(own), zero, errors)
        costs, up = _errors_and_bars(own, "mean_cost")
        handles.append(axes.errorbar(errors, costs, xerr=across, yerr=up, marker=marker, capsize=2))
    if floor:
        low, high = axes.get_xlim()
        errors = np.linspace(low - 0.5, min(high + 0.5, 0), 100)
        handles += axes.plot(
            errors, np.maximum(floor[0] - floor[1] * 10 ** (errors / 10), 0), "k--", lw=0.8
        )
    axes.set(
        xlabel="probability of a wrong declaration (dB)",
        ylabel="mean cost of the readings",
        title=plain(title),
    )
    axes.grid(alpha=0.3)
    legend(axes, handles, [*agents, *(["floor"] if floor else [])], outside=True)
    save_figure(figure, path)


def plot_error_against_budget(rows: Sequence[Row], title: str, path: Path) -> None:
    figure = new_figure(8.5, 4.8)
    axes = figure.subplots()
    agents = dict.fromkeys(map(label_of, rows))
    handles: list[Artist | Container] = []
    for name, marker in zip(agents, cycle(_MARKERS)):
        own = sorted((row for row in rows if label_of(row) == name), key=lambda row: row["budget"])
        errors, bars = _errors_and_bars(own, "risk")
        handles.append(
            axes.errorbar(
                [row["budget"] for row in own],
                100 * errors,
                yerr=100 * bars,
                marker=marker,
                capsize=2,
            )
        )
    floors = sorted(
        {(row["budget"], 100 * row["risk_floor"]) for row in rows if row.get("risk_floor")}
    )
    if floors:
        handles += axes.plot(*zip(*floors, strict=True), "k_--", lw=0.8, ms=14)
    axes.set(
        xlabel="budget", ylabel="error (%; lower is better)", title=plain(title), ylim=(0, None)
    )
    axes.grid(alpha=0.3)
    legend(axes, handles, [*agents, *(["floor"] if floors else [])], outside=True)
    save_figure(figure, path)


def _are_zero(rows: Sequence[Row]) -> list[bool]:
    return [row["error_db"] in (None, -np.inf) for row in rows]


def _place_for_zero(axes: Axes, rows: Sequence[Row], floor: float | None = None) -> float:
    """An error of 0 has no place on a scale of decibels, so it gets a tick of its own."""
    if not any(_are_zero(rows)) and floor != -np.inf:
        return -np.inf
    levels = [x for x in (floor, *(row["error_db"] for row in rows)) if x not in (None, -np.inf)]
    low = min(levels, default=0.0)
    high = max(levels, default=0.0)
    ticks = MaxNLocator(5).tick_values(low - 0.5, high + 0.5) if levels else np.zeros(0)
    place = ticks[0] - (ticks[1] - ticks[0]) if levels else 0.0
    axes.set_xticks([place, *ticks], ["no error", *(f"{tick:g}" for tick in ticks)])
    return float(place)


def _errors_and_bars(rows: Sequence[Row], key: str = "error_db") -> tuple[np.ndarray, np.ndarray]:
    table = np.array([[row[key], *row[f"{key}_interval"]] for row in rows], dtype=float)
    table[~np.isfinite(table)] = np.nan
    return table[:, 0], np.abs(table[:, 1:] - table[:, :1]).T
