"""How much does an error in the table matter? Score agents on true tables around the stated one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from aht_agents.agent import Agent
from aht_agents.studies.quantiles import quantile_and_interval
from aht_gym._utils.errors import InputError
from aht_gym._utils.formatting import Block, Row, TextTable, grouped, label_of
from aht_gym._utils.progress import Meter, metered, muted
from aht_gym.core.models.uncertain import perturbed_models
from aht_gym.evaluation.agent_spec import agent_spec_of
from aht_gym.evaluation.env_config import EnvConfig
from aht_gym.evaluation.playing import prepare_policy
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.error_results import as_reached

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLES = 100
_EPISODES = 6_000  # on each table, over all classes
_FEWEST_EACH = 200
_SHARES_PLOTTED = (0.25, 0.5, 0.75)  # of a lone deviation
_FIGURES = {"error_db": ("error, dB", ".2f"), "psi": ("ψ", ".3f"), "risk": ("risk", ".4g")}
_POINTS = {"median": "median", "worst": "worst twentieth"}


def deviations_to_plot(deviations: Sequence[float]) -> list[float]:
    lone = len(deviations) == 1
    return sorted({*deviations, *(share * deviations[0] for share in _SHARES_PLOTTED if lone)})


def under_table_error(
    config: EnvConfig, agent: Agent, deviations: Sequence[float], request: Request
) -> list[Row]:
    """For each deviation, the `median` and the `worst` twentieth of each figure."""
    problem = config.problem
    kind = kind_of(problem)
    if config.wrapped:
        raise InputError("A table_error needs episodes of its own, which cannot pass wrappers.")
    policy = prepare_policy(config, agent_spec_of(agent), Request()).policy
    rule = kind.decision_rule(problem, policy, "calibrated")
    request = replace(
        request,
        method="sampled" if request.method == "auto" else request.method,
        episodes=request.episodes or max(_EPISODES // len(problem.model.labels), _FEWEST_EACH),
        thresholds=tuple(np.atleast_1d(rule.stated).tolist()) if rule else None,
    )
    rows = []
    for deviation in deviations:
        models = perturbed_models(problem.model.trusted, deviation, TABLES, request.seed)
        results = []
        for k in metered(f"true tables at {deviation:g}", range(TABLES)):
            own = replace(request, seed=request.seed + k, true_tables=models[k].likelihoods[None])
            with muted(but=Meter("", 1)):
                results.append(as_reached(kind.score(problem, policy, own).to_dict()))
        row: Row = {"agent": agent.name, "details": agent.details, "table_error": deviation}
        row |= {"tables": TABLES, "episodes": results[0]["episodes"]}
        row["unresolved"] = sum(not result.get("resolved", True) for result in results)
        for key in _FIGURES.keys() & results[0].keys():
            values = np.array([result[key] for result in results])
            row[key] = {}
            for point, share in {"median": 0.5, "worst": 0.05 if key == "psi" else 0.95}.items():
                value, low, high = quantile_and_interval(values, share).tolist()
                row[key] |= {point: value, f"{point}_interval": (low, high)}
        rows.append(row)
    return rows


def report(rows: Sequence[Row]) -> list[Block]:
    cells = []
    for row in rows:
        for key, (name, form) in _FIGURES.items():
            if key in row:
                figures = [_shown(row[key], point, form) for point in _POINTS]
                cells.append([label_of(row), f"{row['table_error']:g}", name, *figures])
    header = ["agent", "SD", "", *(f"{name} [95% interval]" for name in _POINTS.values())]
    blocks: list[Block] = [
        f"\nOn {TABLES} true tables around the stated one, where a probability of ½ has this SD:",
        TextTable(header, cells, text_columns=3),
    ]
    if rows[0]["episodes"]:
        blocks.append(
            f"\nEach table has {rows[0]['episodes']:,} episodes for each truth. Their noise adds a "
            "little to the spread."
        )
    if any(row["unresolved"] for row in rows):
        blocks.append("On some tables the error is only an upper bound. Ask for more --episodes.")
    return blocks


def _shown(figures: Row, point: str, form: str) -> str:
    low, high = figures[f"{point}_interval"]
    return f"{figures[point]:{form}} [{low:{form}}, {high:{form}}]"


def plot(rows: Sequence[Row], title: str) -> "Figure":
    from aht_gym._utils.figures import Key, finished, new_figure

    keys = [key for key in _FIGURES if key in rows[0]]
    lines: Key = {}
    for axes, key in zip(new_figure(10, 4.4).subplots(1, len(keys)), keys, strict=True):
        for k, (agent, own) in enumerate(grouped(rows, label_of).items()):
            deviations = [row["table_error"] for row in own]
            for (point, name), style in zip(_POINTS.items(), "-:", strict=True):
                values = [row[key][point] for row in own]
                low, high = np.transpose([row[key][f"{point}_interval"] for row in own])
                (lines[f"{agent}, {name}"],) = axes.plot(deviations, values, f"C{k}o{style}", ms=3)
                axes.fill_between(deviations, low, high, color=f"C{k}", alpha=0.12, lw=0)
        axes.set(xlabel="SD of a probability of ½", ylabel=_FIGURES[key][0], xlim=(0, None))
    return finished(axes, lines, f"{title} (bands are 95% intervals)")
