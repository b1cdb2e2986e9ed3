"""Transition ids for the pdfs of a path through a graph that we compiled from a Kaldi tree."""

from collections import defaultdict
from collections.abc import Sequence

from fstasr.acoustic.kaldi.folder import KaldiSystem
from fstasr.acoustic.units import Position

_WORD, _IN_WORD, _PAUSE = "a word's first phone", "a word's later phone", "a pause"
_Place = str | tuple[int, int]
"""What comes next: a kind of phone, or a phone's state."""


class Retracer:
    """Finds a way through the HMMs that reads given pdfs, in Kaldi's order: a self-loop comes
    after its state's way out. Of phones that share all their pdfs, any one is taken."""

    def __init__(self, system: KaldiSystem) -> None:
        model, phones = system.transitions, system.phones
        self._has_places = any(phones.position(phone) is not None for phone in phones.names)
        self._ways: dict[tuple[_Place, int], list[int]] = defaultdict(list)
        self._after: dict[int, _Place] = {}
        self._loops: dict[tuple[int, int], int] = {}
        pauses = {phones.base(phone) for phone in phones.names if phones.position(phone) is None}
        first, pdfs = 0, model.pdf.tolist()
        while first < len(pdfs):
            phone, state = int(model.phone[first]), int(model.source[first])
            topology, position = model.topologies[phone], phones.position(phone)
            targets = topology[state].targets
            opens = position in (Position.BEGIN, Position.SINGLE)
            entry = _PAUSE if position is None else _WORD if opens else _IN_WORD
            later = _IN_WORD if position in (Position.BEGIN, Position.INSIDE) else _PAUSE
            # As sil_E, a pause would pass for the end of the word before it.
            is_unused = phones.base(phone) in pauses and position not in (None, Position.SINGLE)
            for way, target in enumerate(targets, first):
                if target == state or is_unused:
                    continue
                self._ways[(phone, state), pdfs[way]].append(way)
                if state == 0:
                    self._ways[entry, pdfs[way]].append(way)
                self._after[way] = later if target == len(topology) else (phone, target)
                if state in targets:
                    loop = first + targets.index(state)
                    self._loops[way, pdfs[loop]] = loop
            first += len(targets)

    def __call__(self, pdfs: Sequence[int], *, is_word: bool) -> list[int] | None:
        """The ids of a word and the pause after it, or of a pause alone. None if there are none."""
        start = _WORD if is_word and self._has_places else _PAUSE
        places: dict[_Place, int] = {start: -1}
        frames: list[dict[int, tuple[int, int]]] = [{}]  # by way out: the id, and the way before
        for pdf in pdfs:
            frame = {w: (self._loops[w, pdf], w) for w in frames[-1] if (w, pdf) in self._loops}
            for place, before in places.items():
                for way in self._ways.get((place, pdf), ()):
                    frame.setdefault(way, (way, before))
            frames.append(frame)
            places = {self._after[way]: way for way in reversed(frame)}
        if _PAUSE not in places:
            return None
        ids, way = [], places[_PAUSE]
        for frame in frames[:0:-1]:
            taken, way = frame[way]
            ids.append(taken + 1)
        return ids[::-1]
