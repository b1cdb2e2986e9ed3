"""A Kaldi or MFA model as a whole."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from fstasr.acoustic.gmm.mixtures import Adaptive, GaussianMixtures, GmmModel, in_blocks
from fstasr.acoustic.kaldi.files import ModelFiles, open_files
from fstasr.acoustic.kaldi.front_end import BRING_FEATURES, Transform, read_mfcc, read_transform
from fstasr.acoustic.kaldi.meta import read_meta
from fstasr.acoustic.kaldi.mixtures import read_mixtures
from fstasr.acoustic.kaldi.options import Options, find_mfcc_conf, read_options
from fstasr.acoustic.kaldi.phones import Phones, read_phones
from fstasr.acoustic.kaldi.transitions import TransitionModel, read_transition_model
from fstasr.acoustic.kaldi.tying import build_units
from fstasr.acoustic.units import HmmUnits
from fstasr.core.digest import file_digest
from fstasr.core.errors import FstasrError, place, warn
from fstasr.core.types import Floats, Samples, Scores, Seconds
from fstasr.data.kaldi_features import Speaker
from fstasr.features.band import WIDE, Band, Response
from fstasr.features.band_mean import channel_moments
from fstasr.features.cepstra import MelCepstra
from fstasr.features.frames import moments

_CHAIN_SUBSAMPLING = 3
_USUAL_ACOUSTIC_SCALE = 0.1
_FILES = (
    *("final.alimdl", "tree", "final.mat", "lda.mat", "meta.json", "meta.yaml"),
    *("cmvn_opts", "splice_opts", "delta_opts", "frame_subsampling_factor"),
)
_NEURAL_FILES = ("am/tree", "conf/model.conf", "conf/online.conf", "online.conf")


@dataclass(frozen=True, eq=False)
class KaldiSystem:
    """All but the weights, and so the same for Gaussian and neural models."""

    files: ModelFiles
    options: Options
    transitions: TransitionModel
    phones: Phones
    units: HmmUnits
    frame_shift: Seconds
    is_neural: bool = False

    @property
    def has_tree(self) -> bool:
        return self.files.has(self.files.tree_name)

    @property
    def subsampling(self) -> int:
        """Frames of features to a frame of scores."""
        return _subsampling(self.options, self.transitions)

    @property
    def acoustic_scale(self) -> float:
        """What Kaldi would multiply the scores by. The model's own scores are never scaled."""
        usual = 1.0 if self.transitions.is_chain else _USUAL_ACOUSTIC_SCALE
        return self.options.number("acoustic-scale", usual, 0.001, 100)


def _subsampling(options: Options, model: TransitionModel) -> int:
    usual = _CHAIN_SUBSAMPLING if model.is_chain else 1
    return int(options.number("frame-subsampling-factor", usual, 1, 20))


def load_kaldi_system(path: Path) -> KaldiSystem:
    files = open_files(path)
    model, is_neural = _read_head(files)
    meta = read_meta(files)
    options = read_options(files, meta, is_neural)
    phones = read_phones(files, meta, sorted(model.topologies))
    shift = options.number("frame-shift", 10, 1, 200) * _subsampling(options, model)
    units = build_units(files, model, phones)
    return KaldiSystem(files, options, model, phones, units, shift / 1000, is_neural)


def _read_head(files: ModelFiles) -> tuple[TransitionModel, bool]:
    """The transition model, and whether a network follows it."""
    reader = files.head(files.model_name, "</TransitionModel>")
    return read_transition_model(reader), reader.peek() == "<Nnet3>"


