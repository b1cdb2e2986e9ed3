"""The FST algorithms that OpenFst does for us: arrays in, arrays out."""

from fstasr.core.errors import FstasrError
from fstasr.fst.arrays import Fst
from fstasr.fst.openfst import PyniniFst, from_pynini, import_pynini, to_pynini

_DELTA = 1e-5
"""Costs closer than this count as equal when states merge."""


def compose_and_determinize(left: Fst, right: Fst) -> Fst:
    pynini = import_pynini()
    composed = pynini.compose(to_pynini(left).arcsort("olabel"), to_pynini(right).arcsort("ilabel"))
    if composed.num_states() == 0:
        raise FstasrError(
            "the composition is empty: the language model or grammar allows no sentence made of "
            "words that can be pronounced; check that sentences can end, and the lexicon"
        )
    return from_pynini(pynini.determinize(composed, delta=_DELTA))


def minimize(fst: Fst) -> Fst:
    """With labels and weights encoded, so that neither is pushed from where it stands."""
    pynini = import_pynini()
    mapper = pynini.EncodeMapper("standard", encode_labels=True, encode_weights=True)
    encoded: PyniniFst = pynini.arcmap(to_pynini(fst), map_type="quantize", delta=_DELTA)
    return from_pynini(encoded.encode(mapper).minimize(allow_nondet=True).decode(mapper))
