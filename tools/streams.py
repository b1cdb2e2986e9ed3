"""What a stream costs beside a file with wav2vec2, its errors, and how late its words come."""

import time

import numpy as np
from common import Corpus, print_table, run_parts, work_folder

import fstasr
from fstasr.core.types import Samples, Seconds

MODEL = "facebook/wav2vec2-base-960h"
RATE = 16000
CHUNK: Seconds = 0.1
SPEECH: Seconds = 60.0


def tuning(corpus: Corpus) -> None:
    """Speakers of the tuning half."""
    _compare(corpus, is_tuning=True)


def held_out(corpus: Corpus) -> None:
    """Held-out speakers."""
    _compare(corpus, is_tuning=False)


def _compare(corpus: Corpus, *, is_tuning: bool) -> None:
    samples, text = _recording(corpus, is_tuning)
    with work_folder() as work:
        if not (graph := work / "wav2vec2.graph").exists():
            lm = fstasr.train_lm(corpus.books, order=4)
            fstasr.compile_graph(model=corpus.tokens, lm=lm).save(graph)
        recognizer = fstasr.Recognizer(graph=graph, model=MODEL)
        _stream(recognizer, samples[: 3 * RATE])  # loads the model and the kernels
        start = time.process_time()
        whole = recognizer.transcribe(samples)
        middle = time.process_time()
        streamed, delays = _stream(recognizer, samples)
        file_time, stream_time = middle - start, time.process_time() - middle
    errors = [fstasr.score({"all": text}, {"all": x.text}).total.errors for x in (whole, streamed)]
    print(f"{len(samples) / RATE:.0f} s, {len(text.split())} words\n")
    print_table(
        ["", "CPU s", "times a file", "word errors", "median delay, s", "95th percentile"],
        [
            ["file", file_time, 1.0, errors[0], "", ""],
            ["stream", stream_time, stream_time / file_time, errors[1], *delays],
        ],
    )


def _recording(corpus: Corpus, is_tuning: bool) -> tuple[Samples, str]:
    """Utterances of several speakers, end to end."""
    chosen = [each for each in corpus.recordings if (each.id in corpus.tuning) == is_tuning]
    parts: list[Samples] = []
    texts = []
    for recording in chosen[::9]:
        if sum(map(len, parts)) < SPEECH * RATE:
            parts.extend(recording.stream(RATE))
            texts.append(corpus.text[recording.id])
    return np.concatenate(parts), " ".join(texts)


def _stream(
    recognizer: fstasr.Recognizer, samples: Samples
) -> tuple[fstasr.Hypothesis, list[float]]:
    """A word's delay is the audio fed from its end until a partial result reaches its middle."""
    stream, size = recognizer.stream(), round(CHUNK * RATE)
    reached = []
    for start in range(0, len(samples), size):
        stream.accept(samples[start : start + size])
        reached.append(max((word.end for word in stream.partial().words[-1:]), default=0))
    result = stream.finish()
    middles, ends = np.array([((w.start + w.end) / 2, w.end) for w in result.words]).T
    shown = (np.searchsorted(np.maximum.accumulate(reached), middles) + 1) * CHUNK
    return result, np.percentile(shown - ends, [50, 95]).tolist()


if __name__ == "__main__":
    run_parts({"tuning": tuning, "held-out": held_out}, __doc__)
