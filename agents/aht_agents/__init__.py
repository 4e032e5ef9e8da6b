"""Agents for aht-gym: the baselines, the planner, and policies that were trained and saved.

The names load on first use, so that the command line starts quickly and torch is imported only
to train.
"""

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in ("ExperimentPolicy", "SB3VecEnv", "ScoreCallback"):
        from aht_gym._utils.extras import require

        require("train", "stable_baselines3")
    return _load(name)
