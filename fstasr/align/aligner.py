"""Audio and its words in, times out."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar, cast

from numpy.typing import ArrayLike

from fstasr.acoustic.ctc.blank import BlankCheck
from fstasr.acoustic.gmm.estimates import as_trained, rules_for
from fstasr.acoustic.load import load_units, model_reference, no_frames
from fstasr.acoustic.replay import Replay
from fstasr.acoustic.scorer import Scorer
from fstasr.acoustic.units import CtcUnits, LabelUnits
from fstasr.align.passage import PassageAligner
from fstasr.align.recording import align_recording
from fstasr.align.result import Aligned, aligned, read_script
from fstasr.audio.read import joined
from fstasr.core.builtin import BUILTIN
from fstasr.core.errors import FstasrError, collected_warnings, warn
from fstasr.core.executor import Executor, one_blas_thread
from fstasr.core.types import Samples, Scores, Seconds, StrPath
from fstasr.data.data_folder import Recording
from fstasr.data.inputs import Utterance
from fstasr.data.kaldi_features import Speaker, StoredFeatures
from fstasr.data.mapping import map_utterances
from fstasr.data.transcribed import Transcribed
from fstasr.graph.building.pronouncer import Pronouncer
from fstasr.graph.building.vocabulary import filler_entries
from fstasr.graph.compile import default_lexicon, default_settings
from fstasr.graph.recipe import Recipe
from fstasr.lexicon.read import read_lexicon
from fstasr.lexicon.rules.read import Rules, read_rules
from fstasr.text.spoken import check_language
from fstasr.text.tokens import Speech
from fstasr.transcript.alignment import Alignment

_Result = TypeVar("_Result")
_KEPT_BYTES = 1 << 28
_NARROW_BEAM = 25.0
_CLEAR_GAIN = 5.0
"""By this much a first word that may be an id must lower the cost."""


class Aligner:
    """Forced alignment, with the options of `compile_graph`. Threads may share an aligner.

    A text is as people write it, in `language`, or is SubRip or WebVTT. Each of its words comes
    back with a confidence, below 0.5 if it was probably not said. Speech that it leaves out is
    skipped, and a warning sums up both. With `guess`, OOV words get their phones from G2P; else a
    wildcard. `beam` is that of the first try, 40 by default; it widens where the two differ.
    `language` defaults to English; if given, it chooses an MMS model's adapter. `device` and
    `bandwidth` are as for `Recognizer`.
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
        language: str | None = None,
        device: str = "cpu",
        bandwidth: float | str = "auto",
    ) -> None:
        recipe = Recipe(
            model=model, lexicon=lexicon, rules=rules, blank=blank, frame_shift=frame_shift
        )
        recipe = recipe.override(silence_probability=silence_probability, language=language)
        self._forced = ForcedAligner(recipe, guess, beam, device, bandwidth)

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
        return _reported(self._forced.align(self._forced.of_samples(samples), text))

    def align_scores(self, scores: ArrayLike, text: str) -> Alignment:
        """Align log-likelihoods [frames, units]; for a CTC model, logits will do."""
        return _reported(self._forced.align(self._forced.of_matrix(scores), text))


def forced_aligner(aligner: Aligner) -> "ForcedAligner":
    return aligner._forced  # noqa: SLF001


def _reported(result: Aligned) -> Alignment:
    if result.skipped:
        warn(result.skipped + ("; the transcript does not fit the speech" * result.is_wrong))
    return result.alignment


class _Scored(NamedTuple):
    blocks: Iterable[Scores]
    """They can be read several times."""
    duration: Seconds


