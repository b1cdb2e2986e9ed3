"""The sets of phones that a decision tree may ask about."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from fstasr.acoustic.units import HmmUnits
from fstasr.core.errors import FstasrError, examples, place, warn
from fstasr.core.text import fields, read_lines
from fstasr.core.types import Floats, Ints, StrPath


def read_questions(path: StrPath, phones: Sequence[str]) -> list[list[int]]:
    """Read a set on each line: an optional `NAME:`, then phones. `#` begins a comment line.

    A phone without its tone digit stands for all its tones.
    """
    meanings: dict[str, list[int]] = {}
    for index, phone in enumerate(phones):
        meanings.setdefault(_split_tone(phone)[0], []).append(index)
    meanings |= {phone: [index] for index, phone in enumerate(phones)}
    questions, unknown = [], dict[str, int]()
    for line, text in read_lines(path):
        names = fields(text)
        if names[0] not in meanings:  # "a:" is a long vowel in SAMPA
            if names[0].startswith("#"):
                continue
            if names[0].endswith(":"):
                del names[0]
        for name in names:
            if name not in meanings:
                unknown.setdefault(name[:40], line)
        if members := {index for name in names for index in meanings.get(name, ())}:
            questions.append(sorted(members))
    if not questions:
        raise FstasrError(
            f"{place(path)}: names none of the lexicon's phones; "
            f"write a set of them on each line, from {examples(phones)}"
        )
    if unknown:
        warn(
            f"{place(path, min(unknown.values()))}: left out phones that the lexicon lacks "
            f"({len(unknown)}): {examples(unknown)}"
        )
    return questions


def context_free_phones(units: HmmUnits) -> set[int]:
    """Silence, and the phones that are a whole filler."""
    noises = (sound[0] for sound in units.fillers.values() if len(sound) == 1)
    return {units.silence, *map(units.phones.index, noises)}


def tone_families(phones: Sequence[str], context_free: Collection[int]) -> list[list[int]]:
    """Group the phones that differ only in a final digit. Each phone is in one group."""
    families: dict[str | int, list[int]] = {}
    for index, phone in enumerate(phones):
        key = index if index in context_free else _split_tone(phone)[0]
        families.setdefault(key, []).append(index)
    return list(families.values())


def tone_numbers(phones: Sequence[str], context_free: Collection[int]) -> Ints:
    """Each phone's tone, counted from 1, or 0. All are 0 unless some phone has several tones."""
    has_tones = len(tone_families(phones, context_free)) < len(phones)
    digits = [
        _split_tone(phone)[1] if has_tones and index not in context_free else ""
        for index, phone in enumerate(phones)
    ]
    return np.unique(["", *digits], return_inverse=True)[1][1:]


def tone_questions(phones: Sequence[str], families: Sequence[Sequence[int]]) -> list[list[int]]:
    """The phones of each tone, and of each pair of tones."""
    tones: dict[str, list[int]] = {}
    for index in (index for family in families if len(family) > 1 for index in family):
        tones.setdefault(_split_tone(phones[index])[1], []).append(index)
    sets = list(tones.values())
    return sets + [first + second for i, first in enumerate(sets) for second in sets[:i]]


def clustered_questions(
    statistics: Floats, families: Sequence[Sequence[int]], variance_floor: Floats
) -> list[list[int]]:
    """Every node of a bottom-up clustering for each state, then each family and each phone.

    `statistics` is [phones, states, 1 + 2 D]: a count, sums and sums of squares.
    """
    pooled = np.array([statistics[list(family)].sum(0) for family in families])
    questions = []
    for state in range(statistics.shape[1]):
        seen = np.flatnonzero(pooled[:, state, 0] > 0)
        for cluster in _merges(pooled[seen, state], variance_floor):
            questions.append([phone for index in cluster for phone in families[seen[index]]])
    singletons = [[phone] for phone in range(len(statistics))]
    return questions + [list(family) for family in families] + singletons


def _split_tone(phone: str) -> tuple[str, str]:
    """Phones that are numbered, like "12" or "p12", have no tone."""
    toned = len(phone) > 1 and phone[-1].isdecimal() and not phone[-2].isdecimal()
    return (phone[:-1], phone[-1]) if toned else (phone, "")


def _merges(statistics: Floats, floor: Floats) -> Iterator[list[int]]:
    """Join the two clusters that lose the least likelihood, until two are left."""
    size = len(statistics)
    if size < 3:
        return
    # Capped counts let frequent phones join their like as early as the others do.
    counts = statistics[:, :1]
    statistics = statistics * np.minimum(1, np.median(counts) / counts)
    clusters = {index: [index] for index in range(size)}
    own = _log_likelihoods(statistics, floor)
    losses = np.full((size, size), np.inf)

    def measure(index: int) -> None:
        others = [other for other in clusters if other != index]
        joined = _log_likelihoods(statistics[others] + statistics[index], floor)
        losses[index, others] = losses[others, index] = own[index] + own[others] - joined

    for index in range(size):
        measure(index)
    while len(clusters) > 2:
        kept, gone = divmod(int(losses.argmin()), size)
        clusters[kept] = clusters[kept] + clusters.pop(gone)
        statistics[kept] += statistics[gone]
        own[kept] = _log_likelihoods(statistics[[kept]], floor)[0]
        losses[gone] = losses[:, gone] = np.inf
        measure(kept)
        yield clusters[kept]


def _log_likelihoods(statistics: Floats, floor: Floats) -> Floats:
    """Of each row's frames under their own Gaussian, less a constant for each frame."""
    means, squares = np.split(statistics[:, 1:] / statistics[:, :1], 2, axis=1)
    variances = squares - means**2
    floored = np.maximum(variances, floor)
    return np.asarray(-0.5 * statistics[:, 0] * (np.log(floored) + variances / floored).sum(1))
