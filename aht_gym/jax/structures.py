"""The state of an episode, the numbers of a problem, and what is fixed when it is compiled."""

from dataclasses import dataclass, field, fields, replace
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from aht_gym._utils.errors import InputError
from aht_gym.core.problems.sequential import BUDGET_SLACK
from aht_gym.jax.fixed_point import Fixed

Tree = TypeVar("Tree")

WHOLE_BUDGET = 2**30
"""Budgets are counted in whole parts, so that costs which exactly use one up always fit."""
BUDGET_SLACK_PARTS = round((BUDGET_SLACK - 1) * WHOLE_BUDGET)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class EnvState:
    """One episode. `truth` is hidden from the agent.

    Attributes:
        time: The steps taken, which until the last are all experiments.
        log_belief: [M], the logarithm of the posterior up to a constant, in fixed point.
        experiment, outcome: The latest, or −1.
        uses: [U]: how often each experiment was done, if any is limited.
        budget_left: In parts of `WHOLE_BUDGET`, if there is a budget.
        seen: [U, Y]: how often each experiment gave each outcome, for the `counts` observation.
        terminated: Whether it has ended. Only `step_env` returns one that has.
    """

    time: Array
    truth: Array
    log_belief: Fixed
    experiment: Array
    outcome: Array
    uses: Array | None
    budget_left: Array | None
    seen: Array | None = None
    terminated: Array | None = None

    def replace(self, **changes: Any) -> Self:
        return replace(self, **changes)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class EnvParams:
    """All the numbers of one problem, worked out from its table by `make`.

    Attributes:
        max_steps_in_episode: Lower it to truncate episodes.
        likelihoods: [M, U, Y].
        log_prior: [M].
        evidence: [U, Y, M]: their logarithms, less the greatest of each outcome.
        outcome_edges, truth_edges: [M, U, Y − 1] and [M − 1]: cumulative probabilities, times 2³¹.
        cutoffs: [K]: the confidence that the rule needs in each class.
        constants: Those of the rewards, observations and limits that are in use, by name.
        layout: The shapes and options that they were made for. An env refuses others.
    """

    max_steps_in_episode: Array
    likelihoods: Array
    evidence: Fixed
    log_prior: Fixed
    outcome_edges: Array
    truth_edges: Array
    cutoffs: Fixed
    constants: dict[str, Array]
    layout: "Layout | None" = field(default=None, metadata={"static": True})

    def replace(self, **changes: Any) -> Self:
        """Refuses a change to what is shown or believed that would not change what is drawn."""
        for name, derived in (("likelihoods", "outcome_edges"), ("log_prior", "truth_edges")):
            if name in changes and derived not in changes:
                raise InputError(
                    f"{name} cannot be replaced alone, as the draws, the evidence and the "
                    "thresholds all follow from it. For other tables, call aht_gym.jax.make with "
                    "model= or models=: its params serve any env of the same shape and options."
                )
        return replace(self, **changes)


class Layout(NamedTuple):
    """What problems must share to run under one `vmap`."""

    shape: tuple[int, ...]
    class_of: tuple[int, ...]
    target: int | None
    horizon: int
    stops: bool
    limited: bool
    budgeted: bool
    even_losses: bool
    observation: str
    reward: str
    agent_decides: bool
    given_target: bool
    observe_table: bool
    has_zeros: bool = False

    @property
    def classes(self) -> int:
        return max(self.class_of) + 1

    @property
    def has_classes(self) -> bool:
        return self.class_of != tuple(range(self.shape[0]))

    @property
    def members(self) -> np.ndarray:
        """[K, M]: whether each hypothesis is in each class."""
        return np.arange(self.classes)[:, None] == np.array(self.class_of)

    @property
    def declarable(self) -> np.ndarray:
        """[K]."""
        return (np.arange(self.classes) == self.target) | (self.target is None)

    def difference_from(self, other: "Layout") -> str | None:
        """The first thing in which they differ, with both values."""
        for name, ours, theirs in zip(self._fields, self, other, strict=True):
            if ours != theirs:
                return f"{name}, {ours} and {theirs}"
        return None


def varying_with(source: Array, tree: Tree) -> Tree:
    """The same values. Under `shard_map` they then vary across devices if `source` does.

    A loop needs that of what it starts from, if its body makes it vary.
    """
    return jax.tree.map(lambda x: jnp.where(source > 0, x, x), tree)


def _let_flax_save(structure: type) -> None:
    """Flax saves only the classes that it has been told of."""
    serialization = import_module("flax.serialization")
    names = [x.name for x in fields(structure) if not x.metadata.get("static")]

    def to_state(value: object) -> dict[str, object]:
        return {name: serialization.to_state_dict(getattr(value, name)) for name in names}

    def from_state(value: Any, state: dict[str, object]) -> object:
        restore = serialization.from_state_dict
        return replace(value, **{x: restore(getattr(value, x), state[x], x) for x in names})

    serialization.register_serialization_state(structure, to_state, from_state)


if find_spec("flax"):
    _let_flax_save(EnvState)
    _let_flax_save(EnvParams)
