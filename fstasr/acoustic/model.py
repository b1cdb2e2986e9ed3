"""What an acoustic model offers: scores frame by frame, or label by label."""

from collections.abc import Iterator, Sequence
from typing import Protocol, runtime_checkable

from fstasr.acoustic.units import Units
from fstasr.core.types import Floats, Ints, Samples, Scores, Seconds

_AT_ONCE: Seconds = 5.0


class FrameModel(Protocol):
    @property
    def units(self) -> Units: ...

    @property
    def frame_shift(self) -> Seconds: ...

    @property
    def sample_rate(self) -> int: ...

    def score_blocks(self, samples: Samples, first_frame: int = 0) -> Iterator[Scores]:
        """Consecutive C-contiguous blocks from `first_frame` on; none for empty audio.

        A long recording never needs its whole score matrix. Threads may call this at once.
        """


class ScoreStream(Protocol):
    """Scores one recording as it arrives. They do not depend on how its samples are cut."""

    def accept(self, samples: Samples) -> Iterator[Scores]:
        """The blocks that these samples complete. Read them all before the next call."""

    def finish(self) -> Iterator[Scores]:
        """The remaining blocks."""


@runtime_checkable
class StreamingModel(Protocol):
    """A model that carries its state along, so a stream has the very scores of a file."""

    def stream(self) -> ScoreStream: ...


def streamed_blocks(
    stream: ScoreStream, samples: Samples, sample_rate: int, first_frame: int
) -> Iterator[Scores]:
    """A `StreamingModel`'s `score_blocks`. Its state needs the frames before `first_frame` too."""

    def all_blocks() -> Iterator[Scores]:
        size = round(_AT_ONCE * sample_rate)
        for first in range(0, len(samples), size):
            yield from stream.accept(samples[first : first + size])
        yield from stream.finish()

    for block in all_blocks():
        if first_frame < len(block):
            yield block[first_frame:]
        first_frame = max(0, first_frame - len(block))


class LabelDecoding(Protocol):
    """One stretch of audio, encoded once, and the states of a beam of hypotheses over it."""

    @property
    def most_steps(self) -> int:
        """No hypothesis may take more tokens, blanks included."""

    def first(self) -> Scores:
        """Log-probabilities [1, tokens] of the first token. The beam is then one empty string."""

    def step(self, states: Ints, tokens: Ints) -> Scores:
        """The beam becomes these rows of the last one, each followed by its token.

        Returns [len(states), tokens], with -inf for a token that cannot come next.
        """

    def times(self, tokens: Sequence[int]) -> Floats | None:
        """Each token's start and end in seconds, [tokens, 2], by the model's own alignment.

        `tokens` are a hypothesis's without the end. None if the model has no alignment.
        """


@runtime_checkable
class LabelModel(Protocol):
    """An attention encoder-decoder or a transducer. Threads may share one."""

    @property
    def sample_rate(self) -> int: ...

    @property
    def pieces(self) -> Sequence[bytes]:
        """What each token writes, in UTF-8, with a space where it begins a word.

        A special token, or a transducer's blank, writes nothing.
        """

    @property
    def end(self) -> int:
        """The token that ends a hypothesis. A transducer offers it alone, after its last frame."""

    @property
    def is_transducer(self) -> bool:
        """Whether it has blanks, and so needs no length normalisation."""

    def start(self, samples: Samples, prompt: str = "") -> LabelDecoding | None:
        """For up to 30 s. None if it holds no speech. A model may ignore the `prompt`."""
