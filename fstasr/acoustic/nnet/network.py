"""A network as a list of layers, each of which reads earlier ones at offsets in time."""

from dataclasses import dataclass
from functools import cached_property
from math import gcd
from typing import Any, NamedTuple, Self

import numpy as np

from fstasr.acoustic.nnet.functions import FUNCTIONS
from fstasr.core.store import Arrays, prefixed, unprefixed
from fstasr.core.types import Floats, Ints

FEATURES, IVECTORS, FIRST_LAYER = range(3)
"""The numbers of a network's nodes: its two inputs, and then its layers."""

_MOST_CONTEXT = 10_000
_LAYER_ARRAYS = ("weights", "bias", "patches")


class Tap(NamedTuple):
    """Some columns of a node, `offset` frames of features later."""

    node: int
    offset: int
    first: int
    width: int


@dataclass(frozen=True, eq=False)
class Layer:
    """`function(weights @ x + bias)`, where x is the taps side by side. Numbers are float32."""

    taps: tuple[Tap, ...]
    weights: Floats
    """[outputs, inputs]."""
    bias: Floats | None = None
    function: str | None = None
    """A key of `FUNCTIONS`."""
    blocks: int = 1
    """The function sees each of this many equal parts of a frame alone."""
    is_sum: bool = False
    """If so, x is cut into as many parts as `weights` has rows, which scale them to be added."""
    patches: Ints | None = None
    """For a convolution, [heights, patch size]. Then x is cut into cells of one height's filters,
    and the weights apply to each row's cells in turn. The cell -1 holds zeros."""

    @property
    def input_width(self) -> int:
        return sum(tap.width for tap in self.taps)

    @property
    def width(self) -> int:
        if self.is_sum:
            return int(self.weights.shape[1])
        return len(self.weights) * (1 if self.patches is None else len(self.patches))

    def is_sound(self) -> bool:
        if self.weights.ndim != 2 or not self.weights.size or not self.taps:
            return False
        if self.patches is None:
            fits = self.input_width == (self.weights.size if self.is_sum else self.weights.shape[1])
        else:
            filters, odd = divmod(self.weights.shape[1], self.patches.shape[1])
            cells, rest = divmod(self.input_width, max(filters, 1))
            fits = not odd and not rest and -1 <= self.patches.min() <= self.patches.max() < cells
        return (
            fits
            and (self.bias is None or self.bias.shape == (self.width,))
            and (self.function is None or self.function in FUNCTIONS)
            and self.blocks > 0
            and self.width % self.blocks == 0
        )


class Grid(NamedTuple):
    """The frames at which a node is needed: `first` and every `step`th one after it."""

    first: int
    step: int
    ahead: int
    """The output at a frame needs the node up to this many frames later."""


@dataclass(frozen=True, eq=False)
class Network:
    """The last layer is the output, which depends on all others. A ValueError if they do not fit.

    `Builder` makes one, and `Runner` runs it.
    """

    input_width: int
    ivector_width: int
    """0 if it takes none."""
    layers: tuple[Layer, ...]
    subsampling: int = 1
    """The output is computed at every so many frames of features, from the first."""

    def __post_init__(self) -> None:
        widths = self.widths
        for node, layer in enumerate(self.layers, FIRST_LAYER):
            if not layer.is_sound() or not all(
                0 <= tap.node < node and 0 <= tap.first < tap.first + tap.width <= widths[tap.node]
                for tap in layer.taps
            ):
                raise ValueError(f"layer {node - FIRST_LAYER} does not fit its input")
        if not self.layers or self.subsampling < 1 or len(self.grids) < len(self.layers) + 1:
            raise ValueError("the output does not depend on the input")
        if max(self.left_context, self.right_context) > _MOST_CONTEXT:
            raise ValueError(f"the context is over {_MOST_CONTEXT:,} frames")

    @property
    def widths(self) -> list[int]:
        """By node."""
        return [self.input_width, self.ivector_width, *(layer.width for layer in self.layers)]

    @cached_property
    def grids(self) -> dict[int, Grid]:
        """By node, without an input that is not used."""
        output = FIRST_LAYER + len(self.layers) - 1
        grids = {output: Grid(0, self.subsampling, 0)}
        for node in range(output, FIRST_LAYER - 1, -1):
            if node not in grids:
                raise ValueError(f"layer {node - FIRST_LAYER} is not used")
            first, step, ahead = grids[node]
            for tap in self.layers[node - FIRST_LAYER].taps:
                new = Grid(first + tap.offset, step, ahead + tap.offset)
                old = grids.get(tap.node, new)
                grids[tap.node] = Grid(
                    min(old.first, new.first),
                    gcd(old.step, new.step, old.first - new.first),
                    max(old.ahead, new.ahead),
                )
        return grids

    @property
    def left_context(self) -> int:
        return max(0, *(-grid.first for node, grid in self.grids.items() if node < FIRST_LAYER))

    @property
    def right_context(self) -> int:
        return max(0, *(grid.ahead for node, grid in self.grids.items() if node < FIRST_LAYER))

    def to_store(self) -> tuple[dict[str, Any], Arrays]:
        """The `meta` and `arrays` of a `Stored`, or of a part of one."""
        layers, arrays = [], dict[str, Any]()
        for n, layer in enumerate(self.layers):
            fields = vars(layer)
            layers.append({k: v for k, v in fields.items() if k not in _LAYER_ARRAYS})
            arrays |= prefixed(
                str(n), {k: fields[k] for k in _LAYER_ARRAYS if fields[k] is not None}
            )
        sizes = {"input_width": self.input_width, "ivector_width": self.ivector_width}
        return sizes | {"subsampling": self.subsampling, "layers": layers}, arrays

    @classmethod
    def from_store(cls, meta: dict[str, Any], arrays: Arrays) -> Self:
        """The arrays stay mapped. Damage gives a ValueError, KeyError or TypeError."""
        layers = []
        for n, fields in enumerate(meta["layers"]):
            taps = tuple(Tap(*tap) for tap in fields["taps"])
            layers.append(Layer(**fields | {"taps": taps} | unprefixed(str(n), arrays)))
        return cls(meta["input_width"], meta["ivector_width"], tuple(layers), meta["subsampling"])


def single(values: Floats) -> Floats:
    """As a layer holds them."""
    return np.ascontiguousarray(values, np.float32)
