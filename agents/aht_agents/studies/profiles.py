"""The benchmark's performance profile."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from aht_gym._utils.figures import Key, finished, new_figure
from aht_gym._utils.formatting import Row


def plot_profiles(reports: Mapping[str, Row]) -> Figure:
    """Draw the share of each agent's runs that lie above each score.

    Args:
        reports: For each name, the contents of a `bench.json`, all of one tier.

    Returns:
        The Matplotlib figure.
    """
    axes = new_figure(8, 4.2).subplots()
    key: Key = {}
    curves = {
        name: [run["score"] for x in report["problems"] for run in x["runs"]]
        for name, report in reports.items()
    }
    curves["floor"] = [x["floor_score"] for x in next(iter(reports.values()))["problems"]]
    left = min(0, *map(min, curves.values())) - 5
    for name, scores in curves.items():
        style = {"color": "black", "ls": "--", "lw": 0.8} if name == "floor" else {"lw": 2}
        shares = np.linspace(1, 0, len(scores) + 1)
        (key[name],) = axes.step([left, *sorted(scores)], shares, where="post", **style)
    axes.axvline(100, color="grey", lw=0.5)
    axes.set(
        xlabel="score (0: uniform; 100: the best baseline that does not plan)",
        ylabel="share of runs above it",
        xlim=(left, None),
    )
    title = f"Performance profile over {len(curves['floor'])} problems of the benchmark"
    return finished(axes, key, title)
