"""A function of a batch of observations, or anything with `predict`, as an `Actor`."""

from collections.abc import Callable
from inspect import Parameter, signature
from typing import Any

import numpy as np

from aht_gym.evaluation.adapters.actor import Actor, Turn, from_answer
from aht_gym.evaluation.adapters.torch_modes import evaluating

_OF_PREDICT = {"state", "episode_start", "deterministic"}  # which any `predict` is taken to take


class FunctionActor(Actor):
    """The function, or the `predict`, is given by keyword whichever fields of a `Turn` it names."""

    def __init__(self, agent: Any, experiments: int) -> None:
        self._function = getattr(agent, "predict", agent)
        self._agent = agent
        self._experiments = experiments
        self._takes = keywords_of(self._function, set() if self._function is agent else _OF_PREDICT)
        self._compiles = False
        self.has_two_ways = "deterministic" in self._takes
        self.observation_space = getattr(agent, "observation_space", None)
        self.actions = getattr(getattr(agent, "action_space", None), "n", None)

    def act(self, turn: Turn) -> tuple[np.ndarray, object]:
        count = len(turn.episode_start)
        padded = self._compiles and "state" not in self._takes
        asked = _padded(turn) if padded and isinstance(turn.observations, np.ndarray) else turn
        with evaluating(self._agent, getattr(self._agent, "policy", None)):
            answer = self._function(
                asked.observations, **{name: getattr(asked, name) for name in self._takes}
            )
        answer, memory = with_memory(answer, "state" in self._takes)
        self._compiles |= type(answer).__module__.startswith("jax")
        if asked is not turn:
            answer = np.asarray(answer)[:count]
        return from_answer(answer, turn, self._experiments), memory


def keywords_of(function: Callable[..., object], if_any: set[str]) -> set[str]:
    """The fields of a `Turn` that it names, and `if_any` if it takes any keyword."""
    try:
        parameters = list(signature(function).parameters.values())
    except (TypeError, ValueError):  # as of compiled code
        return set()
    named = {x.name for x in parameters[1:]} & set(Turn._fields[1:])
    open_ended = any(x.kind is Parameter.VAR_KEYWORD for x in parameters)
    return named | if_any if open_ended else named


def with_memory(answer: object, takes_state: bool) -> tuple[object, object]:
    """A pair is (actions, state) if the agent takes a state, and otherwise (logits, value)."""
    if isinstance(answer, tuple) and len(answer) > 1:
        return answer[0], answer[1] if takes_state else None
    return answer, None


def _padded(turn: Turn) -> Turn:
    """JAX compiles for each size of batch, so rows are repeated up to a power of 2."""
    count = len(turn.episode_start)
    rows = np.arange(1 << max(count - 1, 63).bit_length()) % count
    return turn._replace(
        observations=turn.observations[rows],
        episode_start=turn.episode_start[rows],
        action_masks=turn.action_masks[rows],
    )
