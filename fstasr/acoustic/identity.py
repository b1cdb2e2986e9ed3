"""What a graph remembers of its model."""

from dataclasses import replace
from typing import NamedTuple

from fstasr.acoustic.load import is_hugging_face, weights_id
from fstasr.acoustic.units import CtcUnits, LabelUnits, Units
from fstasr.core.digest import digest
from fstasr.core.types import StrPath


class ModelId(NamedTuple):
    units: str | None = None
    """The `units_id`. None if the graph has no model, or was stored before graphs had ids."""
    weights: str | None = None
    """While the `weights_id` is this, the units need not be read to be checked."""
    keeps_frame_shift: bool = False
    """Whether the graph's frame shift is the user's, and not the model's."""
    blank: int | None = None
    """Its column, to check against the scores. None if the user named it, and for an HMM."""
    delimiter: int | None = None


def model_id(source: StrPath | None, units: Units | None, *, keeps_frame_shift: bool) -> ModelId:
    # A Hugging Face model's units are read sooner than its weights.
    is_by_label = isinstance(units, LabelUnits)
    weights = (
        None if source is None or is_by_label or is_hugging_face(source) else weights_id(source)
    )
    columns = (units.blank, units.delimiter) if isinstance(units, CtcUnits) else (None, None)
    return ModelId(units_id(units) if units else None, weights, keeps_frame_shift, *columns)


def units_id(units: Units) -> str:
    """What each score column stands for. Models that share this can share a graph."""
    if isinstance(units, CtcUnits):
        nameless = (units.blank, units.delimiter)  # each format has its own names for these
        tokens = tuple("" if n in nameless else token for n, token in enumerate(units.tokens))
        return digest(replace(units, tokens=tokens))
    sizes = [len(each) for each in units.transitions]  # training changes the probabilities
    context = units.left_context, units.right_context
    return digest(units.phones, units.silence, units.num_columns, sizes, context, units.tying)
