"""The leaderboard's picture: each policy's distance from the floor, at a fixed horizon."""

from pathlib import Path

from aht_gym._utils.figures import legend, new_figure, save_figure
from cells import FIXED, PRETRAINED, SHARED
from page import contest
from rows import Row, median_seed

ROLES = ("Best baseline", "train", "optimal", "shared-ppo", "pretrained")


def draw(rows: list[Row], path: Path) -> None:
    picture = new_figure(9, 6)
    handles = []
    chosen = [
        (
            *contest(rows, name)[:3],
            *(median_seed(rows, name, x.agent) for x in (SHARED, PRETRAINED)),
        )
        for name in FIXED
    ]
    axes = picture.subplots()
    for k, marker in enumerate("so^xd"):
        own = [(y, x[k]) for y, x in enumerate(chosen) if x[k] and x[k]["feasible"]]
        places = [y + 0.16 * (k - 2) for y, _ in own]
        gaps = [row["error_db"] - row["floor_db"] for _, row in own]
        reaches = [
            [abs(row[f"error_db_{end}"] - row["error_db"]) for _, row in own]
            for end in ("low", "high")
        ]
        handles.append(axes.errorbar(gaps, places, xerr=reaches, fmt=marker, ms=5, lw=1))
    for y in range(0, len(FIXED), 2):
        axes.axhspan(y - 0.5, y + 0.5, color="0.95", lw=0, zorder=0)
    axes.axvline(0, color="black", lw=0.8)
    axes.set_xscale("symlog", linthresh=1)
    ticks = (0, 0.5, 1, 2, 5, 10, 20, 50, 100)
    axes.set_xticks(ticks, [f"{x:g}" for x in ticks])
    axes.set_yticks(range(len(FIXED)), FIXED)
    axes.set(xlim=(-0.1, 150), ylim=(len(FIXED) - 0.5, -0.5))
    axes.set_xlabel("dB above the proven floor, with 95% intervals; failures are left out")
    legend(axes, handles, ROLES)
    save_figure(picture, path)
