"""Searching scores as they come."""

import numpy as np
from numpy.typing import ArrayLike

from fstasr.core.errors import FstasrError
from fstasr.core.types import Seconds
from fstasr.graph.data.marks import BEGIN, BREAK
from fstasr.lattice.lattice import Lattice, public_lattice
from fstasr.search.beam_search import BeamSearch
from fstasr.search.frame.search import Search
from fstasr.search.frame.traceback import common_ancestor, last_sound, path_to
from fstasr.transcript.hypothesis import Hypothesis, Partial

_UNFINISHED_FACTOR = 3
"""How much longer the pause must be when the sentence cannot end where it is."""
_LIKELY_END = 10.0
"""Ending counts as likely if it costs no more than this."""


class Stream:
    """One utterance. Its result does not depend on how the scores are cut into chunks."""

    def __init__(self, beam_search: BeamSearch, *, keep_links: bool = False) -> None:
        self._beam_search, self._keeps_links = beam_search, keep_links
        self._search: Search | None = beam_search.start(keep_links=keep_links)
        self._result: Hypothesis | None = None
        self._lattice: Lattice | None = None

    def accept(self, scores: ArrayLike) -> None:
        """Take the next frames, [frames, units]."""
        self._open().accept(scores)

    def partial(self) -> Partial:
        """The best words so far, of which the first are stable."""
        search = self._open()
        path, cost, _ = search.best_path(may_end=False)
        settled = path_to(search.buffers, common_ancestor(search.buffers))
        stable = search.words(settled, is_complete=False)
        # The last of them may still grow, unless a later word has begun.
        marks = search.graph.network.marks[settled]
        has_ended = BREAK in marks[-1:] and not search.graph.writing  # or punctuation may follow
        is_closed = np.count_nonzero(marks == BEGIN) > len(stable) or has_ended
        count = max(0, len(stable) - (not is_closed))
        return Partial(search.words(path, is_complete=False), cost, False, count)

    def is_at_endpoint(self, pause: Seconds = 0.6) -> bool:
        """Whether speech was heard, and then a pause: this long if the sentence may end there, and
        else three times as long."""
        search = self._open()
        path, cost, _ = search.best_path(may_end=False)
        spoke_until = search.buffers.frames["end"][last_sound(search.graph.network, path)]
        silence = (search.frames_given - spoke_until) * search.graph.frame_shift + 1e-9
        if not spoke_until or silence < pause:
            return False
        _, final_cost, can_end = search.best_path()
        return bool(
            (can_end and final_cost - cost <= _LIKELY_END) or silence >= _UNFINISHED_FACTOR * pause
        )

    def finish(self) -> Hypothesis:
        """What `Decoder.decode` gives for all the scores."""
        if self._result is None:
            search = self._open()
            self._lattice = self.lattice() if self._keeps_links else None
            self._result, self._search = search.best(), None
            self._beam_search.release(search)
        return self._result

    def lattice(self) -> Lattice:
        """What `Decoder.lattice` gives for the scores so far. The stream may go on."""
        if not self._keeps_links:
            raise FstasrError("the stream keeps no lattice; start it with `lattice=True`")
        return self._lattice or public_lattice(self._open().lattice())

    def _open(self) -> Search:
        if self._search is None:
            raise FstasrError("the stream is finished; start another with `decoder.stream()`")
        return self._search
