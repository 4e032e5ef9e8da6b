"""A Stable-Baselines3 policy with one network for all the experiments."""

from functools import partial
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import ArrayLike
from sb3_contrib.common.maskable.distributions import MaskableCategoricalDistribution
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, create_mlp
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from aht_agents.policies.shared_network import LOGIT_SCALE
from aht_gym._utils.errors import InputError, one_of
from aht_gym.observations.experiments import FEATURES, LEGAL, OWN_FEATURES, SHARED_FEATURES

_ILLEGAL_LOGIT = -1e8
_PASSED_ON = ("activation_fn", "optimizer_class", "optimizer_kwargs")


class ExperimentPolicy(MaskableActorCriticPolicy):
    """Scores every row of `observation="experiments"` alike. For `PPO`, `A2C` and `MaskablePPO`.

    A small network reads the features of the episode, and gives the weights of a linear score of
    each experiment's own features. Those scores are the logits, and they start at 0. No weight
    depends on the model's size, so `predict` and `evaluate` serve any problem, and a `state_dict`
    loads into the policy of any other model. An experiment that the observation shows to be illegal
    is never chosen, with or without masks.

    Args:
        observation_space, action_space, lr_schedule: Stable-Baselines3 passes these.
        net_arch: The widths of the hidden layers, or a dict of the actor's, "pi", and the
            critic's, "vf".
        use_sde: It must be False, as the actions are discrete.
        ortho_init: Start the hidden layers as orthogonal matrices.
        **arguments: `activation_fn`, `optimizer_class` and `optimizer_kwargs`, as in
            `ActorCriticPolicy`. Any that it cannot use is refused.
    """

    has_no_size = True

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        net_arch: list[int] | dict[str, list[int]] | None = None,
        use_sde: bool = False,
        ortho_init: bool = False,
        **arguments: object,
    ) -> None:
        shape = observation_space.shape or ()
        _check_rows(shape)
        if getattr(action_space, "n", None) != shape[0]:
            raise InputError(
                "ExperimentPolicy picks experiments, and this env's actions include declarations. "
                "Make it with decision='rule', as preset='train' does."
            )
        if use_sde:
            raise InputError("use_sde is for continuous actions, and these are discrete.")
        for name, value in arguments.items():
            if name not in _PASSED_ON and value not in _ONLY_VALUES.get(name, ()):
                raise InputError(
                    f"ExperimentPolicy cannot use {name}={value!r}. It takes net_arch, ortho_init, "
                    f"{', '.join(_PASSED_ON)}."
                )
        for part in net_arch if isinstance(net_arch, dict) else ():
            one_of("key of net_arch", part, ("pi", "vf"))
        passed: dict[str, Any] = arguments | {"features_extractor_class": _WholeRows}
        widths = [32, 32] if net_arch is None else net_arch
        super().__init__(
            observation_space, action_space, lr_schedule, widths, ortho_init=ortho_init, **passed
        )

    def _build(self, lr_schedule: Schedule) -> None:
        widths = self.net_arch
        if not isinstance(widths, dict):
            widths = {"pi": widths, "vf": widths}
        self.mlp_extractor: Any = _ActorAndCritic(widths, self.activation_fn)
        if self.ortho_init:
            for network in (self.mlp_extractor.policy_net, self.mlp_extractor.value_net):
                network[:-1].apply(partial(self.init_weights, gain=2**0.5))
        self.action_net = nn.Identity()
        self.value_net: Any = nn.Identity()
        arguments: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **arguments)

    def obs_to_tensor(self, observation: ArrayLike | dict) -> tuple[torch.Tensor, bool]:
        """The rows of any model, as a batch; and whether they came as one."""
        rows = torch.tensor(np.asarray(observation), dtype=torch.float32, device=self.device)
        _check_rows(rows.shape[-2:] if rows.ndim == 3 else rows.shape)
        return rows.reshape(-1, *rows.shape[-2:]), rows.ndim == 3

    def _get_action_dist_from_latent(
        self, latent_pi: torch.Tensor
    ) -> MaskableCategoricalDistribution:
        return MaskableCategoricalDistribution(latent_pi.shape[1]).proba_distribution(latent_pi)

    def __getattr__(self, name: str) -> torch.Tensor | nn.Module:
        if name in ("q_net", "quantile_net"):
            raise _NoQNetwork(
                "ExperimentPolicy is an actor and a critic, for PPO, A2C and MaskablePPO. With DQN "
                "use 'MlpPolicy'; scripts/examples/dqn.py has a Q-network that the rows share."
            )
        return super().__getattr__(name)


class _NoQNetwork(InputError, AttributeError):
    """DQN asks its policy for one as soon as it has made it."""


class _WholeRows(BaseFeaturesExtractor):
    """In place of the usual extractor, which would flatten them."""

    def __init__(self, observation_space: spaces.Space) -> None:
        super().__init__(observation_space, FEATURES)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return observations


# These arguments have nothing to act on here, so each may have only the value that says so.
_ONLY_VALUES: dict[str, tuple[object, ...]] = {
    "features_extractor_class": (_WholeRows,),
    "features_extractor_kwargs": (None, {}),
    "share_features_extractor": (True,),
    "normalize_images": (True, False),
}


class _ActorAndCritic(nn.Module):
    """Takes the place of Stable-Baselines3's `MlpExtractor`, and gives logits and values."""

    def __init__(self, widths: dict[str, list[int]], activation: type[nn.Module]) -> None:
        super().__init__()
        self.policy_net = _starting_at_zero(OWN_FEATURES, widths.get("pi", []), activation)
        self.value_net = _starting_at_zero(1, widths.get("vf", []), activation)

    def forward(self, rows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(rows), self.forward_critic(rows)

    def forward_actor(self, rows: torch.Tensor) -> torch.Tensor:
        legal = rows[:, :, LEGAL]
        if not torch.is_grad_enabled() and not torch.equal(legal, legal * legal):  # not 0 or 1
            raise InputError(
                "These rows have been rescaled, so ExperimentPolicy cannot compare them. They are "
                "already scaled: use VecNormalize(envs, norm_obs=False), or in RL Zoo, "
                "normalize: \"{'norm_obs': False, 'norm_reward': True}\"."
            )
        weights = LOGIT_SCALE * self.policy_net(rows[:, 0, OWN_FEATURES:])
        # Padding the weights is far cheaper than copying a part of every row.
        weights = nn.functional.pad(weights, (0, SHARED_FEATURES))
        logits = torch.bmm(weights[:, None], rows.transpose(1, 2))[:, 0]
        return logits.masked_fill(legal < 0.5, _ILLEGAL_LOGIT)

    def forward_critic(self, rows: torch.Tensor) -> torch.Tensor:
        return self.value_net(rows[:, 0, OWN_FEATURES:])


def _starting_at_zero(
    outputs: int, widths: list[int], activation: type[nn.Module]
) -> nn.Sequential:
    """An MLP of the episode's features, whose last layer is 0."""
    layers = create_mlp(SHARED_FEATURES, outputs, widths, activation)
    for parameter in layers[-1].parameters():
        nn.init.zeros_(parameter)
    return nn.Sequential(*layers)


def _check_rows(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[1] != FEATURES:
        raise InputError(
            f"ExperimentPolicy reads a row for each experiment, and this env shows {tuple(shape)}. "
            "Make it with observation='experiments', and do not flatten or stack that."
        )
