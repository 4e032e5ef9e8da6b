"""Prove the floors that ship for the built-in problems.

python scripts/floors.py                # all of them; about two hours of one core
python scripts/floors.py group-easy     # only these

Each proof is kept in build/floors, so a run that is stopped goes on where it was. Empty that folder
after a change to the bounds. `python scripts/leaderboard --floors` then publishes the floors.
"""

import json
import sys
import time
from dataclasses import asdict
from pathlib import Path

from aht_gym import load_problem
from aht_gym._utils.atomic import write_atomically
from aht_gym._utils.errors import InputError
from aht_gym.catalog.entries import BUILT_IN
from aht_gym.scorecards.floors import FORMAT, SHIPPED_FLOORS, content_key
from aht_gym.scorecards.table import kind_of

PROOFS = Path("build/floors")
EFFORTS = (1, 20)
DEEP_EFFORT = 300
DEEP = (
    "group-easy",
    "group-medium",
    "anomaly-medium",
    "random-medium",
    "random-hard",
    "location-easy",
)
"""The problems whose floor still rises past an effort of 20."""
OPTIMAL = "optimal"


def prove(name: str, method: int | str) -> dict | None:
    """The bounds at an effort, or the floor that the optimal agent's plan proves, if it has one."""
    problem = load_problem(name)
    kind = kind_of(problem)
    if method != OPTIMAL:
        return asdict(kind.bounds(problem, float(method)))
    try:
        return kind.baselines[OPTIMAL](problem).proven_floor
    except InputError:
        return None


def proof(name: str, method: int | str) -> dict | None:
    path = PROOFS / f"{name}_{method}.json"
    if not path.exists():
        began = time.process_time()
        write_atomically(path, json.dumps(prove(name, method)).encode())
        print(f"{name}, {method}: {time.process_time() - began:.0f} s", flush=True)
    return json.loads(path.read_bytes())


def entry(name: str) -> dict:
    """More effort can give a slightly lower floor, so the highest of all the proofs is kept."""
    report = kind_of(load_problem(name)).report
    efforts = (*EFFORTS, DEEP_EFFORT) if name in DEEP else EFFORTS
    highest = report.highest([proof(name, effort) for effort in reversed(efforts)])
    bounds = report.sharpened(highest, proof(name, OPTIMAL))
    proved = {key: x for key, x in bounds.items() if not key.startswith("headroom")}
    return {"problem": name, "effort": efforts[-1], "bounds": proved}


def main() -> None:
    floors = json.loads(SHIPPED_FLOORS.read_bytes())["floors"]
    for name in sys.argv[1:] or BUILT_IN:
        floors = {key: x for key, x in floors.items() if x["problem"] != name}
        floors[content_key(load_problem(name))] = entry(name)
        ordered = dict(sorted(floors.items(), key=lambda item: item[1]["problem"]))
        document = {"format": FORMAT, "floors": ordered}
        write_atomically(SHIPPED_FLOORS, json.dumps(document, indent=1) + "\n")


if __name__ == "__main__":
    main()
