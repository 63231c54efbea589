"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each matrix's gradients.

A step of this model costs far more than its few small eigenproblems, so fewer, better steps pay.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM, _MEMORY = 0.93, 0.99
_REFRESH_STEPS = 10
_WEIGHT_DECAY = 0.01


class Soap:
    def __init__(self, parameters: Iterable[Tensor]) -> None:
        self._parameters = list(parameters)
        self.state: list[dict[str, Tensor]] = [{} for _ in self._parameters]

    @torch.no_grad()
    def step(self, learning_rate: float) -> None:
        for parameter, state in zip(self._parameters, self.state, strict=True):
            if parameter.grad is not None:
                direction = _direction(parameter.grad.reshape(len(parameter), -1), state)
                parameter -= learning_rate * (direction.view_as(parameter) + _WEIGHT_DECAY * parameter)


def _direction(gradient: Tensor, state: dict[str, Tensor]) -> Tensor:
    outer = {"left": gradient @ gradient.T, "right": gradient.T @ gradient}
    if not state:
        state.update(steps=torch.tensor(0), mean=torch.zeros_like(gradient), power=torch.zeros_like(gradient))
        for side, product in outer.items():
            state[side] = product * (1 - _MEMORY)
            state[f"{side} basis"] = torch.linalg.eigh(product.double())[1].flip(1).float()
        return torch.zeros_like(gradient)

    state["steps"] += 1
    steps, left, right = int(state["steps"]), state["left basis"], state["right basis"]
    mean = left.T @ state["mean"].lerp_(gradient, 1 - _MOMENTUM) @ right / (1 - _MOMENTUM**steps)
    power = state["power"].lerp_((left.T @ gradient @ right) ** 2, 1 - _MEMORY) / (1 - _MEMORY**steps)
    direction = left @ (mean / (power.sqrt() + 1e-8)) @ right.T

    for axis, (side, product) in enumerate(outer.items()):
        state[side].lerp_(product, 1 - _MEMORY)
        if steps % _REFRESH_STEPS == 0:
            # One power iteration, with the axes kept in order of their eigenvalues.
            turned = state[side] @ state[f"{side} basis"]
            order = (state[f"{side} basis"] * turned).sum(0).argsort(descending=True)
            state["power"] = state["power"].index_select(axis, order)
            state[f"{side} basis"] = torch.linalg.qr(turned[:, order])[0]
    return direction
