"""From samples to a network's two inputs: its features, and the i-vector of the audio so far."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fstasr.acoustic.kaldi.files import ModelFiles
from fstasr.acoustic.kaldi.front_end import read_fbank, read_mfcc
from fstasr.acoustic.kaldi.online.cmvn import CmvnStream, OnlineCmvn, read_cmvn
from fstasr.acoustic.kaldi.online.extractor import Extractor, read_extractor
from fstasr.acoustic.kaldi.online.ivectors import IvectorStream
from fstasr.acoustic.kaldi.online.layout import Layout, extractor_id, find_layout, stated_id
from fstasr.acoustic.kaldi.online.pauses import SpeechGate
from fstasr.acoustic.kaldi.options import Options, read_conf
from fstasr.core.errors import FstasrError, place, warn
from fstasr.core.types import Floats, Samples
from fstasr.features.cepstra import CepstraStream, MelCepstra
from fstasr.features.frames import normalize

_PITCH_WIDTHS = (3, 4)
_FEATURE_OPTIONS = {
    *("sample-frequency", "frame-length", "frame-shift", "snip-edges", "round-to-power-of-two"),
    *("dither", "remove-dc-offset", "preemphasis-coefficient", "window-type", "blackman-coeff"),
    *("num-mel-bins", "low-freq", "high-freq", "num-ceps", "cepstral-lifter", "htk-compat"),
    *("use-energy", "energy-floor", "raw-energy", "use-log-fbank", "use-power", "subtract-mean"),
    *("allow-downsample", "allow-upsample", "max-feature-vectors", "debug-mel", "verbose"),
    *("vtln-warp", "vtln-low", "vtln-high", "channel", "min-duration", "print-args"),
}


class FeatureStream:
    """One recording's inputs. Give it samples or stored features, and then finish it."""

    def __init__(
        self,
        cepstra: MelCepstra,
        normalized: Callable[[Floats], Floats] | None,
        ivectors: IvectorStream | None,
    ) -> None:
        self._width = cepstra.num_cepstra
        self._cepstra = CepstraStream(cepstra)
        self._normalized = normalized
        self._ivectors = ivectors

    def accept(self, samples: Samples) -> Floats:
        """The new frames for the network's `input`, float32 [frames, features]."""
        return self._passed(self._cepstra.accept(samples))

    def accept_features(self, raw: Floats) -> Floats:
        """As `accept`, from MFCCs or filterbanks as Kaldi stores them, before any CMVN."""
        if raw.shape[1] != self._width:
            raise FstasrError(
                f"the matrix has {raw.shape[1]} columns; give {self._width} raw features"
            )
        if not np.isfinite(raw).all():
            raise FstasrError("the features hold NaN or infinity; compute them again")
        return self._passed(raw.astype(np.float32))

    def finish(self) -> Floats:
        frames = self._passed(self._cepstra.finish())
        if self._ivectors:
            self._ivectors.finish()
        return frames

    @property
    def ivector_frames_ready(self) -> int:
        """Splicing keeps this a few frames behind the features, until they are finished."""
        return self._ivectors.frames_ready if self._ivectors else 0

    def ivector(self, frame: int) -> Floats:
        """From the audio up to a frame that is ready, and not before the last one asked for."""
        return self._ivectors.ivector(frame) if self._ivectors else np.zeros(0, np.float32)

    def _passed(self, raw: Floats) -> Floats:
        if self._ivectors:
            self._ivectors.accept(raw)
        return self._normalized(raw).astype(np.float32) if self._normalized else raw


@dataclass(frozen=True, eq=False)
class OnlineFrontEnd:
    cepstra: MelCepstra
    cmvn: OnlineCmvn | None
    """For the network's input. The extractor has its own."""
    extractor: Extractor | None
    file_names: tuple[str, ...]
    speaker_cmvn: str | None = None
    """The place that asks for CMVN over whole speakers, for which `cmvn` only stands in."""
    skips_pauses: bool = False

    @property
    def sample_rate(self) -> int:
        return self.cepstra.sample_rate

    def stream(self, speaker_moments: Floats | None = None) -> FeatureStream:
        """`speaker_moments` count only for a model with `speaker_cmvn`."""
        gate = SpeechGate(self.cepstra) if self.skips_pauses else None
        ivectors = IvectorStream(self.extractor, gate) if self.extractor else None
        if self.cmvn and self.speaker_cmvn and speaker_moments is not None:
            whole = partial(normalize, sums=speaker_moments, variances=len(self.cmvn.prior) == 2)
            return FeatureStream(self.cepstra, whole, ivectors)
        cmvn = self._sliding_cmvn
        return FeatureStream(self.cepstra, CmvnStream(cmvn) if cmvn else None, ivectors)

    @cached_property
    def _sliding_cmvn(self) -> OnlineCmvn | None:
        if self.speaker_cmvn:
            warn(
                f"{self.speaker_cmvn}: asks for CMVN over whole speakers, and a sliding window "
                "stands in for it; for Kaldi's own scores, give feats.scp with its cmvn.scp"
            )
        return self.cmvn


