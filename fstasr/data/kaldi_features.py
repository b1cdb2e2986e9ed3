"""A data folder's stored features, with what it knows of their speakers."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fstasr.core.errors import FstasrError, place
from fstasr.core.types import Floats
from fstasr.data.data_folder import read_table
from fstasr.data.matrices import StoredMatrix, list_ark, list_matrices
from fstasr.features.frames import affine, moments


@dataclass(frozen=True, eq=False)
class Speaker:
    name: str
    cmvn: StoredMatrix | Floats | None
    """See `fstasr.features.frames.moments`."""
    fmllr: StoredMatrix | None

    def moments(self, width: int) -> Floats | None:
        if self.cmvn is None:
            return None
        sums = self.cmvn.read() if isinstance(self.cmvn, StoredMatrix) else self.cmvn
        if sums.shape != (2, width + 1) or not np.isfinite(sums).all() or sums[0, -1] < 1:
            raise FstasrError(
                f"the CMVN statistics of {self.name!r} are not those of {width} features; "
                "compute them again"
            )
        return sums.astype(np.float64)

    def adapted(self, features: Floats) -> Floats:
        if self.fmllr is None:
            return features
        matrix, width = self.fmllr.read(), features.shape[1]
        if matrix.shape != (width, width + 1):
            raise FstasrError(
                f"{self.fmllr.where}: does not fit {width} features; give this model's trans.*"
            )
        return affine(matrix, features)


@dataclass(frozen=True)
class StoredFeatures(StoredMatrix):
    speaker: Speaker | None = None


def list_features(folder: Path) -> list[StoredFeatures]:
    """The entries of `feats.scp`. Without an `utt2spk`, each is its own speaker."""
    matrices = list_matrices(folder / "feats.scp")
    table = read_table(folder / "utt2spk") if (folder / "utt2spk").exists() else ()
    speaker_of = {m.id: m.id for m in matrices} | {name: speaker for _, name, speaker in table}
    spoken: dict[str, list[StoredMatrix]] = {}
    for matrix in matrices:
        spoken.setdefault(speaker_of[matrix.id], []).append(matrix)
    home = folder.absolute()
    cmvn = (
        {m.id: m for m in list_matrices(home / "cmvn.scp")} if (home / "cmvn.scp").exists() else {}
    )
    archives = sorted(file for file in home.glob("trans.*") if file.suffix[1:].isdecimal())
    fmllr = {matrix.id: matrix for file in archives for matrix in list_ark(file)}
    if fmllr and fmllr.keys().isdisjoint(spoken):
        raise FstasrError(f"{place(archives[0])}: has none of this folder's speakers; remove it")
    speakers = {
        name: Speaker(name, cmvn.get(name) or _pooled_moments(own), fmllr.get(name))
        for name, own in spoken.items()
    }
    return [StoredFeatures(**vars(m), speaker=speakers[speaker_of[m.id]]) for m in matrices]


def _pooled_moments(matrices: list[StoredMatrix]) -> Floats | None:
    sums = []
    for matrix in matrices if len(matrices) > 1 else ():
        with suppress(FstasrError):  # it fails alone, when it is decoded
            raw = matrix.read()
            if raw.ndim == 2 and len(raw) and np.isfinite(raw).all():
                sums.append(moments(raw))
    return np.sum(sums, axis=0) if len({each.shape for each in sums}) == 1 else None
