"""Ask anyone's agent for its actions: a model with `predict`, a torch module, or a function.

The agent is given, by keyword, whichever of these it names: `state`, which is None at first and
then what it returned beside its actions; `episode_start` [n], true in each row that has just begun
an episode; `action_masks` [n, actions]; and `deterministic`.
"""

from collections.abc import Callable
from inspect import Parameter, signature
from typing import Any

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.evaluation.adapters import torch_modules

_ALWAYS_OFFERED = ("state", "episode_start", "deterministic")  # to a `predict` that takes any


class AgentAdapter:
    """Gives `agent` batches of observations, and checks its answers.

    Args:
        actions: The number of actions.
        experiments: The number of the first of these, if it may answer with just those.

    Attributes:
        takes_masks: It wants to be told which actions are legal.
        stateless: It is known to have no memory, and to be random only by the probabilities that
            it returns.
    """

    def __init__(
        self, agent: Any, actions: int, deterministic: bool, experiments: int | None = None
    ) -> None:
        self._predicts = hasattr(agent, "predict")
        if not (self._predicts or callable(agent)):
            hint = f" Use aht_agents.make({agent!r}, problem)." if isinstance(agent, str) else ""
            raise InputError(
                f"A policy must have `predict` or be a function, and {agent!r} is neither.{hint}"
            )
        self._agent = agent
        self._deterministic = deterministic
        self._widths = (actions, experiments or actions)
        self._network = getattr(agent, "policy", agent)
        self._is_module = torch_modules.is_module(agent) and not self._predicts
        if self._predicts:
            function = agent.predict
        else:
            function = agent.forward if self._is_module else agent
        self._takes = _keywords(function, self._predicts)
        self._compiles = False
        self.recurrent = hasattr(self._network, "lstm_actor")
        self.takes_masks = "action_masks" in self._takes
        self._has_distribution = hasattr(self._network, "get_distribution") and not self.recurrent
        from_sb3 = hasattr(self._network, "obs_to_tensor")
        self.stateless = (
            from_sb3 and not self.recurrent and (deterministic or self._has_distribution)
        )

    def __call__(
        self, observations: Any, memory: Any, starts: np.ndarray, masks: np.ndarray | None = None
    ) -> tuple[np.ndarray, Any]:
        """Actions, int64 [n], or their probabilities, float64 [n, actions]; and the new memory."""
        offered = dict(zip(_ALWAYS_OFFERED, (memory, starts, self._deterministic), strict=True))
        offered |= {} if masks is None else {"action_masks": masks}
        given = {key: value for key, value in offered.items() if key in self._takes}
        padded = self._compiles and "state" not in given
        with torch_modules.evaluating(self._agent, self._network):
            answer = (self._ask_padded if padded else self._ask)(observations, given)
        if isinstance(answer, tuple) and len(answer) > 1:  # (actions, state), or (logits, value)
            memory = answer[1] if "state" in self._takes else None
            answer = answer[0]
        self._compiles |= type(answer).__module__.startswith("jax")
        if self._is_module:
            answer = torch_modules.to_choice(answer, self._widths, self._deterministic)
        width = answer.shape[1] if len(getattr(answer, "shape", ())) == 2 else None
        actions = self._widths[1] if width == self._widths[1] > 1 else self._widths[0]
        choice = checked_choice(answer, len(starts), actions)
        if choice.ndim == 2 and actions < self._widths[0]:
            choice = np.pad(choice, ((0, 0), (0, self._widths[0] - actions)))
        return choice, memory

    def _ask_padded(self, observations: Any, given: dict[str, Any]) -> Any:
        """JAX compiles for each size of batch, so rows are repeated up to a power of 2."""
        if not isinstance(observations, np.ndarray):
            return self._ask(observations, given)
        count = len(observations)
        rows = np.arange(1 << max(count - 1, 63).bit_length()) % count
        given = {k: x[rows] if isinstance(x, np.ndarray) else x for k, x in given.items()}
        answer = self._ask(observations[rows], given)
        answer = np.asarray(answer[0] if isinstance(answer, tuple) else answer)
        return answer[:count] if answer.shape[:1] == rows.shape else answer

    def _ask(self, observations: Any, given: dict[str, Any]) -> Any:
        if self._is_module:
            return torch_modules.forward(self._agent, observations, given)
        if not self._predicts:
            return self._agent(observations, **given)
        if self._has_distribution and not self._deterministic:
            tensor, _ = self._network.obs_to_tensor(observations)
            masks = {key: given[key] for key in given.keys() & {"action_masks"}}
            return self._network.get_distribution(tensor, **masks).distribution.probs
        return self._agent.predict(observations, **given)


def _keywords(function: Callable[..., object], trust_any: bool) -> set[str]:
    try:
        parameters = list(signature(function).parameters.values())
    except (TypeError, ValueError):  # as of compiled code
        return set()
    open_ended = trust_any and any(x.kind is Parameter.VAR_KEYWORD for x in parameters)
    named = {x.name for x in parameters[1:]}
    return named | set(_ALWAYS_OFFERED) if open_ended else named


def checked_choice(answer: Any, count: int, actions: int) -> np.ndarray:
    """A policy's answer for `count` episodes, as `Policy.choose` must give it."""
    answer = np.asarray(answer.detach().cpu() if hasattr(answer, "detach") else answer)
    if answer.shape in ((count, actions), (1, actions)) and answer.dtype.kind == "f":
        probabilities = np.array(answer, dtype=np.float64, order="C")
        if not torch_modules.are_probabilities(probabilities):
            raise InputError("The policy's probabilities must be non-negative and sum to 1.")
        return probabilities / probabilities.sum(axis=1, keepdims=True)
    if answer.shape not in ((count,), (count, 1)) or answer.dtype.kind not in "iub":
        raise InputError(
            f"The policy was given a batch of {count} observations, so it must return {count} "
            f"integers, or probabilities of shape ({count}, {actions}); it returned "
            f"{answer.dtype} of shape {answer.shape}."
        )
    chosen = answer.reshape(count).astype(np.int64)
    wrong = (chosen < 0) | (chosen >= actions)
    if wrong.any():
        raise InputError(
            f"The policy chose action {chosen[wrong][0]}, out of the range 0 to {actions - 1}."
        )
    return chosen
