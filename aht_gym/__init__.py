"""Gymnasium environments for fixed-horizon active hypothesis testing.

Importing the package registers the environments. The names below load on first use, so the
import costs little more than Gymnasium's own.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from aht_gym import catalog
from aht_gym.checks.errors import DataWarning, InputError
from aht_gym.models.fitted import FittedModel
from aht_gym.models.model import Model
from aht_gym.problems.base import INCONCLUSIVE
from aht_gym.problems.fixed_horizon import Problem
from aht_gym.problems.sequential import SequentialProblem
from aht_gym.runtime.moved import keep_old_names

if TYPE_CHECKING:
    from aht_gym import theory
    from aht_gym.api.env_driver import action_masks
    from aht_gym.api.evaluate import evaluate
    from aht_gym.api.fit import fit
    from aht_gym.api.live import LiveTest
    from aht_gym.api.registration import register_agent, register_problem
    from aht_gym.api.replay import replay
    from aht_gym.engine.policy import Policy
    from aht_gym.engine.state import State
    from aht_gym.evaluation.results import Result
    from aht_gym.evaluation.risk_results import SequentialResult
    from aht_gym.files.loading import load_problem
    from aht_gym.files.model_file import save_model

__version__ = "0.1.0"
__all__ = [
    "INCONCLUSIVE",
    "DataWarning",
    "FittedModel",
    "InputError",
    "LiveTest",
    "Model",
    "Policy",
    "Problem",
    "Result",
    "SequentialProblem",
    "SequentialResult",
    "State",
    "action_masks",
    "catalog",
    "evaluate",
    "fit",
    "load_problem",
    "register_agent",
    "register_problem",
    "replay",
    "save_model",
    "theory",
]

_HOMES = {
    "LiveTest": "api.live",
    "Policy": "engine.policy",
    "Result": "evaluation.results",
    "SequentialResult": "evaluation.risk_results",
    "State": "engine.state",
    "action_masks": "api.env_driver",
    "evaluate": "api.evaluate",
    "fit": "api.fit",
    "load_problem": "files.loading",
    "register_agent": "api.registration",
    "register_problem": "api.registration",
    "replay": "api.replay",
    "save_model": "files.model_file",
}


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module("aht_gym.theory")
    if name in _HOMES:
        return getattr(import_module(f"aht_gym.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'aht_gym' has no attribute {name!r}")


keep_old_names()
catalog.register_envs()
