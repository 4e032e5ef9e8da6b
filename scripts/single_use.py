"""The baselines and `train` on the problems with single-use tests, as a Markdown table.

    python scripts/single_use.py [SEEDS]

It is a sweep, kept in results/single-use, so it resumes. It takes about 40 minutes of one core.
"""

import csv
import subprocess
import sys
from pathlib import Path

from aht_gym import catalog

FOLDER = Path("results/single-use")
GREEDY = ["info-gain", "info-gain-hypothesis", "ec2"]
SPEC = """
episodes = 8000
against = ["info-gain"]
[[grid]]
problems = {problems}
agents = {baselines}
[[grid]]
problems = {problems}
agents = ["auto"]
seeds = {seeds}
[[grid]]
problems = ["cube"]
agents = ["maskable-ppo"]
steps = 1000000
"""


def figure(row):
    """With half of its 95% interval. Under a budget it is the error, in per cent."""
    unit = 100 if float(row["risk"]) < 1 else 1
    half = unit * (float(row["risk_high"]) - float(row["risk_low"])) / 2
    return f"{unit * float(row['risk']):.2f}" + f" ±{half:.2f}" * (half > 0)


def main(seeds=3):
    problems, spec = catalog.names(single_use=True), FOLDER.with_suffix(".toml")
    spec.parent.mkdir(exist_ok=True)
    spec.write_text(
        SPEC.format(problems=problems, baselines=["fixed-order", *GREEDY], seeds=[*range(seeds)])
    )
    subprocess.check_call(
        [sys.executable, "-m", "aht_agents.cli", "sweep", spec, "--out", FOLDER], stdout=sys.stderr
    )
    with (FOLDER / "results.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    print(
        "| Problem | `fixed-order` | Best greedy rule | `train`, each seed | Floor |\n"
        + "| --- " * 5
        + "|"
    )
    for name in problems:
        own = [row for row in rows if row["problem"] == name]
        by_agent = {row["agent"]: row for row in own}
        best = min((by_agent[x] for x in GREEDY), key=lambda row: float(row["risk"]))
        learned = ", ".join(figure(row) for row in own if row["agent"] == "auto")
        floor = float(best["risk_floor"]) * (100 if float(best["risk"]) < 1 else 1)
        print(
            f"| `{name}` | {figure(by_agent['fixed-order'])} | {figure(best)}, `{best['agent']}` "
            f"| {learned} | {floor:.2f} |"
        )
    print(
        "\nStock `MaskablePPO` on `cube`:",
        *(figure(x) for x in rows if x["agent"] == "maskable-ppo"),
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
