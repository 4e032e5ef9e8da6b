"""Make the thresholds and scales that ship for the built-in problems.

python scripts/precompute.py           # write them
python scripts/precompute.py --check   # fail if the code now gives others
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np

from aht_gym._utils import cache


def computed(folder: str) -> dict[str, object]:
    """All that the built-in ids put into an empty cache, in their first episode."""
    os.environ["NUMBA_CACHE_DIR"] = folder
    cache.shipped = dict
    for env_id, spec in gym.registry.items():
        if env_id.startswith("AHT-") and "model" in spec.kwargs:
            env = gym.make(spec)
            env.reset(seed=0)
            while not env.step(int(env.action_masks().argmax()))[2]:
                pass
    files = sorted(Path(folder).rglob("*.result"), key=lambda file: file.name)
    return {file.stem: json.loads(file.read_bytes()[cache.CHECKSUM_BYTES :]) for file in files}


def numbers(value: object) -> list[float]:
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
        return [x for part in parts for x in numbers(part)]
    return [value or 0]


def main() -> None:
    shipped = cache.shipped()
    with tempfile.TemporaryDirectory() as folder:
        results = computed(folder)
    if "--check" not in sys.argv:
        cache.SHIPPED.write_text(json.dumps({"format": 1, "results": results}) + "\n")
        return
    # On another processor a table's last bits may differ. That entry is then only not used.
    both = results.keys() & shipped.keys()
    changed = [x for x in both if not np.allclose(numbers(results[x]), numbers(shipped[x]), 1e-3)]
    if changed or len(results) != len(shipped) or 2 * len(both) < len(results):
        sys.exit(
            f"{len(changed)} of {len(both)} changed; {len(results)} are needed. Make them again."
        )


if __name__ == "__main__":
    main()
