"""Put the files of a Sphinx model folder together, and check that they agree."""

from pathlib import Path

import numpy as np

from fstasr.acoustic.gmm.lanes import LANES
from fstasr.acoustic.gmm.mixtures import GaussianMixtures, GmmModel
from fstasr.acoustic.sphinx.arrays import read_array, read_gaussians, read_sendump
from fstasr.acoustic.sphinx.front_end import build_front_end
from fstasr.acoustic.sphinx.mdef import ModelDefinition, read_mdef
from fstasr.acoustic.sphinx.params import Params, read_params
from fstasr.acoustic.units import HmmUnits
from fstasr.core.errors import FstasrError, place
from fstasr.core.text import fields, read_lines
from fstasr.core.types import Floats, Ints, Seconds

SPHINX_FILES = (
    *("mdef", "feat.params", "noisedict", "transition_matrices", "feature_transform"),
    *("means", "variances", "mixture_weights", "sendump"),
)


def load_sphinx_units(folder: Path) -> tuple[HmmUnits, Seconds]:
    params = read_params(folder / "feat.params")
    return _units(folder, read_mdef(folder / "mdef"), params), build_front_end(params).frame_shift


def load_sphinx_model(folder: Path) -> GmmModel:
    params, mdef = read_params(folder / "feat.params"), read_mdef(folder / "mdef")
    front_end, mixtures = build_front_end(params), _mixtures(folder, mdef, params)
    width, given = mixtures.width, front_end.taps.shape[2]
    if width != given:
        raise _mismatch(folder / "means", f"has {width} features, but feat.params gives {given}")
    return GmmModel(_units(folder, mdef, params), front_end, mixtures)


def _units(folder: Path, mdef: ModelDefinition, params: Params) -> HmmUnits:
    context = 1 if len(mdef.triphones) else 0
    return HmmUnits(
        phones=mdef.phones,
        silence=mdef.silence,
        transitions=_transitions(folder / "transition_matrices", mdef, params),
        tying=mdef,
        num_columns=mdef.num_states,
        left_context=context,
        right_context=context,
        fillers=_fillers(folder / "noisedict", mdef),
    )


def _transitions(path: Path, mdef: ModelDefinition, params: Params) -> tuple[Floats, ...]:
    counts = read_array(path).astype(np.float64)
    length = mdef.states.shape[1]
    in_range = 0 <= mdef.matrices.min() <= mdef.matrices.max() < len(counts)
    if counts.shape[1:] != (length, length + 1) or not in_range:
        raise _mismatch(path, f"has shape {counts.shape}, which does not fit the phones in mdef")
    counts = counts[mdef.matrices]
    if counts.min() < 0 or not counts.any(axis=2).all():
        raise FstasrError(f"{place(path)}: a state has no way out; train or copy the model again")
    floored = np.maximum(_normalized(counts), params.number("tmatfloor", 0, 1))
    return tuple(_normalized(np.where(counts > 0, floored, 0)))


def _fillers(path: Path, mdef: ModelDefinition) -> dict[str, tuple[str, ...]]:
    fillers = {}
    for number, line in read_lines(path) if path.exists() else ():
        if line.startswith(("#", ";;")):
            continue
        word, *phones = fields(line)
        if not phones or not set(phones) <= set(mdef.phones):
            raise FstasrError(
                f"{place(path, number)}: found {line[:60]!r}; write a word and phones from mdef"
            )
        if set(phones) != {mdef.phones[mdef.silence]}:
            fillers[word] = tuple(phones)
    return fillers


def _mixtures(folder: Path, mdef: ModelDefinition, params: Params) -> GaussianMixtures:
    means, variances = read_gaussians(folder / "means"), read_gaussians(folder / "variances")
    if [stream.shape for stream in means] != [stream.shape for stream in variances]:
        raise _mismatch(folder / "variances", "differs in shape from means")
    num_codebooks, num_gaussians, _ = means[0].shape
    floor = params.number("varfloor", 1e-20, 1e6)
    return GaussianMixtures(
        means=means,
        variances=tuple(_widened(stream, floor) for stream in variances),
        weights=_weights(folder, (mdef.num_states, len(means), num_gaussians), params),
        codebooks=_codebooks(folder / "means", num_codebooks, mdef),
        # Selection pays where a codebook fills the lanes, and its states fill half of them.
        shortlisted=num_gaussians >= LANES and 2 * mdef.num_states >= LANES * num_codebooks,
    )


def _widened(variances: Floats, floor: float) -> Floats:
    """Floor the variances, and give a Gaussian that collapsed to a point the average ones.

    Merely floored, such a spike wins by 50 nats wherever features stand still: en-us would hear
    digital silence as ZH.
    """
    collapsed = (variances <= floor).all(axis=2, keepdims=True)
    return np.maximum(np.where(collapsed, variances.mean(axis=(0, 1)), variances), floor)


def _weights(folder: Path, shape: tuple[int, int, int], params: Params) -> Floats:
    if (path := folder / "sendump").exists():
        weights = read_sendump(path, shape)
    else:
        counts = read_array(path := folder / "mixture_weights")
        floor = params.number("mixwfloor", 1e-20, 1)
        weights = _normalized(np.maximum(_normalized(counts), floor))
    if weights.shape != shape:
        raise _mismatch(path, f"has shape {weights.shape}, but mdef and means call for {shape}")
    return weights


def _codebooks(path: Path, count: int, mdef: ModelDefinition) -> Ints:
    if count == mdef.num_states:
        return np.arange(count)
    if count == len(mdef.phones):
        return mdef.phone_of_states()
    if count == 1:
        return np.zeros(mdef.num_states, np.int64)
    raise _mismatch(path, f"has {count} codebooks, not 1, one a phone or one a tied state")


def _normalized(counts: Floats) -> Floats:
    totals = counts.sum(axis=-1, keepdims=True)
    return np.asarray(counts / np.where(totals > 0, totals, 1))


def _mismatch(path: Path, finding: str) -> FstasrError:
    return FstasrError(f"{place(path)}: {finding}; use the files of one model")
