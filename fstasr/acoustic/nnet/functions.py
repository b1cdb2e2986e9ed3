"""Nonlinearities. Each changes a matrix in place, row by row."""

from collections.abc import Callable

import numpy as np

from fstasr.core.types import Floats

_LEAST_MEAN_SQUARE = 2.0**-66


def _relu(x: Floats) -> None:
    np.maximum(x, 0, out=x)


def _tanh(x: Floats) -> None:
    np.tanh(x, out=x)


def _sigmoid(x: Floats) -> None:
    x[:] = 0.5 + 0.5 * np.tanh(0.5 * x)  # which cannot overflow


def _log_softmax(x: Floats) -> None:
    x -= x.max(axis=1, keepdims=True)
    x -= np.log(np.exp(x).sum(axis=1, keepdims=True))


def _softmax(x: Floats) -> None:
    _log_softmax(x)
    np.exp(x, out=x)


def _renorm(x: Floats) -> None:
    """To a root mean square of 1."""
    mean_square = np.einsum("ij,ij->i", x, x) / x.shape[1]
    x /= np.sqrt(np.maximum(mean_square, _LEAST_MEAN_SQUARE))[:, None]


FUNCTIONS: dict[str, Callable[[Floats], None]] = {
    "relu": _relu,
    "tanh": _tanh,
    "sigmoid": _sigmoid,
    "log_softmax": _log_softmax,
    "softmax": _softmax,
    "renorm": _renorm,
}
