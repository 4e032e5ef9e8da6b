"""Turn an agent, a Stable-Baselines3 model or a function into a `Policy`."""

from inspect import signature
from typing import Any

import numpy as np

from aht_gym.engine.dynamics import State
from aht_gym.engine.policy import Player, Policy
from aht_gym.errors import InputError, one_of
from aht_gym.interface.actions import action_count, legal_actions, to_experiments
from aht_gym.interface.observations import OBSERVATIONS, make_observer, observation_space
from aht_gym.problem import Problem


def as_policy(
    problem: Problem,
    agent: Any,
    observation: str | None = None,
    deterministic: bool = True,
    assume_markov: bool = False,
) -> Policy:
    """`assume_markov` takes the caller's word that a function has no memory or dice of its own."""
    policy = agent if isinstance(agent, Policy) else getattr(agent, "policy", None)
    if isinstance(policy, Policy):
        _check_same_task(policy.problem, problem)
        return policy
    if not (hasattr(agent, "predict") or callable(agent)):
        hint = f" Use aht_agents.make({agent!r}, problem)." if isinstance(agent, str) else ""
        raise InputError(
            f"A policy must have `predict` or be a function, and {agent!r} is neither.{hint}"
        )
    kind = observation or _observation_of(problem, agent)
    one_of("observation", kind, OBSERVATIONS)
    return _Foreign(problem, agent, kind, deterministic, assume_markov)


def _check_same_task(made_for: Problem, problem: Problem) -> None:
    """An agent may be scored under other likelihoods, but must be able to read the state."""
    if made_for.model.shape != problem.model.shape:
        raise InputError(f"The agent was made for {made_for.model}, not for {problem.model}.")
    if made_for.horizon != problem.horizon:
        raise InputError(
            f"The agent was made for a horizon of {made_for.horizon}, not {problem.horizon}."
        )


def _observation_of(problem: Problem, agent: Any) -> str:
    space = getattr(agent, "observation_space", None)
    if space is None:
        return "belief"
    ours = {kind: observation_space(problem, kind) for kind in OBSERVATIONS}
    fitting = [kind for kind in ours if ours[kind].shape == space.shape]
    if len(fitting) > 1:  # only `outcome` has no negative entries
        fitting = [kind for kind in fitting if (kind == "outcome") == (np.min(space.low) == 0)]
    if not fitting:
        shapes = ", ".join(f"{kind} {box.shape}" for kind, box in ours.items())
        raise InputError(
            f"The policy reads observations of shape {space.shape}, but this problem's are "
            f"{shapes}. Was it trained on another model?"
        )
    return fitting[0]


class _Foreign(Policy):
    """Something that reads an env's observations."""

    threadsafe = False

    def __init__(
        self, problem: Problem, agent: Any, kind: str, deterministic: bool, assume_markov: bool
    ) -> None:
        super().__init__(problem)
        self._agent, self._deterministic = agent, deterministic
        self._observe = make_observer(problem, kind)
        self._takes = signature(agent.predict).parameters if hasattr(agent, "predict") else {}
        self._network = getattr(agent, "policy", agent)
        self._experiments = problem.model.shape[1]
        self._actions = getattr(getattr(agent, "action_space", None), "n", self._experiments)
        if self._actions not in (self._experiments, action_count(problem, "agent")):
            raise InputError(
                f"The policy has {self._actions} actions, but the model has {self._experiments} "
                "experiments. Was it trained on another model?"
            )
        recurrent = hasattr(self._network, "lstm_actor")
        from_sb3 = hasattr(self._network, "obs_to_tensor")
        self._has_chances = hasattr(self._network, "get_distribution") and not recurrent
        known = from_sb3 and (deterministic or self._has_chances)
        self.markov = kind != "outcome" and not recurrent and (known or assume_markov)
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
        observations = self._observe(state)
        if not hasattr(self._agent, "predict"):
            return self._checked(self._agent(observations), len(observations)), None
        masks = {}
        if "action_masks" in self._takes and self._actions > self._experiments:
            masks["action_masks"] = legal_actions(self.problem, "agent", state.steps)
        if self._has_chances and not self._deterministic:
            tensor, _ = self._network.obs_to_tensor(observations)
            answer = self._network.get_distribution(tensor, **masks).distribution.probs
        else:
            offered = {
                "state": memory,
                "episode_start": state.steps == 0,
                "deterministic": self._deterministic,
            }
            open_ended = any(p.kind is p.VAR_KEYWORD for p in self._takes.values())
            wanted = {k: v for k, v in offered.items() if open_ended or k in self._takes}
            answer = self._agent.predict(observations, **wanted, **masks)
            if isinstance(answer, tuple):
                answer, memory = answer
        return self._checked(answer, len(observations)), memory

    def _checked(self, answer: Any, count: int) -> np.ndarray:
        answer = np.asarray(answer.detach().cpu() if hasattr(answer, "detach") else answer)
        if answer.shape == (count, self._actions) and answer.dtype.kind == "f":
            chances = answer.astype(np.float64)
            sums = chances.sum(axis=1, keepdims=True)
            if not ((chances >= 0).all() and (np.abs(sums - 1) < 1e-4).all()):
                raise InputError("The policy's chances must be non-negative and sum to 1.")
            chances[:, 0] += chances[:, self._experiments :].sum(axis=1)
            return np.ascontiguousarray(chances[:, : self._experiments] / sums)
        if answer.shape not in ((count,), (count, 1)) or answer.dtype.kind not in "iub":
            raise InputError(
                f"The policy was given a batch of {count} observations, so it must return {count} "
                f"integers, or chances of shape ({count}, {self._actions}); it returned "
                f"{answer.dtype} of shape {answer.shape}."
            )
        actions = answer.reshape(count).astype(np.int64)
        if (wrong := (actions < 0) | (actions >= self._actions)).any():
            raise InputError(
                f"The policy chose action {actions[wrong][0]}, out of the range 0 to "
                f"{self._actions - 1}."
            )
        return to_experiments(self.problem, actions)
