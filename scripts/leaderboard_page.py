"""The leaderboard's page and picture, from its rows."""

from pathlib import Path
from typing import Any

from aht_agents.studies import protocol
from aht_agents.studies.bench import level_of, summarise
from aht_gym.reports.figures import legend, new_figure, save_figure
from leaderboard_cells import LEARNER, STOCK, STOCK_STEPS

Row = dict[str, Any]
ROLES = ("Best baseline", "Learner", "Planner", "Stock PPO")
PAGE = """\
# Leaderboard

`python scripts/leaderboard.py` writes this page, in {hours:.1f} core-hours of an AMD EPYC.
[`leaderboard.csv`](leaderboard.csv) has every baseline, seed and time.

## Scores

Under [protocol {version}](bench.md): 0 is `uniform`, and 100 the best baseline that does not plan.

{scores}

## Fixed horizon

Errors in dB, lower being better. A ± is half the 95% interval, a figure without one is exact, and †
marks a ψ short of 1 − ε. The best baseline is among those that do not plan. The learner is
[`train`](training.md) with no flags, from scratch: the median of its seeds, or the worse of two.
The planner is `optimal` up to four hypotheses. Stock PPO has {steps:,} steps. The gap runs from
the row's best policy to the [floor](floors.md), here of effort {effort} or the planner's own.

{fixed}

Beyond the suite:

{others}

## Sequential

[Bayes risk](stopping.md), lower being better.

{sequential}
"""


def table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def number(value: float, half: float = 0.0, digits: int = 2) -> str:
    reach = f"\u00a0±{max(half, 0.01):.{digits}f}" if half else ""
    return f"{value:.{digits}f}{reach}".replace("-", "−")


def figure(row: Row | None) -> str:
    if row is None:
        return ""
    key = "risk" if "risk" in row else "error_db"
    low, high = row[f"{key}_interval"]
    if low is None or not row.get("resolved", True):
        return f"≤\u00a0{number(high)}"
    return number(row[key], (high - low) / 2) + "†" * (not row["feasible"])


def roles(rows: list[Row]) -> dict[str, Row | None]:
    """Of one problem's rows, the one that stands for each of `ROLES`."""

    def ranked(*agents: str) -> list[Row]:
        own = (row for row in rows if row["agent"] in agents)
        return sorted(own, key=lambda row: (not row["feasible"], round(level_of(row)[0], 6)))

    seeds = ranked(LEARNER)
    found = (
        ranked(*protocol.REFERENCE_BASELINES, *protocol.SEQUENTIAL_REFERENCE_BASELINES),
        seeds[len(seeds) // 2 :],
        ranked("optimal", "planner"),
        ranked(STOCK),
    )
    return {role: next(iter(own), None) for role, own in zip(ROLES, found, strict=True)}


def by_problem(rows: list[Row]) -> dict[str, list[Row]]:
    names = dict.fromkeys(row["problem"] for row in rows)
    return {name: [row for row in rows if row["problem"] == name] for name in names}


def results(rows: list[Row], shown: tuple[str, ...]) -> str:
    lines = []
    for name, own in by_problem(rows).items():
        chosen = roles(own)
        cells = [figure(chosen[role]) for role in shown]
        cells[0] += f" `{chosen[ROLES[0]]['agent']}`"
        seeds = sum(row["agent"] == LEARNER for row in own)
        best = min((x for x in chosen.values() if x and x["feasible"]), key=level_of)
        if "risk" in best:
            floor, gap = best["risk_floor"], f"{max(best['risk'] / best['risk_floor'] - 1, 0):.1%}"
        else:
            floor, gap = best["floor_db"], number(max(best["gap_db"], 0))
        lines.append([name, *cells[:2], str(seeds), *cells[2:], number(floor), gap])
    return table(["Problem", *shown[:2], "Seeds", *shown[2:], "Floor", "Gap"], lines)


def scores(rows: list[Row], anchors: dict[str, Row], entries: dict[str, Row]) -> str:
    reports = dict(entries)
    for stops in (False, True):
        names = protocol.problems_of(None, stops)
        for agent, name in (
            (LEARNER, "`train`"),
            ("ejs", "`ejs`"),
            ("das", "`das`"),
            (STOCK, "stock PPO"),
        ):
            if own := [x for x in rows if x["agent"] == agent and x["problem"] in names]:
                reports[name + " " * stops] = summarise(agent, own, anchors, agent != STOCK)
    lines = []
    for name, report in sorted(reports.items(), key=lambda item: -item[1]["iqm"]):
        used, (low, high) = report["protocol"], report["iqm_interval"]
        if used["version"] == protocol.VERSION and used["whole_suite"]:
            fixed = report["problems"][0]["problem"] in protocol.problems_of(None)
            steps = f"{used['steps'] / 1e6:,.1f} million" if used["steps"] else ""
            score = f"{report['iqm']:.1f} [{low:.1f}, {high:.1f}]".replace("-", "−")
            suite = "fixed horizon" if fixed else "sequential"
            lines.append([suite, name.strip(), score, steps, ("no", "yes")[used["reads_model"]]])
    header = ["Suite", "Agent", "Interquartile mean", "Steps, at most", "Reads the model"]
    return table(header, sorted(lines, key=lambda line: line[0]))


def page(rows: list[Row], anchors: dict[str, Row], entries: dict[str, Row], seconds: float) -> str:
    suite = protocol.problems_of(None)
    return PAGE.format(
        hours=seconds / 3600,
        version=protocol.VERSION,
        effort=protocol.EFFORT,
        steps=STOCK_STEPS,
        scores=scores(rows, anchors, entries),
        fixed=results([x for x in rows if x["problem"] in suite], ROLES),
        others=results([x for x in rows if x["problem"] not in anchors], ROLES[:3]),
        sequential=results([x for x in rows if "risk" in x], ROLES[:3]),
    )


def draw(rows: list[Row], path: Path) -> None:
    problems = by_problem([row for row in rows if row["problem"] in protocol.problems_of(None)])
    picture, handles = new_figure(9, 6), []
    axes, chosen = picture.subplots(), [roles(own) for own in problems.values()]
    for k, (role, marker) in enumerate(zip(ROLES, "so^x", strict=True)):
        own = [
            (y, x[role]) for y, x in enumerate(chosen) if x[role] and x[role]["gap_db"] is not None
        ]
        places = [y + 0.16 * (k - 1.5) for y, _ in own]
        gaps = [row["gap_db"] for _, row in own]
        reaches = [
            [abs(row[f"error_db_{end}"] - row["error_db"]) for _, row in own]
            for end in ("low", "high")
        ]
        handles.append(axes.errorbar(gaps, places, xerr=reaches, fmt=marker, ms=5, lw=1))
    for y in range(0, len(problems), 2):
        axes.axhspan(y - 0.5, y + 0.5, color="0.95", lw=0, zorder=0)
    axes.axvline(0, color="black", lw=0.8)
    axes.set_xscale("symlog", linthresh=1)
    ticks = (0, 0.5, 1, 2, 5, 10, 20, 50, 100)
    axes.set_xticks(ticks, [f"{x:g}" for x in ticks])
    axes.set_yticks(range(len(problems)), list(problems))
    axes.set(xlim=(-0.1, 150), ylim=(len(problems) - 0.5, -0.5))
    axes.set_xlabel(
        "dB above the proven floor, with 95% intervals; infeasible results are left out"
    )
    legend(axes, handles, ROLES, outside=True)
    save_figure(picture, path)
