"""Pictures of results: a comparison, errors against the horizon, and cost against error."""

from collections.abc import Mapping, Sequence
from itertools import combinations, cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from aht_gym._utils.figures import Key, finished, new_figure, plain
from aht_gym._utils.formatting import Row, grouped, label_of

_ERROR = "error at ψ = 1 − ε (dB; lower is better)"
_WRONG = "probability of a wrong declaration (dB)"
_COSTS = {"mean_samples": "delay (mean number of steps)", "mean_cost": "mean cost of the readings"}
_MARKERS = "osD^vPX"  # seven against ten colours, so that many curves stay apart
_FLOOR_STYLES = ("-", "--", ":")
_CLOSE = 0.03  # of the height of a picture: curves that are nearer cannot be told apart


def plot_comparison(
    rows: Sequence[Row], floor: float | None, floor_name: str, title: str
) -> Figure:
    """A row that stands for several `seeds` says how many."""
    axes = new_figure(9, 1.8 + 0.4 * len(rows)).subplots()
    zero = _place_for_zero(axes.xaxis, [*rows, {"error_db": floor}])
    errors, bars = _values_and_bars(rows, "error_db", zero)
    bars_name = "span of the seeds' intervals" if rows[0].get("seeds", 1) > 1 else "95% interval"
    key: Key = {bars_name: axes.errorbar(errors, range(len(rows)), xerr=bars, fmt="o", capsize=4)}
    if floor is not None:
        key[f"floor: {floor_name}"] = axes.axvline(max(floor, zero), color="black", ls="--")
    axes.set_yticks(range(len(rows)), [plain(label_of(row)) for row in rows])
    axes.set(xlabel=_ERROR, ylim=(len(rows) - 0.4, -0.6))
    return finished(axes, key, title)


def plot_against_horizon(rows: Sequence[Row], floors: Sequence[Row], title: str) -> Figure:
    """Each row has `agent`, `horizon` and `error_db`; a score's also `epsilon` and an interval.

    The scores may have paired differences too, such as `vs_das` with its `_interval`.
    """
    agents = {}
    for name, own in _by_agent([row | {"feasible": True} for row in rows], "horizon").items():
        has_gaps = any(row["error_db"] == np.inf for row in own)
        agents[f"{name}\n (infeasible where not drawn)" if has_gaps else name] = own
    paired = [x for x in rows[0] if x[:3] == "vs_" and all(f"{x}_interval" in row for row in rows)]
    ratios = [5, 3] if paired and _overlap(agents) else [5]
    figure = new_figure(8.5, 2.6 + 2.2 * len(ratios))
    panels = figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    axes = panels[0]
    zero = _place_for_zero(axes.yaxis, [*rows, *floors])
    key = _curves(axes, agents, "horizon", "error_db", zero)
    for (name, own), style in zip(_by_agent(floors, "horizon").items(), cycle(_FLOOR_STYLES)):
        horizons, heights = np.array([(row["horizon"], row["error_db"]) for row in own], float).T
        mark = "_" if len(own) < 2 else ""
        (key[name],) = axes.plot(horizons, heights.clip(zero), f"k{mark}{style}", lw=0.8, zorder=3)
    axes.set(ylabel=_ERROR)
    for lower in panels[1:]:
        _curves(lower, agents, "horizon", paired[0])
        lower.set(ylabel=plain(f"paired difference from {paired[0][3:].replace('_', '-')} (dB)"))
    panels[-1].set(xlabel=f"horizon N; {_epsilon_in_words(rows)}")
    panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return finished(axes, key, title)


def _curves(
    axes: Axes, agents: Mapping[str, Sequence[Row]], across: str, up: str, zero: float = -np.inf
) -> Key:
    """One for each agent, of the key `up` against the key `across`."""
    key: Key = {}
    for (name, rows), marker in zip(agents.items(), cycle(_MARKERS)):
        x, x_bars = _values_and_bars(rows, across, zero)
        y, y_bars = _values_and_bars(rows, up, zero)
        key[name] = axes.errorbar(x, y, y_bars, x_bars, marker=marker, ms=4, capsize=2)
    return key


def _by_agent(rows: Sequence[Row], order: str) -> dict[str, list[Row]]:
    agents = grouped(rows, label_of)
    return {name: sorted(own, key=lambda row: row[order]) for name, own in agents.items()}


def _overlap(agents: Mapping[str, Sequence[Row]]) -> bool:
    """Whether two curves are too near to be told apart, at half of their horizons or more."""
    curves = [
        {row["horizon"]: row["error_db"] for row in rows if np.isfinite(row["error_db"])}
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
    """Rows with a `stop_at` show their delay, and their cost only where steps differ in that.

    `floor` is a risk and its penalty: no cost is under that risk less the errors' charge.
    """
    shown = ["mean_samples", "mean_cost"] if rows[0].get("stop_at") else ["mean_cost"]
    if all(np.isclose(row["mean_cost"], row["mean_samples"]) for row in rows):
        shown = shown[:1]
    figure = new_figure(6 + 2.5 * len(shown), 4.8)
    for axes, up in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        zero = _place_for_zero(axes.xaxis, rows)
        key = _curves(axes, _by_agent(rows, up), "error_db", up, zero)
        axes.set(xlabel=_WRONG, ylabel=_COSTS[up])
    if floor:
        low, high = axes.get_xlim()
        errors = np.linspace(low - 0.5, min(high + 0.5, 0), 100)
        costs = np.maximum(floor[0] - floor[1] * 10 ** (errors / 10), 0)
        (key["floor"],) = axes.plot(errors, costs, "k--", lw=0.8)
    return finished(axes, key, title)


def plot_error_against_budget(rows: Sequence[Row], title: str) -> Figure:
    axes = new_figure(8.5, 4.8).subplots()
    key = _curves(axes, _by_agent(rows, "budget"), "budget", "risk")
    floors = {(row["budget"], row["risk_floor"]) for row in rows if row.get("risk_floor")}
    if floors:
        (key["floor"],) = axes.plot(*zip(*sorted(floors), strict=True), "k_--", lw=0.8, ms=14)
    axes.set(xlabel="budget", ylabel="error (lower is better)")
    axes.set_ylim(min(axes.get_ylim()[0], 0))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return finished(axes, key, title)


def _place_for_zero(axis: Axis, rows: Sequence[Row]) -> float:
    """An error of 0 has no place on a scale of decibels, so it gets a tick of its own."""
    levels = np.array([row["error_db"] for row in rows], float)
    if -np.inf not in levels:
        return -np.inf
    finite = levels[np.isfinite(levels)]
    ticks = MaxNLocator(5).tick_values(min(finite) - 0.5, max(finite) + 0.5) if finite.size else []
    place = ticks[0] - (ticks[1] - ticks[0]) if finite.size else 0.0
    axis.set_ticks([place, *ticks], ["no error", *(f"{tick:g}" for tick in ticks)])
    return float(place)


def _values_and_bars(
    rows: Sequence[Row], key: str, zero: float
) -> tuple[np.ndarray, np.ndarray | None]:
    """A setting has no bars. `zero` is the place of an error of 0."""
    if f"{key}_interval" not in rows[0]:
        return np.array([row[key] for row in rows]), None
    table = np.array([[row[key], *row[f"{key}_interval"]] for row in rows], dtype=float)
    table[table[:, 0] == -np.inf] = zero
    table[~np.isfinite(table)] = np.nan
    return table[:, 0], np.abs(table[:, 1:] - table[:, :1]).T
