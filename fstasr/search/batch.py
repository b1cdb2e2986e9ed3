"""Padded batches of scores."""

from typing import Any

import numpy as np

from fstasr.core.errors import FstasrError
from fstasr.core.types import untensored


def unpadded(scores: Any, lengths: Any) -> list[Any]:
    """Each utterance's own frames, from [batch, frames, units] or a list of matrices."""
    batch = untensored(scores)
    items = batch if isinstance(batch, list | tuple) or np.ndim(batch) == 3 else None
    if items is None or not all(hasattr(item, "__len__") for item in items):
        raise FstasrError("the scores are no batch of matrices; give [batch, frames, units]")
    if lengths is None:
        return list(items)
    counts = np.asarray(untensored(lengths))
    if counts.shape != (len(items),) or (counts.size and counts.dtype.kind not in "iu"):
        raise FstasrError(
            f"the lengths have shape {counts.shape} and type {counts.dtype}; "
            f"give a whole number of frames for each of the {len(items)} utterances"
        )
    for index, (item, count) in enumerate(zip(items, counts, strict=True)):
        if not 0 <= count <= len(item):
            raise FstasrError(
                f"utterance {index} has length {count}, but {len(item)} frames; "
                "count the model's output frames, not samples or features"
            )
    return [item[:count] for item, count in zip(items, counts.tolist(), strict=True)]
