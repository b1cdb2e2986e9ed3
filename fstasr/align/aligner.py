"""Audio and its words in, times out."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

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
from fstasr.graph.building.pronouncer import Pronounced, Pronouncer
from fstasr.graph.building.vocabulary import filler_entries
from fstasr.graph.compile import DEFAULT_SETTINGS, default_lexicon
from fstasr.graph.data import labels
from fstasr.graph.recipe import Recipe
from fstasr.lexicon.rules.read import read_rules
from fstasr.transcript.alignment import Alignment
from fstasr.transcript.word import Word


class Aligner:
    """Forced alignment, with the options of `compile_graph`. Threads may share an aligner.

    With `guess`, OOV words get their phones from G2P, and a warning. `beam` is that of the first
    try, 40 by default; it widens until a path reaches the transcript's end.
    """

    def __init__(
        self,
        model: StrPath = BUILTIN,
        *,
        lexicon: StrPath | None = None,
        rules: StrPath | None = None,
        guess: bool = True,
        silence_probability: float | None = None,
        blank: int | str | None = None,
        frame_shift: Seconds | None = None,
        beam: float | None = None,
    ) -> None:
        recipe = Recipe(
            model=model, lexicon=lexicon, rules=rules, blank=blank, frame_shift=frame_shift
        )
        recipe = recipe.override(silence_probability=silence_probability)
        self._forced = ForcedAligner(recipe, guess, beam)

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
        samples = joined(self._forced.scorer.samples(audio, sample_rate, channel))
        return self._forced.align_samples(samples, text)

    def align_scores(self, scores: ArrayLike, text: str) -> Alignment:
        """Align log-likelihoods [frames, units]; for a CTC model, logits will do."""
        return self._forced.align_stored(scores, text)


def forced_aligner(aligner: Aligner) -> "ForcedAligner":
    return aligner._forced  # noqa: SLF001


class ForcedAligner:
    """All that an aligner holds and does. `Aligner` is its public face."""

    def __init__(self, recipe: Recipe, guess: bool, beam: float | None) -> None:
        model = cast(StrPath, recipe.model)
        units, frame_shift = load_units(model, recipe.blank)
        self._units, self._frame_shift = units, recipe.frame_shift or frame_shift
        self._scale = DEFAULT_SETTINGS[type(units)].override(beam=beam).acoustic_scale  # checks it
        self.rules = None if recipe.rules is None else read_rules(recipe.rules)
        self.pronouncer = Pronouncer(
            units, recipe.lexicon or default_lexicon(model, units), guess=guess
        )
        self._optional_silence = filler_entries(
            units,
            self.pronouncer.lexicon,
            (),
            silence_probability=recipe.silence_probability,
            filler_probability=recipe.filler_probability,
        )
        is_ctc = isinstance(units, CtcUnits)
        self.scorer = Scorer(model_reference(model), units.num_columns, is_ctc=is_ctc)
        files = {"model": model, "lexicon": recipe.lexicon, "rules": recipe.rules}
        self._recipe = recipe.override(**{k: model_reference(f) for k, f in files.items() if f})
        self._guess, self._beam = guess, beam

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process reads the files by itself."""
        return ForcedAligner, (self._recipe, self._guess, self._beam)

    def align_samples(self, samples: Samples, text: str) -> Alignment:
        score = partial(self.scorer.score, samples)
        return self._align(
            Replay(score(), score), text, len(samples) / self.scorer.model.sample_rate
        )

    def align_stored(
        self, matrix: ArrayLike, text: str, speaker: Speaker | None = None
    ) -> Alignment:
        blocks = list(self.scorer.stored(matrix, speaker))
        return self._align(blocks, text, sum(map(len, blocks)) * self._frame_shift)

    def _align(self, blocks: Iterable[Scores], text: str, duration: Seconds) -> Alignment:
        if not isinstance(text, str):
            raise FstasrError(f"the text is a {type(text).__name__}; give the words as one string")
        words = self.pronouncer.pronounce(text)
        fst = transcript_fst([word.entries for word in words], self._optional_silence, self._units)
        graph = alignment_graph(
            fst, self._units, self.rules, self._recipe.transition_scale, count_sites=True
        )
        frames = force_align(graph, blocks, acoustic_scale=self._scale, beam=self._beam)
        return self._timed(words, frames, duration)

    def _timed(
        self, words: list[Pronounced], frames: FrameAlignment, duration: Seconds
    ) -> Alignment:
        units, shift = self._units, self._frame_shift

        def timed(text: str, start: int, end: int) -> Word:
            return Word(text, round(start * shift, 6), round(end * shift, 6))

        names = labels.symbol_names(units)
        phones = spans(np.where(frames.word >= 0, frames.segment, -1))
        in_words = spans(frames.word)
        silent = frames.phone == (units.silence if isinstance(units, HmmUnits) else -1)
        silence_before = np.append(0, np.cumsum(silent))
        silences = silence_before[in_words[1:, 0]] > silence_before[in_words[:-1, 1]]
        markers = (frames.spoken["ilabel"] - labels.first_disambiguator(units)).tolist()
        num_rules = len(self.rules.rules) if self.rules else 0
        variants = zip(words, frames.variants.tolist(), strict=True)
        return Alignment(
            words=tuple(timed(w.text, *x) for w, x in zip(words, in_words.tolist(), strict=True)),
            phones=tuple(timed(names[frames.phone[x[0]]], *x) for x in phones.tolist()),
            pronunciations=tuple(word.variants[label - 1] for word, label in variants),
            cost=frames.cost,
            duration=duration,
            _pauses=int(silences.sum()),
            _applied=tuple(m for m in markers if 0 <= m < num_rules),
            _declined=tuple(m - num_rules for m in markers if num_rules <= m < 2 * num_rules),
        )

    def align_all(
        self, items: list[Transcribed], executor: Executor
    ) -> Iterator[tuple[str, Alignment] | FstasrError]:
        """Each utterance's id and alignment, in order. One that fails does not stop the rest."""
        by_id = {item.utterance.id: item for item in items}
        if any(isinstance(item.utterance, Recording) for item in items):
            self.scorer.model  # noqa: B018 (one that cannot be loaded is one error, not many)

        def align(each: Utterance) -> tuple[str, Alignment]:
            if isinstance(each, Recording):
                samples = each.read(self.scorer.model.sample_rate)
                return each.id, self.align_samples(samples, by_id[each.id].text())
            speaker = each.speaker if isinstance(each, StoredFeatures) else None
            return each.id, self.align_stored(each.read(), by_id[each.id].text(), speaker)

        return map_utterances(align, [item.utterance for item in items], executor)
