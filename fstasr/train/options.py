"""The choices of a training run, beyond its front end."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from fstasr.core.errors import FstasrError, examples
from fstasr.core.formats import Criterion, Estimation, Sat, Stage, Transform, Vtln


@dataclass(frozen=True, kw_only=True)
class TrainingOptions:
    """Those of `fstasr train`. Sizes that are None follow the amount of speech."""

    context: int = 1
    states: int | None = None
    codebooks: int | None = None
    gaussians: int | None = None
    mono_gaussians: int | None = None
    estimation: str = "viterbi"
    transform: str = "lda+mllt"
    splice: int = 4
    dimensions: int = 40
    variance_floor: float = 0.01
    speeds: Sequence[float] | None = None
    seed: int = 0
    probabilities: bool = field(default=True, repr=False)
    vtln: str | None = field(default=None, repr=False)
    sat: str = field(default="cmllr", repr=False)
    criterion: str = field(default="mpe", repr=False)
    boost: float = field(default=0.1, repr=False)
    i_smoothing: float = field(default=50.0, repr=False)
    mpe_iterations: int = field(default=4, repr=False)
    mpe_hlda: bool = field(default=False, repr=False)
    exponents: bool = field(default=False, repr=False)
    epochs: int = field(default=24, repr=False)
    layers: int = field(default=6, repr=False)
    width: int = field(default=192, repr=False)

    def of_stage(self, stage: Stage) -> str:
        """Those that the stages before this one do not depend on, which `repr` leaves out."""
        objective = self.criterion, self.boost, self.i_smoothing, self.mpe_iterations
        last = repr((*objective, self.mpe_hlda, self.exponents))
        tri = (self.vtln or "") + " probabilities" * self.probabilities
        return {Stage.tri: tri, Stage.sat: self.sat, Stage.mpe: last}.get(stage, "")

    def __post_init__(self) -> None:
        sizes = ("states", "codebooks", "gaussians", "mono_gaussians", "dimensions")
        ranges = dict.fromkeys(sizes, (1, 10**6)) | {
            "context": (1, 2),
            "splice": (1, 15),
            "mpe_iterations": (1, 100),
            "epochs": (1, 1000),
            "layers": (1, 30),
            "width": (8, 2048),
            "seed": (0, 2**63),
        }
        for name, (low, high) in ranges.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int) and low <= value <= high):
                raise FstasrError(
                    f"{name} is {value!r}; give a whole number from {low} to {high:,}"
                )
        named = {
            "estimation": Estimation,
            "transform": Transform,
            "sat": Sat,
            "criterion": Criterion,
        }
        for name, choices in (named | ({} if self.vtln is None else {"vtln": Vtln})).items():
            if getattr(self, name) not in list(choices):
                raise FstasrError(
                    f"{name} is {getattr(self, name)!r}; use {examples(map(str, choices))}"
                )
        if not all(0.5 <= speed <= 2 for speed in self.speeds or ()):
            raise FstasrError(f"the speeds are {self.speeds}; give factors from 0.5 to 2")
        for name, high in ("boost", 10), ("i_smoothing", 10**6):
            if not 0 <= getattr(self, name) <= high:
                raise FstasrError(
                    f"{name} is {getattr(self, name)}; give a number from 0 to {high:,}"
                )
        if not 0 < self.variance_floor <= 1:
            raise FstasrError(
                f"variance_floor is {self.variance_floor}; give a share above 0, up to 1"
            )
