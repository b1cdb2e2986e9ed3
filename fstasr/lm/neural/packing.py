"""Faster matrix products for a network that is given a few tokens at a time."""

from contextlib import suppress
from typing import Any

_USUAL_ROWS = 16


def pack_weights(network: Any) -> None:
    """Lay the weights out for oneDNN once, which torch otherwise does in every product.

    The operators are those of torch's compiler. Where they are missing, layers stay as they are.
    """
    import torch
    from transformers.pytorch_utils import Conv1D

    with suppress(AttributeError, RuntimeError), torch.no_grad():
        for layer in network.modules():
            if type(layer) in (torch.nn.Linear, Conv1D):
                weight = layer.weight.T if type(layer) is Conv1D else layer.weight
                layer.forward = _packed_product(weight.contiguous(), layer.bias)


def _packed_product(weight: Any, bias: Any) -> Any:
    import torch

    packed = torch.ops.mkldnn._reorder_linear_weight(weight, _USUAL_ROWS)  # noqa: SLF001

    def product(rows: Any) -> Any:
        return torch.ops.mkldnn._linear_pointwise(rows, packed, bias, "none", [], "")  # noqa: SLF001

    product(weight[:1])  # fail now, if at all
    return product
