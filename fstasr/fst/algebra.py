"""The FST algorithms that OpenFst does for us: arrays in, arrays out.

OpenFst comes from pynini, or from kaldifst where pynini is not installed.
"""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from fstasr.core.errors import FstasrError
from fstasr.fst.arrays import Fst
from fstasr.fst.openfst import decode_fst, encode_fst, from_pynini, to_pynini

_DELTA = 1e-5
"""Costs closer than this count as equal when states merge."""


def compose(left: Fst, right: Fst) -> Fst:
    """Trimmed, so it has no states if it has no paths."""
    library = _library()
    return library.arrays(library.compose(left, right))


def compose_and_determinize(left: Fst, right: Fst) -> Fst:
    library = _library()
    composed = library.compose(left, right)
    if library.is_empty(composed):
        raise FstasrError(
            "the composition is empty: the language model or grammar allows no sentence made of "
            "words that can be pronounced; check that sentences can end, and the lexicon"
        )
    return library.arrays(library.module.determinize(composed, delta=_DELTA))


def minimize(fst: Fst, delta: float = _DELTA) -> Fst:
    """With labels and weights encoded, so that neither is pushed from where it stands."""
    library = _library()
    return library.arrays(library.minimize(library.native(fst), delta))


def minimal_acceptor(fst: Fst) -> Fst:
    """An unweighted acceptor, trimmed, free of epsilons, deterministic and minimal."""
    library = _library()
    deterministic = library.module.determinize(library.without_epsilons(fst))
    return library.arrays(library.minimize(deterministic, _DELTA))


class _Pynini:
    def __init__(self) -> None:
        import pynini

        self.module = pynini

    def native(self, fst: Fst) -> Any:
        return to_pynini(fst)

    def arrays(self, native: Any) -> Fst:
        return from_pynini(native)

    def is_empty(self, native: Any) -> bool:
        return not native.num_states()

    def compose(self, left: Fst, right: Fst) -> Any:
        return self.native(left).arcsort("olabel") @ self.native(right).arcsort("ilabel")

    def without_epsilons(self, fst: Fst) -> Any:
        return self.native(fst).rmepsilon()

    def minimize(self, native: Any, delta: float) -> Any:
        mapper = self.module.EncodeMapper("standard", encode_labels=True, encode_weights=True)
        native = self.module.arcmap(native, map_type="quantize", delta=delta)
        return native.encode(mapper).minimize(allow_nondet=True).decode(mapper)


class _Kaldifst:
    """It takes and gives whole FSTs only as files."""

    def __init__(self) -> None:
        import kaldifst

        self.module = kaldifst

    def native(self, fst: Fst) -> Any:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "fst")).write_bytes(encode_fst(fst))
            native = self.module.StdVectorFst.read(_c_name(path))
        if native is None:
            raise _no_room()
        return native

    def arrays(self, native: Any) -> Fst:
        with tempfile.TemporaryDirectory() as folder:
            if not native.write(_c_name(path := Path(folder, "fst"))):
                raise _no_room()
            return decode_fst(path.read_bytes())

    def is_empty(self, native: Any) -> bool:
        return bool(native.start < 0)

    def compose(self, left: Fst, right: Fst) -> Any:
        first, second = self.native(left), self.native(right)
        self.module.arcsort(first, "olabel")
        self.module.arcsort(second, "ilabel")
        return self.module.compose(first, second)

    def without_epsilons(self, fst: Fst) -> Any:
        self.module.rmepsilon(native := self.native(fst))
        return native

    def minimize(self, native: Any, delta: float) -> Any:
        self.module.minimize_encoded(native, delta)
        return native


def _library() -> _Pynini | _Kaldifst:
    for library in (_Pynini, _Kaldifst):
        try:
            return library()
        except ImportError:
            continue
    raise FstasrError("building FSTs needs pynini or kaldifst; run `pip install kaldifst`")


def _c_name(path: Path) -> bytes:
    """On Windows, C++ reads a name in the system's code page."""
    return str(path).encode("mbcs", "replace") if sys.platform == "win32" else os.fsencode(path)


def _no_room() -> FstasrError:
    return FstasrError(
        f"{tempfile.gettempdir()}: an FST cannot pass through this folder; "
        "set TMPDIR to one with room and a plain name"
    )
