"""Build a `Network` from arrays, in the order in which it computes.

Splicing, scaling and batch norm make no layer: a `Signal` carries them along until they can be
folded into the next weights. A TDNN-F block is

    bottleneck = builder.affine(x.spliced([-3, 0]), down)
    hidden = builder.apply("relu", builder.affine(bottleneck.spliced([0, 3]), up, bias))
    x = builder.add(x.scaled(0.66), hidden.normalized(mean, variance, 1e-3))

Sizes that do not fit raise a ValueError.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fstasr.acoustic.nnet.network import (
    FEATURES,
    FIRST_LAYER,
    IVECTORS,
    Layer,
    Network,
    Tap,
    single,
)
from fstasr.core.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Signal:
    """A vector at each frame: `scale * x + bias`, where x is the taps side by side."""

    taps: tuple[Tap, ...]
    scale: Floats
    bias: Floats

    @property
    def width(self) -> int:
        return len(self.scale)

    @property
    def is_plain(self) -> bool:
        return not self.bias.any() and bool((self.scale == 1).all())

    def scaled(self, scale: Floats | float, bias: Floats | float = 0.0) -> "Signal":
        """A shorter vector is repeated."""
        scale, bias = self._repeated(scale), self._repeated(bias)
        return Signal(self.taps, self.scale * scale, self.bias * scale + bias)

    def normalized(self, mean: Floats, variance: Floats, epsilon: float) -> "Signal":
        """Batch norm, by the statistics of training."""
        scale = (np.maximum(variance, 0) + epsilon) ** -0.5
        return self.scaled(scale, -mean * scale)

    def shifted(self, frames: int) -> "Signal":
        """What it is so many frames later."""
        return replace(self, taps=tuple(t._replace(offset=t.offset + frames) for t in self.taps))

    def spliced(self, offsets: Iterable[int]) -> "Signal":
        return appended([self.shifted(offset) for offset in offsets])

    def columns(self, first: int, width: int) -> "Signal":
        if not 0 <= first < first + width <= self.width:
            raise ValueError(f"takes {width} columns from column {first} of {self.width}")
        taps, at = [], 0
        for tap in self.taps:
            start, end = max(first - at, 0), min(first + width - at, tap.width)
            if start < end:
                taps.append(tap._replace(first=tap.first + start, width=end - start))
            at += tap.width
        kept = slice(first, first + width)
        return Signal(tuple(taps), self.scale[kept], self.bias[kept])

    def _repeated(self, values: Floats | float) -> Floats:
        if not np.size(values) or self.width % np.size(values):
            raise ValueError(f"has {np.size(values)} numbers for {self.width} columns")
        return np.tile(values, self.width // np.size(values))


def appended(signals: Sequence[Signal]) -> Signal:
    return Signal(
        tuple(tap for signal in signals for tap in signal.taps),
        np.concatenate([signal.scale for signal in signals]),
        np.concatenate([signal.bias for signal in signals]),
    )


class Builder:
    def __init__(self, input_width: int, ivector_width: int = 0) -> None:
        self.features = _whole(FEATURES, input_width)
        self.ivectors = _whole(IVECTORS, ivector_width)
        self._layers: list[Layer] = []

    def constant(self, value: float, width: int) -> Signal:
        copies = appended([self.features] * (width // self.features.width + 1))
        return copies.columns(0, width).scaled(0.0, value)

    def affine(self, x: Signal, weights: Floats, bias: Floats | None = None) -> Signal:
        """`weights` is [outputs, inputs]."""
        if weights.shape[1] != x.width or (bias is not None and len(bias) != len(weights)):
            raise ValueError(f"has weights of shape {weights.shape} for {x.width} inputs")
        bias = weights @ x.bias + (0 if bias is None else bias)
        weights, taps = weights * x.scale, x.taps
        # Two products become one if that is no larger than the second, as after an LDA.
        if (inner := self._linear(x)) and inner.input_width <= x.width:
            bias += 0 if inner.bias is None else weights @ inner.bias
            weights, taps = weights @ inner.weights, inner.taps
        return self._made(Layer(taps, single(weights), _unless_zero(bias)))

    def convolve(self, x: Signal, weights: Floats, bias: Floats, patches: Ints) -> Signal:
        """See `Layer.patches`. `bias` has a number for each filter."""
        if not x.is_plain:  # the padding must stay zero
            x = self._made(self._as_layer(x))
        bias = single(np.tile(bias, len(patches)))
        return self._made(Layer(x.taps, single(weights), bias, patches=patches))

    def add(self, *addends: Signal) -> Signal:
        if len(widths := {addend.width for addend in addends}) != 1:
            raise ValueError(f"adds vectors of sizes {sorted(widths)}")
        x = appended(addends)
        total = self._made(Layer(x.taps, single(x.scale.reshape(len(addends), -1)), is_sum=True))
        return total.scaled(1.0, x.bias.reshape(len(addends), -1).sum(axis=0))

    def apply(self, function: str, x: Signal, blocks: int = 1) -> Signal:
        return self._made(replace(self._as_layer(x), function=function, blocks=blocks))

    def finish(self, output: Signal, subsampling: int = 1) -> Network:
        """With only the layers that the output depends on."""
        last = (output.is_plain and self._source(output)) or self._as_layer(output)
        layers = dict(enumerate([*self._layers, last], FIRST_LAYER))
        used = {FEATURES, IVECTORS, max(layers)}
        for node in reversed(layers):
            if node in used:
                used.update(tap.node for tap in layers[node].taps)
        number = {node: n for n, node in enumerate(sorted(used))}
        kept = (
            replace(layer, taps=tuple(tap._replace(node=number[tap.node]) for tap in layer.taps))
            for node, layer in layers.items()
            if node in used
        )
        return Network(self.features.width, self.ivectors.width, tuple(kept), subsampling)

    def _made(self, layer: Layer) -> Signal:
        if not layer.is_sound():
            raise ValueError(f"does not fit its {layer.input_width} inputs")
        self._layers.append(layer)
        return _whole(FIRST_LAYER + len(self._layers) - 1, layer.width)

    def _source(self, x: Signal) -> Layer | None:
        """The layer whose whole output x is, but for its scale and bias."""
        node, offset, _, width = x.taps[0]
        if len(x.taps) > 1 or node < FIRST_LAYER or offset:
            return None
        layer = self._layers[node - FIRST_LAYER]
        return layer if width == layer.width else None

    def _before_function(self, x: Signal) -> Layer | None:
        layer = self._source(x)
        return layer if layer and layer.function is None else None

    def _linear(self, x: Signal) -> Layer | None:
        layer = self._before_function(x)
        return layer if layer and not layer.is_sum and layer.patches is None else None

    def _as_layer(self, x: Signal) -> Layer:
        """One that gives x. The layer that it extends is dropped at the end if nothing reads it."""
        is_scaled = bool((x.scale != 1).any())
        if not (layer := self._linear(x) if is_scaled else self._before_function(x)):
            return Layer(x.taps, single(x.scale[None]), _unless_zero(x.bias), is_sum=True)
        weights = single(layer.weights * x.scale[:, None]) if is_scaled else layer.weights
        bias = x.bias + (0 if layer.bias is None else x.scale * layer.bias)
        return replace(layer, weights=weights, bias=_unless_zero(bias))


def _whole(node: int, width: int) -> Signal:
    return Signal((Tap(node, 0, 0, width),), np.ones(width), np.zeros(width))


def _unless_zero(bias: Floats) -> Floats | None:
    return single(bias) if bias.any() else None
