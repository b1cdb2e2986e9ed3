"""Kaldi's features: MFCCs, their normalisation, and then deltas, or splicing and LDA."""

from dataclasses import dataclass, replace

import numpy as np

from fstasr.acoustic.kaldi.files import ModelFiles
from fstasr.acoustic.kaldi.options import Options
from fstasr.core.errors import FstasrError
from fstasr.core.types import Floats
from fstasr.features.cepstra import MelBands, MelCepstra
from fstasr.features.frames import delta_taps, filter_in_time, moments, normalize
from fstasr.features.spectrum import WINDOWS

BRING_FEATURES = "compute the features with Kaldi, and give their feats.scp"
_MOST_WIDTH = 1024


@dataclass(frozen=True, eq=False)
class Transform:
    """From raw features, such as MFCCs, to those that the Gaussians see."""

    norm_means: bool
    norm_vars: bool
    taps: Floats
    """See `filter_in_time`."""
    offset: Floats

    @property
    def raw_width(self) -> int:
        return int(self.taps.shape[1])

    def __call__(self, raw: Floats, speaker_moments: Floats | None = None) -> Floats:
        if not len(raw):
            return np.zeros((0, len(self.offset)), np.float32)
        if self.norm_means:
            sums = moments(raw) if speaker_moments is None else speaker_moments
            raw = normalize(raw, sums, variances=self.norm_vars)
        return filter_in_time(raw, self.taps) + self.offset


def read_transform(files: ModelFiles, options: Options, width: int) -> Transform:
    if width > _MOST_WIDTH:
        raise FstasrError(
            f"{files.where(files.model_name)}: has {width:,} features; give {_MOST_WIDTH:,} at most"
        )
    if lda := files.first("final.mat", "lda.mat"):
        taps, offset = _lda(files.reader(lda).matrix(), options, width, files.where(lda))
    else:
        order = int(options.number("delta-order", 2, 0, 4))
        if width % (order + 1):
            raise FstasrError(
                f"{files.where(files.model_name)}: its {width} features are not cepstra with "
                "deltas; put its final.mat or delta_opts beside it"
            )
        window = int(options.number("delta-window", 2, 1, 10))
        taps, offset = delta_taps(width // (order + 1), order, window), np.zeros(width)
    norms = options.flag("norm-means", True), options.flag("norm-vars", False)
    return Transform(*norms, taps, offset.astype(np.float32))


def _lda(matrix: Floats, options: Options, width: int, where: str) -> tuple[Floats, Floats]:
    left, right = (int(options.number(f"{side}-context", 4, 0, 50)) for side in ("left", "right"))
    span, reach = left + 1 + right, max(left, right)
    raw_width, extra = divmod(matrix.shape[1], span)
    if len(matrix) != width or extra > 1 or not raw_width:
        raise FstasrError(
            f"{where}: is {len(matrix)} by {matrix.shape[1]}, which does not turn {span} spliced "
            f"frames into {width} features; put the model's own splice_opts beside it"
        )
    taps = matrix[:, : span * raw_width].T.reshape(span, raw_width, width)
    offset = matrix[:, -1] if extra else np.zeros(width)
    return np.pad(taps, ((reach - left, reach - right), (0, 0), (0, 0))), offset


def read_mfcc(options: Options) -> MelCepstra:
    """Those of `compute-mfcc-feats`, with its defaults."""
    mfcc = _read_filters(options, MelCepstra)
    return replace(
        mfcc,
        num_cepstra=int(options.number("num-ceps", 13, 1, mfcc.num_filters)),
        lifter=options.number("cepstral-lifter", 22, 0, 1000),
        use_energy=options.flag("use-energy", True),
    )


def read_fbank(options: Options) -> MelCepstra:
    """Those of `compute-fbank-feats`, with its defaults."""
    for name in ("use-log-fbank", "use-power"):
        if not options.flag(name, True):
            raise options.refuse(name, BRING_FEATURES)
    bands, use_energy = _read_filters(options, MelBands), options.flag("use-energy", False)
    return replace(bands, num_cepstra=bands.num_filters + use_energy, use_energy=use_energy)


def _read_filters(options: Options, kind: type[MelCepstra]) -> MelCepstra:
    fixed = {"htk-compat": False, "subtract-mean": False, "use-pitch": False, "pitch": False}
    for name, value in (fixed | {"raw-energy": True, "round-to-power-of-two": True}).items():
        if options.flag(name, value) != value:
            raise options.refuse(name, BRING_FEATURES)
    for name, usual in {"vtln-warp": 1, "blackman-coeff": 0.42}.items():
        if options.number(name, usual, 0, 10) != usual:
            raise options.refuse(name, BRING_FEATURES)
    if options.text("type", "mfcc") != "mfcc":
        raise options.refuse("type", BRING_FEATURES)
    if (window := options.text("window-type", "povey")) not in WINDOWS:
        raise options.refuse("window-type", f"give one of {', '.join(WINDOWS)}")
    rate = int(options.number("sample-frequency", 16000, 4000, 192000))
    low = options.number("low-freq", 20, 0, rate / 2 - 1)
    high = options.number("high-freq", 0, -rate / 2, rate / 2)
    high += rate / 2 if high <= 0 else 0
    if high < low + 1:
        raise options.refuse("high-freq", "give one above --low-freq")
    return kind(
        sample_rate=rate,
        frame_length=options.number("frame-length", 25, 1, 200) / 1000,
        frame_shift=options.number("frame-shift", 10, 1, 200) / 1000,
        window=window,
        snip_edges=options.flag("snip-edges", True),
        dither=options.number("dither", 1, 0, 1000),
        remove_dc=options.flag("remove-dc-offset", True),
        preemphasis=options.number("preemphasis-coefficient", 0.97, 0, 1),
        num_filters=int(options.number("num-mel-bins", 23, 3, 512)),
        low_hz=low,
        high_hz=high,
        energy_floor=options.number("energy-floor", 0, 0, 1e12),
    )
