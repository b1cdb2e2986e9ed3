"""Measure Whisper on short utterances: beside transformers, with hotwords and with a trigram.

Needs the `hf` extra. The part `fit` uses the tuning speakers, and prints what the LABEL constants
of fstasr/graph/data/settings.py rest on; the others use the held-out ones. With $FSTASR_WORK, a
second run finds the encoder's states and the graph already made.
"""

import hashlib
import random
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from difflib import SequenceMatcher
from functools import cache
from pathlib import Path
from typing import Any
from unittest import mock

import common
import numpy as np
import torch
import transformers
from common import Clock, Corpus, print_table
from transformers.modeling_outputs import BaseModelOutput
from transformers.models.whisper.modeling_whisper import WhisperEncoder

import fstasr
from fstasr.acoustic.seq2seq.whisper import WhisperModel
from fstasr.core.types import Samples
from fstasr.lm.corpus import read_corpus
from fstasr.recognize.tune import calibrate

_TINY, _BASE = "openai/whisper-tiny", "openai/whisper-base"
_RATE, _MOST_FRAMES, _BEAM = 16000, 350, 5
_COMMON_WORDS, _DISTRACTORS, _PROMPT_WORDS = 5000, 500, 55
_ERRORS = "WER", "on listed words", "on others"

Heard = Mapping[str, Any]
Transcribe = Callable[[str, Samples], Any]
"""It takes an utterance's name and samples."""


class Speech:
    """One half's utterances of up to 7 s, and the rare words of each."""

    def __init__(self, corpus: Corpus, *, is_tuning: bool = False, every: int = 1) -> None:
        self.corpus, self.scores = corpus, corpus.wav2vec2()
        half = [each for each in corpus.recordings if (each.id in corpus.tuning) == is_tuning]
        short = [each for each in half if len(self.scores[each.id]) <= _MOST_FRAMES][::every]
        self.audio = {each.id: each.read(_RATE) for each in short}
        self.text = {name: corpus.text[name].lower() for name in self.audio}
        usual, rare = _vocabulary(corpus.books)
        self.listed = {name: set(text.split()) - usual for name, text in self.text.items()}
        self._unsaid = sorted(rare - set(" ".join(self.text.values()).split()))
        words = [w in self.listed[name] for name, text in self.text.items() for w in text.split()]
        print(f"{len(short)} utterances, {len(words)} words, {sum(words)} of them listed\n")

    def distractors(self, name: str, count: int = _DISTRACTORS) -> list[str]:
        return random.Random(name).sample(self._unsaid, count)

    def hotwords(self, name: str, count: int = _DISTRACTORS) -> list[str]:
        words = [*sorted(self.listed[name]), *self.distractors(name, count)]
        return random.Random(name).sample(words, len(words))

    def heard(
        self, recognizer: fstasr.Recognizer, lists: Callable[[str], list[str]] | None = None
    ) -> Heard:
        return {
            name: recognizer.transcribe(samples, hotwords=lists(name) if lists else None)
            for name, samples in self.audio.items()
        }

    def errors(self, heard: Heard) -> list[str]:
        """In percent. An inserted distractor counts against the other words."""
        report = fstasr.score(self.text, heard, normalize=True)
        wrong: Counter[bool] = Counter()
        said: Counter[bool] = Counter()
        for name, alignment in report.utterances.items():
            for pair in alignment.pairs:
                is_listed = (pair.reference or pair.hypothesis).lower() in self.listed[name]
                wrong[is_listed] += pair.edit != "correct"
                said[is_listed] += pair.reference is not None
        rates = report.total.error_rate, *(wrong[key] / said[key] for key in (True, False))
        return [f"{100 * rate:.1f}" for rate in rates]


def plain(corpus: Corpus) -> None:
    """whisper-tiny beside transformers, taking turns on every second utterance."""
    speech = Speech(corpus, every=2)
    biased = _recognizer(_TINY, hotwords=speech.distractors("", 10_000))
    _race(speech, _TINY, {"with 10,000 distractors": lambda _, x: biased.transcribe(x)})


def base(corpus: Corpus) -> None:
    """The same for whisper-base, on every sixth utterance."""
    speech, biased = Speech(corpus, every=6), _recognizer(_BASE)

    def with_hotwords(name: str, samples: Samples) -> fstasr.Hypothesis:
        return biased.transcribe(samples, hotwords=speech.hotwords(name))

    _race(speech, _BASE, {"hotwords among 500 distractors": with_hotwords})


def words(corpus: Corpus) -> None:
    """whisper-tiny's confidences and word times."""
    speech, recognizer = Speech(corpus), _recognizer(_TINY)
    with _encoding_once():
        heard = speech.heard(recognizer)
    total = fstasr.score(speech.text, heard, normalize=True).total
    print(f"WER {100 * total.error_rate:.1f}, NCE {total.nce:.3f}")
    errors = _time_errors(speech, heard)
    near = np.mean(errors.max(axis=1) < 0.1 + 1e-6)
    print(f"Both edges within 0.1 s of forced alignment: {near:.1%} of {len(errors)} correct words")
    print(f"Median error of an edge: {1000 * np.median(errors):.0f} ms\n", flush=True)


