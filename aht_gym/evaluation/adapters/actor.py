"""All that scoring asks of anyone's agent, and the checks of its answers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Space

from aht_gym._utils.errors import InputError


class Turn(NamedTuple):
    """What an agent is shown of n episodes.

    Attributes:
        observations: A batch, as the env gives it.
        state: None at first, and then the memory that the agent last returned.
        episode_start: [n], true in each row that has just begun an episode.
        action_masks: [n, actions], true where the action is legal.
        deterministic: Take the likeliest action, and not a draw.
    """

    observations: np.ndarray
    state: object
    episode_start: np.ndarray
    action_masks: np.ndarray
    deterministic: bool


class Actor(ABC):
    """A function, a torch module or a Stable-Baselines3 model, behind one method.

    Attributes:
        has_two_ways: It can take its likeliest action, or draw one.
        stateless: It is known to have no memory, and to treat each row by itself.
        observation_space, actions: What it says that it reads, and how many actions it has.
    """

    has_two_ways = True
    stateless = False
    observation_space: Space | None = None
    actions: int | None = None

    @abstractmethod
    def act(self, turn: Turn) -> tuple[np.ndarray, object]:
        """Actions, int64 [n], or probabilities, float64 [n, actions or U]; and the new memory."""


def from_scores(scores: np.ndarray, turn: Turn, experiments: int) -> np.ndarray:
    """The choice among the legal actions, from logits or values [n, actions or U]."""
    if np.isnan(scores).any():
        raise InputError("The network's outputs hold NaN.")
    legal = _legal(scores, turn, experiments)
    scores = np.where(legal, scores.clip(-1e300, 1e300), -np.inf)
    if turn.deterministic:
        return scores.argmax(axis=1)
    weights = np.exp(scores - scores.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def from_answer(answer: object, turn: Turn, experiments: int) -> np.ndarray:
    """The choice, from actions [n] or from probabilities, of which the legal ones count."""
    answer = np.asarray(answer.detach().cpu() if hasattr(answer, "detach") else answer)
    count, actions = turn.action_masks.shape
    selects = answer.ndim == 2 and answer.shape[1] == experiments > 1
    choice = checked_choice(answer, count, experiments if selects else actions)
    if choice.ndim == 1:
        return choice
    legal = _legal(choice, turn, experiments)
    if not legal.all():
        kept = choice * legal
        totals = kept.sum(axis=1, keepdims=True)
        choice = np.where(totals > 0, kept / np.maximum(totals, 1e-300), choice)
    return choice


def _legal(outputs: np.ndarray, turn: Turn, experiments: int) -> np.ndarray:
    """The masks, as wide as the outputs. Where that leaves no action, all count as legal."""
    actions = turn.action_masks.shape[1]
    width = outputs.shape[1]
    if width not in (actions, experiments):
        raise InputError(
            f"The network has {width} outputs, but there are {actions} actions here. Was it "
            "trained on another model, or in an env with another `decision`?"
        )
    legal = turn.action_masks[:, :width]
    return legal | ~legal.any(axis=1, keepdims=True)


def are_probabilities(rows: np.ndarray, rounding: float = 1e-4) -> bool:
    return bool((rows >= 0).all() and (np.abs(rows.sum(axis=1) - 1) < rounding).all())


def checked_choice(answer: object, count: int, actions: int) -> np.ndarray:
    """A policy's answer for `count` episodes, as `Policy.choose` must give it."""
    answer = np.asarray(answer)
    if answer.shape in ((count, actions), (1, actions)) and answer.dtype.kind == "f":
        probabilities = np.array(answer, dtype=np.float64, order="C")
        if not are_probabilities(probabilities):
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
