"""The network as torch trains it, and the same as a `Network` that runs without torch.

Two convolutions along frequency feed residual TDNN blocks. All their offsets are multiples of
`STRIDE`, so training computes only every so many frames; decoding computes them all.
"""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from fstasr.acoustic.nnet.builder import Builder, Signal, appended
from fstasr.acoustic.nnet.network import Network
from fstasr.core.types import Floats, Ints
from fstasr.train.nnet.examples import BANDS, REACH, STRIDE, input_matrix

_SPAN = 2 * REACH + 1
_KERNEL, _POOLING = 5, 2
_EXPANSION = 3
_DROPOUT = 0.1


class _Block(nn.Module):
    """Widens three rows into one hidden layer, and adds its projection to the middle one."""

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.norm = nn.BatchNorm1d(width, affine=False, momentum=None)
        self.up = nn.Linear(3 * width, _EXPANSION * width)
        self.down = nn.Linear(_EXPANSION * width, width, bias=False)

    def forward(self, x: Tensor, kept: Tensor | None) -> Tensor:
        y = self.norm(x)
        hidden = self.up(torch.cat([y.roll(self.dilation, 0), y, y.roll(-self.dilation, 0)], 1))
        hidden = hidden.relu_() if kept is None else hidden.relu_() * kept
        return torch.add(x, self.down(hidden))

    def build(self, builder: Builder, x: Signal) -> Signal:
        offset = self.dilation * STRIDE
        spliced = _normalized(x, self.norm).spliced([-offset, 0, offset])
        hidden = builder.apply("relu", _affine(builder, spliced, self.up))
        return builder.add(x, _affine(builder, hidden, self.down))


class Tdnn(nn.Module):
    def __init__(self, input_width: int, num_states: int, layers: int, width: int) -> None:
        super().__init__()
        self.input_width = input_width
        filters = _SPAN, max(width // 4, 4), max(width // 3, 4)
        self.convolutions = nn.ModuleList(
            nn.Conv2d(a, b, (1, _KERNEL), (1, _POOLING), (0, _KERNEL // 2))
            for a, b in pairwise(filters)
        )
        heights = BANDS // _POOLING ** len(self.convolutions)
        self.entry = nn.Linear(heights * filters[-1] + _SPAN * (input_width - BANDS), width)
        self.blocks = nn.ModuleList(
            _Block(width, 1 if 3 * n < 2 * layers else 2) for n in range(layers)
        )
        self.norm = nn.BatchNorm1d(width, affine=False, momentum=None)
        self.output = nn.Linear(width, num_states)
        for layer in (*self.convolutions, self.entry):
            nn.init.kaiming_normal_(layer.weight)

    def forward(self, rows: Tensor, dropout: "Dropout | None" = None) -> Tensor:
        """Logits for a `Batch`'s rows."""
        x = rows[None, :, :, :BANDS].transpose(1, 2).contiguous(memory_format=torch.channels_last)
        for convolution in self.convolutions:
            x = convolution(x).relu_()
        x = x.permute(0, 2, 3, 1).reshape(len(rows), -1)
        if self.input_width > BANDS:
            x = torch.cat([x, rows[:, :, BANDS:].flatten(1).to(x.dtype)], 1)
        x = self.entry(x)
        for block in self.blocks:
            x = block(x, dropout and dropout.mask(len(x), block.up.out_features))
        logits: Tensor = self.output(self.norm(x))
        return logits

    def to_network(self, log_priors: Floats) -> Network:
        """From normalised cepstra to log-posteriors less `log_priors`."""
        builder, span = Builder(self.input_width), range(-REACH, REACH + 1)
        features = builder.affine(builder.features, input_matrix(self.input_width).T)
        x, heights = features.columns(0, BANDS).spliced(span), BANDS
        for number, convolution in enumerate(self.convolutions):
            weights, patches = _array(convolution.weight)[:, :, 0], _patches(heights)
            if number:
                weights = weights.transpose(0, 2, 1)
            else:  # spliced frames lie one after another, so each number is a cell of its own
                cells = patches[:, None] + BANDS * np.arange(_SPAN)[:, None]
                patches = np.where(patches[:, None] < 0, -1, cells).reshape(len(patches), -1)
            flat, bias = weights.reshape(len(weights), -1), _array(convolution.bias)
            x, heights = (
                builder.apply("relu", builder.convolve(x, flat, bias, patches)),
                len(patches),
            )
        if extra := self.input_width - BANDS:
            x = appended([x, features.columns(BANDS, extra).spliced(span)])
        x = _affine(builder, x, self.entry)
        for block in self.blocks:
            x = block.build(builder, x)
        logits = _affine(builder, _normalized(x, self.norm), self.output)
        return builder.finish(builder.apply("log_softmax", logits).scaled(1.0, -log_priors))


class Dropout:
    """Masks are cut from one random vector, as drawing each anew would take a fifth of the time."""

    def __init__(self, rng: np.random.Generator, dtype: torch.dtype) -> None:
        self._rng, self._values = rng, torch.zeros(0, dtype=dtype)

    def mask(self, rows: int, width: int) -> Tensor:
        size = rows * width
        if len(self._values) < 2 * size:
            kept = torch.from_numpy(self._rng.random(2 * size, np.float32) >= _DROPOUT)
            self._values = (kept / (1 - _DROPOUT)).to(self._values.dtype)
        return self._values[self._rng.integers(size) :][:size].view(rows, width)


def _patches(heights: int) -> Ints:
    cells = np.arange(0, heights, _POOLING)[:, None] + np.arange(_KERNEL) - _KERNEL // 2
    return np.where((cells >= 0) & (cells < heights), cells, -1).astype(np.int32)


def _affine(builder: Builder, x: Signal, layer: nn.Linear) -> Signal:
    return builder.affine(
        x, _array(layer.weight), None if layer.bias is None else _array(layer.bias)
    )


def _normalized(x: Signal, norm: nn.BatchNorm1d) -> Signal:
    return x.normalized(_array(norm.running_mean), _array(norm.running_var), norm.eps)


def _array(tensor: Tensor | None) -> Floats:
    assert tensor is not None
    return np.array(tensor.detach().numpy(), np.float64)
