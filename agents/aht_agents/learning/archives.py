"""Open a Stable-Baselines3 zip. That unpickles, so it runs whatever the file's maker chose."""

import json
import zipfile
from pathlib import Path
from typing import Any

import stable_baselines3

from aht_gym.checks.errors import InputError


def load_archive(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        return _class_of(data).load(path, device="cpu")
    except Exception as error:  # unpickling fails in many ways
        raise InputError(f"Cannot load {path} as a Stable-Baselines3 model: {error}") from None


def _class_of(data: dict[str, Any]) -> Any:
    """The zip names only the policy's class; algorithms that share one also predict alike."""
    module = data["policy_class"]["__module__"]
    contributed = {"maskable": "MaskablePPO", "recurrent": "RecurrentPPO", "qrdqn": "QRDQN"}
    for word, name in contributed.items():
        if word in module:
            import sb3_contrib

            return getattr(sb3_contrib, name)
    if "dqn" in module:
        return stable_baselines3.DQN
    return stable_baselines3.PPO if "clip_range" in data else stable_baselines3.A2C
