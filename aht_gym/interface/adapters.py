"""Turn an agent, a Stable-Baselines3 model or a function into a `Policy`."""

from typing import Any

import numpy as np

from aht_gym.engine.dynamics import State
from aht_gym.engine.policy import Player, Policy
from aht_gym.engine.stopping import SequentialPolicy
from aht_gym.errors import InputError
from aht_gym.evaluation.stop_tuning import tuned
from aht_gym.interface.actions import action_count, legal_actions, to_experiments
from aht_gym.interface.asking import Asker
from aht_gym.interface.observations import NEED_MEMORY, make_observer
from aht_gym.interface.provenance import normaliser_of, observation_of
from aht_gym.problem import Problem
from aht_gym.sequential import AnyProblem, SequentialProblem


def as_policy(
    problem: AnyProblem,
    agent: Any,
    observation: str | None = None,
    deterministic: bool = True,
    assume_markov: bool = False,
) -> Policy:
    """`assume_markov` takes the caller's word that a function has no memory or dice of its own."""
    agent = getattr(agent, "wrapped", agent)
    if own := own_policy(problem, agent):
        return own
    if isinstance(problem, Problem):
        return _Foreign(problem, agent, observation, deterministic, assume_markov)
    foreign = _Foreign(problem.fixed, agent, observation, deterministic, assume_markov, stops=True)
    return foreign if foreign.declares else tuned(problem, foreign)


def own_policy(problem: AnyProblem, agent: Any) -> Policy | None:
    """The `Policy` that `agent` is or has, if any."""
    policy = agent if isinstance(agent, Policy) else getattr(agent, "policy", None)
    if not isinstance(policy, Policy):
        return None
    stops = isinstance(policy, SequentialPolicy) or getattr(policy, "declares", False)
    if stops != isinstance(problem, SequentialProblem):
        kinds = ("a fixed horizon", "the sequential problem")
        raise InputError(f"The agent was made for {kinds[stops]}, not for {kinds[not stops]}.")
    _check_same_task(policy.problem, problem)
    return policy


def _check_same_task(made_for: Problem, problem: AnyProblem) -> None:
    """An agent may be scored under other likelihoods, but must be able to read the state."""
    if made_for.model.shape != problem.model.shape:
        raise InputError(f"The agent was made for {made_for.model}, not for {problem.model}.")
    if made_for.horizon != problem.horizon:
        raise InputError(
            f"The agent was made for a horizon of {made_for.horizon}, not {problem.horizon}."
        )


class _Foreign(Policy):
    """Something that reads an env's observations.

    Where it `stops`, it `declares` too, unless its action space holds only the experiments.
    """

    threadsafe = False

    def __init__(
        self,
        problem: Problem,
        agent: Any,
        kind: str | None,
        deterministic: bool,
        trusted: bool,
        stops: bool = False,
    ) -> None:
        super().__init__(problem)
        self._experiments = problem.model.shape[1]
        usual = action_count(problem, "agent" if stops else "rule")
        self._actions = getattr(getattr(agent, "action_space", None), "n", usual)
        self.declares = stops and self._actions > self._experiments
        self._asker = Asker(agent, self._actions, deterministic)
        if self._actions not in (self._experiments, action_count(problem, "agent")):
            raise InputError(
                f"The policy has {self._actions} actions, but the model has {self._experiments} "
                "experiments. Was it trained on another model?"
            )
        kind = observation_of(problem, agent, kind, same_horizon=not stops)
        self._observe, self._normaliser = make_observer(problem, kind), normaliser_of(agent)
        known = self._asker.stateless
        self.markov = kind not in NEED_MEMORY and not self._asker.recurrent and (known or trusted)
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
            masks = legal_actions(self.problem, "stop" if self.declares else "agent", state.steps)
        choice, memory = self._asker(observations, memory, state.steps == 0, masks)
        if self.declares:
            return choice, memory
        if choice.ndim == 1:
            return to_experiments(self.problem, choice), memory
        choice[:, 0] += choice[:, self._experiments :].sum(axis=1)
        return np.ascontiguousarray(choice[:, : self._experiments]), memory
