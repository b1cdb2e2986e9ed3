"""Regression classes: the groups of tied states that share a transform."""

import unicodedata
from functools import lru_cache
from typing import Any

import numpy as np

from fstasr.acoustic.gmm.fitting import collapsed
from fstasr.acoustic.gmm.mixtures import GmmModel
from fstasr.core.types import Bools, Ints

NON_SPEECH, VOICELESS, VOICED, FRONT_VOWEL, BACK_VOWEL = range(5)
LEVELS = {1: np.zeros(5, np.int64), 2: np.array([0, 1, 1, 1, 1]), 5: np.arange(5)}
"""By the number of classes, the class of each of the five. Each level divides the one before."""

_ARPABET = {
    VOICELESS: "P T K CH F TH S SH HH Q",
    VOICED: "B D G JH V DH Z ZH M N NG L R W Y DX EL EM EN NX",
    FRONT_VOWEL: "IY IH IX EY EH AE AY",
    BACK_VOWEL: "AA AO AH AX OW UH UW UX AW OY ER AXR",
}
_BY_ARPABET = {name: kind for kind, names in _ARPABET.items() for name in names.split()}
_LETTERS = {
    VOICELESS: "ptkcqfsxhθʃʂɕçχħɸʈʔ",
    FRONT_VOWEL: "ieyɪɛæøœʏɨ",
    BACK_VOWEL: "aouɑɒɔʊʌəɜɝɚɐɤɯʉ",
}
_BY_LETTER = {letter: kind for kind, letters in _LETTERS.items() for letter in letters}
_NOISES = ("SPN", "NSN", "SP", "SIL")
_ROUNDS = 10


@lru_cache(maxsize=8)
def state_classes(model: GmmModel) -> Ints:
    """LIMSI's five classes, for each tied state.

    ARPAbet phones are known, and IPA or pinyin ones go by their first letter. Those of any other
    set are clustered by their sound, around the quietest and the loudest.
    """
    units, phone_of_state = model.units, phone_of_states(model)
    names = [phone.rstrip("0123456789") for phone in units.phones]
    noises = {units.phones[units.silence], *(s[0] for s in units.fillers.values() if len(s) == 1)}
    is_speech = np.array(
        [
            phone not in noises
            and name.upper() not in _NOISES
            and not name.startswith(tuple("<[+"))
            for phone, name in zip(units.phones, names, strict=True)
        ]
    )
    spoken = [name for name, is_said in zip(names, is_speech, strict=True) if is_said]
    if sum(name.upper() in _BY_ARPABET for name in spoken) >= 0.9 * len(spoken):
        kinds = np.array([_BY_ARPABET.get(name.upper(), VOICED) for name in names])
    else:
        letters = [unicodedata.normalize("NFD", name)[:1].lower() for name in names]
        kinds = np.array([_BY_LETTER.get(letter, VOICED) for letter in letters])
        if len(set(kinds[is_speech].tolist())) < BACK_VOWEL:
            kinds = _by_sound(model, phone_of_state, is_speech)
    return np.asarray(np.where(is_speech, kinds, NON_SPEECH)[phone_of_state])


@lru_cache(maxsize=8)
def phone_of_states(model: GmmModel) -> Ints:
    tying: Any = model.units.tying  # every Gaussian model's has this method
    return np.asarray(tying.phone_of_states())


def _by_sound(model: GmmModel, phone_of_state: Ints, is_speech: Bools) -> Ints:
    """k-means on the phones' means, seeded in the order of their first feature."""
    single = collapsed(model.mixtures)
    means = single.means[0][:, 0] / np.sqrt(single.variances[0].mean(axis=(0, 1)))
    centres = np.zeros((len(is_speech), means.shape[1]))
    np.add.at(centres, phone_of_state, means)
    centres /= np.maximum(np.bincount(phone_of_state, minlength=len(centres)), 1)[:, None]
    points = centres[is_speech]
    group = points[:, 0].argsort().argsort() * BACK_VOWEL // max(len(points), 1)
    for _ in range(_ROUNDS if len(points) else 0):
        seeds = np.array([points[group == n].mean(axis=0) for n in np.unique(group)])
        group = ((points[:, None] - seeds) ** 2).sum(axis=2).argmin(axis=1)
    kinds = np.zeros(len(is_speech), np.int64)
    kinds[is_speech] = VOICELESS + group
    return kinds
