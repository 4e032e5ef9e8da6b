"""SOAP: Adam, in the eigenbasis of each weight matrix's gradient covariances.

The critic's slopes decide the policy, and they are small beside its level. Plain Adam leaves them
noisy for the whole run; with layers this narrow, the rotations cost little.
"""

from collections.abc import Iterable
from typing import Any

import torch

_MOMENTUM = 0.9
_MEMORY = 0.99
_REFRESH = 20


class Soap(torch.optim.Optimizer):
    """For linear layers only: the parameters must come as weight, bias, weight, bias, ..."""

    def __init__(self, params: Iterable[torch.Tensor], lr: float) -> None:
        super().__init__(params, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for weight, bias in zip(group["params"][::2], group["params"][1::2], strict=True):
                gradient = torch.column_stack([weight.grad, bias.grad])
                change = self._direction(gradient, self.state[weight])
                weight.sub_(change[:, :-1], alpha=group["lr"])
                bias.sub_(change[:, -1], alpha=group["lr"])

    @staticmethod
    def _direction(gradient: torch.Tensor, state: dict[str, Any]) -> torch.Tensor:
        if not state:
            state.update(
                count=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient)
            )
            state.update(rows=gradient @ gradient.T, columns=gradient.T @ gradient)
        state["rows"].addmm_(gradient, gradient.T, beta=_MEMORY, alpha=1 - _MEMORY)
        state["columns"].addmm_(gradient.T, gradient, beta=_MEMORY, alpha=1 - _MEMORY)
        if state["count"] % _REFRESH == 0 or state["count"] < _REFRESH:
            left = torch.linalg.eigh(state["rows"].double())[1].float()
            right = torch.linalg.eigh(state["columns"].double())[1].float()
            if state["count"]:  # carry the second moments over to the new basis
                turn_left = left.T @ state["left"]
                turn_right = state["right"].T @ right
                state["square"] = turn_left**2 @ state["square"] @ turn_right**2
            state.update(left=left, right=right)
        state["count"] += 1
        left = state["left"]
        right = state["right"]
        count = state["count"]
        mean = left.T @ state["mean"].lerp_(gradient, 1 - _MOMENTUM) @ right
        square = state["square"].lerp_((left.T @ gradient @ right).square_(), 1 - _MEMORY)
        unbias = (1 - _MEMORY**count) ** 0.5 / (1 - _MOMENTUM**count)
        return left @ mean.div_(square.sqrt().add_(1e-10)).mul_(unbias) @ right.T
