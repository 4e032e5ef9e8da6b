"""Pictures of results: a comparison, errors against the horizon, and cost against error."""

from collections.abc import Mapping, Sequence
from itertools import combinations, cycle
from typing import TypeGuard

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from aht_gym._utils.figures import legend, new_figure, plain, set_title
from aht_gym._utils.formatting import Row, label_of, paired_keys

_ERROR = "error at ψ = 1 − ε (dB; lower is better)"
_WRONG = "probability of a wrong declaration (dB)"
_MARKERS = "osD^vPX"  # seven against ten colours, so that many curves stay apart
_FLOOR_STYLES = ("-", "--", ":")
_CLOSE = 0.03  # of the height of a picture: curves that are nearer cannot be told apart

Handles = list[Artist | Container]


def plot_comparison(
    rows: Sequence[Row],
    floor: float | None,
    floor_name: str,
    title: str,
    bars_name: str = "95% interval",
) -> Figure:
    figure = new_figure(9, 1.8 + 0.4 * len(rows))
    axes = figure.subplots()
    zero = _place_for_zero(axes.xaxis, rows, floor)
    errors, bars = _values_and_bars(rows, "error_db", zero)
    handles: Handles = [axes.errorbar(errors, range(len(rows)), xerr=bars, fmt="o", capsize=4)]
    names = [bars_name]
    if floor is not None:
        handles.append(axes.axvline(max(floor, zero), color="black", ls="--"))
        names.append(f"floor: {floor_name}")
    axes.set_yticks(range(len(rows)), [plain(label_of(row)) for row in rows])
    axes.set(xlabel=_ERROR, ylim=(len(rows) - 0.4, -0.6))
    axes.grid(axis="x", alpha=0.3)
    legend(axes, handles, names)
    set_title(axes, title)
    return figure


def plot_against_horizon(
    agents: Mapping[str, Sequence[Row]], floors: Mapping[str, Sequence[Row]], title: str
) -> Figure:
    """Each row has `horizon` and `error_db`, and an agent's also `epsilon` and an interval.

    An agent's rows may have paired differences too, such as `vs_das` with its `_interval`.
    """
    every = [row for rows in agents.values() for row in rows]
    against = next(iter(paired_keys(every)), None)
    paired = against is not None and _overlap(agents)
    figure = new_figure(8.5, 7 if paired else 4.8)
    ratios = [5, 3] if paired else [5]
    panels = figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    axes = panels[0]
    proven = [row for rows in floors.values() for row in rows if row["error_db"]]
    zero = _place_for_zero(axes.yaxis, every + proven)
    handles = _curves(axes, agents, "horizon", "error_db", zero)
    for rows, style in zip(floors.values(), _FLOOR_STYLES, strict=False):
        heights = np.maximum(np.array([row["error_db"] for row in rows], float), zero)
        horizons = [row["horizon"] for row in rows]
        mark = "_" if len(rows) < 2 else ""
        handles += axes.plot(horizons, heights, c="black", ls=style, lw=0.8, zorder=3, marker=mark)
    axes.set(ylabel=_ERROR)
    if against and paired:
        _curves(panels[1], agents, "horizon", against)
        panels[1].set(ylabel=plain(f"paired difference from {against[3:].replace('_', '-')} (dB)"))
    panels[-1].set(xlabel=f"horizon N; {_epsilon_in_words(every)}")
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    gaps = [name for name, rows in agents.items() if any(x["error_db"] == np.inf for x in rows)]
    names = [name + "\n (infeasible where not drawn)" * (name in gaps) for name in agents]
    legend(axes, handles, [*names, *floors])
    set_title(axes, title)
    return figure


def _curves(
    axes: Axes, agents: Mapping[str, Sequence[Row]], across: str, up: str, zero: float = -np.inf
) -> Handles:
    """One for each agent, of the key `up` against the key `across`."""
    handles: Handles = []
    for rows, marker in zip(agents.values(), cycle(_MARKERS)):
        x, x_bars = _values_and_bars(rows, across, zero)
        y, y_bars = _values_and_bars(rows, up, zero)
        handles.append(axes.errorbar(x, y, y_bars, x_bars, marker=marker, ms=4, capsize=2))
    axes.grid(alpha=0.3)
    return handles


def _by_agent(rows: Sequence[Row], order: str) -> dict[str, list[Row]]:
    agents: dict[str, list[Row]] = {label_of(row): [] for row in rows}
    for row in sorted(rows, key=lambda row: row[order]):
        agents[label_of(row)].append(row)
    return agents


def _overlap(agents: Mapping[str, Sequence[Row]]) -> bool:
    """Whether two curves are too near to be told apart, at half of their horizons or more."""
    curves = [
        {row["horizon"]: row["error_db"] for row in rows if _is_finite(row["error_db"])}
        for rows in agents.values()
    ]
    near = _CLOSE * np.ptp([level for curve in curves for level in curve.values()] or [0])
    gaps = ([abs(a[n] - b[n]) for n in a.keys() & b.keys()] for a, b in combinations(curves, 2))
    return any(np.median(own) <= near for own in gaps if own)


