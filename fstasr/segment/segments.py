"""Finding the speech in recordings, and putting its transcripts together again."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Literal, get_args

from fstasr.core.errors import FstasrError
from fstasr.core.executor import Executor, open_executor
from fstasr.core.types import Seconds
from fstasr.data.channels import count_channels, stream_channels
from fstasr.data.data_folder import Recording
from fstasr.data.inputs import Utterance
from fstasr.data.mapping import map_utterances
from fstasr.segment.calls import classify_call, is_one_signal
from fstasr.segment.chop import SegmentOptions, chop
from fstasr.segment.classes import classify
from fstasr.segment.measure import FRAMES_A_SECOND, RATE, Measures, measure
from fstasr.transcript.hypothesis import Transcript, join_hypotheses
from fstasr.transcript.word import side_name

Kind = Literal["silence", "speech", "noise"]

_DEFAULTS = SegmentOptions()
_CANCELLED_DB = 10.0


@dataclass(frozen=True)
class Segment:
    """A stretch of a recording, timed from the recording's start."""

    id: str
    recording: str
    channel: int | None
    """The side of a call, 1 or 2; None in any other recording."""
    start: Seconds
    end: Seconds
    kind: Kind


def segment(
    recordings: Iterable[Recording],
    *,
    jobs: int = 1,
    pause: Seconds = _DEFAULTS.pause,
    padding: Seconds = _DEFAULTS.padding,
    longest: Seconds = _DEFAULTS.longest,
    cross_talk: bool = _DEFAULTS.cross_talk,
) -> list[Recording]:
    """The stretches of speech, as recordings. Each side of a two-channel call is a speaker.

    A `pause` ends a stretch, which keeps `padding` at both ends and lasts at most `longest`, all in
    seconds. With `cross_talk`, what leaks from one side into the other is not taken for speech.
    """
    options = SegmentOptions(pause=pause, padding=padding, longest=longest, cross_talk=cross_talk)
    whole, parts = only_audio(recordings), []
    with open_executor(jobs) as executor:
        for recording, found in zip(whole, find_segments(whole, executor, options), strict=True):
            if isinstance(found, FstasrError):
                raise found
            parts += speech_recordings(recording, found)
    return parts


def only_audio(utterances: Iterable[Utterance]) -> list[Recording]:
    recordings = []
    for utterance in utterances:
        if not isinstance(utterance, Recording):
            where = getattr(utterance, "where", repr(utterance)[:60])
            raise FstasrError(f"{where}: is not a recording; only audio can be segmented")
        recordings.append(utterance)
    return recordings


def find_segments(
    recordings: list[Recording], executor: Executor, options: SegmentOptions = _DEFAULTS
) -> Iterator[list[Segment] | FstasrError]:
    """For each recording, its segments in order of their starts. They tile it, or each side."""

    def segments_of(recording: Recording) -> list[Segment]:
        with recording.file() as path:
            channels, measures = _measure(recording, path)
        return _segments(recording.id, channels, measures, options)

    return map_utterances(segments_of, recordings, executor)


def speech_recordings(recording: Recording, segments: Iterable[Segment]) -> list[Recording]:
    """What to decode: a recording for each segment of speech, under the segment's id."""
    return [
        replace(
            recording,
            id=each.id,
            channel=each.channel or recording.channel,
            start=round(recording.start + each.start, 6),
            end=round(recording.start + each.end, 6),
            speaker=speaker_of(recording, each.channel),
        )
        for each in segments
        if each.kind == "speech"
    ]


def side_id(name: str, channel: int | None) -> str:
    return name if channel is None else f"{name}-{side_name(channel)}"


def speaker_of(recording: Recording, channel: int | None) -> str:
    return side_id(recording.id, channel) if channel else recording.speaker or recording.id


def merge_transcripts(
    recording: Recording, segments: Sequence[Segment], transcripts: Iterable[Transcript]
) -> Transcript:
    """One transcript from those of `speech_recordings`, turn by turn, on the recording's clock."""
    heard = {transcript.id: transcript.hypothesis for transcript in transcripts}
    pieces = []
    for each in segments:
        if (hypothesis := heard.get(each.id)) is not None:
            words = tuple(replace(word, channel=each.channel) for word in hypothesis.words)
            pieces.append((each.start, replace(hypothesis, words=words)))
    duration = max((each.end for each in segments), default=0.0)
    return Transcript(recording.id, join_hypotheses(pieces), duration)


def recognize_segmented(
    recordings: list[Recording],
    executor: Executor,
    recognize: Callable[[list[Recording]], Iterable[Transcript | FstasrError]],
    options: SegmentOptions = _DEFAULTS,
) -> Iterator[Transcript | FstasrError]:
    """A transcript for each recording. `recognize` is called once, with all the speech."""
    found = list(find_segments(recordings, executor, options))
    parts = [
        [] if isinstance(segments, FstasrError) else speech_recordings(recording, segments)
        for recording, segments in zip(recordings, found, strict=True)
    ]
    results = iter(recognize([part for own in parts for part in own]))
    for recording, segments, own in zip(recordings, found, parts, strict=True):
        heard = list(islice(results, len(own)))
        if isinstance(segments, FstasrError):
            yield segments
        elif failures := [each for each in heard if isinstance(each, FstasrError)]:
            yield failures[0]
        else:
            transcripts = (each for each in heard if isinstance(each, Transcript))
            yield merge_transcripts(recording, segments, transcripts)
    next(results, None)  # lets a generator finish


def _measure(recording: Recording, path: Path) -> tuple[Sequence[int | None], Measures]:
    """The sides that the recording turns out to have, and their measures."""

    def of(*channels: int | None) -> Measures:
        return measure(stream_channels(recording, path, channels, RATE), len(channels))

    with suppress(OSError):  # reading it will say what is wrong
        if path.is_fifo():
            raise FstasrError(f"{recording.where}: a pipe can be read only once; give a file")
    if recording.channel is not None or count_channels(path, recording.where) != 2:
        return [None], of(recording.channel)
    both = of(1, 2)
    if not both.sides.size or not is_one_signal(both):
        return [1, 2], both
    # The plain mean, as the reader's own mix would turn an inverted copy over.
    blocks = stream_channels(recording, path, (1, 2), RATE)
    mixed = measure((block.mean(axis=0, keepdims=True) for block in blocks), 1)
    if mixed.sides["level"].max() < both.sides["level"].max() - _CANCELLED_DB:
        return [1], of(1)  # one copy is inverted
    return [None], mixed


def _segments(
    name: str, channels: Sequence[int | None], measures: Measures, options: SegmentOptions
) -> list[Segment]:
    if not measures.sides.size:
        return []
    if len(channels) == 2:
        labels = list(classify_call(measures, cross_talk=options.cross_talk))
    else:
        labels = [classify(measures.sides[0]).labels]
    segments = [
        Segment(
            f"{side_id(name, channel)}-{start:07}-{end:07}",
            name,
            channel,
            start / FRAMES_A_SECOND,
            end / FRAMES_A_SECOND,
            get_args(Kind)[label],
        )
        for channel, own, side in zip(channels, labels, measures.sides, strict=True)
        for start, end, label in chop(own, side["level"], options)
    ]
    return sorted(segments, key=lambda each: each.start)
