"""What bounds the search: this machine's latencies, and the work and memory that a token needs."""

import time
import warnings
from collections.abc import Callable, Sequence

import common
import numba
import numpy as np
from common import Corpus, print_table

import fstasr
from fstasr.core.types import Ints, Scores
from fstasr.fst.arrays import ranges
from fstasr.search.decoder import beam_search_of

_LINE = 64
_STEPS = 2_000_000
_SAMPLED = 20
"""Tokens are counted at every so many frames."""


def _seconds(work: Callable[..., object], *arguments: object) -> float:
    times = []
    for _ in range(5):
        start = time.thread_time()
        work(*arguments)
        times.append(time.thread_time() - start)
    return min(times)


@numba.njit
def _chase(following: Ints) -> int:
    at = np.uint32(0)
    for _ in range(_STEPS):
        at = following[at]
    return at


@numba.njit
def _branch(lengths: Ints) -> int:
    total = 0
    for length in lengths:
        for step in range(length):
            total = 3 * total + step
    return total


def machine(_: Corpus) -> None:
    """A load that depends on the one before, by the memory in use; and a mispredicted branch."""
    rng, rows = np.random.default_rng(0), []
    for kilobytes in 16, 256, 4096, 200_000:
        following = np.zeros(kilobytes * 256, np.uint32)
        cycle = rng.permutation(kilobytes * 1024 // _LINE) * (_LINE // 4)
        following[cycle] = np.roll(cycle, -1)
        rows.append([f"a load within {kilobytes:,} KB", _seconds(_chase, following) / _STEPS * 1e9])
    random, regular = (
        _seconds(_branch, x) for x in (rng.integers(2, size=_STEPS), np.arange(_STEPS) % 2)
    )
    rows.append(["a mispredicted branch", 2 * (random - regular) / _STEPS * 1e9])  # half of them
    print_table(["step", "ns"], rows)


def _work(decoder: fstasr.Decoder, utterances: Sequence[Scores]) -> list[object]:
    engine = beam_search_of(decoder)
    bounds, counts, made = engine.graph.network.bounds, np.zeros(4), 0
    for scores in utterances:
        search = engine.start()
        for first in range(0, len(scores), _SAMPLED):
            search.accept(scores[first : first + _SAMPLED])
            frontier = search.buffers.frontier[0]
            tokens = search.buffers.tokens[frontier["first"] : frontier["end"]]
            states = tokens["state"].astype(np.int64)
            _, arcs = ranges(*(bounds[2 * states + i].astype(np.int64) for i in (0, 2)))
            lines = len(np.unique(arcs * 16 // _LINE)) + len(np.unique(states * 8 // _LINE))
            counts += 1, len(tokens), len(arcs), lines
        made += int(frontier["tokens_seen"])
    seconds = sum(_seconds(decoder.decode, scores) for scores in utterances)
    frames, tokens, arcs, lines = counts
    return [round(tokens / frames), arcs / tokens, lines / tokens, seconds / made * 1e9]


def tokens(corpus: Corpus) -> None:
    """The best of five searches of every twentieth utterance."""
    static = fstasr.compile_graph(static=True)
    recognizer, some = fstasr.Recognizer(), corpus.recordings[::20]
    scores = [recognizer.scores(each.path) for each in some]
    decoders = {
        "built-in, static": fstasr.Decoder(static, beam=13, max_active=5000, min_active=20),
        "built-in, on the fly": recognizer.decoder,
    }
    rows = [[name, *_work(decoder, scores)] for name, decoder in decoders.items()]
    print_table(["graph", "tokens a frame", "arcs a token", "cache lines", "ns a token"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fstasr.FstasrWarning)
    common.run_parts({part.__name__: part for part in (machine, tokens)}, __doc__)
