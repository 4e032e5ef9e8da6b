"""Ask anyone's agent for its actions: a model with `predict`, a torch module, or a function."""

import sys
from inspect import signature
from typing import Any

import numpy as np

from aht_gym.checks.errors import InputError


class AgentAdapter:
    """Gives `agent` batches of observations, and checks its answers against `actions`, a count.

    Attributes:
        takes_masks: It wants to be told which actions are legal.
        stateless: It is known to have no memory, and no random numbers but those that it returns as
            probabilities.
    """

    def __init__(self, agent: Any, actions: int, deterministic: bool) -> None:
        if not (hasattr(agent, "predict") or callable(agent)):
            hint = f" Use aht_agents.make({agent!r}, problem)." if isinstance(agent, str) else ""
            raise InputError(
                f"A policy must have `predict` or be a function, and {agent!r} is neither.{hint}"
            )
        self._agent, self._actions, self._deterministic = agent, actions, deterministic
        self._takes = signature(agent.predict).parameters if hasattr(agent, "predict") else {}
        self._network = getattr(agent, "policy", agent)
        self.recurrent = hasattr(self._network, "lstm_actor")
        self.takes_masks = "action_masks" in self._takes
        self._has_probabilities = hasattr(self._network, "get_distribution") and not self.recurrent
        from_sb3 = hasattr(self._network, "obs_to_tensor")
        self.stateless = (
            from_sb3 and not self.recurrent and (deterministic or self._has_probabilities)
        )

    def __call__(
        self, observations: Any, memory: Any, starts: np.ndarray, masks: np.ndarray | None = None
    ) -> tuple[np.ndarray, Any]:
        """Actions, int64 [n], or their probabilities, float64 [n, actions]; and the new memory."""
        given = {} if masks is None else {"action_masks": masks}
        if not hasattr(self._agent, "predict"):
            torch = sys.modules.get("torch")
            is_module = torch is not None and isinstance(self._agent, torch.nn.Module)
            answer = self._run(torch, observations) if is_module else self._agent(observations)
        elif self._has_probabilities and not self._deterministic:
            tensor, _ = self._network.obs_to_tensor(observations)
            answer = self._network.get_distribution(tensor, **given).distribution.probs
        else:
            offered = {
                "state": memory,
                "episode_start": starts,
                "deterministic": self._deterministic,
            }
            open_ended = any(p.kind is p.VAR_KEYWORD for p in self._takes.values())
            wanted = {k: v for k, v in offered.items() if open_ended or k in self._takes}
            answer = self._agent.predict(observations, **wanted, **given)
            if isinstance(answer, tuple):
                answer, memory = answer
        return checked_choice(answer, len(starts), self._actions), memory

    def _run(self, torch: Any, observations: np.ndarray) -> Any:
        """A module gives actions, probabilities, or scores such as logits. Dropout is off
        meanwhile.
        """
        module = self._agent
        modes = [(part, part.training) for part in module.modules()]
        like = next(module.parameters(), torch.zeros(0))
        try:
            with torch.no_grad():
                module.eval()
                try:
                    answer = module(torch.tensor(observations).to(like))
                except TypeError:  # it makes the tensor itself
                    answer = module(observations)
        except RuntimeError as error:
            raise InputError(
                f"The module cannot read observations of shape {observations.shape}: {error}. "
                "Say which it reads with observation=, or pass its env in place of the problem."
            ) from error
        finally:
            for part, mode in modes:
                part.training = mode
        if isinstance(answer, torch.distributions.Categorical):
            answer = answer.logits
        if not (torch.is_tensor(answer) and answer.is_floating_point() and answer.ndim == 2):
            return answer
        scores = answer.double().cpu()
        if (
            scores.shape[1] != self._actions
            or scores.isnan().any()
            or _are_probabilities(scores.numpy())
        ):
            return scores
        return scores.argmax(dim=1) if self._deterministic else scores.softmax(dim=1)


def checked_choice(answer: Any, count: int, actions: int) -> np.ndarray:
    """A policy's answer for `count` episodes, as `Policy.choose` must give it."""
    answer = np.asarray(answer.detach().cpu() if hasattr(answer, "detach") else answer)
    if answer.shape in ((count, actions), (1, actions)) and answer.dtype.kind == "f":
        probabilities = np.array(answer, dtype=np.float64, order="C")
        if not _are_probabilities(probabilities):
            raise InputError("The policy's probabilities must be non-negative and sum to 1.")
        return probabilities / probabilities.sum(axis=1, keepdims=True)
    if answer.shape not in ((count,), (count, 1)) or answer.dtype.kind not in "iub":
        raise InputError(
            f"The policy was given a batch of {count} observations, so it must return {count} "
            f"integers, or probabilities of shape ({count}, {actions}); it returned "
            f"{answer.dtype} of shape {answer.shape}."
        )
    chosen = answer.reshape(count).astype(np.int64)
    if (wrong := (chosen < 0) | (chosen >= actions)).any():
        raise InputError(
            f"The policy chose action {chosen[wrong][0]}, out of the range 0 to {actions - 1}."
        )
    return chosen


def _are_probabilities(rows: np.ndarray) -> bool:
    return bool((rows >= 0).all() and (np.abs(rows.sum(axis=1) - 1) < 1e-4).all())