class ForcedAligner:
    """All that an aligner holds and does. `Aligner` is its public face."""

    def __init__(
        self, recipe: Recipe, guess: bool, beam: float | None, device: str, bandwidth: float | str
    ) -> None:
        model = cast(StrPath, recipe.model)
        units, frame_shift = load_units(model, recipe.blank, recipe.language)
        if isinstance(units, LabelUnits):
            raise no_frames(model)
        self._units, self._frame_shift = units, recipe.frame_shift or frame_shift
        settings = default_settings(model_reference(model), units)
        scale = settings.override(beam=beam).acoustic_scale  # checks the beam
        rules = rules_for(model, recipe.rules)
        self.rules = None if rules is None else read_rules(rules)
        source = recipe.lexicon or default_lexicon(model, units)
        listed = None if source is None else as_trained(read_lexicon(source), source, model)
        self.pronouncer = Pronouncer(units, source, guess=guess, lexicon=listed)
        weights = recipe.hmm_weights(units, self.pronouncer.lexicon)
        optional_silence = filler_entries(
            units,
            self.pronouncer.lexicon,
            (),
            silence_probability=weights.silence_probability,
            single_silence=weights.single_silence,
            filler_probability=recipe.filler_probability,
        )
        self._passages = PassageAligner(
            units, optional_silence, self.rules, weights.transition_scale, scale, beam
        )
        is_ctc = isinstance(units, CtcUnits)
        self.scorer = Scorer(
            model_reference(model),
            units.num_columns,
            is_ctc=is_ctc,
            language=recipe.language,
            device=device,
            bandwidth=bandwidth,
        )
        files = {"model": model, "lexicon": recipe.lexicon, "rules": recipe.rules}
        self._recipe = recipe.override(**{k: model_reference(f) for k, f in files.items() if f})
        self._options = guess, beam, device, bandwidth
        self._language = check_language(recipe.language or "en")

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process reads the files by itself."""
        return ForcedAligner, (self._recipe, *self._options)

    def with_rules(self, rules: Rules | None, *, may_skip: bool = True) -> "ForcedAligner":
        """One for this process, with the same model and lexicon. It keeps to a narrow beam, as
        many rules make a wide one slow."""
        passages = replace(self._passages, rules=rules, widens=False, may_skip=may_skip)
        passages = replace(passages, beam=passages.beam or _NARROW_BEAM)
        other = object.__new__(ForcedAligner)  # a copy would go by `__reduce__`
        vars(other).update(vars(self), rules=rules, _passages=passages)
        return other

    def of_samples(self, samples: Samples) -> _Scored:
        def score() -> Iterator[Scores]:
            return self._checked(self.scorer.score(samples))

        duration = len(samples) / self.scorer.model.sample_rate
        size = 4 * self._units.num_columns * duration / self._frame_shift
        return _Scored(Replay(score(), score, _KEPT_BYTES * (size <= _KEPT_BYTES)), duration)

    def of_matrix(self, matrix: ArrayLike, speaker: Speaker | None = None) -> _Scored:
        blocks = list(self._checked(self.scorer.stored(matrix, speaker)))
        return _Scored(blocks, sum(map(len, blocks)) * self._frame_shift)

    def _checked(self, blocks: Iterable[Scores]) -> Iterator[Scores]:
        units, check = self._units, BlankCheck(None, None)
        if isinstance(units, CtcUnits) and self._recipe.blank is None:
            check = BlankCheck(units.blank, units.delimiter)
        for block in blocks:
            check.accept(block)
            yield block

    def align(self, scored: _Scored, text: str) -> Aligned:
        if not isinstance(text, str):
            raise FstasrError(f"the text is a {type(text).__name__}; give the words as one string")
        script, shift, duration = read_script(text), self._frame_shift, scored.duration
        written = self.pronouncer.read(script.text, self._language)
        spoken = [word for word in written if word.speech is not Speech.no]
        path = align_recording(self._passages, spoken, scored.blocks, round(duration / shift))
        num_rules = len(self.rules.rules) if self.rules else 0
        return aligned(script, written, path, self._units, shift, duration, num_rules)

    def align_all(
        self, items: list[Transcribed], executor: Executor
    ) -> Iterator[tuple[str, Alignment] | FstasrError]:
        """Each utterance's id and alignment, in order. One that fails does not stop the rest."""
        return self.map_aligned(lambda name, alignment, _: (name, alignment), items, executor)

    def map_aligned(
        self,
        function: Callable[[str, Alignment, Iterable[Scores]], _Result],
        items: list[Transcribed],
        executor: Executor,
    ) -> Iterator[_Result | FstasrError]:
        """As `align_all`, for a function of each utterance's id, alignment and scores."""
        by_id = {item.utterance.id: item for item in items}
        if any(isinstance(item.utterance, Recording) for item in items):
            self.scorer.model  # noqa: B018 (one that cannot be loaded is one error, not many)

        def align(each: Utterance) -> _Result:
            if isinstance(each, Recording):
                scored = self.of_samples(each.read(self.scorer.model.sample_rate))
            else:
                speaker = each.speaker if isinstance(each, StoredFeatures) else None
                scored = self.of_matrix(each.read(), speaker)
            result = self._align_item(scored, by_id[each.id])
            if result.is_wrong:
                raise FstasrError(
                    f"the transcript does not fit the speech: {result.skipped}; "
                    "check that the words, the language and the model are the recording's own"
                )
            return function(each.id, _reported(result), scored.blocks)

        return map_utterances(align, [item.utterance for item in items], executor)

    def _align_item(self, scored: _Scored, item: Transcribed) -> Aligned:
        """Where a file may be a table or prose, the audio decides."""
        if item.as_prose is None:
            return self.align(scored, item.text())
        tries = []
        for text, handicap in (item.text(), 0.0), (item.as_prose, _CLEAR_GAIN):
            with collected_warnings() as messages:
                result = self.align(scored, text)
            tries.append((result.alignment.cost + handicap, result, messages))
        _, result, messages = min(tries, key=lambda each: each[0])
        for message in messages:
            warn(message)
        return result
