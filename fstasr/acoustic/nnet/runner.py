"""Run a network over a recording, as its features arrive.

Each node keeps the few frames that later ones still need, so none is computed twice. How the
features are cut changes the output only by the rounding of BLAS, whose kernels vary with size.
"""

from collections.abc import Iterator

import numpy as np

from fstasr.acoustic.nnet.functions import FUNCTIONS
from fstasr.acoustic.nnet.network import FIRST_LAYER, Layer, Network, Tap
from fstasr.core.types import Floats, Scores

# Of features. BLAS gains little from more, and the layers would outgrow the cache.
_BLOCK_FRAMES = 384


class _Track:
    """A node's values at the frames `first`, `first + step` and so on, up to before `end`."""

    def __init__(self, first: int, step: int, width: int) -> None:
        self.first, self.end, self.step = first, first, step
        self.rows: Floats = np.zeros((0, width), np.float32)

    def read(self, tap: Tap, first: int, step: int, count: int) -> Floats:
        rows = self.rows[(first + tap.offset - self.first) // self.step :: step // self.step]
        return rows[:count, tap.first : tap.first + tap.width]

    def extend(self, count: int) -> Floats:
        """The new rows, to be filled."""
        old, self.rows = self.rows, np.empty((len(self.rows) + count, self.rows.shape[1]), "f4")
        self.rows[: len(old)] = old
        self.end += count * self.step
        return self.rows[len(old) :]

    def forget_before(self, frame: int) -> None:
        if count := min((frame - self.first) // self.step, len(self.rows)):
            self.first, self.rows = self.first + count * self.step, self.rows[count:].copy()


class Runner:
    """For one recording. Its first and last frames are repeated as far as the context reaches."""

    def __init__(self, network: Network) -> None:
        self._network, widths = network, network.widths
        self._tracks = {
            node: _Track(grid.first, grid.step, widths[node])
            for node, grid in network.grids.items()
        }
        self._inputs = [node for node in self._tracks if node < FIRST_LAYER]
        for node in self._inputs:
            self._tracks[node] = _Track(-network.left_context, 1, widths[node])
        self._readers: dict[int, list[tuple[int, int]]] = {node: [] for node in self._tracks}
        for node, layer in enumerate(network.layers, FIRST_LAYER):
            for tap in layer.taps:
                self._readers[tap.node].append((node, tap.offset))
        self._last: list[Floats] = []
        self._frames = 0

    def accept(self, features: Floats, ivectors: Floats | None = None) -> Iterator[Scores]:
        """The outputs that these frames complete. `ivectors` has a row for each of them."""
        if not len(features):
            return
        given = [features] if ivectors is None else [features, ivectors]
        if not self._frames:
            self._feed([rows[:1] for rows in given], self._network.left_context)
        self._last = [rows[-1:].copy() for rows in given]
        for first in range(0, len(features), _BLOCK_FRAMES):
            block = [rows[first : first + _BLOCK_FRAMES] for rows in given]
            self._feed(block, len(block[0]))
            self._frames += len(block[0])
            yield from self._advance()

    def finish(self, ivectors: Floats | None = None) -> Iterator[Scores]:
        """The rest. `ivectors` are for the frames of right context, if not the last one again."""
        if self._frames:
            padding = self._last if ivectors is None else [self._last[0], ivectors]
            self._feed(padding, self._network.right_context)
            yield from self._advance()

    def _feed(self, given: list[Floats], count: int) -> None:
        for node in self._inputs:
            self._tracks[node].extend(count)[:] = given[node]

    def _advance(self) -> Iterator[Scores]:
        tracks = self._tracks
        for node, layer in enumerate(self._network.layers, FIRST_LAYER):
            track = tracks[node]
            first, step = track.end, track.step
            last = min(tracks[t.node].end - tracks[t.node].step - t.offset for t in layer.taps)
            if (count := (last - first) // step + 1) > 0:
                parts = [tracks[tap.node].read(tap, first, step, count) for tap in layer.taps]
                _compute(layer, parts, track.extend(count))
            for source in {tap.node for tap in layer.taps}:
                if (readers := self._readers[source])[-1][0] == node:
                    tracks[source].forget_before(min(tracks[n].end + at for n, at in readers))
        # A network that looks only back could run past the last frame.
        scores = track.rows[: max(0, -((track.first - self._frames) // track.step))]
        track.forget_before(track.first + len(scores) * track.step)
        if len(scores):
            yield scores


def _compute(layer: Layer, parts: list[Floats], out: Floats) -> None:
    if layer.is_sum:
        if len(parts) != len(layer.weights) or any(p.shape != out.shape for p in parts):
            parts = np.hsplit(np.hstack(parts), len(layer.weights))
        np.multiply(parts[0], layer.weights[0], out=out)
        for part, scale in zip(parts[1:], layer.weights[1:], strict=True):
            out += part * scale
    elif layer.patches is None:
        np.matmul(
            parts[0] if len(parts) == 1 else np.concatenate(parts, 1), layer.weights.T, out=out
        )
    else:
        filters_out, patch_width = layer.weights.shape
        zeros = np.zeros((len(out), patch_width // layer.patches.shape[1]), np.float32)
        cells = np.hstack([*parts, zeros]).reshape(len(out), -1, zeros.shape[1])
        patches = cells.take(layer.patches, axis=1).reshape(-1, patch_width)
        np.matmul(patches, layer.weights.T, out=out.reshape(-1, filters_out))
    if layer.bias is not None:
        out += layer.bias
    if layer.function:
        FUNCTIONS[layer.function](out.reshape(len(out) * layer.blocks, -1))
