"""The log-mel features that NeMo, icefall and WeNet models were trained on."""

from dataclasses import dataclass

import numpy as np

from fstasr.core.types import Floats, Samples

_DEVIATION_FLOOR = 1e-5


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
    normalizes_bins: bool = False

    def features(self, samples: Samples, rate: int) -> Floats:
        """[frames, bins]."""
        import kaldi_native_fbank

        options = kaldi_native_fbank.FbankOptions()
        frames, mel = options.frame_opts, options.mel_opts
        frames.samp_freq, frames.dither, frames.snip_edges = rate, 0, self.snip_edges
        mel.num_bins, mel.low_freq, mel.high_freq = self.num_bins, self.low_hz, self.high_hz
        if self.is_librosa:
            mel.is_librosa, frames.window_type, frames.remove_dc_offset = True, "hann", False
        bank = kaldi_native_fbank.OnlineFbank(options)
        bank.accept_waveform(rate, (samples * self.sample_scale).tolist())
        bank.input_finished()
        rows = np.array([bank.get_frame(n) for n in range(bank.num_frames_ready)], np.float32)
        if self.normalizes_bins:
            rows = (rows - rows.mean(axis=0)) / (rows.std(axis=0, ddof=1) + _DEVIATION_FLOOR)
        return rows


NEMO = Filterbank(low_hz=0, snip_edges=False, is_librosa=True, normalizes_bins=True)
ICEFALL = Filterbank(high_hz=-400, snip_edges=False)
WENET = Filterbank(sample_scale=32768)
