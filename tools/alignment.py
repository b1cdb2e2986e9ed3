"""Measure forced alignment on transcripts with errors, and the edges of CTC words.

Needs the `hf` extra. The part `fit` prints the constants of fstasr/align/{confidence,edges}.py.
"""

import random
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from itertools import groupby, islice, pairwise
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import common
import numpy as np
from common import FSTASR, Corpus, print_table, run
from scipy.optimize import minimize

import fstasr
from fstasr.align import confidence, result
from fstasr.core.text import read_lines

_RATE, _SHIFT = 16000, 0.02
_NETWORK = "facebook/wav2vec2-base-960h"


class Model:
    """wav2vec2's stored scores, or the built-in model on audio."""

    def __init__(self, corpus: Corpus, is_ctc: bool) -> None:
        self.corpus, self.name = corpus, "wav2vec2" if is_ctc else "built-in"
        self.scores = corpus.wav2vec2() if is_ctc else None
        self.aligner = fstasr.Aligner(corpus.tokens if is_ctc else "en-us")

    def signal(self, recording: fstasr.Recording) -> np.ndarray:
        return self.scores[recording.id] if self.scores else recording.read(_RATE)

    def align(self, signal: np.ndarray, text: str) -> fstasr.Alignment:
        return (self.aligner.align_scores if self.scores else self.aligner.align)(signal, text)


class Edited(NamedTuple):
    signal: np.ndarray
    text: str
    truth: np.ndarray
    """[words, 2]: times from aligning each utterance alone with its own text; NaN if unsaid."""


def _other_sentences(corpus: Corpus) -> list[list[str]]:
    return [line.upper().split()[:20] for _, line in islice(read_lines(corpus.books), 5000)]


def _edit(model: Model, recordings: Sequence[fstasr.Recording], swaps: float = 0) -> Edited:
    """Leave out a seventh of the sentences, add a tenth, and replace a share of the words."""
    rng, others = random.Random(recordings[0].id), _other_sentences(model.corpus)
    signals, words, truth, offset = [], [], [], 0.0
    for recording in recordings:
        if rng.random() < 1 / 10:
            words += (added := rng.choice(others))
            truth += [(np.nan, np.nan)] * len(added)
        signals.append(model.signal(recording))
        alone = model.align(signals[-1], model.corpus.text[recording.id])
        for word in alone.words if rng.random() >= 1 / 7 else ():
            other = rng.choice(rng.choice(others)) if rng.random() < swaps else word.text
            words.append(other)
            truth.append(
                (word.start + offset, word.end + offset) if other == word.text else (np.nan,) * 2
            )
        offset += alone.duration
    return Edited(np.concatenate(signals), " ".join(words), np.array(truth))


def _speakers(recordings: Sequence[fstasr.Recording]) -> Iterator[list[fstasr.Recording]]:
    return (list(own) for _, own in groupby(recordings, lambda each: each.speaker))


def _times(words: Sequence[fstasr.Word]) -> np.ndarray:
    return np.array([(word.start, word.end) for word in words])


def _rates(model: Model, cases: Sequence[Edited]) -> list[object]:
    words = [word for case in cases for word in model.align(case.signal, case.text).words]
    truth, is_sure = (
        np.concatenate([c.truth for c in cases]),
        np.array([w.confidence > 0.5 for w in words]),
    )
    is_said, is_near = ~np.isnan(truth[:, 0]), (abs(_times(words) - truth) <= 0.1001).all(axis=1)
    found, refused = (is_near & is_sure)[is_said], ~is_sure[~is_said]
    return [len(found), 100 * found.mean(), len(refused), 100 * refused.mean()]


def edited(clean: Corpus) -> None:
    """Each speaker's utterances as one recording, with sentences left out and added."""
    other, rows = Corpus.read(clean.folder.with_name("other")), []
    for is_ctc in True, False:
        for name, corpus, recordings, swaps in [
            ("clean, held out", clean, clean.held_out, 0),
            ("the same, 5% of the words replaced too", clean, clean.held_out, 0.05),
            ("other", other, other.recordings, 0),
        ]:
            model = Model(corpus, is_ctc)
            cases = [_edit(model, own, swaps) for own in _speakers(recordings)]
            rows.append([model.name, name, *_rates(model, cases)])
    print_table(["model", "speech", "said", "placed and sure, %", "unsaid", "doubted, %"], rows)


def hour(corpus: Corpus) -> None:
    """All the scores twice over; then a tenth of the text replaced, by sentences or words."""
    scores, others, rng, rows = corpus.wav2vec2(), _other_sentences(corpus), random.Random(0), []
    exact = [text.split() for text in corpus.text.values()] * 2
    texts = {
        "exact": exact,
        "sentences": [rng.choice(others) if rng.random() < 0.1 else s for s in exact],
        "words": [[rng.choice(others)[0] if rng.random() < 0.1 else w for w in s] for s in exact],
    }
    with tempfile.TemporaryDirectory() as folder:
        np.save(matrix := Path(folder, "hour.npy"), np.concatenate([*scores.values()] * 2))
        for name, sentences in [("", exact), *texts.items()]:  # the first fills caches
            matrix.with_suffix(".txt").write_text("\n".join(map(" ".join, sentences)))
            done = run(*FSTASR, "align", matrix, "--model", corpus.tokens)
            rows.append([name, done.cpu, done.peak_gb])
    print_table(["text", "CPU s", "GB"], rows[1:])


