"""Muon (Jordan and others, 2024) for a network's hidden weights, and Adam for the rest.

torch has its own Muon only from 2.9 on, and that one neither takes convolutions nor cuts matrices.
"""

import torch
from torch import Tensor

_MOMENTUM, _SQUARES_MOMENTUM = 0.9, 0.99
_WEIGHT_DECAY = 0.08
_ADAM_RMS = 0.2
"""The size of Adam's usual update, which Muon's is scaled to so that they share a rate."""
_NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)
_ITERATIONS = 4


class Optimizer:
    """`state` holds all that it remembers."""

    def __init__(self, network: torch.nn.Module, dtype: torch.dtype) -> None:
        self._parameters, self._dtype = dict(network.named_parameters()), dtype
        self.state = {"steps": torch.zeros(1)}
        for name, weights in self._parameters.items():
            self.state[f"{name}.mean"] = torch.zeros_like(weights)
            if weights.ndim == 1 or name.startswith("output"):
                self.state[f"{name}.square"] = torch.zeros_like(weights)

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Follow the gradients, and clear them."""
        steps = float(self.state["steps"].add_(1))
        for name, weights in self._parameters.items():
            gradient, weights.grad = weights.grad, None
            assert gradient is not None
            mean = self.state[f"{name}.mean"].lerp_(gradient, 1 - _MOMENTUM)
            if (square := self.state.get(f"{name}.square")) is None:
                update = _orthogonal(gradient.lerp_(mean, _MOMENTUM).to(self._dtype))
            else:
                square.lerp_(gradient.square_(), 1 - _SQUARES_MOMENTUM)
                spread = (square / (1 - _SQUARES_MOMENTUM**steps)).sqrt_().add_(1e-10)
                update = mean / spread.mul_(1 - _MOMENTUM**steps)
            if weights.ndim > 1:
                weights.mul_(1 - rate * _WEIGHT_DECAY)
            weights.sub_(update, alpha=rate)


def _orthogonal(gradient: Tensor) -> Tensor:
    """With all singular values near one size. A square matrix is a block's three taps.

    Those are taken one by one, which is less than a third of the work.
    """
    x = gradient.flatten(1)
    if len(x) == x.shape[1] and len(x) % 3 == 0:
        return torch.cat([_orthogonal(tap) for tap in x.chunk(3, 1)], 1).view_as(gradient)
    is_tall = len(x) > x.shape[1]
    x = x.T.contiguous() if is_tall else x
    gram = x @ x.T
    bound = gram.norm() + 1e-30  # on the singular values' squares; tighter than x's own norm
    x, gram = x / bound.sqrt(), gram / bound
    a, b, c = _NEWTON_SCHULZ
    for number in range(_ITERATIONS):
        gram = x @ x.T if number else gram
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    x *= _ADAM_RMS * x.shape[1] ** 0.5
    return (x.T if is_tall else x).reshape(gradient.shape)
