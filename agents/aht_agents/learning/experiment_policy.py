"""A Stable-Baselines3 policy with one network for all the experiments."""

from typing import Any, cast

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, create_mlp
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from aht_agents.policies.shared_network import LOGIT_SCALE
from aht_gym._utils.errors import InputError
from aht_gym.observations.experiments import FEATURES, LEGAL, OWN_FEATURES, SHARED_FEATURES

_ILLEGAL_LOGIT = -1e8


class ExperimentPolicy(MaskableActorCriticPolicy):
    """Scores every row of `observation="experiments"` alike. For `PPO`, `A2C` and `MaskablePPO`.

    A small network reads the features of the episode, and gives the weights of a linear score of
    each experiment's own features. Those scores are the logits, and they start at 0. No weight
    depends on the model's size, so a `state_dict` loads into the policy of any other model. An
    experiment that the observation shows to be illegal is never chosen, with or without masks.

    Args:
        observation_space, action_space, lr_schedule: Stable-Baselines3 passes these.
        net_arch: The widths of the hidden layers, in the actor and in the critic.
        use_sde: It must be False, as the actions are discrete.
        **arguments: Further ones of `ActorCriticPolicy`, such as `optimizer_class`.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        net_arch: list[int] | None = None,
        use_sde: bool = False,
        **arguments: object,
    ) -> None:
        _check_spaces(observation_space, action_space)
        if use_sde:
            raise InputError("use_sde is for continuous actions, and these are discrete.")
        passed: dict[str, Any] = arguments | {"features_extractor_class": _WholeRows}
        widths = [32, 32] if net_arch is None else net_arch
        super().__init__(observation_space, action_space, lr_schedule, widths, **passed)

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor: Any = _ActorAndCritic(
            cast(list[int], self.net_arch), self.activation_fn
        )
        self.action_net = nn.Identity()
        self.value_net: Any = nn.Identity()
        arguments: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **arguments)


class _WholeRows(BaseFeaturesExtractor):
    """In place of the usual extractor, which would flatten them."""

    def __init__(self, observation_space: spaces.Space) -> None:
        super().__init__(observation_space, FEATURES)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return observations


class _ActorAndCritic(nn.Module):
    """Takes the place of Stable-Baselines3's `MlpExtractor`, and gives logits and values."""

    def __init__(self, widths: list[int], activation: type[nn.Module]) -> None:
        super().__init__()
        self.policy_net = _starting_at_zero(OWN_FEATURES, widths, activation)
        self.value_net = _starting_at_zero(1, widths, activation)

    def forward(self, rows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(rows), self.forward_critic(rows)

    def forward_actor(self, rows: torch.Tensor) -> torch.Tensor:
        weights = LOGIT_SCALE * self.policy_net(rows[:, 0, OWN_FEATURES:])
        # Padding the weights is far cheaper than copying a part of every row.
        weights = nn.functional.pad(weights, (0, SHARED_FEATURES))
        logits = torch.bmm(weights[:, None], rows.transpose(1, 2))[:, 0]
        return logits.masked_fill(rows[:, :, LEGAL] < 0.5, _ILLEGAL_LOGIT)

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


def _check_spaces(observation_space: spaces.Space, action_space: spaces.Space) -> None:
    shape = observation_space.shape or ()
    if len(shape) != 2 or shape[1] != FEATURES:
        raise InputError(
            f"ExperimentPolicy reads a row for each experiment, and this env shows {shape}. Make "
            "it with observation='experiments', and do not flatten or stack that."
        )
    if getattr(action_space, "n", None) != shape[0]:
        raise InputError(
            "ExperimentPolicy picks experiments, and this env's actions include declarations. "
            "Make it with decision='rule', as preset='train' does."
        )
