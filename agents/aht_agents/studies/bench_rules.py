"""The benchmark's fixed settings. A change to any of them makes a new version of the protocol."""

from collections.abc import Sequence
from typing import Any

from aht_agents.studies.sweeps.cells import FLOOR, Cell
from aht_agents.studies.sweeps.spec import grid_cells
from aht_gym._utils.errors import one_of
from aht_gym.catalog import names
from aht_gym.catalog.entries import ENTRIES, SINGLE_USE_ENTRIES
from aht_gym.files.loading import load_problem

VERSION = 2
TIERS = ("easy", "medium", "hard")

REFERENCE_BASELINES = (
    "uniform",
    "ors",
    "chernoff",
    "das-rs",
    "das",
    "das-tuned",
    "ejs",
    "info-gain",
)
"""The baselines that do not plan."""

EFFORT = 20
_PRECISION = {"easy": (0.02, 0.05), "medium": (0.05, 0.3), "hard": (0.2, 0.5)}  # P1, P2; in dB
SINGLE_USE_EPISODES = 64_000  # over all classes
TIME_LIMITS = {"easy": 10, "medium": 20, "hard": 60}
"""The most seconds of sampling for one score, by tier."""


def tier_of(name: str) -> str:
    """A problem with no tier in its name counts as easy."""
    return next((tier for tier in TIERS if name.endswith(tier)), "easy")


def baselines_of(name: str) -> list[str]:
    if name in ENTRIES:
        return list(REFERENCE_BASELINES)
    if name in SINGLE_USE_ENTRIES:
        return ["uniform", "fixed-order", "ejs", "ec2", "info-gain", "info-gain-hypothesis"]
    if name.startswith("four-sensor"):
        return ["uniform", "chernoff", "ejs", "info-gain"]
    return ["uniform", "chernoff", "dgf", "ejs", "info-gain"]


def problems_of(tier: str | None, sequential: bool = False, single_use: bool = False) -> list[str]:
    tiers = TIERS if tier is None else [one_of("tier", tier, TIERS)]
    return [name for name in names(sequential, single_use) if tier_of(name) in tiers]


def suites() -> dict[str, list[str]]:
    """The problems of each suite. Each suite has a score of its own."""
    return {
        "fixed horizon": problems_of(None),
        "sequential": problems_of(None, sequential=True),
        "single-use": problems_of(None, single_use=True),
    }


def cells_of(name: str, agents: Sequence[str], **grid: Any) -> list[Cell]:
    """Of `agents` on a problem of the suite, and of its floor if `FLOOR` is among them."""
    fixed: dict[str, Any] = {
        "problems": [name],
        "agents": [agent for agent in agents if agent != FLOOR] or ["uniform"],
        "effort": EFFORT,
        "against": [],
    }
    if name in ENTRIES:
        fixed["precision"] = _PRECISION[tier_of(name)][ENTRIES[name].settings["target"] is None]
        fixed["time_limit"] = TIME_LIMITS[tier_of(name)]
    elif name in SINGLE_USE_ENTRIES:
        fixed["episodes"] = SINGLE_USE_EPISODES // len(load_problem(name).declarable)
    return [cell for cell in grid_cells(**fixed | grid) if cell.agent in agents]
