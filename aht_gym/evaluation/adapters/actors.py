"""Which `Actor` an agent is."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from aht_gym._utils.errors import InputError
from aht_gym.core.policy import Policy
from aht_gym.evaluation.adapters.actor import Actor
from aht_gym.evaluation.adapters.functions import FunctionActor
from aht_gym.evaluation.adapters.sb3_models import SB3Actor, is_sb3
from aht_gym.evaluation.adapters.torch_modes import is_module
from aht_gym.evaluation.adapters.torch_modules import ModuleActor


class Predictor(Protocol):
    """Anything with Stable-Baselines3's `predict`, or with a part of its arguments."""

    def predict(self, *arguments: Any, **keywords: Any) -> object: ...


AnyAgent = Policy | Predictor | Callable[..., object] | Mapping[str, object]
"""What `evaluate` takes. A torch module is callable, and a mapping is a factory's dict."""


def actor_of(agent: object, experiments: int) -> Actor:
    if is_sb3(agent):
        return SB3Actor(agent, experiments)
    if is_module(agent) and not hasattr(agent, "predict"):
        return ModuleActor(agent, experiments)
    if callable(agent) or hasattr(agent, "predict"):
        return FunctionActor(agent, experiments)
    remedy = "Pass its network, or a function from a batch of observations to actions."
    if isinstance(agent, str):
        remedy = f"Use aht_agents.make({agent!r}, problem)."
    if isinstance(agent, Policy):
        remedy = "It reads the state itself, so score it in an env with no wrappers."
    raise InputError(f"{agent!r} has no `predict`, and is no function or module. {remedy}")
