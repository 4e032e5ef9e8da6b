"""The agent in a run folder."""

import hashlib
from pathlib import Path

import numpy as np

from aht_agents.agent import Agent, Memory
from aht_agents.algorithms import ALGORITHMS
from aht_agents.policies.learned import SAMPLED, LearnedPolicy, LogitPolicy
from aht_agents.policies.table_policy import TablePolicy
from aht_agents.stored.arrays import opened
from aht_agents.stored.journal import current
from aht_agents.stored.runs import POLICY, check_made_for, read_run
from aht_gym._utils.errors import InputError
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.observations.observers import check_genuine, read_counts
from aht_gym.scorecards.table import kind_of
from aht_gym.strategies.stopping_rules import Stopping


class SavedAgent(Agent):
    """Reads the observation that it was trained on. A network with no memory reads `belief` too."""

    def _batch(self, observations: np.ndarray) -> np.ndarray:
        network = self.policy.selector
        if isinstance(network, LogitPolicy):
            shape = network.observer.space().shape
            if observations.shape[-len(shape) :] == shape and observations.ndim <= len(shape) + 1:
                return observations.reshape(-1, *shape)
        return super()._batch(observations)

    def _act(self, observations: np.ndarray, memory: Memory) -> tuple[np.ndarray, Memory]:
        network = self.policy.selector
        if isinstance(network, TablePolicy):
            return self._acting.choose(read_counts(self.problem, observations)), None
        if not isinstance(network, LogitPolicy):
            return super()._act(observations, memory)
        if network.markov and observations.shape[1:] != network.observer.space().shape:
            return super()._act(observations, memory)
        check_genuine(self.problem, network.observation, observations)
        if self._decision == "agent":
            raise InputError("To declare by the rule, the agent needs observation='belief'.")
        if memory is not None:
            going_on = observations[:, -1] < 1
            memory = tuple(part * going_on for part in memory)
        logits, memory = network.logits(observations, memory)
        choice = network.choice(logits, network.observer.legal(observations))
        return self._drawn(choice, len(observations)), memory


def arrays_of(policy: Policy) -> dict[str, np.ndarray]:
    arrays = learned_part(policy).arrays
    if isinstance(policy, Stopping):
        return arrays | {"stop": np.array(policy.cutoff)}
    return arrays


def learned_part(policy: Policy) -> LearnedPolicy:
    """The policy without any stop that was tuned for it."""
    learned = policy.selector
    assert isinstance(learned, LearnedPolicy)
    return learned


def read_policy(path: Path, problem: BaseProblem, algo: str) -> Policy:
    with opened(path, "a policy") as arrays:
        policy = ALGORITHMS[algo].policy(problem, arrays)
        policy.check_arrays()
        stop = float(arrays["stop"]) if problem.stops and not policy.declares else None
        return kind_of(problem).completed(problem, policy, stop=stop)


def load_agent(
    folder: Path, problem: BaseProblem, decision: str | None = None, seed: int | None = None
) -> Agent:
    run = read_run(folder)
    check_made_for(run, folder, problem)
    policy = read_policy(current(folder, POLICY), problem, run.algo)
    arrays = arrays_of(policy)
    details = {"algo": run.algo, "warm_start": run.warm_start, "finished": run.finished}
    details["sampled"] = SAMPLED in arrays
    agent = SavedAgent(str(folder), policy, seed, decision, details)
    content = b"".join(name.encode() + array.tobytes() for name, array in sorted(arrays.items()))
    agent.identity = f"network {hashlib.sha256(content).hexdigest()}"
    return agent
