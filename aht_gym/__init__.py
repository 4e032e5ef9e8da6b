"""Gymnasium environments for fixed-horizon active hypothesis testing.

Importing the package registers the environments. The names below load on first use, so the
import costs little more than Gymnasium's own.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from aht_gym import catalog
from aht_gym.errors import DataWarning, InputError
from aht_gym.fitted import FittedModel
from aht_gym.model import Model
from aht_gym.problem import INCONCLUSIVE, Problem
from aht_gym.sequential import SequentialProblem

if TYPE_CHECKING:
    from aht_gym import theory
    from aht_gym.evaluation.results import Result
    from aht_gym.evaluation.risk import SequentialResult
    from aht_gym.files.fitting import fit
    from aht_gym.files.loading import load_problem
    from aht_gym.files.model_file import save_model
    from aht_gym.live import LiveTest
    from aht_gym.scoring.evaluate import evaluate
    from aht_gym.scoring.replay import replay

__version__ = "0.1.0"
__all__ = [
    "INCONCLUSIVE",
    "DataWarning",
    "FittedModel",
    "InputError",
    "LiveTest",
    "Model",
    "Problem",
    "Result",
    "SequentialProblem",
    "SequentialResult",
    "catalog",
    "evaluate",
    "fit",
    "load_problem",
    "replay",
    "save_model",
    "theory",
]

_HOMES = {
    "LiveTest": "live",
    "Result": "evaluation.results",
    "SequentialResult": "evaluation.risk",
    "evaluate": "scoring.evaluate",
    "fit": "files.fitting",
    "load_problem": "files.loading",
    "replay": "scoring.replay",
    "save_model": "files.model_file",
}


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module("aht_gym.theory")
    if name in _HOMES:
        return getattr(import_module(f"aht_gym.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'aht_gym' has no attribute {name!r}")


catalog.register_envs()
