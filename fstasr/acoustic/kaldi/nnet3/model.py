"""A Vosk, chain or nnet3 model as a whole, scored as Kaldi's online decoders score it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fstasr.acoustic.kaldi.folder import KaldiSystem
from fstasr.acoustic.kaldi.nnet3.read import read_network
from fstasr.acoustic.kaldi.online.front_end import FeatureStream, OnlineFrontEnd, read_front_end
from fstasr.acoustic.model import streamed_blocks
from fstasr.acoustic.nnet.network import Network
from fstasr.acoustic.nnet.runner import Runner
from fstasr.acoustic.units import HmmUnits
from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats, Samples, Scores, Seconds
from fstasr.data.kaldi_features import Speaker

_FRAMES_PER_CHUNK = 24
# online2-wav-nnet3-latgen-faster reads 0.18 s at a time, and a window overhangs it by two frames.
_PIECE_FRAMES, _OVERHANG_FRAMES = 18, 2
_STORED_AT_ONCE = 1000


@dataclass(frozen=True, eq=False)
class Nnet3Model:
    """A `FrameModel` and a `StreamingModel` that also scores stored features."""

    system: KaldiSystem
    front_end: OnlineFrontEnd
    network: Network
    frames_per_chunk: int
    """So many frames of features share an i-vector."""

    @property
    def units(self) -> HmmUnits:
        return self.system.units

    @property
    def frame_shift(self) -> Seconds:
        return self.system.frame_shift

    @property
    def sample_rate(self) -> int:
        return self.front_end.sample_rate

    def stream(self) -> "_Stream":
        return _Stream(self, self.front_end.stream())

    def score_blocks(self, samples: Samples, first_frame: int = 0) -> Iterator[Scores]:
        return streamed_blocks(self.stream(), samples, self.sample_rate, first_frame)

    def score_features(self, matrix: Floats, speaker: Speaker | None) -> Iterator[Scores]:
        """From raw features, such as a recipe's high-resolution MFCCs."""
        if (width := matrix.shape[1]) != self.network.input_width:
            raise FstasrError(
                f"the matrix has {width} columns; give {self.network.input_width} raw features, "
                f"or {self.units.num_columns} scores"
            )
        is_by_speaker = speaker and self.front_end.speaker_cmvn
        inputs = self.front_end.stream(
            speaker.moments(width) if speaker and is_by_speaker else None
        )
        return _Stream(self, inputs).all_of(matrix)


class _Stream:
    """A `ScoreStream`. Frames of features wait here until their i-vector is known."""

    def __init__(self, model: Nnet3Model, inputs: FeatureStream) -> None:
        self._inputs, self._network, self._chunk = inputs, model.network, model.frames_per_chunk
        self._runner = Runner(model.network)
        self._waiting: Floats = np.zeros((0, model.network.input_width), np.float32)
        self._passed = 0
        self._latest: tuple[int, Floats] | None = None
        """The last i-vector, with the frame that it was asked for."""

    def accept(self, samples: Samples) -> Iterator[Scores]:
        return self._scores(self._inputs.accept(samples))

    def finish(self) -> Iterator[Scores]:
        yield from self._scores(self._inputs.finish(), is_last=True)
        beyond = None
        if self._network.ivector_width and self._passed and self._network.right_context:
            beyond = self._ivectors(self._passed + self._network.right_context, is_last=True)
        yield from self._runner.finish(beyond)

    def all_of(self, raw: Floats) -> Iterator[Scores]:
        for first in range(0, len(raw), _STORED_AT_ONCE):
            yield from self._scores(self._inputs.accept_features(raw[first:][:_STORED_AT_ONCE]))
        yield from self.finish()

    def _scores(self, features: Floats, is_last: bool = False) -> Iterator[Scores]:
        if not self._network.ivector_width:
            return self._runner.accept(features)
        self._waiting = np.concatenate([self._waiting, features])
        ivectors = self._ivectors(self._passed + len(self._waiting), is_last)
        features, self._waiting = np.split(self._waiting, [len(ivectors)])
        self._passed += len(features)
        return self._runner.accept(features, ivectors)

    def _ivectors(self, end: int, is_last: bool) -> Floats:
        """A row for each frame from the first that waits to `end`, as far as they are known."""
        heard, ready = self._passed + len(self._waiting), self._inputs.ivector_frames_ready
        rows = np.empty((end - self._passed, self._network.ivector_width), np.float32)
        at = self._passed
        while at < end:
            if (due := self._due(at)) < heard and not is_last:
                frame = max(due - (heard - ready), 1) - 1  # less the frames that splicing holds
            elif is_last:
                frame = ready - 1
            else:
                break
            if self._latest is None or (frame > self._latest[0] and at % self._chunk == 0):
                self._latest = frame, self._inputs.ivector(frame)
            stop = min(at - at % self._chunk + self._chunk, end)
            rows[at - self._passed : stop - self._passed], at = self._latest[1], stop
        return rows[: at - self._passed]

    def _due(self, frame: int) -> int:
        """How many frames Kaldi has heard when it fixes the i-vector of this one.

        Its looped computation takes the newest when a chunk of output first reads a chunk of
        input. That depends on how the audio comes; here it is as if it came in Kaldi's pieces.
        """
        chunk, ahead = self._chunk, self._network.right_context
        reader = max(0, (frame - frame % chunk - ahead) // chunk)
        needed = (reader + 1) * chunk + ahead
        return needed + -(needed + _OVERHANG_FRAMES) % _PIECE_FRAMES


def load_nnet3_model(system: KaldiSystem) -> Nnet3Model:
    network, files, step = _read_own_network(system), system.files, system.subsampling
    front_end = read_front_end(files, system.options, network.input_width, network.ivector_width)
    chunk = int(system.options.number("frames-per-chunk", _FRAMES_PER_CHUNK, 1, 10_000))
    return Nnet3Model(system, front_end, network, chunk + -chunk % step)


def _read_own_network(system: KaldiSystem) -> Network:
    reader = system.files.reader(system.files.model_name)
    reader.span_before("</TransitionModel>")
    network = read_network(reader, system.subsampling)
    if (width := network.widths[-1]) != system.units.num_columns:
        raise FstasrError(
            f"{reader.where}: its network has {width:,} outputs for {system.units.num_columns:,} "
            "pdfs; join it to its own transition model"
        )
    return network
