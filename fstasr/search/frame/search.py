"""One utterance's search: it feeds the kernels, and makes room when they ask for it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fstasr.acoustic.ctc.blank import BlankCheck
from fstasr.acoustic.scorer import bad_score, check_scores
from fstasr.core.errors import FstasrError, warn
from fstasr.core.types import Floats, Ints
from fstasr.graph.graph_data import GraphData
from fstasr.lattice.dag import NoPathError
from fstasr.lattice.data import LatticeData
from fstasr.lattice.determinize import MAX_LINKS, determinize
from fstasr.search.frame import passing
from fstasr.search.frame.buffers import RUN, Buffers
from fstasr.search.frame.collection import collect_tokens
from fstasr.search.frame.columns import note_heard, with_repeats_summed
from fstasr.search.frame.frame_lattice import FrameLattice, best_alignments
from fstasr.search.frame.oov import text_in_frames
from fstasr.search.frame.pruning import Options
from fstasr.search.frame.raw_lattice import kept_links, raw_lattice
from fstasr.search.frame.traceback import final_costs, path_to, timed_words
from fstasr.search.language import Language
from fstasr.transcript.heard import Heard, as_heard
from fstasr.transcript.hypothesis import Hypothesis
from fstasr.transcript.slot import slot_name
from fstasr.transcript.word import Word

_LARGEST_ARENA = 1 << 28


class Search:
    def __init__(
        self, graph: GraphData, language: Language, options: Options, buffers: Buffers
    ) -> None:
        self.graph = graph
        self.language = language
        self.options = options
        self.buffers = buffers
        self.frames_given = 0
        """More than `frames` once no token could go on."""
        self._heard: list[Heard] = []
        self._blank = BlankCheck(graph.model_id.blank, graph.model_id.delimiter)
        self._dead_end = False
        self._collected_at = -1
        buffers.frontier.fill(0)
        buffers.frames[0] = 0
        self._forget_unfinished_frame()

    @property
    def frames(self) -> int:
        return int(self.buffers.frames["end"][self._searched])

    @property
    def _searched(self) -> int:
        return int(self.buffers.frontier["frames"][0])

    def accept(self, matrix: ArrayLike) -> None:
        """Take the next frames."""
        graph, before = self.graph, self.frames_given
        scores = check_scores(matrix, graph.num_columns, graph.knows_width, graph.is_ctc)
        self._blank.accept(scores)
        note_heard(self._heard, scores, before, graph)
        scores = with_repeats_summed(scores, graph)
        self.frames_given += len(scores)
        if self.frames_given >= len(self.buffers.frames):
            self._grow("frames", 2 * self.frames_given, self._searched + 1)
        while not self._dead_end:
            rest = scores[self.frames - before :]
            status = passing.advance(
                self.graph.network, self.language, self.buffers, self.options, rest
            )
            if status == passing.DONE:
                return
            self._handle(status)
        if len(bad := np.flatnonzero(~(scores < np.inf).all(axis=1))):
            raise bad_score(before + int(bad[0]))

    def best_path(self, *, may_end: bool = True) -> tuple[Ints, float, bool]:
        """Its arcs, its cost, and whether it is complete; without `may_end` it never is."""
        final_cost, reached_final = self._endings(may_end)
        frontier = self.buffers.frontier[0]
        costs = self.buffers.tokens["cost"][frontier["first"] : frontier["end"]] + final_cost
        best = int(costs.argmin())
        path = path_to(self.buffers, int(frontier["first"]) + best)
        return path, float(frontier["offset"] + costs[best]), reached_final

    def best_columns(self) -> Ints:
        """The best path's score column at each frame. A skipped frame repeats the one before."""
        inputs = self.graph.network.arcs["ilabel"][self.best_path()[0]]
        inputs = inputs[inputs > 0]
        lengths = np.diff(self.buffers.frames["end"][: len(inputs) + 1])
        return np.repeat(inputs - 1, lengths).astype(np.int32)

    def best(self) -> Hypothesis:
        path, cost, reached_final = self.best_path()
        return Hypothesis(self.words(path, reached_final), cost, reached_final)

    def words(self, path: Ints, is_complete: bool) -> tuple[Word, ...]:
        graph, words = self.graph, []
        spans = timed_words(graph.network, path, is_complete)
        roles = graph.labels["role"][spans[:, 0]].tolist()
        times = (self.buffers.frames["end"][spans[:, 1:]] * graph.frame_shift).round(5).tolist()
        for (label, start, end), role, span in zip(spans.tolist(), roles, times, strict=True):
            text = graph.words[label]
            if label == graph.oov_label:
                inputs = graph.network.arcs["ilabel"][path]
                text = text_in_frames(graph, inputs[inputs > 0][start:end] - 1)
            words.append(Word(text, span[0], span[1], None, slot_name(graph.slots, role)))
        return as_heard(words, self._heard)

    def _endings(self, may_end: bool = True) -> tuple[Floats, bool]:
        """Each live token's final cost; or if none can end, zeros and False."""
        if not self.frames_given:  # the start state's epsilons are still to be followed
            self.accept(np.empty((0, self.graph.num_columns)))
        costs = final_costs(self.graph.network, self.language, self.buffers)
        can_end = may_end and not self._dead_end and bool((costs < np.inf).any())
        return (costs if can_end else np.zeros_like(costs)), can_end

    def raw_lattice(self) -> LatticeData:
        endings = self._endings()
        return raw_lattice(self.graph, self.language, self.buffers, self.options, *endings)

    def frame_lattice(self) -> FrameLattice:
        given = self.graph.network, self.language, self.buffers, self.options
        raw, frames, _, columns = kept_links(*given, self._endings()[0])
        return best_alignments(raw.links, columns, frames, float(self.options.acoustic_scale))

    def lattice(
        self, max_links: int = MAX_LINKS, named: Callable[[LatticeData], LatticeData] | None = None
    ) -> LatticeData:
        """`named` gives the raw lattice its words, if the graph's labels stand for more."""
        beam = round(float(self.options.lattice_beam), 5)
        try:
            raw = self.raw_lattice()
            beam = beam if raw.beam is None else min(beam, raw.beam)
            lattice = determinize(named(raw) if named else raw, beam, max_links)
        except NoPathError:  # rounding has swallowed the beam
            raise FstasrError(
                "the costs are too large for a lattice; check the scores and the graph's weights"
            ) from None
        if lattice.beam is not None and lattice.beam < beam:
            warn(f"the lattice would pass {max_links:,} links, so its beam is {lattice.beam:.2f}")
        return replace(lattice, heard=tuple(self._heard)) if self._heard else lattice

    def _handle(self, status: int) -> None:
        buffers = self.buffers
        if status == passing.BAD_SCORE:
            raise bad_score(self.frames)
        if status == passing.NEGATIVE_CYCLE:
            raise FstasrError(
                "the graph has a cycle of epsilon arcs whose cost is negative, so no path is "
                "best; remove the cycle, or raise the word penalty if it holds words"
            )
        if status == passing.DEAD_END:
            self._dead_end = True
        elif status == passing.PLAN_FULL:
            size = 2 * len(buffers.plan)
            self.buffers = buffers._replace(
                plan=np.empty(size, RUN),
                link_contexts=np.empty(size, np.uint64),
                queue=np.empty(size, np.uint32),
            )
        elif status == passing.TABLE_FULL:
            self.buffers = buffers._replace(table=np.empty(2 * len(buffers.table), np.uint32))
        else:
            self._make_room()
        self._forget_unfinished_frame()

    def _make_room(self) -> None:
        """Collect dead tokens. Grow the arenas if that leaves them a quarter full or is no help."""
        collect_tokens(self.buffers, self.options)
        is_stuck, self._collected_at = self._collected_at == self.frames, self.frames
        frontier = self.buffers.frontier[0]
        for name, used in (("tokens", frontier["end"]), ("links", frontier["links_end"])):
            size = len(getattr(self.buffers, name))
            if is_stuck or 4 * int(used) > size:
                if size >= _LARGEST_ARENA:
                    raise FstasrError(
                        f"the search holds over {used:,} {name} at frame {self.frames}; "
                        "lower the beams or max_active"
                    )
                self._grow(name, 2 * size, used)
        if len(self.buffers.contexts) < len(self.buffers.tokens):
            self._grow("contexts", len(self.buffers.tokens), frontier["end"])

    def _grow(self, name: str, size: int, used: int) -> None:
        old = getattr(self.buffers, name)
        new = np.empty(size, old.dtype)
        new[:used] = old[:used]
        self.buffers = self.buffers._replace(**{name: new})

    def _forget_unfinished_frame(self) -> None:
        self.buffers.table.fill(0)
