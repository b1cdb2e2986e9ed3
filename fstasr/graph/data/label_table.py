"""What each output label of a graph stands for."""

import numpy as np

from fstasr.core.types import Records

LABEL = np.dtype(
    [
        ("word", "<i4"),  # the first label with the same text
        ("role", "<i4"),  # see `Slot`; 0 for a word of the language model or grammar itself
        ("token", "<i4"),  # the language model's id for it; -1 if the model does not see it
    ]
)


def plain_labels(count: int) -> Records:
    """Label i + 1 is the language model's word i."""
    table = np.zeros(count, LABEL)
    table["word"] = np.arange(count)
    table["token"] = table["word"] - 1
    return table
