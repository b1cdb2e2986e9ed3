"""Multi-pass recognition: functions from recordings and earlier results to new results.

The names here are public API, and docs/how-to/adaptation.md describes them.
"""

from fstasr.adapt.stored import Transforms
from fstasr.adapt.transform import Transform
from fstasr.recognize.earlier import lattice_results, transcript_results
from fstasr.recognize.passes import (
    adapt,
    apply_lm,
    choose_model,
    cluster,
    combine,
    decode,
    extend_vocabulary,
    recordings,
    rescore,
)
from fstasr.recognize.results import Results
from fstasr.segment.segments import segment

__all__ = [
    "Results",
    "Transform",
    "Transforms",
    "adapt",
    "apply_lm",
    "choose_model",
    "cluster",
    "combine",
    "decode",
    "extend_vocabulary",
    "lattice_results",
    "recordings",
    "rescore",
    "segment",
    "transcript_results",
]
