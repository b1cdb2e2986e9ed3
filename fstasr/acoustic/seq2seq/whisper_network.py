"""Whisper's decoder, run a step at a time over the weights that transformers has loaded.

transformers copies the encoder's keys and values for each hypothesis, and reorders its cache at
each step. Here the hypotheses are so many queries of one sequence: they share the audio, and their
tokens form a tree in one cache, where each attends to its own ancestors. Nothing is ever moved.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from fstasr.core.types import Bools, Floats, Ints, Scores

_FIRST_SLOTS = 256
_LAGS = {(384, 51865, 6): (3,), (512, 51865, 8): (-4,), (768, 51865, 10): (-4,)}
"""The frames by which attention trails the sound in tiny, base and small, known by their widths,
tokens and alignment heads. With another model, each alignment finds the lag that suits it best."""
_ANY_LAG = (-4, -2, 0, 2, 4)


class _PackedLinear(torch.nn.Module):  # type: ignore[misc]
    """A linear layer whose weights oneDNN has laid out once, as torch's compiler has it do.

    With the few rows of a beam, that is two to four times as fast as torch's usual product.
    """

    def __init__(self, linear: torch.nn.Linear) -> None:
        super().__init__()
        self._weight = torch.ops.mkldnn._reorder_linear_weight(linear.weight)  # noqa: SLF001
        self._bias = linear.bias

    def forward(self, rows: Tensor) -> Tensor:
        product = torch.ops.mkldnn._linear_pointwise  # noqa: SLF001
        result: Tensor = product(rows, self._weight, self._bias, "none", [], "")
        return result


def _pack_linear_layers(network: torch.nn.Module) -> None:
    """Only if that works: the operators are not torch's public ones, and not in every build."""
    layer, rows = torch.nn.Linear(8, 8).requires_grad_(False), torch.eye(8)
    try:
        if not torch.allclose(_PackedLinear(layer)(rows), layer(rows), atol=1e-6):
            return
    except (AttributeError, RuntimeError):
        return
    for parent in [each for each in network.modules() if any(each.children())]:
        for name, child in list(parent.named_children()):
            if isinstance(child, torch.nn.Linear):
                setattr(parent, name, _PackedLinear(child))


