"""Run the sweep in leaderboard.toml, and write docs/leaderboard.md and its pictures from it.

    python scripts/leaderboard.py [FOLDER]

FOLDER, by default results/leaderboard, keeps the cells; only the missing ones are run.
"""

import sys
from pathlib import Path
from typing import Any

from aht_agents import BASELINES, make
from aht_agents.studies.policy_map import plot_policy_map
from aht_agents.studies.sweeps.driver import run_sweep
from aht_agents.studies.sweeps.report import median_row, tidy_rows, write_report
from aht_agents.studies.sweeps.spec import read_spec
from aht_gym import load_problem
from aht_gym.engine.atomic import write_atomically
from aht_gym.files.figures import legend, new_figure, save_figure

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"
MAPS = (("four-sensor", 200), ("rare-alarm", 100))
Row = dict[str, Any]
Results = dict[tuple[str, int], dict[str, list[Row]]]  # by problem and horizon, then agent

PAGE = """\
# Leaderboard

`python scripts/leaderboard.py` writes this page from the sweep in
[`scripts/leaderboard.toml`](../scripts/leaderboard.toml); it takes about 40 minutes on two cores.

Errors are in dB at ψ = 1 − ε, with ε = min(0.05, 10/N): lower is better. A ± is half the 95%
interval, and a figure without one is exact. A † marks an infeasible result: ψ fell short, so its
error is not comparable. Problems marked P2 are symmetric. A wide interval is lopsided, and
`results.csv` in the sweep's folder has both of its ends.

## Baselines

Seed 0. Episodes are for each declarable hypothesis. The floor is proven for every policy. It is
tight for three hypotheses; for more, and above all in P2, the best policy may be well above it.

{baselines}

## Learned policies

`aht-gym train` with default settings, from scratch, on one core of a 2.6 GHz Xeon. Each run is
scored on {episodes:,} episodes that neither training nor validation used. Differences are paired,
negative where the learner is ahead, and those of the median seed. The best baseline leaves out
`optimal`; its difference is not paired, and is a loss where it is positive.

{learners}

## Learning curves

The validation error less DAS's on the same episodes, for each seed of `ppo`. Bands are the 95%
interval of the validation error alone. The untrained policy, at step 0, is left out.

![Learning curves](img/learning-curves.png)

## What the policies pick

Each point is a belief halfway through an episode, and its colour is the experiment picked there;
`aht-gym map` draws these. Episodes stay near the diagonal, so the learner is unconstrained in the
corners.

{maps}
"""


def table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def figure(row: Row, key: str = "error_db", sign: str = "") -> str:
    stem = key if key == "error_db" else key.removesuffix("_db")
    half = (row[f"{stem}_high"] - row[f"{stem}_low"]) / 2
    text = f"{row[key]:{sign}.2f}" + (f" ±{max(half, 0.01):.2f}" if half > 0 else "")
    return text.replace("-", "−").replace(" ", "\u00a0") + ("" if row["feasible"] else "†")


def title(row: Row) -> str:
    return row["problem"] + (" (P2)" if row["target"] is None else "")


def baseline_table(results: Results) -> str:
    rows = []
    for (_, horizon), agents in results.items():
        das = agents["das"][0]
        episodes = max(agents[name][0]["episodes"] or 0 for name in BASELINES if name in agents)
        scores = [figure(agents[name][0]) if name in agents else "" for name in BASELINES]
        floor = f"{das['floor_db']:.2f}".replace("-", "−")
        rows.append([title(das), str(horizon), f"{episodes:,}" if episodes else "", *scores, floor])
    return table(["Problem", "N", "Episodes", *(f"`{name}`" for name in BASELINES), "Floor"], rows)


