"""Read the network of a `final.mdl`, binary or text."""

import numpy as np

from fstasr.acoustic.kaldi.nnet3.components import Component, UnsupportedError
from fstasr.acoustic.kaldi.nnet3.nodes import Descriptor, Node, in_order, parse_nodes
from fstasr.acoustic.kaldi.reader import Reader
from fstasr.acoustic.nnet.builder import Builder, Signal, appended
from fstasr.acoustic.nnet.network import Network
from fstasr.core.errors import FstasrError

_OUTPUT = "output"
_MOST_WIDTH = 100_000


def read_network(reader: Reader, subsampling: int) -> Network:
    """From `<Nnet3>` on. Its output is divided by the priors, if the file has any."""
    reader.token("<Nnet3>")
    lines = reader.lines_before("<NumComponents>")
    components = dict(_component(reader) for _ in range(reader.count()))
    reader.token("</Nnet3>")
    reader.span_before("<Priors>")
    priors = reader.vector()
    part = "the network"
    try:
        translator = _Translator(parse_nodes(lines), components)
        order = in_order(translator.nodes, _OUTPUT)
        with np.errstate(all="raise", under="ignore"):
            for name in order:
                part = f"the node {name[:60]!r}"
                output = translator.translate(name)
            if len(priors):
                output = output.scaled(1.0, -np.log(priors))
            return translator.builder.finish(output, subsampling)
    except UnsupportedError as error:
        raise FstasrError(
            f"{reader.where}: {part} is {error}, which is not run here; give a TDNN or TDNN-F "
            "model, or this one's scores as nnet3-compute writes them"
        ) from None
    except (ValueError, KeyError, FloatingPointError) as error:
        fault = f"lacks {error}" if isinstance(error, KeyError) else error
        raise FstasrError(f"{reader.where}: {part} is damaged ({fault}); copy it again") from None


def _component(reader: Reader) -> tuple[str, Component]:
    """Only found, as it may not be needed."""
    reader.token("<ComponentName>")
    name, kind = reader.token(), reader.token().strip("<>")
    return name, Component(kind, reader, reader.span_before(f"</{kind}>"))


class _Translator:
    def __init__(self, nodes: dict[str, Node], components: dict[str, Component]) -> None:
        self.nodes, self._components = nodes, components
        ivector_width = _width(nodes["ivector"].fields["dim"]) if "ivector" in nodes else 0
        self.builder = Builder(_width(nodes["input"].fields["dim"]), ivector_width)
        self._signals: dict[str, Signal] = {}
        self._of_features = {"input"}
        """The nodes that depend on more than the i-vector."""

    def translate(self, name: str) -> Signal:
        kind, fields, descriptor = self.nodes[name]
        if kind == "input-node":
            if name not in ("input", "ivector"):
                raise UnsupportedError("an input other than features and i-vectors")
            x = self.builder.features if name == "input" else self.builder.ivectors
        else:
            x = self._signal(descriptor)
        if kind == "component-node":
            x = self._components[fields["component"]](self.builder, x)
        elif kind == "dim-range-node":
            x = x.columns(int(fields["dim-offset"]), int(fields["dim"]))
        if self._has_features(descriptor):
            self._of_features.add(name)
        self._signals[name] = x
        return x

    def _has_features(self, descriptor: Descriptor) -> bool:
        return not self._of_features.isdisjoint(descriptor.words())

    def _signal(self, descriptor: Descriptor) -> Signal:
        match descriptor:
            case name, ():
                return self._signals[name]
            case "Append", parts:
                return appended([self._signal(part) for part in parts])
            case "Sum", parts:
                return self.builder.add(*map(self._signal, parts))
            case "Offset", (x, frames) | (x, frames, ("0", ())):
                return self._signal(x).shifted(int(frames.name))
            case "Scale", (scale, x):
                return self._signal(x).scaled(float(scale.name))
            case "Const", (value, width):
                return self.builder.constant(float(value.name), _width(width.name))
            case "IfDefined" | "Failover", (x, *_):  # the edges are padded until it is defined
                return self._signal(x)
            # These hold an i-vector for a chunk of frames, which is left to the caller.
            case "ReplaceIndex" | "Round", (x, *_) if not self._has_features(x):
                return self._signal(x)
        raise UnsupportedError(f"fed by a {descriptor.name[:40]} descriptor")


def _width(text: str) -> int:
    if not 0 < (width := int(text)) <= _MOST_WIDTH:
        raise ValueError(f"has {width:,} columns")
    return width