class Network:
    """The weights, which threads share. They must need no gradients."""

    def __init__(self, whisper: Any, alignment_heads: Sequence[Sequence[int]]) -> None:
        config = whisper.config
        self.encoder, self.decoder = whisper.model.encoder, whisper.model.decoder
        self.embedding: Tensor = self.decoder.embed_tokens.weight
        if self.embedding.is_cpu:
            _pack_linear_layers(whisper)
        self.output = whisper.proj_out
        self.num_bands: int = config.num_mel_bins
        self.most_tokens: int = config.max_target_positions
        self.num_heads: int = config.decoder_attention_heads
        layers, heads = range(config.decoder_layers), range(self.num_heads)
        chosen = [(layer, head) for layer, head in alignment_heads]
        # A distilled model may still list its teacher's heads.
        if not chosen or not all(layer in layers and head in heads for layer, head in chosen):
            chosen = [(layer, head) for layer in layers[len(layers) // 2 :] for head in heads]
        self.alignment_heads = chosen
        self.lags = _LAGS.get((config.d_model, config.vocab_size, len(chosen)), _ANY_LAG)

    def encode(self, log_mel: Floats) -> "Beam":
        audio = self.encoder(self.tensor(log_mel)[None]).last_hidden_state[0]
        crossing = [layer.encoder_attn for layer in self.decoder.layers]
        keys = [self.by_head(each.k_proj(audio)).contiguous() for each in crossing]
        values = [self.by_head(each.v_proj(audio)).contiguous() for each in crossing]
        return Beam(self, keys, values)

    def tensor(self, array: Any) -> Tensor:
        return torch.as_tensor(array, device=self.embedding.device)

    def by_head(self, rows: Tensor) -> Tensor:
        """[rows, width] as [heads, rows, width of a head]."""
        return rows.view(len(rows), self.num_heads, -1).transpose(0, 1)


class _Tree:
    """The self-attention cache. Each token takes the next slot."""

    def __init__(self, network: Network) -> None:
        width = network.embedding.shape[1] // network.num_heads
        shape = (len(network.decoder.layers), 2, network.num_heads, _FIRST_SLOTS, width)
        self._slots = network.embedding.new_empty(shape)

    def add(self, layer: int, keys: Tensor, values: Tensor, size: int) -> Tensor:
        """These fill the layer up to `size` slots. Returns all its keys and values."""
        while size > self._slots.shape[3]:
            self._slots = torch.cat([self._slots, torch.empty_like(self._slots)], dim=3)
        used = self._slots[layer, :, :, :size]
        used[0, :, -keys.shape[1] :] = keys
        used[1, :, -keys.shape[1] :] = values
        return used


class Beam:
    """Hypotheses over one stretch of audio. A `mask` is added to the logits, and cuts them off."""

    def __init__(self, network: Network, keys: list[Tensor], values: list[Tensor]) -> None:
        self.network, self._keys, self._values = network, keys, values
        self._tree = _Tree(network)
        self._ancestors: Bools = np.ones((1, 0), bool)  # [hypotheses, slots]

    def opening(self, start: int) -> Floats:
        """The probabilities of all tokens after this one, special ones included."""
        states = self._run(_Tree(self.network), [start], _causal(1))
        return _array(self.network.output(states).softmax(dim=1)[0])

    def first(self, prefix: Sequence[int], mask: Floats) -> Scores:
        self._ancestors = np.ones((1, len(prefix)), bool)
        return self._scores(self._run(self._tree, prefix, _causal(len(prefix)))[-1:], mask)

    def step(self, states: Ints, tokens: Ints, mask: Floats) -> Scores:
        self._ancestors = np.hstack([self._ancestors[states], np.eye(len(states), dtype=bool)])
        return self._scores(self._run(self._tree, tokens, self._ancestors), mask)

    def attention(self, tokens: Sequence[int]) -> Floats:
        """The logits [heads, tokens, frames] of the alignment heads. The beam stays as it is."""
        network = self.network
        queries: list[Tensor] = []
        self._run(_Tree(network), tokens, _causal(len(tokens)), queries)
        logits = [queries[n][head] @ self._keys[n][head].T for n, head in network.alignment_heads]
        return _array(torch.stack(logits) * queries[0].shape[-1] ** -0.5)

    def _scores(self, states: Tensor, mask: Floats) -> Scores:
        logits = self.network.output(states)[:, : len(mask)]
        return _array((logits + self.network.tensor(mask)).log_softmax(dim=1))

    def _run(
        self,
        tree: _Tree,
        tokens: Sequence[int] | Ints,
        ancestors: Bools,
        queries: list[Tensor] | None = None,
    ) -> Tensor:
        """The tokens' last states. `queries` receives each layer's queries of the audio."""
        network, decoder = self.network, self.network.decoder
        rows = network.embedding[network.tensor(np.asarray(tokens, np.int64))]
        rows = rows + decoder.embed_positions.weight[network.tensor(ancestors.sum(axis=1) - 1)]
        visible = network.tensor(ancestors)
        for number, layer in enumerate(decoder.layers):
            own, normed = layer.self_attn, layer.self_attn_layer_norm(rows)
            query, key, value = (
                network.by_head(part(normed)) for part in (own.q_proj, own.k_proj, own.v_proj)
            )
            keys, values = tree.add(number, key, value, ancestors.shape[1])
            rows += own.out_proj(_attend(query, keys, values, visible))

            crossing, normed = layer.encoder_attn, layer.encoder_attn_layer_norm(rows)
            query = network.by_head(crossing.q_proj(normed))
            rows += crossing.out_proj(_attend(query, self._keys[number], self._values[number]))
            if queries is not None:
                queries.append(query)

            rows += layer.fc2(layer.activation_fn(layer.fc1(layer.final_layer_norm(rows))))
        states: Tensor = decoder.layer_norm(rows)
        return states


def _causal(size: int) -> Bools:
    return np.tri(size, dtype=bool)


def _attend(query: Tensor, keys: Tensor, values: Tensor, visible: Tensor | None = None) -> Tensor:
    mixed = functional.scaled_dot_product_attention(query[None], keys[None], values[None], visible)
    return mixed[0].transpose(0, 1).flatten(1)


def _array(tensor: Tensor) -> Scores:
    array: Scores = tensor.cpu().numpy()
    return array
