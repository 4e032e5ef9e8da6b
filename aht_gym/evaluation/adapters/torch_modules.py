"""A torch module as an `Actor`. Torch is never imported here: whoever has a module has done it."""

import sys
from itertools import chain
from typing import Any

import numpy as np

from aht_gym._utils.errors import InputError, listing
from aht_gym.evaluation.adapters.actor import (
    Actor,
    Turn,
    are_probabilities,
    from_answer,
    from_scores,
)
from aht_gym.evaluation.adapters.functions import keywords_of, with_memory
from aht_gym.evaluation.adapters.torch_modes import evaluating


class CannotRead(InputError):
    """A module failed on a batch of observations."""


class ModuleActor(Actor):
    """Its outputs are actions, probabilities, or scores such as logits and Q-values."""

    def __init__(self, module: Any, experiments: int) -> None:
        self._torch = sys.modules["torch"]
        self._module = module
        self._experiments = experiments
        self._takes = keywords_of(module.forward, set())
        tensors = chain(module.parameters(), module.buffers())
        self._like = next((x for x in tensors if x.is_floating_point()), self._torch.zeros(0))

    def act(self, turn: Turn) -> tuple[np.ndarray, object]:
        outputs, memory = self.outputs(turn)
        if outputs.ndim != 2 or outputs.dtype.kind != "f":
            return from_answer(outputs, turn, self._experiments), memory
        rounding = max(1e-4, 4 * self._torch.finfo(self._like.dtype).eps)
        if are_probabilities(outputs, rounding):
            outputs = np.log(np.maximum(outputs, 1e-300))
        return from_scores(outputs, turn, self._experiments), memory

    def outputs(self, turn: Turn) -> tuple[np.ndarray, object]:
        """It is run in its own precision, and on its own device."""
        torch = self._torch
        given = {name: getattr(turn, name) for name in self._takes}
        for name in self._takes & {"episode_start", "action_masks"}:
            given[name] = torch.tensor(given[name], device=self._like.device)
        try:
            with evaluating(self._module):
                answer: Any = self._module(torch.tensor(turn.observations).to(self._like), **given)
            answer, memory = with_memory(answer, "state" in self._takes)
            if isinstance(answer, torch.distributions.Categorical):
                answer = answer.logits
            answer = torch.as_tensor(answer).cpu()  # first, as some devices have no float64
        except Exception as error:  # whatever someone else's `forward` raises
            raise CannotRead(self._advice(turn, error)) from error
        return (answer.double() if answer.is_floating_point() else answer).numpy(), memory

    def _advice(self, turn: Turn, error: Exception) -> str:
        parts = [name for name, _ in self._module.named_children() if name.isidentifier()]
        shape = np.shape(turn.observations)
        failure = f"The module fails on a tensor of observations of shape {shape}: {error}"
        has_forward = not isinstance(error, NotImplementedError)
        if has_forward and isinstance(error, RuntimeError | AssertionError):
            return (
                f"{failure}. Score it in an env with the observation and the wrappers that it was "
                "trained with. It must take a batch of any size."
            )
        remedy = "a function from a batch of observations to actions."
        if parts:
            likeliest = next((x for x in ("actor", "model") if x in parts), parts[0])
            remedy = (
                f"the part of it that gives a score for each action, such as agent.{likeliest} (it "
                f"has {listing(parts)}); or {remedy}"
            )
        return f"{failure}. Pass {remedy}"
