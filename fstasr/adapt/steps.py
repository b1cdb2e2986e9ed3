"""The steps of adaptation, as users name them."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from fstasr.acoustic.gmm.mixtures import GmmModel, adaptive_of
from fstasr.adapt.classes import LEVELS
from fstasr.core.errors import FstasrError

ORDER = ("vtln", "static", "cmllr", "mllr")
"""From the audio to the model. A step changes what the later ones were estimated on."""

Steps: TypeAlias = str | Sequence[str]


class Step(NamedTuple):
    method: str
    classes: int = 1

    def __str__(self) -> str:
        return self.method + (f":{self.classes}" if self.classes > 1 else "")


def parse_steps(steps: Steps) -> tuple[Step, ...]:
    """A list such as "vtln,cmllr,mllr:5"."""
    known = [Step(method) for method in ORDER[:2]]
    known += [Step(method, count) for method in ORDER[2:] for count in LEVELS]
    named = {str(step): step for step in known} | {f"{m}:1": Step(m) for m in ORDER[2:]}
    names = steps.replace("+", ",").split(",") if isinstance(steps, str) else steps
    found = [named.get(str(name).strip().lower()) for name in names]
    parsed = tuple(step for step in found if step)
    if not parsed or len(parsed) < len(found):
        raise FstasrError(
            f"the steps of adaptation are {steps!r}; give some of {', '.join(map(str, known))}"
        )
    ranks = [ORDER.index(step.method) for step in parsed]
    if ranks != sorted(ranks):
        raise FstasrError(
            f"of the steps {steps!r}, a later one would undo an earlier; "
            f"keep to the order {', '.join(ORDER)}"
        )
    return parsed


def usual_steps(model: GmmModel, *, has_audio: bool = True) -> tuple[Step, ...]:
    """VTLN and constrained MLLR, and any other that the model was trained with."""
    adaptive = adaptive_of(model)
    wanted = {"cmllr", *["vtln"] * has_audio, *(adaptive.steps if adaptive else ())}
    return tuple(Step(method) for method in ORDER if method in wanted)