def _epsilon_in_words(rows: Sequence[Row]) -> str:
    pairs = sorted({(row["horizon"], row["epsilon"]) for row in rows})
    first = pairs[0][1]
    if all(epsilon == first for _, epsilon in pairs):
        return f"ε = {first:.3g} throughout"
    held = max(horizon for horizon, epsilon in pairs if epsilon == first)
    horizon, last = pairs[-1]
    return f"ε changes: it is {first:.3g} up to N = {held}, and {last:.3g} at N = {horizon}"


def plot_cost_against_error(
    rows: Sequence[Row], floor: tuple[float, float] | None, title: str
) -> Figure:
    """`floor` is a risk and its penalty: no cost is under that risk less the errors' charge."""
    figure = new_figure(8.5, 4.8)
    axes = figure.subplots()
    handles, names = _against_error(axes, rows, "mean_cost", "mean cost of the readings")
    if floor:
        low, high = axes.get_xlim()
        errors = np.linspace(low - 0.5, min(high + 0.5, 0), 100)
        costs = np.maximum(floor[0] - floor[1] * 10 ** (errors / 10), 0)
        handles += axes.plot(errors, costs, "k--", lw=0.8)
        names.append("floor")
    legend(axes, handles, names)
    set_title(axes, title)
    return figure


def plot_delay_against_error(rows: Sequence[Row], title: str) -> Figure:
    """Each row has a `stop_at`. Where steps differ in cost, a second panel shows that."""
    priced = not np.allclose(*np.transpose([(x["mean_cost"], x["mean_samples"]) for x in rows]))
    figure = new_figure(11 if priced else 8.5, 4.8)
    panels = figure.subplots(1, 1 + priced, squeeze=False)[0]
    handles, names = _against_error(panels[0], rows, "mean_samples", "delay (mean number of steps)")
    if priced:
        _against_error(panels[1], rows, "mean_cost", "mean cost")
    legend(panels[-1], handles, names)
    set_title(figure, title)
    return figure


def _against_error(
    axes: Axes, rows: Sequence[Row], key: str, label: str
) -> tuple[Handles, list[str]]:
    agents = _by_agent(rows, key)
    axes.set(xlabel=_WRONG, ylabel=label)
    return _curves(axes, agents, "error_db", key, _place_for_zero(axes.xaxis, rows)), list(agents)


def plot_error_against_budget(rows: Sequence[Row], title: str) -> Figure:
    figure = new_figure(8.5, 4.8)
    axes = figure.subplots()
    agents = _by_agent(rows, "budget")
    handles = _curves(axes, agents, "budget", "risk")
    floors = {(row["budget"], row["risk_floor"]) for row in rows if row.get("risk_floor")}
    if floors:
        handles += axes.plot(*zip(*sorted(floors), strict=True), "k_--", lw=0.8, ms=14)
    axes.set(xlabel="budget", ylabel="error (lower is better)")
    axes.set_ylim(min(axes.get_ylim()[0], 0))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend(axes, handles, [*agents, *(["floor"] if floors else [])])
    set_title(axes, title)
    return figure


def _is_finite(level: float | None) -> TypeGuard[float]:
    return level is not None and bool(np.isfinite(level))


def _is_zero(row: Row) -> bool:
    return row["error_db"] in (None, -np.inf)


def _place_for_zero(axis: Axis, rows: Sequence[Row], floor: float | None = None) -> float:
    """An error of 0 has no place on a scale of decibels, so it gets a tick of its own."""
    if not any(map(_is_zero, rows)) and floor != -np.inf:
        return -np.inf
    levels = [x for x in (floor, *(row["error_db"] for row in rows)) if _is_finite(x)]
    low = min(levels, default=0.0)
    high = max(levels, default=0.0)
    ticks = MaxNLocator(5).tick_values(low - 0.5, high + 0.5) if levels else np.zeros(0)
    place = ticks[0] - (ticks[1] - ticks[0]) if levels else 0.0
    axis.set_ticks([place, *ticks], ["no error", *(f"{tick:g}" for tick in ticks)])
    return float(place)


def _values_and_bars(
    rows: Sequence[Row], key: str, zero: float
) -> tuple[np.ndarray, np.ndarray | None]:
    """A setting has no bars. `zero` is the place of an error of 0."""
    if f"{key}_interval" not in rows[0]:
        return np.array([row[key] for row in rows]), None
    table = np.array([[row[key], *row[f"{key}_interval"]] for row in rows], dtype=float)
    table[~np.isfinite(table)] = np.nan
    if key == "error_db" and zero > -np.inf:
        table[list(map(_is_zero, rows))] = zero
    return table[:, 0], np.abs(table[:, 1:] - table[:, :1]).T
