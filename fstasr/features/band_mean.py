"""CMN for short narrow-band recordings. A word's own mean is largely its vowel, not its channel.

So the mean is taken for the sum of two Gaussians: the channel, which with the speaker's voice is
near the usual spectrum of speech, and what was said, which averages out with time. Only the
channel's expected part is subtracted. Deviations are of a filter's log energy.
"""

import math

import numpy as np

from fstasr.core.types import Floats, Seconds
from fstasr.features.band import NEXT_FILTER, Band, Response, correlations

_USUAL_HZ, _USUAL = (200, 450, 1000, 1600, 3100, 3800), (0.0, 0.8, -0.5, 0.4, 0.4, 0.0)
"""The long-term spectrum of speech after pre-emphasis, from Mini LibriSpeech."""
_LEVEL, _TILT, _COLOUR = 100.0, 0.8, 0.7
_WORD_TILT, _WORD_COLOUR = 1.3, 1.4
_OWN_SHARE = 0.1
_AVERAGES_OUT: Seconds = 0.7


def channel_mean(mean: Floats, duration: Seconds, band: Band, response: Response) -> Floats:
    """What to subtract. Features that do not follow the filters, such as pitch, keep their mean."""
    places = band.stand_ins(response.centres)
    hz, ramp = response.centres[places], 2 * places / max(1, places[-1]) - 1
    # Without a part of each filter's own, stand-ins that differ a little would be far out of line.
    colour = correlations(places, NEXT_FILTER) + _OWN_SHARE * np.eye(len(places))
    tilt = np.outer(ramp, ramp)
    channel = _LEVEL**2 + _TILT**2 * tilt + _COLOUR**2 * colour
    said = math.exp(-duration / _AVERAGES_OUT) * (_WORD_TILT**2 * tilt + _WORD_COLOUR**2 * colour)
    of_said, of_both = (response.slopes.T @ x @ response.slopes for x in (said, said + channel))
    usual = response.white + np.interp(hz, _USUAL_HZ, _USUAL) @ response.slopes
    return np.asarray(mean - of_said @ np.linalg.lstsq(of_both, mean - usual, rcond=1e-10)[0])


def channel_moments(sums: Floats, duration: Seconds, band: Band, response: Response) -> Floats:
    """CMVN statistics with the `channel_mean` in place of their own."""
    sums, count = sums.copy(), sums[0, -1]
    sums[0, :-1] = count * channel_mean(sums[0, :-1] / count, duration, band, response)
    return sums
