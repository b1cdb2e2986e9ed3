"""Audio and its words in, times out."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fstasr.acoustic.gmm.trained import own_lexicon
from fstasr.acoustic.load import load_units, model_reference
from fstasr.acoustic.replay import Replay
from fstasr.acoustic.scorer import Scorer
from fstasr.acoustic.units import CtcUnits, HmmUnits
from fstasr.align.graph import alignment_graph
from fstasr.align.phone_graph import transcript_fst
from fstasr.align.viterbi import FrameAlignment, force_align, spans
from fstasr.audio.read import joined
from fstasr.core.builtin import BUILTIN
from fstasr.core.errors import FstasrError
from fstasr.core.executor import Executor, one_blas_thread
from fstasr.core.types import Samples, Scores, Seconds, StrPath
from fstasr.data.data_folder import Recording
from fstasr.data.inputs import Utterance
from fstasr.data.kaldi_features import Speaker, StoredFeatures
from fstasr.data.mapping import map_utterances
from fstasr.data.transcribed import Transcribed
from fstasr.graph.building.pronouncer import Pronouncer, Spoken
from fstasr.graph.building.vocabulary import filler_entries
from fstasr.graph.compile import _SETTINGS
from fstasr.graph.data import labels
from fstasr.graph.recipe import Recipe
from fstasr.lexicon.rules.read import read_rules
from fstasr.transcript.alignment import Alignment
from fstasr.transcript.hypothesis import Word


class Aligner:
    """Forced alignment, with the options of `compile_graph`. Threads may share an aligner.

    With `guess`, words that the lexicon lacks get phones from their spelling, and a warning.
    """

    def __init__(
        self,
        model: StrPath = BUILTIN,
        *,
        lexicon: StrPath | None = None,
        rules: StrPath | None = None,
        guess: bool = True,
        silence_probability: float | None = None,
    ) -> None:
        recipe = Recipe(model=model, lexicon=lexicon).override(
            silence_probability=silence_probability
        )
        self._transition_scale = recipe.transition_scale
        units, self._frame_shift = load_units(model)
        self._units = units
        self._rules = None if rules is None else read_rules(rules)
        self._first_marker = labels.first_disambiguator(units)
        source = lexicon or (own_lexicon(model) or BUILTIN if isinstance(units, HmmUnits) else None)
        self._pronouncer = Pronouncer(units, source, guess=guess)
        self._fillers = filler_entries(
            units,
            self._pronouncer.lexicon,
            (),
            silence_probability=recipe.silence_probability,
            filler_probability=recipe.filler_probability,
        )
        is_ctc = isinstance(units, CtcUnits)
        self._scorer = Scorer(model_reference(model), units.num_columns, is_ctc=is_ctc)
        files = {"lexicon": lexicon, "rules": rules}
        self._again = partial(
            Aligner,
            model_reference(model),
            guess=guess,
            silence_probability=silence_probability,
            **{name: model_reference(file) for name, file in files.items() if file},
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process reads the files by itself."""
        return self._again, ()

    @one_blas_thread
    def align(
        self,
        audio: StrPath | ArrayLike,
        text: str,
        *,
        sample_rate: int | None = None,
        channel: int | None = None,
    ) -> Alignment:
        """Align a file, or samples at `sample_rate`, which defaults to the model's."""
        return self._align_samples(joined(self._scorer.samples(audio, sample_rate, channel)), text)

    def align_scores(self, scores: ArrayLike, text: str) -> Alignment:
        """Align log-likelihoods [frames, units]; for a CTC model, logits will do."""
        return self._align_stored(scores, text)

    def _align_samples(self, samples: Samples, text: str) -> Alignment:
        score = partial(self._scorer.score, samples)
        return self._align(
            Replay(score(), score), text, len(samples) / self._scorer.model.sample_rate
        )

    def _align_stored(
        self, matrix: ArrayLike, text: str, speaker: Speaker | None = None
    ) -> Alignment:
        blocks = list(self._scorer.stored(matrix, speaker))
        return self._align(blocks, text, sum(map(len, blocks)) * self._frame_shift)

    def _align(self, blocks: Iterable[Scores], text: str, duration: Seconds) -> Alignment:
        if not isinstance(text, str):
            raise FstasrError(f"the text is a {type(text).__name__}; give the words as one string")
        words = self._pronouncer.pronounce(text)
        fst = transcript_fst([word.entries for word in words], self._fillers, self._units)
        graph = alignment_graph(
            fst, self._units, self._rules, self._transition_scale, count_sites=True
        )
        scale = _SETTINGS[type(self._units)].acoustic_scale
        return self._timed(words, force_align(graph, blocks, acoustic_scale=scale), duration)

    def _timed(self, words: list[Spoken], frames: FrameAlignment, duration: Seconds) -> Alignment:
        units, shift = self._units, self._frame_shift

        def timed(text: str, start: int, end: int) -> Word:
            return Word(text, round(start * shift, 6), round(end * shift, 6))

        names = units.tokens if isinstance(units, CtcUnits) else units.phones
        phones = spans(np.where(frames.word >= 0, frames.segment, -1))
        in_words = spans(frames.word)
        silent = frames.phone == (units.silence if isinstance(units, HmmUnits) else -1)
        silence_before = np.append(0, np.cumsum(silent))
        pauses = silence_before[in_words[1:, 0]] > silence_before[in_words[:-1, 1]]
        markers = (frames.spoken["ilabel"] - self._first_marker).tolist()
        num_rules = len(self._rules.rules) if self._rules else 0
        variants = zip(words, frames.variants.tolist(), strict=True)
        return Alignment(
            words=tuple(timed(w.text, *x) for w, x in zip(words, in_words.tolist(), strict=True)),
            phones=tuple(timed(names[frames.phone[x[0]]], *x) for x in phones.tolist()),
            pronunciations=tuple(word.variants[label - 1] for word, label in variants),
            cost=frames.cost,
            duration=duration,
            _pauses=int(pauses.sum()),
            _applied=tuple(m for m in markers if 0 <= m < num_rules),
            _declined=tuple(m - num_rules for m in markers if num_rules <= m < 2 * num_rules),
        )

    def _align_all(
        self, items: list[Transcribed], executor: Executor
    ) -> Iterator[tuple[str, Alignment] | FstasrError]:
        by_id = {item.utterance.id: item for item in items}
        if any(isinstance(item.utterance, Recording) for item in items):
            self._scorer.model  # noqa: B018 (one that cannot be loaded is one error, not many)

        def align(each: Utterance) -> tuple[str, Alignment]:
            if isinstance(each, Recording):
                samples = each.read(self._scorer.model.sample_rate)
                return each.id, self._align_samples(samples, by_id[each.id].text())
            speaker = each.speaker if isinstance(each, StoredFeatures) else None
            return each.id, self._align_stored(each.read(), by_id[each.id].text(), speaker)

        return map_utterances(align, [item.utterance for item in items], executor)


def align_all(
    aligner: Aligner, items: list[Transcribed], executor: Executor
) -> Iterator[tuple[str, Alignment] | FstasrError]:
    """Each utterance's id and alignment, in order. One that fails does not stop the rest."""
    return aligner._align_all(items, executor)  # noqa: SLF001
