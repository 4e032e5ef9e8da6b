"""Someone else's `Policy` or `Actor`, as a `Policy` that the rollout can trust."""

import math
from typing import Any

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.actions import action_count, legal_actions
from aht_gym.core.policy import Player, Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import State
from aht_gym.evaluation.adapters.actor import Actor, Turn, checked_choice
from aht_gym.evaluation.env_config import EnvConfig
from aht_gym.observations.observers import make_observer
from aht_gym.simulation.exact import OverBudget


def own_policy(problem: BaseProblem, agent: object) -> Policy | None:
    """The `Policy` that `agent` is or has, if any. One for another problem is refused."""
    policy = agent if isinstance(agent, Policy) else getattr(agent, "policy", None)
    if not isinstance(policy, Policy):
        return None
    made_for = policy.problem
    kinds = ("a fixed horizon", "the sequential problem")
    if made_for.stops != problem.stops:
        raise InputError(
            f"The agent was made for {kinds[made_for.stops]}, not for {kinds[problem.stops]}."
        )
    if made_for.model.shape != problem.model.shape:
        raise InputError(f"The agent was made for {made_for.model}, not for {problem.model}.")
    if made_for.horizon != problem.horizon:
        raise InputError(
            f"The agent was made for a horizon of {made_for.horizon}, not {problem.horizon}."
        )
    if _layout(made_for) != _layout(problem):
        raise InputError("The agent was made for other classes, max_uses or budget.")
    if not np.allclose(made_for.model.likelihoods, problem.model.likelihoods, rtol=1e-9, atol=0):
        raise InputError(
            "The agent was built for another table, and a deployed test would have neither this "
            "table's posterior nor a threshold for it. To see how it fares when its table is "
            "wrong, score it on its own problem, with the other table as true_model."
        )
    return policy


def _layout(problem: BaseProblem) -> tuple:
    return problem.model.class_of.tolist(), problem.model.max_uses, problem.budget


class Checked(Policy):
    """Anyone's `Policy`, with its answers checked before a kernel indexes by them."""

    def __init__(self, policy: Policy) -> None:
        super().__init__(policy.problem)
        self._policy = policy
        self._actions = action_count(policy.problem, policy.declares)
        for name in ("declares", "markov", "threadsafe", "needs_counts"):
            setattr(self, name, getattr(policy, name))

    @property
    def details(self) -> dict[str, Any]:
        return self._policy.details

    def choose(self, state: State) -> np.ndarray:
        return checked_choice(self._policy.choose(state), len(state.steps), self._actions)

    def player(self) -> Player:
        play = self._policy.player()
        return lambda state: checked_choice(play(state), len(state.steps), self._actions)


class Observing(Policy):
    """Shows an actor the observations that an env would.

    Args:
        actions: How many it is offered: the experiments, or those and the declarations.

    Attributes:
        on_trust: It is taken to be Markov on the caller's word alone.
        rows_left: How many more states exact evaluation may ask it about.
    """

    on_trust = False
    rows_left = math.inf

    def __init__(
        self, config: EnvConfig, actor: Actor, observation: str, actions: int, deterministic: bool
    ) -> None:
        problem = config.problem
        super().__init__(problem)
        self._actor = actor
        self._observe = make_observer(problem, observation)
        self._offered_declarations = actions > problem.model.shape[1]
        self._deterministic = deterministic
        self._normaliser = config.normaliser
        self._frame = config.frame
        self.declares = self._offered_declarations
        self.needs_counts = self._observe.needs_counts
        self.markov = self._observe.markov and actor.stateless

    def trust(self) -> None:
        """Take the caller's word that it has no memory, and no randomness of its own."""
        self.on_trust = self._observe.markov and not self.markov
        self.markov = self._observe.markov

    def player(self) -> Player:
        memory = None

        def play(state: State) -> np.ndarray:
            nonlocal memory
            choice, memory = self._ask(state, memory)
            return choice

        return play

    def choose(self, state: State) -> np.ndarray:
        self.rows_left -= len(state.steps)
        if self.rows_left < 0:
            raise OverBudget("Exact evaluation would ask the network more often than sampling.")
        choice, memory = self._ask(state, None)
        if self.on_trust and memory is not None:
            raise InputError(
                "The policy has a memory, which exact evaluation cannot see. Use the sampled "
                "method."
            )
        return choice

    def _ask(self, state: State, memory: object) -> tuple[np.ndarray, object]:
        observations = self._observe(state)
        masks = legal_actions(self.problem, state, self._offered_declarations)
        if self._frame:
            observations = self._frame.observations(observations)
            masks = self._frame.masks(masks)
        if self._normaliser:
            observations = self._normaliser.normalize_obs(observations)
        turn = Turn(observations, memory, state.steps == 0, masks, self._deterministic)
        choice, memory = self._actor.act(turn)
        if choice.ndim == 2 and (missing := masks.shape[1] - choice.shape[1]):
            choice = np.pad(choice, ((0, 0), (0, missing)))  # it gives no declaration a chance
        if self._frame:
            choice = self._frame.own_choice(choice)
        if not self.declares and choice.ndim == 2:
            choice = np.ascontiguousarray(choice[:, : self.problem.model.shape[1]])
        return choice, memory