def hotwords(corpus: Corpus) -> None:
    """whisper-tiny with hotwords, its own prompt and a trigram."""
    speech, recognizer = Speech(corpus), _recognizer(_TINY)

    def prompted(name: str) -> fstasr.Hypothesis:
        prompt = ", ".join(speech.hotwords(name, _PROMPT_WORDS - len(speech.listed[name])))
        start = WhisperModel.start

        def with_prompt(model: WhisperModel, samples: Samples, *_: str) -> Any:
            return start(model, samples, prompt)

        with mock.patch.object(WhisperModel, "start", with_prompt):
            return recognizer.transcribe(speech.audio[name])

    with _encoding_once() as work:
        fused = _recognizer(_TINY, graph=_trigram_graph(corpus, work))
        searches = {
            "plain": lambda: speech.heard(recognizer),
            "hotwords among 500 distractors": lambda: speech.heard(recognizer, speech.hotwords),
            "the distractors alone": lambda: speech.heard(recognizer, speech.distractors),
            "Whisper's prompt of 55 words": lambda: {n: prompted(n) for n in speech.audio},
            "trigram": lambda: speech.heard(fused),
            "trigram and hotwords": lambda: speech.heard(fused, speech.hotwords),
        }
        rows = [[name, *speech.errors(search())] for name, search in searches.items()]
    print_table(["search", *_ERRORS], rows)


def fit(corpus: Corpus) -> None:
    """whisper-tiny on the tuning speakers."""
    speech, rows = Speech(corpus, is_tuning=True), []
    with _encoding_once() as work:
        recognizer = _recognizer(_TINY)
        lattices = {name: recognizer.lattice(samples) for name, samples in speech.audio.items()}
        weights, report = calibrate(lattices, speech.text, normalize=True)
        print(f"LABEL_CALIBRATION = {weights}, for an NCE of {report.total.nce:.3f}\n", flush=True)
        rows.append(["plain", *speech.errors({n: x.best() for n, x in lattices.items()})])
        for factor in 20, 55, 150, 1000:
            heard = speech.heard(_recognizer(_TINY, hotword_factor=factor), speech.hotwords)
            rows.append([f"hotword factor {factor}", *speech.errors(heard)])
        graph = _trigram_graph(corpus, work)
        for scale in 10, 5:
            heard = speech.heard(_recognizer(_TINY, graph=graph, acoustic_scale=scale))
            rows.append([f"trigram, acoustic scale {scale}", *speech.errors(heard)])
    print_table(["search", *_ERRORS], rows)


def _recognizer(model: str, **options: Any) -> fstasr.Recognizer:
    return fstasr.Recognizer(model, language="en", beam=_BEAM, **options)


def _generate(model: str) -> Transcribe:
    processor = transformers.AutoProcessor.from_pretrained(model)
    network = transformers.WhisperForConditionalGeneration.from_pretrained(model)

    def transcribe(_: str, samples: Samples) -> str:
        features = processor(samples, sampling_rate=_RATE, return_tensors="pt")
        tokens = network.generate(**features, language="en", num_beams=_BEAM)
        return str(processor.decode(tokens[0], skip_special_tokens=True))

    return transcribe


def _time_errors(speech: Speech, heard: Heard) -> np.ndarray:
    """[correct words, 2], against wav2vec2's alignment of the reference."""
    aligner, errors = fstasr.Aligner(speech.corpus.tokens), []
    for name, text in speech.text.items():
        said, ours = aligner.align_scores(speech.scores[name], text).words, heard[name].words
        spellings = ([w.text.lower().strip(".,?!") for w in words] for words in (said, ours))
        for i, j, size in SequenceMatcher(None, *spellings).get_matching_blocks():
            pairs = zip(said[i : i + size], ours[j : j + size], strict=True)
            errors += [(a.start - b.start, a.end - b.end) for a, b in pairs]
    return np.abs(errors)


def _race(speech: Speech, model: str, others: Mapping[str, Transcribe]) -> None:
    """The times include the encoder's."""
    recognizer = _recognizer(model)
    systems: dict[str, Transcribe] = {"generate": _generate(model)}
    systems |= {"fstasr": lambda _, samples: recognizer.transcribe(samples), **others}
    clocks = {system: Clock() for system in systems}
    heard: dict[str, dict[str, Any]] = {system: {} for system in systems}
    for transcribe in systems.values():
        transcribe(*next(iter(speech.audio.items())))
    for name, samples in speech.audio.items():
        for system, transcribe in systems.items():
            with clocks[system].running():
                heard[system][name] = transcribe(name, samples)
    seconds = sum(map(len, speech.audio.values())) / _RATE
    rows = [[system, *speech.errors(heard[system]), clocks[system].seconds] for system in systems]
    print_table(["search", *_ERRORS, f"CPU s for {seconds:.0f} s"], rows)


@contextmanager
def _encoding_once() -> Iterator[Path]:
    """Keep the encoder's states in the work folder, which this gives."""
    forward = WhisperEncoder.forward

    def kept(encoder: Any, input_features: torch.Tensor, **options: Any) -> BaseModelOutput:
        key = hashlib.sha256(input_features.numpy().tobytes()).hexdigest()
        if not (path := work / f"{encoder.config.d_model}-{key}.npy").exists():
            np.save(path, forward(encoder, input_features, **options).last_hidden_state.numpy())
        return BaseModelOutput(torch.from_numpy(np.load(path)))

    with common.work_folder() as work, mock.patch.object(WhisperEncoder, "forward", kept):
        yield work


def _trigram_graph(corpus: Corpus, work: Path) -> Path:
    if not (path := work / "whisper-trigram.graph").exists():
        fstasr.compile_graph(model=_TINY, lm=fstasr.train_lm(corpus.books, order=3)).save(path)
    return path


@cache
def _vocabulary(books: Path) -> tuple[set[str], set[str]]:
    """The common words, and the rare ones."""
    text = read_corpus(books)
    ranked = [text.words[i].lower() for i in text.counts().argsort(kind="stable")[::-1]]
    return set(ranked[:_COMMON_WORDS]), {w for w in ranked[_COMMON_WORDS:] if w[0] != "<"}


if __name__ == "__main__":
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    warnings.filterwarnings("ignore", "(?s).*were not heard")
    common.run_parts({part.__name__: part for part in (plain, base, hotwords, words, fit)}, __doc__)