def front_end_files(files: ModelFiles) -> tuple[str, ...]:
    """The names of the files that decide the features, found without reading the extractor."""
    return tuple(filter(files.has, find_layout(files).names))


def read_front_end(
    files: ModelFiles, options: Options, input_dim: int, ivector_dim: int
) -> OnlineFrontEnd:
    """For a network with inputs of these sizes. `ivector_dim` is zero if it takes none."""
    layout = find_layout(files)
    cepstra, cmvn = _read_cepstra(files, layout, options, input_dim), layout.cmvn
    _require(files, [cmvn.stats] if cmvn else [], "the network's input is normalised by it")
    front_end = OnlineFrontEnd(
        cepstra,
        read_cmvn(files, cmvn.options, cmvn.stats, input_dim) if cmvn else None,
        _read_own_extractor(files, layout, input_dim, ivector_dim) if ivector_dim else None,
        tuple(filter(files.has, layout.names)),
        files.where("cmvn_opts") if cmvn and not cmvn.is_online else None,
        layout.skips_pauses,
    )
    if layout.borrowed:
        taken = " and ".join(os.path.normpath(files.root / name) for name in layout.borrowed)
        warn(
            f"{place(files.root)}: takes {taken} from its recipe; to fix the choice, copy them "
            "there as conf/ and ivector_extractor/"
        )
    return front_end


def _read_cepstra(files: ModelFiles, layout: Layout, options: Options, width: int) -> MelCepstra:
    if layout.pitch:
        raise FstasrError(
            f"{layout.pitch}: asks for Kaldi's pitch features, which are not computed here; give a "
            "model without pitch, or this one's scores from nnet3-compute"
        )
    name = layout.feature_conf
    _require(files, [name], "it defines the network's features")
    conf = read_conf(files, name) if name else Options({})
    if unknown := sorted(conf.given.keys() - _FEATURE_OPTIONS):
        raise conf.refuse(unknown[0], "Kaldi's features have no such option, so correct its name")
    cepstra = (read_fbank if layout.is_fbank else read_mfcc)(conf)
    where = files.where(name or layout.other_names[0])
    if cepstra.num_cepstra != width:
        is_pitch = width - cepstra.num_cepstra in _PITCH_WIDTHS
        raise FstasrError(
            f"{where}: gives {cepstra.num_cepstra} features, but the network takes {width}"
            f"{', perhaps with pitch, which is not computed here' if is_pitch else ''}; put the "
            "options that it was trained with in the model's folder"
        )
    if cepstra.frame_shift != (shift := options.number("frame-shift", 10, 1, 200)) / 1000:
        kind = "fbank" if layout.is_fbank else "mfcc"
        raise FstasrError(
            f"{where}: has frames every {cepstra.frame_shift * 1000:g} ms, but the model's times "
            f"count {shift:g} ms; name the file conf/{kind}.conf"
        )
    return replace(cepstra, mean_dither=True)


def _read_own_extractor(files: ModelFiles, layout: Layout, width: int, dim: int) -> Extractor:
    names = layout.extractor
    _require(files, names.names, "the network takes i-vectors")
    wanted = stated_id(files, "final.ie.id")
    if wanted and extractor_id(files, names.subspace) not in (wanted, ""):
        raise FstasrError(
            f"{files.where(names.subspace)}: is not the extractor that final.ie.id names; give the "
            "one that the model was trained with"
        )
    return read_extractor(files, names, width, dim)


def _require(files: ModelFiles, names: Iterable[str | None], reason: str) -> None:
    for name in names:
        if name and not files.has(name):
            raise FstasrError(
                f"{files.where(name)}: is missing, and {reason}; copy it there from the model's "
                "download or recipe"
            )