def learner_table(results: Results) -> str:
    rows = []
    for (_, horizon), agents in results.items():
        rivals = [agents[name][0] for name in BASELINES if name in agents and name != "optimal"]
        best = min((row for row in rivals if row["feasible"]), key=lambda row: row["error_db"])
        for algo, seeds in agents.items():
            if algo not in BASELINES:
                median = median_row(seeds, "vs_das_db")
                rows.append(
                    [
                        title(median),
                        str(horizon),
                        f"`{algo}`",
                        ", ".join(map(figure, seeds)),
                        figure(median, "vs_das_db", "+"),
                        figure(median_row(seeds, "vs_das_tuned_db"), "vs_das_tuned_db", "+"),
                        f"`{best['agent']}`: {unpaired(median_row(seeds), best)}",
                        f"{median['training']['steps_done'] / 1e6:.1f}",
                        f"{max(row['train_seconds'] for row in seeds):.0f}",
                    ]
                )
    header = ["Problem", "N", "Algorithm", "Error, for seeds 0, 1, 2", "vs `das`", "vs `das-tuned`"]
    return table([*header, "vs the best baseline", "Million steps", "Longest run (s)"], rows)


def unpaired(ours: Row, theirs: Row) -> str:
    half = (
        sum((row["error_db_high"] - row["error_db_low"]) ** 2 for row in (ours, theirs)) ** 0.5 / 2
    )
    gap = ours["error_db"] - theirs["error_db"]
    return figure(
        {"feasible": True, "x_db": gap, "x_low": gap - half, "x_high": gap + half}, "x_db", "+"
    )


def draw_curves(results: Results) -> None:
    learned = [agents["ppo"] for agents in results.values() if "ppo" in agents]
    picture = new_figure(12, 2.4 * -(-len(learned) // 4))
    panels = picture.subplots(-(-len(learned) // 4), 4).ravel()
    for axes, seeds in zip(panels, learned, strict=False):
        lines = []
        for row in seeds:
            history, das = row["training"]["history"][1:], row["training"]["das_db"]
            steps = [point["steps"] / 1e6 for point in history]
            lines += axes.plot(steps, [point["error_db"] - das for point in history], lw=1.2)
            ends = ([point["error_db_interval"][k] - das for point in history] for k in (0, 1))
            axes.fill_between(steps, *ends, alpha=0.1, lw=0)
        lines.append(axes.axhline(0, color="black", ls="--", lw=0.8))
        axes.set_title(f"{title(seeds[0])}, N = {seeds[0]['horizon']}", fontsize=10)
    for axes in panels[len(learned) :]:
        axes.axis("off")
    legend(panels[-1], lines, [*(f"seed {row['seed']}" for row in seeds), "DAS"])
    picture.supxlabel("million env steps")
    picture.supylabel("validation error less DAS's (dB)")
    save_figure(picture, DOCS / "img" / "learning-curves.png")


def draw_map(name: str, horizon: int, results: Results, folder: Path) -> str:
    problem, row = (
        load_problem(name, horizon=horizon),
        median_row(results[name, horizon]["ppo"], "vs_das_db"),
    )
    agents = [make(agent, problem) for agent in (folder / "runs" / row["cell"], "das", "optimal")]
    agents[0].name = "learned"
    path = DOCS / "img" / f"map-{name}.png"
    plot_policy_map(problem, agents, horizon // 2, f"{name}, N = {horizon}", path)
    return f"![Policies on {name}](img/{path.name})"


def main(folder: Path) -> None:
    sweep = run_sweep(read_spec(HERE / "leaderboard.toml"), folder)
    write_report(sweep, folder)
    if sweep.failures:
        sys.exit("\n".join(f"{key}: {error}" for key, error in sweep.failures.items()))
    results: Results = {}
    for row in tidy_rows(sweep):
        results.setdefault((row["problem"], row["horizon"]), {}).setdefault(
            row["agent"], []
        ).append(row)
    draw_curves(results)
    page = PAGE.format(
        baselines=baseline_table(results),
        learners=learner_table(results),
        episodes=results[MAPS[0]]["ppo"][0]["episodes"],
        maps="\n\n".join(draw_map(*which, results, folder) for which in MAPS),
    )
    write_atomically(DOCS / "leaderboard.md", page)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "results/leaderboard"))
