"""Names for the plain values that cross layers."""

import os
from typing import TYPE_CHECKING, Any, TypeAlias

StrPath: TypeAlias = str | os.PathLike[str]
Seconds: TypeAlias = float

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Bools: TypeAlias = NDArray[np.bool_]
    Ints: TypeAlias = NDArray[np.integer[Any]]
    Floats: TypeAlias = NDArray[np.floating[Any]]
    Records: TypeAlias = NDArray[Any]
    """An array with a structured dtype."""

    Samples: TypeAlias = NDArray[np.float32]
    """One channel of audio, with full scale at 1."""

    Scores: TypeAlias = NDArray[np.float32]
    """Natural log-likelihoods, frames by units."""
else:  # so that `fstasr --help` does not wait for numpy
    Bools = Ints = Floats = Records = Samples = Scores = Any


def untensored(value: Any) -> Any:
    """A tensor of any type, device or gradient as a numpy array; anything else as it is."""
    if not (hasattr(value, "detach") and hasattr(value, "is_floating_point")):
        return value
    tensor = value.detach().cpu()
    return (tensor.float() if tensor.is_floating_point() else tensor).numpy()  # numpy has no bfloat
