"""Turn an agent, a Stable-Baselines3 model or a function into a `Policy`."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.actions import action_count, legal_actions
from aht_gym.core.policy import Player, Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import State
from aht_gym.evaluation.adapters.agent_adapter import AgentAdapter, checked_choice
from aht_gym.evaluation.adapters.probing import probe
from aht_gym.evaluation.adapters.provenance import (
    normaliser_of,
    observation_of,
    warn_of_other_table,
)
from aht_gym.kinds.table import kind_of
from aht_gym.observations.observers import make_observer
from aht_gym.strategies.stopping_rules import Stopping


class Entrant(NamedTuple):
    """An agent with `evaluate`'s options for it.

    Attributes:
        env: It has the wrappers that the agent was trained with.
        steps: Those of its training, for reports.
    """

    agent: object
    env: object = None
    observation: str | None = None
    deterministic: bool = True
    steps: int | None = None


def unwrap(agent: object, observation: str | None = None, deterministic: bool = True) -> Entrant:
    """What a named agent of `aht_agents` stands for; the caller's options go before its own."""
    own = getattr(agent, "entrant", None) or Entrant(agent)
    return own._replace(
        observation=observation or own.observation,
        deterministic=deterministic and own.deterministic,
        steps=own.steps or getattr(own.agent, "num_timesteps", None),
    )


def playable(
    problem: BaseProblem,
    agent: object,
    observation: str | None = None,
    deterministic: bool = True,
    assume_markov: bool = False,
    episodes: int | None = None,
) -> Policy:
    """Anyone's agent as a `Policy` that can play whole episodes of `problem`."""
    policy = as_policy(problem, agent, observation, deterministic, assume_markov, episodes)
    return kind_of(problem).completed(problem, policy)


def as_policy(
    problem: BaseProblem,
    agent: object,
    observation: str | None = None,
    deterministic: bool = True,
    assume_markov: bool = False,
    episodes: int | None = None,
) -> Policy:
    """The agent as it is. `playable` adds a stop where the problem needs one.

    `assume_markov` takes the caller's word that a function has no memory or hidden randomness.
    `episodes` are those that will be played in all, if known, which limits the cost of the probe.
    """
    agent, _, observation, deterministic, _ = unwrap(agent, observation, deterministic)
    policy = own_policy(problem, agent)
    if policy is None:
        policy = _probed(
            _Observing(
                problem=problem,
                agent=agent,
                kind=observation,
                deterministic=deterministic,
                trusted=assume_markov,
            ),
            episodes,
        )
    elif not policy.built_in and not isinstance(policy, Stopping | _Observing | _Checked):
        policy = _probed(_Checked(policy), episodes)
    return policy


def _probed(policy: "_Observing | _Checked", episodes: int | None) -> Policy:
    """With its attributes set by what it is seen to do."""
    behaviour = probe(policy, episodes)
    if isinstance(policy, _Observing) and policy.may_only_select and not behaviour.declared:
        policy.declares = False
    if behaviour.independent:
        return policy
    fault = "draws random numbers of its own, or has a hidden memory"
    remedy = "Return its probabilities, of shape [n, U], in place of a draw."
    if behaviour.repeats:
        fault = "acts on the other rows of its batch"
        remedy = "Does it use batch statistics?"
    if isinstance(policy, _Observing) and policy.on_trust:
        raise InputError(
            f"The policy {fault}, which exact evaluation cannot see. {remedy} Or use the sampled "
            "method."
        )
    warnings.warn(
        f"The policy {fault}. So it is sampled plainly among mixed truths, as an env would play "
        f"it, which is slower and less precise. {remedy}",
        stacklevel=5,
    )
    policy.reads_batch = True
    policy.markov = False
    policy.threadsafe = False
    return policy


def own_policy(problem: BaseProblem, agent: object) -> Policy | None:
    """The `Policy` that `agent` is or has, if any.

    It may be scored under other likelihoods, but it must be able to read the state.
    """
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
    warn_of_other_table(made_for, problem)
    return policy


def _layout(problem: BaseProblem) -> tuple:
    return problem.model.class_of.tolist(), problem.model.max_uses, problem.budget


class _Checked(Policy):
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


class _Observing(Policy):
    """Something that reads an env's observations.

    Attributes:
        may_only_select: It has no action space to say whether it declares.
        on_trust: It is taken to be Markov on the caller's word alone.
    """

    def __init__(
        self,
        problem: BaseProblem,
        agent: object,
        kind: str | None,
        deterministic: bool,
        trusted: bool,
    ) -> None:
        super().__init__(problem)
        experiments = problem.model.shape[1]
        stated = getattr(getattr(agent, "action_space", None), "n", None)
        actions = stated or action_count(problem, problem.stops)
        self.may_only_select = stated is None
        self._adapter = AgentAdapter(agent, actions, deterministic, experiments)
        if actions not in (experiments, action_count(problem, decides=True)):
            raise InputError(
                f"The policy has {actions} actions, but the model has {experiments} "
                "experiments. Was it trained on another model?"
            )
        self.declares = actions > experiments
        kind = observation_of(problem, agent, kind)
        self._observe = make_observer(problem, kind)
        self._normaliser = normaliser_of(agent)
        known = self._adapter.stateless
        self.needs_counts = self._observe.needs_counts
        self.markov = self._observe.markov and not self._adapter.recurrent and (known or trusted)
        self.on_trust = self.markov and not known

    def player(self) -> Player:
        memory = None

        def play(state: State) -> np.ndarray:
            nonlocal memory
            choice, memory = self._ask(state, memory)
            return choice

        return play

    def choose(self, state: State) -> np.ndarray:
        choice, memory = self._ask(state, None)
        if self.on_trust and memory is not None:
            raise InputError(
                "The policy has a memory, which exact evaluation cannot see. Use the sampled "
                "method."
            )
        return choice

    def _ask(self, state: State, memory: object) -> tuple[np.ndarray, object]:
        observations = self._observe(state)
        if self._normaliser:
            observations = self._normaliser.normalize_obs(observations)
        masks = self.legal(state) if self._adapter.takes_masks else None
        if masks is not None and self.may_only_select and self.problem.stops:
            masks = legal_actions(
                self.problem, state, decides=True
            )  # as wide as when it was probed
        choice, memory = self._adapter(observations, memory, state.steps == 0, masks)
        if not self.declares and choice.ndim == 2:
            choice = np.ascontiguousarray(choice[:, : self.problem.model.shape[1]])
        return choice, memory
