"""Turn an agent, a Stable-Baselines3 model or a function into a `Policy`."""

from typing import Any

import numpy as np

from aht_gym.engine.dynamics import State
from aht_gym.engine.policy import Player, Policy
from aht_gym.errors import InputError
from aht_gym.interface.actions import action_count, legal_actions, to_experiments
from aht_gym.interface.asking import Asker
from aht_gym.interface.observations import make_observer
from aht_gym.interface.provenance import normaliser_of, observation_of
from aht_gym.problem import Problem


def as_policy(
    problem: Problem,
    agent: Any,
    observation: str | None = None,
    deterministic: bool = True,
    assume_markov: bool = False,
) -> Policy:
    """`assume_markov` takes the caller's word that a function has no memory or dice of its own."""
    agent = getattr(agent, "wrapped", agent)
    return own_policy(problem, agent) or _Foreign(
        problem, agent, observation, deterministic, assume_markov
    )


def own_policy(problem: Problem, agent: Any) -> Policy | None:
    """The `Policy` that `agent` is or has, if any."""
    policy = agent if isinstance(agent, Policy) else getattr(agent, "policy", None)
    if not isinstance(policy, Policy):
        return None
    _check_same_task(policy.problem, problem)
    return policy


def _check_same_task(made_for: Problem, problem: Problem) -> None:
    """An agent may be scored under other likelihoods, but must be able to read the state."""
    if made_for.model.shape != problem.model.shape:
        raise InputError(f"The agent was made for {made_for.model}, not for {problem.model}.")
    if made_for.horizon != problem.horizon:
        raise InputError(
            f"The agent was made for a horizon of {made_for.horizon}, not {problem.horizon}."
        )


class _Foreign(Policy):
    """Something that reads an env's observations."""

    threadsafe = False

    def __init__(
        self, problem: Problem, agent: Any, kind: str | None, deterministic: bool, trusted: bool
    ) -> None:
        super().__init__(problem)
        self._experiments = problem.model.shape[1]
        self._actions = getattr(getattr(agent, "action_space", None), "n", self._experiments)
        self._asker = Asker(agent, self._actions, deterministic)
        if self._actions not in (self._experiments, action_count(problem, "agent")):
            raise InputError(
                f"The policy has {self._actions} actions, but the model has {self._experiments} "
                "experiments. Was it trained on another model?"
            )
        kind = observation_of(problem, agent, kind)
        self._observe, self._normaliser = make_observer(problem, kind), normaliser_of(agent)
        known = self._asker.stateless
        self.markov = kind != "outcome" and not self._asker.recurrent and (known or trusted)
        self._on_trust = self.markov and not known

    def player(self) -> Player:
        memory = None

        def play(state: State) -> np.ndarray:
            nonlocal memory
            choice, memory = self._ask(state, memory)
            return choice

        return play

    def choose(self, state: State) -> np.ndarray:
        choice, memory = self._ask(state, None)
        if self._on_trust and (
            memory is not None or not np.array_equal(choice, self._ask(state, None)[0])
        ):
            raise InputError(
                "The policy has a memory or dice of its own, which exact evaluation cannot see. "
                "Return the chances of the experiments, of shape [n, U], or use the sampled method."
            )
        return choice

    def _ask(self, state: State, memory: Any) -> tuple[np.ndarray, Any]:
        observations, masks = self._observe(state), None
        if self._normaliser:
            observations = self._normaliser.normalize_obs(observations)
        if self._asker.takes_masks and self._actions > self._experiments:
            masks = legal_actions(self.problem, "agent", state.steps)
        choice, memory = self._asker(observations, memory, state.steps == 0, masks)
        if choice.ndim == 1:
            return to_experiments(self.problem, choice), memory
        choice[:, 0] += choice[:, self._experiments :].sum(axis=1)
        return np.ascontiguousarray(choice[:, : self._experiments]), memory
