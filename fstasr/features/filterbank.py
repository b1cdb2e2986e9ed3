"""The log-mel features that NeMo, icefall and WeNet models were trained on."""

import math
from dataclasses import dataclass

import numpy as np

from fstasr.core.types import Floats, Samples, Seconds

FEATURE_SHIFT: Seconds = 0.01
_DEVIATION_FLOOR = 1e-5
_HEADROOM = 2.0**15
"""Samples are scaled by this to lift their energies clear of Kaldi's floor."""


@dataclass(frozen=True, kw_only=True)
class Filterbank:
    """Frames of 25 ms every 10 ms. The defaults are Kaldi's, without dither."""

    num_bins: int = 80
    sample_scale: float = 1.0
    low_hz: float = 20.0
    high_hz: float = 0.0
    """At or below zero, this counts from the Nyquist frequency."""
    snip_edges: bool = True
    is_librosa: bool = False
    """A Hann window, Slaney's filters, and no removal of the mean."""
    log_guard: float = 0.0
    """Added to each energy before the logarithm, in place of Kaldi's floor."""
    normalizes_bins: bool = False

    def features(self, samples: Samples, rate: int) -> Floats:
        """[frames, bins]."""
        stream = FilterbankStream(self, rate)
        rows = np.concatenate([stream.accept(samples), stream.finish()])
        if self.normalizes_bins:
            rows = (rows - rows.mean(axis=0)) / (rows.std(axis=0, ddof=1) + _DEVIATION_FLOOR)
        return rows


class FilterbankStream:
    """The frames as their samples arrive. Bins are not normalised, which needs them all."""

    def __init__(self, filterbank: Filterbank, rate: int) -> None:
        import kaldi_native_fbank

        options = kaldi_native_fbank.FbankOptions()
        frames, mel = options.frame_opts, options.mel_opts
        frames.samp_freq, frames.dither, frames.snip_edges = rate, 0, filterbank.snip_edges
        mel.num_bins = filterbank.num_bins
        mel.low_freq, mel.high_freq = filterbank.low_hz, filterbank.high_hz
        if filterbank.is_librosa:
            mel.is_librosa, frames.window_type, frames.remove_dc_offset = True, "hann", False
        self._bank = kaldi_native_fbank.OnlineFbank(options)
        self._filterbank, self._rate, self._given = filterbank, rate, 0
        self._gain = _HEADROOM if filterbank.log_guard else 1.0

    def accept(self, samples: Samples) -> Floats:
        scaled = samples * (self._filterbank.sample_scale * self._gain)
        self._bank.accept_waveform(self._rate, scaled.tolist())
        return self._new_frames()

    def finish(self) -> Floats:
        self._bank.input_finished()
        return self._new_frames()

    def _new_frames(self) -> Floats:
        new = range(self._given, self._bank.num_frames_ready)
        rows = np.array([self._bank.get_frame(n) for n in new], np.float32)
        self._bank.pop(len(new))
        self._given = new.stop
        if guard := self._filterbank.log_guard:
            rows = np.logaddexp(rows - 2 * math.log(self._gain), math.log(guard), dtype=np.float32)
        return rows.reshape(len(new), self._filterbank.num_bins)


NEMO = Filterbank(
    low_hz=0, snip_edges=False, is_librosa=True, log_guard=2**-24, normalizes_bins=True
)
ICEFALL = Filterbank(high_hz=-400, snip_edges=False)
WENET = Filterbank(sample_scale=32768)