def _both(corpus: Corpus, recordings: Sequence[fstasr.Recording]) -> list[list[np.ndarray]]:
    """For each utterance, its words' times: CTC's spikes, CTC's edges, and the HMM's."""
    ctc, hmm, rows = Model(corpus, True), Model(corpus, False), []
    for each in recordings:
        with mock.patch.object(result, "widened", lambda spikes, _: spikes):
            spikes = ctc.align(ctc.signal(each), corpus.text[each.id])
        wide = (model.align(model.signal(each), corpus.text[each.id]) for model in (ctc, hmm))
        rows.append([_times(alignment.words) for alignment in (spikes, *wide)])
    return rows


def _spliced(corpus: Corpus) -> Iterator[tuple[np.ndarray, str, np.ndarray]]:
    """For each speaker, runs of four words in a random order; with where the runs meet."""
    aligner, rng = fstasr.Aligner(), random.Random(0)
    for recordings in _speakers(corpus.held_out):
        runs = []
        for each in recordings[:3]:
            words = aligner.align(samples := each.read(_RATE), corpus.text[each.id]).words
            for first, end in pairwise(range(0, len(words), 4)):
                span = slice(round(words[first].start * _RATE), round(words[end - 1].end * _RATE))
                runs.append((samples[span], " ".join(word.text for word in words[first:end])))
        rng.shuffle(runs)
        pieces, texts = zip(*runs, strict=True)
        yield np.concatenate(pieces), " ".join(texts), np.cumsum([*map(len, pieces)])[:-1] / _RATE


def edges(corpus: Corpus) -> None:
    """Mean boundary errors in ms, on the held-out half. No person labelled these boundaries."""
    spikes, wide, hmm = map(np.concatenate, zip(*_both(corpus, corpus.held_out), strict=True))
    rows = [["the HMM's", 1000 * abs(spikes - hmm).mean(), 1000 * abs(wide - hmm).mean(), ""]]
    network, builtin, errors = fstasr.Aligner(_NETWORK), fstasr.Aligner(), []
    for samples, text, splices in _spliced(corpus):
        with mock.patch.object(result, "widened", lambda spikes, _: spikes):
            found = [network.align(samples, text)]
        found += [network.align(samples, text), builtin.align(samples, text)]
        times = np.array([_times(alignment.words) for alignment in found])
        errors += [abs(times[:, 3:-1:4, 1] - splices), abs(times[:, 4::4, 0] - splices)]
    rows.append(["splices", *1000 * np.hstack(errors).mean(axis=1)])
    print_table(["boundaries", "wav2vec2's spikes", "wav2vec2", "built-in"], rows)


def fit(corpus: Corpus) -> None:
    """On the tuning half."""
    tuning = [each for each in corpus.recordings if each.id in corpus.tuning]
    for is_ctc in True, False:
        model = Model(corpus, is_ctc)
        cases = [_edit(model, own, 0.05) for own in _speakers(tuning)]
        with mock.patch.object(result, "confidences", wraps=confidence.confidences) as spy:
            for case in cases:
                model.align(case.signal, case.text)
        given = [call.args for call in spy.call_args_list]
        is_placed = np.concatenate([placed for _, placed in given])
        x = np.concatenate([confidence.features(*each) for each in given])[is_placed]
        sign = np.where(np.isnan(np.concatenate([c.truth[:, 0] for c in cases])), 1, -1)[is_placed]

        def loss(weights: np.ndarray, x: np.ndarray = x, sign: np.ndarray = sign) -> float:
            return np.logaddexp(0, sign * (x @ weights)).sum() + 0.1 * weights @ weights

        print(model.name, minimize(loss, np.zeros(x.shape[1])).x.round(2))

    rows = _both(corpus, tuning)
    gap, after, before = np.hstack(
        [[s[1:, 0] - s[:-1, 1], h[:-1, 1] - s[:-1, 1], s[1:, 0] - h[1:, 0]] for s, _, h in rows]
    )
    for pause in 0.15, 0.2, 0.25, 0.3:
        near = gap < pause
        lead, tail = np.median(before[~near]), np.median(after[~near])
        share = np.median(after[near] / np.maximum(gap[near], _SHIFT))
        ends, starts = np.where(near, share * gap, tail), np.where(near, (1 - share) * gap, lead)
        error = 500 * (abs(ends - after) + abs(starts - before)).mean()
        print(f"LEAD {lead:.3f}, TAIL {tail:.3f}, SHARE {share:.2f}, PAUSE {pause}: {error:.1f} ms")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fstasr.FstasrWarning)
    common.run_parts({part.__name__: part for part in (edited, hour, edges, fit)}, __doc__)
