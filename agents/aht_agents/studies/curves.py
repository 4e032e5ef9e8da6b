"""Learning curves, with their spread over seeds."""

import math
import os
from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

import numpy as np
from matplotlib.figure import Figure

from aht_agents.making import make
from aht_agents.references import score_of
from aht_agents.score_log import ScoreLog
from aht_agents.stored.runs import Run, read_run
from aht_agents.studies.kept_logs import LOG, read_log
from aht_gym._utils.errors import InputError
from aht_gym._utils.figures import Key, finished, new_figure, picture_format, save_figure
from aht_gym._utils.names import as_names
from aht_gym.files.writing import check_writable
from aht_gym.scorecards.table import kind_of

if TYPE_CHECKING:  # it needs the train extra
    from aht_agents.learning.score_callback import ScoreCallback

_LINE_STYLES = (":", "-.", (0, (6, 2, 1, 2, 1, 2)), (0, (8, 4)), "-")

Scored = ScoreLog | Run
Source = Union[Scored, "ScoreCallback", str, os.PathLike[str]]


def plot_learning_curves(
    runs: Source | Sequence[Source] | Mapping[str, Sequence[Source]],
    path: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    *,
    baselines: Sequence[str] | None = None,
) -> Figure:
    """Draw the score against the steps of training, beside the best greedy baseline and the floor.

    A line is the median of its seeds, and its band runs from the best seed to the worst. With one
    seed the band is the 95% interval.

    Args:
        runs: `ScoreLog`s, `ScoreCallback`s or run folders, all of one problem. Those of one
            algorithm are its seeds. To group them yourself, give a list of seeds for each name.
        path: A PNG, SVG or PDF file to write it to.
        overwrite: Replace a file that is already there.
        baselines: The agents to draw as lines, in place of the best greedy one and DAS.

    Returns:
        The Matplotlib figure.
    """
    if path is not None:
        picture_format(Path(path))
        check_writable(Path(path), overwrite)
    groups = _grouped(runs)
    problem, *others = {run.problem for seeds in groups.values() for run in seeds}
    if others:
        raise InputError("These runs are of different problems, so they share no picture.")
    report = kind_of(problem).report
    first = next(iter(groups.values()))[0]
    log = first if isinstance(first, ScoreLog) else ScoreLog(problem, method="model")
    best, best_score, floor, lines = log.references
    lines = {best: best_score} | lines
    if baselines is not None:
        own = {x: score_of(log.config, make(x, problem), log.method) for x in as_names(baselines)}
        lines = {name: getattr(result, report.figure) for name, result in own.items()}
    axes = new_figure(8.5, 4.5).subplots()
    key: Key = {}
    for name, seeds in groups.items():
        steps, middle, low, high = _curve(seeds, report.figure)
        (line,) = axes.plot(steps, middle, marker="o", ms=3)
        axes.fill_between(steps, low, high, color=line.get_color(), alpha=0.2, lw=0)
        spread = f"median and range of {len(seeds)} seeds" if len(seeds) > 1 else "95% interval"
        gaps = "; none while infeasible" if np.isnan(middle).any() else ""
        key[f"{name}\n ({spread}{gaps})"] = line
    lines = {name: score for name, score in lines.items() if math.isfinite(score)}
    for (name, score), style in zip(lines.items(), cycle(_LINE_STYLES)):
        key[name] = axes.axhline(score, color="grey", ls=style, lw=1.2)
    if floor is not None:
        key["floor"] = axes.axhline(floor, color="black", ls="--", lw=0.8)
    alone = problem.model.cross_validation and log.method == "model"
    caution = ",\nby the model alone" if alone else ""
    axes.set(xlabel="env steps", ylabel=f"validation {report.axis_label}{caution}")
    steps_of_all = [row["steps"] for seeds in groups.values() for x in seeds for row in x.history]
    axes.update_datalim([(x, 0) for x in steps_of_all], updatey=False)
    axes.autoscale_view()
    axes.xaxis.set_major_formatter("{x:,.0f}")
    source = Path(first.name).name if isinstance(first, Run) and first.name else None
    title = f"{source}: {problem.summary()}" if source else first.problem.title()
    figure = finished(axes, key, title)
    if path is not None:
        save_figure(figure, Path(path))
    return figure


def _grouped(runs: Any) -> dict[str, list[Scored]]:
    if isinstance(runs, Mapping):
        groups = {name: [_opened(x) for x in seeds] for name, seeds in runs.items()}
    else:
        groups = {}
        for run in map(_opened, runs if isinstance(runs, list | tuple) else [runs]):
            name = run.name if isinstance(run, ScoreLog) else getattr(run, "algo", "agent")
            warm_start = getattr(run, "warm_start", None)
            groups.setdefault(f"{name}, from {warm_start}" if warm_start else name, []).append(run)
    if not groups or not all(groups.values()):
        raise InputError("Give at least one run for each curve.")
    return groups


def _opened(source: Source) -> Scored:
    run: Any = source
    if isinstance(source, str | os.PathLike):
        run = (read_log if Path(source, LOG).exists() else read_run)(Path(source))
    if not getattr(run, "history", None):
        raise InputError(f"{source!r} is no run folder, and no log or callback with scores.")
    return getattr(run, "log", run)


def _curve(seeds: Sequence[Scored], key: str) -> tuple[np.ndarray, ...]:
    """The steps that all the seeds have reached, and at each the line and both ends of its band."""
    each = [[row["steps"] for row in seed.history] for seed in seeds]
    steps = np.unique(np.concatenate(each))
    steps = steps[steps <= min(own[-1] for own in each)]
    lines = [np.interp(steps, own, _scores(x, key)) for own, x in zip(each, seeds, strict=True)]
    scores = np.where(np.isnan(lines), np.inf, lines)
    line_and_band = np.array([f(scores, axis=0) for f in (np.median, np.min, np.max)])
    has_figure = line_and_band < np.inf
    if len(seeds) == 1:
        line_and_band[1:] = np.array([row[f"{key}_interval"] for row in seeds[0].history], float).T
    return steps, *np.where(has_figure, line_and_band, np.nan)


def _scores(run: Scored, key: str) -> np.ndarray:
    """+∞ for an infeasible policy, and for one of which only an upper bound is known."""
    scores = [row[key] if row.get("resolved", True) else np.inf for row in run.history]
    return np.array(scores, float)
