"""What each of Kaldi's components computes when it is not being trained."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fstasr.acoustic.kaldi.reader import Reader
from fstasr.acoustic.nnet.builder import Builder, Signal
from fstasr.core.types import Floats

_LEAST_SCALE = 1e-4
_MOST_HEIGHT = 10_000


class UnsupportedError(Exception):
    """Names what a sound model has, but is not run here."""


@dataclass(frozen=True)
class Component:
    """Its fields are found by their tags, as their order and number vary with Kaldi's version."""

    kind: str
    reader: Reader
    span: range

    def has(self, tag: str) -> bool:
        return self.reader.seek(f"<{tag}>", self.span)

    def __getitem__(self, tag: str) -> Reader:
        if not self.has(tag):
            raise ValueError(f"lacks <{tag}>")
        return self.reader

    def __call__(self, builder: Builder, x: Signal) -> Signal:
        if self.kind not in _KINDS:
            raise UnsupportedError(f"a {self.kind}")
        for tag in ("Dim", "InputDim"):
            if self.has(tag) and (width := self.reader.integer()) != x.width:
                raise ValueError(f"takes {width} inputs, but is given {x.width}")
        return _KINDS[self.kind](self, builder, x)


def _affine(own: Component, builder: Builder, x: Signal) -> Signal:
    if own.has("TimeOffsets"):
        x = x.spliced(own.reader.integers().tolist())
    bias = own["BiasParams"].vector()
    return builder.affine(x, own["LinearParams"].matrix(), bias if len(bias) else None)


def _batch_norm(own: Component, _: Builder, x: Signal) -> Signal:
    if own["Count"].real() <= 0:  # Kaldi would make some up at random
        raise UnsupportedError("a BatchNormComponent without statistics")
    mean, variance = own["StatsMean"].vector(), own["StatsVar"].vector()
    return x.normalized(mean, variance, own["Epsilon"].real()).scaled(own["TargetRms"].real())


def _normalize(own: Component, builder: Builder, x: Signal) -> Signal:
    if own.has("AddLogStddev") and own.reader.flag():
        raise UnsupportedError("a NormalizeComponent with add-log-stddev")
    blocks = x.width // max(own.reader.integer(), 1) if own.has("BlockDim") else 1
    target = own.reader.real() if own.has("TargetRms") else 1.0
    return builder.apply("renorm", x, blocks).scaled(target)


def _scale_and_offset(own: Component, _: Builder, x: Signal) -> Signal:
    scale = own["Scales"].vector()
    scale = np.where(scale < 0, np.minimum(scale, -_LEAST_SCALE), np.maximum(scale, _LEAST_SCALE))
    return x.scaled(scale, own["Offsets"].vector())


def _permute(own: Component, builder: Builder, x: Signal) -> Signal:
    order = own["ColumnMap"].integers()
    if sorted(order.tolist()) != list(range(x.width)):
        raise ValueError(f"is no permutation of its {x.width} inputs")
    return builder.affine(x, np.eye(x.width)[order])


def _convolve(own: Component, builder: Builder, x: Signal) -> Signal:
    height, heights_out = own["HeightIn"].integer(), own["HeightOut"].integer()
    if own["NumFiltersIn"].integer() * height != x.width or not 0 < heights_out <= _MOST_HEIGHT:
        raise ValueError(f"does not fit its {x.width} inputs")
    time_offsets, height_offsets = own["Offsets"].integer_pairs().T
    times, time_index = np.unique(time_offsets, return_inverse=True)
    if len(own["RequiredTimeOffsets"].integers()) < len(times):
        raise UnsupportedError("a TimeHeightConvolutionComponent with required-time-offsets")
    heights = np.arange(heights_out)[:, None] * own["HeightSubsampleOut"].integer() + height_offsets
    patches = np.where((heights >= 0) & (heights < height), time_index * height + heights, -1)
    weights, bias = own["LinearParams"].matrix(), own["BiasParams"].vector()
    return builder.convolve(x.spliced(times.tolist()), weights, bias, patches)


def _function(name: str, _: Component, builder: Builder, x: Signal) -> Signal:
    return builder.apply(name, x)


def _elementwise(
    scale: Callable[[Component], Floats | float] = lambda _: 1.0,
    bias: Callable[[Component], Floats | float] = lambda _: 0.0,
) -> Callable[[Component, Builder, Signal], Signal]:
    return lambda own, _, x: x.scaled(scale(own), bias(own))


_KINDS: dict[str, Callable[[Component, Builder, Signal], Signal]] = {
    "AffineComponent": _affine,
    "FixedAffineComponent": _affine,
    "NaturalGradientAffineComponent": _affine,
    "TdnnComponent": _affine,
    "LinearComponent": lambda own, builder, x: builder.affine(x, own["Params"].matrix()),
    "TimeHeightConvolutionComponent": _convolve,
    "PermuteComponent": _permute,
    "BatchNormComponent": _batch_norm,
    "NormalizeComponent": _normalize,
    "RectifiedLinearComponent": partial(_function, "relu"),
    "SigmoidComponent": partial(_function, "sigmoid"),
    "TanhComponent": partial(_function, "tanh"),
    "SoftmaxComponent": partial(_function, "softmax"),
    "LogSoftmaxComponent": partial(_function, "log_softmax"),
    "ScaleAndOffsetComponent": _scale_and_offset,
    "FixedScaleComponent": _elementwise(lambda own: own["Scales"].vector()),
    "PerElementScaleComponent": _elementwise(lambda own: own["Params"].vector()),
    "NaturalGradientPerElementScaleComponent": _elementwise(lambda own: own["Params"].vector()),
    "FixedBiasComponent": _elementwise(bias=lambda own: own["Bias"].vector()),
    "PerElementOffsetComponent": _elementwise(bias=lambda own: own["Offsets"].vector()),
    "DropoutComponent": _elementwise(lambda own: 1 - own["DropoutProportion"].real()),
    "GeneralDropoutComponent": _elementwise(),
    "SpecAugmentTimeMaskComponent": _elementwise(),
    "NoOpComponent": _elementwise(),
}
