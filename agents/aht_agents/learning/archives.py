"""Open a Stable-Baselines3 zip. That unpickles, so it runs whatever the file's maker chose."""

from pathlib import Path
from typing import Any

import stable_baselines3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.save_util import load_from_zip_file

from aht_gym._utils.errors import InputError
from aht_gym._utils.plugins import search_working_folder

# Scoring needs no schedule, and one may live in a module that only its trainer had.
_SCHEDULES = {
    "learning_rate": 0.0,
    "lr_schedule": None,
    "clip_range": 0.2,
    "clip_range_vf": None,
    "exploration_schedule": None,
}


def load_archive(path: Path) -> BaseAlgorithm:
    search_working_folder()  # for the module of a policy's own class
    try:
        data, _, _ = load_from_zip_file(path, custom_objects=_SCHEDULES, device="cpu")
        return _class_of(data or {}).load(path, custom_objects=_SCHEDULES, device="cpu")
    except Exception as error:  # unpickling fails in many ways
        raise InputError(f"Cannot load {path} as a Stable-Baselines3 model: {error}") from None


def _class_of(data: dict[str, Any]) -> type[BaseAlgorithm]:
    """The zip names only the policy's class; algorithms that share one also predict alike."""
    bases = (base.__module__ for base in data["policy_class"].__mro__)
    module = next(x for x in bases if x.startswith(("stable_baselines3", "sb3_contrib")))
    contributed = {"maskable": "MaskablePPO", "recurrent": "RecurrentPPO", "qrdqn": "QRDQN"}
    for word, name in contributed.items():
        if word in module:
            import sb3_contrib

            return getattr(sb3_contrib, name)
    if "dqn" in module:
        return stable_baselines3.DQN
    return stable_baselines3.PPO if "clip_range" in data else stable_baselines3.A2C
