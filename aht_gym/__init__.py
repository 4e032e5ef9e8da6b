"""Gymnasium environments for fixed-horizon active hypothesis testing.

Importing the package registers the environments. The names below load on first use, so the
import costs little more than Gymnasium's own.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from aht_gym import catalog
from aht_gym._utils.errors import DataWarning, InputError
from aht_gym.core.models.fitted import FittedModel
from aht_gym.core.models.model import Model
from aht_gym.core.models.uncertain import perturbed_models
from aht_gym.core.problems.base import INCONCLUSIVE
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.problems.sequential import SequentialProblem

if TYPE_CHECKING:
    from aht_gym import theory
    from aht_gym.core.policy import Policy
    from aht_gym.core.state import State
    from aht_gym.data.files.loading import load_problem
    from aht_gym.data.files.model_file import save_model
    from aht_gym.envs.text.env import TextEnv
    from aht_gym.envs.text.tools import TextTools
    from aht_gym.evaluation.conversations import TextResult
    from aht_gym.evaluation.env_driver import action_masks
    from aht_gym.evaluation.evaluate import evaluate
    from aht_gym.evaluation.replay import replay
    from aht_gym.fit_model import fit
    from aht_gym.live import LiveTest
    from aht_gym.registration import register_agent, register_problem
    from aht_gym.scoring.results.error_results import Result
    from aht_gym.scoring.results.risk_results import SequentialResult

__version__ = "0.2.0"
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
    "TextEnv",
    "TextResult",
    "TextTools",
    "action_masks",
    "catalog",
    "evaluate",
    "fit",
    "load_problem",
    "perturbed_models",
    "register_agent",
    "register_problem",
    "replay",
    "save_model",
    "theory",
]

_HOMES = {
    "LiveTest": "live",
    "Policy": "core.policy",
    "Result": "scoring.results.error_results",
    "SequentialResult": "scoring.results.risk_results",
    "State": "core.state",
    "TextEnv": "envs.text.env",
    "TextResult": "evaluation.conversations",
    "TextTools": "envs.text.tools",
    "action_masks": "evaluation.env_driver",
    "evaluate": "evaluation.evaluate",
    "fit": "fit_model",
    "load_problem": "data.files.loading",
    "register_agent": "registration",
    "register_problem": "registration",
    "replay": "evaluation.replay",
    "save_model": "data.files.model_file",
}


def __getattr__(name: str) -> object:
    if name == "theory":
        return import_module("aht_gym.theory")
    if name in _HOMES:
        return getattr(import_module(f"aht_gym.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'aht_gym' has no attribute {name!r}")


catalog.register_envs()
