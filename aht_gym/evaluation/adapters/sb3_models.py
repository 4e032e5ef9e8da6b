"""A Stable-Baselines3 model, or its policy, as an `Actor`. The library is never imported here."""

import sys
from typing import Any, Protocol

import numpy as np
from gymnasium.spaces import Box

from aht_gym._utils.errors import InputError
from aht_gym.evaluation.adapters.actor import Actor, Turn, from_scores
from aht_gym.evaluation.adapters.torch_modes import evaluating
from aht_gym.observations.experiments import FEATURES

_HEADS = ("get_distribution", "q_net", "quantile_net")


class Statistics(Protocol):
    count: float


class Normaliser(Protocol):
    """Stable-Baselines3's `VecNormalize`."""

    norm_obs: bool
    obs_rms: Statistics
    old_obs: np.ndarray
    num_envs: int

    def normalize_obs(self, observations: np.ndarray) -> np.ndarray: ...


def normaliser_of(agent: object) -> Normaliser | None:
    """The attached `VecNormalize`, if it scales observations."""
    normaliser = getattr(agent, "get_vec_normalize_env", lambda: None)()
    return normaliser if normaliser is not None and normaliser.norm_obs else None


def has_seen_data(count: float, copies: int) -> bool:
    """Whether a normaliser has seen more than the first observation of each copy of the env."""
    return count >= copies + 1


def check_has_seen_data(count: float, copies: int) -> None:
    if not has_seen_data(count, copies):
        raise InputError(
            "The env's normaliser has seen no data, so the agent would not be fed as it was in "
            "training. Pass the env that it was trained in, or put that one's statistics, its "
            "obs_rms, into this one."
        )


def is_sb3(agent: object) -> bool:
    """Whether it is theirs, with their own `predict`, which only picks among the outputs."""
    network = getattr(agent, "policy", agent)
    owners = (getattr(getattr(x, "predict", None), "__module__", "") for x in (agent, network))
    theirs = all(str(owner).startswith(("stable_baselines3", "sb3_contrib")) for owner in owners)
    return theirs and any(hasattr(network, head) for head in _HEADS)


def has_no_size(agent: object) -> bool:
    """Whether it has an `ExperimentPolicy`. That reads any number of rows, and checks them too."""
    return hasattr(getattr(agent, "policy", agent), "has_no_size")


class SB3Actor(Actor):
    """It reads the network's outputs, so that masks apply, and the scorer makes each draw."""

    def __init__(self, model: Any, experiments: int) -> None:
        self._network = getattr(model, "policy", model)
        self._experiments = experiments
        self._recurrent = hasattr(self._network, "lstm_actor")
        self.has_two_ways = hasattr(self._network, "get_distribution")
        self.stateless = not self._recurrent
        self.observation_space = model.observation_space
        self.actions = getattr(model.action_space, "n", None)
        if has_no_size(model):
            self.observation_space = Box(-1.0, 1.0, (experiments, FEATURES), np.float32)
            self.actions = experiments

    def act(self, turn: Turn) -> tuple[np.ndarray, object]:
        network = self._network
        memory = None
        with evaluating(network):
            observations, _ = network.obs_to_tensor(turn.observations)
            if self._recurrent:
                distribution, memory = network.get_distribution(observations, *self._lstm(turn))
                scores = distribution.distribution.logits
            elif self.has_two_ways:
                scores = network.get_distribution(observations).distribution.logits
            elif hasattr(network, "q_net"):
                scores = network.q_net(observations)
            else:
                scores = network.quantile_net(observations).mean(dim=1)
        turn = turn._replace(deterministic=turn.deterministic or not self.has_two_ways)
        return from_scores(scores.cpu().double().numpy(), turn, self._experiments), memory

    def _lstm(self, turn: Turn) -> tuple[object, object]:
        """The LSTM's states, and where they are to be cleared."""
        torch = sys.modules["torch"]
        device = self._network.device
        starts = torch.tensor(turn.episode_start, dtype=torch.float32, device=device)
        layers, _, width = self._network.lstm_hidden_state_shape
        blank = torch.zeros(layers, len(starts), width, device=device)
        return turn.state or (blank, blank), starts