@dataclass(frozen=True, eq=False)
class KaldiModel:
    """A `FrameModel` that also scores stored features."""

    system: KaldiSystem
    transform: Transform
    mixtures: GaussianMixtures
    """For features that are not adapted to their speaker."""
    weights_id: str = ""

    @property
    def units(self) -> HmmUnits:
        return self.system.units

    @property
    def frame_shift(self) -> Seconds:
        return self.system.frame_shift

    @property
    def sample_rate(self) -> int:
        return read_mfcc(self.system.options).sample_rate

    def score_blocks(self, samples: Samples, first_frame: int = 0) -> Iterator[Scores]:
        features = _FrontEnd(self, self.transform).features(samples)[first_frame:]
        return map(self.mixtures.score, in_blocks(features))

    def score_features(self, matrix: Floats, speaker: Speaker | None) -> Iterator[Scores]:
        features = self.finished(matrix, speaker)
        if speaker and speaker.fmllr:
            return map(self._adapted_mixtures.score, in_blocks(speaker.adapted(features)))
        return map(self.mixtures.score, in_blocks(features))

    def finished(self, matrix: Floats, speaker: Speaker | None) -> Floats:
        """From raw features, or finished ones; their width tells which they are."""
        width, raw_width = matrix.shape[1], self.transform.raw_width
        if width not in (raw_width, self.mixtures.width):
            raise FstasrError(
                f"the matrix has {width} columns; give {raw_width} raw features, "
                f"{self.mixtures.width} finished ones, or {self.units.num_columns} scores"
            )
        if not np.isfinite(matrix).all():
            raise FstasrError("the features hold NaN or infinity; compute them again")
        if width == raw_width:
            return self.transform(matrix, speaker.moments(width) if speaker else None)
        return matrix

    @cached_property
    def as_gmm(self) -> GmmModel:
        """In the form that adaptation takes."""
        is_adaptive = _is_adaptive(self.system.files)
        adaptive = Adaptive(("cmllr",), self._adapted_mixtures) if is_adaptive else None
        return GmmModel(
            self.units,
            _FrontEnd(self, self.transform),
            self.mixtures,
            weights_id=self.weights_id,
            _adaptive=adaptive,
        )

    @cached_property
    def _adapted_mixtures(self) -> GaussianMixtures:
        mixtures = _read_gaussians(self.system, self.system.files.model_name)
        if mixtures.width != self.mixtures.width:
            raise FstasrError(
                f"{self.system.files.where('final.alimdl')}: has other features than final.mdl; "
                "give the two of one experiment"
            )
        return mixtures

    @cached_property
    def mfcc(self) -> MelCepstra:
        files, mfcc = self.system.files, read_mfcc(self.system.options)
        if mfcc.num_cepstra != self.transform.raw_width:
            raise FstasrError(
                f"{place(files.root)}: needs {self.transform.raw_width} raw features, but its MFCC "
                f"options give {mfcc.num_cepstra}; add its mfcc.conf, or {BRING_FEATURES}"
            )
        if not find_mfcc_conf(files) and not read_meta(files).where:
            warn(
                f"{place(files.root)}: has no mfcc.conf, so Kaldi's defaults are used, with energy "
                "and at 16 kHz; copy the recipe's conf/mfcc.conf there"
            )
        return mfcc


@dataclass(frozen=True, eq=False)
class _FrontEnd:
    model: KaldiModel
    transform: Transform
    warp: float = 1.0
    band: Band = WIDE

    @property
    def sample_rate(self) -> int:
        return self.model.sample_rate

    @property
    def frame_shift(self) -> Seconds:
        return self.model.frame_shift

    def features(self, samples: Samples) -> Floats:
        raw, sums = self._mfcc(samples), None
        if self.band != WIDE and len(raw) and not self.transform.norm_vars:
            duration = len(samples) / self.sample_rate
            sums = channel_moments(moments(raw), duration, self.band, self.response)
        return self.transform(raw, sums)

    def warped(self, factor: float) -> Self:
        return replace(self, warp=factor)

    @property
    def response(self) -> Response:
        mfcc, transform = self._mfcc, self.transform
        is_scaled = transform.norm_means and transform.norm_vars
        white, slopes = mfcc.linearized()
        return Response(mfcc.centres, slopes, transform.taps, is_scaled, white)

    def narrowed(self, band: Band, basis: Floats) -> Self:
        taps, offset = self.transform.taps @ basis, (self.transform.offset @ basis).astype("f4")
        return replace(self, band=band, transform=replace(self.transform, taps=taps, offset=offset))

    @cached_property
    def _mfcc(self) -> MelCepstra:
        mfcc = self.model.mfcc
        is_own = (self.warp, self.band) == (1, WIDE)
        return mfcc if is_own else replace(mfcc, warp=self.warp, band=self.band)


def _is_adaptive(files: ModelFiles) -> bool:
    return files.model_name == "final.mdl" and files.has("final.alimdl")


def load_kaldi_model(path: Path) -> KaldiModel:
    system = load_kaldi_system(path)
    files = system.files
    mixtures = _read_gaussians(system, "final.alimdl" if _is_adaptive(files) else files.model_name)
    return KaldiModel(system, read_transform(files, system.options, mixtures.width), mixtures)


def kaldi_digests(path: Path) -> list[str]:
    """Of the files that make the model, without the others in an experiment's folder."""
    files = open_files(path)
    phones, silence = map(files.in_graph, ("phones.txt", "phones/optional_silence.txt"))
    found = [phones, silence, find_mfcc_conf(files)]
    names = [files.model_name, *_FILES, *filter(None, found)]
    if files.members is not None or not _read_head(files)[1]:
        return files.digests(*names)
    from fstasr.acoustic.kaldi.online.front_end import front_end_files

    names += [*_NEURAL_FILES, *front_end_files(files)]
    names += filter(None, [files.in_graph("phones/word_boundary.int")])
    # These can be large, so they are not read whole.
    return list(filter(None, (file_digest(files.root / name) for name in dict.fromkeys(names))))


def _read_gaussians(system: KaldiSystem, name: str) -> GaussianMixtures:
    reader = system.files.reader(name)
    read_transition_model(reader)
    if reader.peek() in ("<Nnet>", ""):
        raise FstasrError(
            f"{reader.where}: holds neither Gaussians nor an nnet3 network; give its "
            f"{system.units.num_columns} scores a frame, as Kaldi computes them"
        )
    return read_mixtures(reader, system.units.num_columns)
