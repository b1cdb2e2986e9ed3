"""Networks built from arrays, against the same sums written frame by frame."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from fstasr.acoustic.nnet import runner
from fstasr.acoustic.nnet.builder import Builder, appended
from fstasr.acoustic.nnet.network import Network
from fstasr.acoustic.nnet.runner import Runner
from fstasr.core.store import Stored, read_store, write_store

RNG = np.random.default_rng(0)
LDA, FIRST, OUT = (RNG.normal(0, 0.3, shape) for shape in ((14, 14), (8, 14), (5, 8)))
DOWN, UP, BIAS = RNG.normal(0, 0.3, (3, 16)), RNG.normal(0, 0.3, (8, 6)), RNG.normal(0, 1, 8)
MEAN, VARIANCE = RNG.normal(0, 1, 8), RNG.uniform(0.5, 2, 8)
STRIDES = (1, 2, 3)


def tdnnf(subsampling):
    builder = Builder(4, 2)
    x = builder.affine(appended([builder.features.spliced([-1, 0, 1]), builder.ivectors]), LDA)
    x = builder.apply("relu", builder.affine(x, FIRST, BIAS)).normalized(MEAN, VARIANCE, 0.01)
    for stride in STRIDES:
        narrow = builder.affine(x.spliced([-stride, 0]), DOWN)
        wide = builder.apply("relu", builder.affine(narrow.spliced([0, stride]), UP, BIAS))
        x = builder.add(x.scaled(0.66), wide.normalized(MEAN, VARIANCE, 0.01))
    return builder.finish(builder.apply("log_softmax", builder.affine(x, OUT)), subsampling)


def slowly(features, ivectors):
    def normalized(x):
        return (np.maximum(x + BIAS, 0) - MEAN) / np.sqrt(VARIANCE + 0.01)

    @cache
    def hidden(depth, t):
        if depth == 0:
            near = np.clip([t - 1, t, t + 1], 0, len(features) - 1)
            return normalized(FIRST @ LDA @ np.r_[features[near].ravel(), ivectors[near[1]]])
        step = STRIDES[depth - 1]
        a, b, c = (hidden(depth - 1, t + offset) for offset in (-step, 0, step))
        return 0.66 * b + normalized(UP @ np.r_[DOWN @ np.r_[a, b], DOWN @ np.r_[b, c]])

    logits = np.array([OUT @ hidden(len(STRIDES), t) for t in range(len(features))])
    return logits - np.log(np.exp(logits).sum(axis=1, keepdims=True))


def run(network, *inputs, cuts=()):
    own, blocks = Runner(network), []
    for first, end in pairwise([0, *cuts, None]):
        blocks += own.accept(*(rows[first:end] for rows in inputs))
    blocks += own.finish()
    assert all(block.flags.c_contiguous and block.dtype == np.float32 for block in blocks)
    return np.concatenate(blocks)


@pytest.mark.parametrize("subsampling", [1, 2, 3, 4])
@pytest.mark.parametrize("frames", [1, 2, 7, 30, 401])
def test_output_is_right_however_the_input_is_cut(subsampling, frames):
    rng = np.random.default_rng(frames)
    inputs = rng.normal(size=(frames, 4)), rng.normal(size=(frames, 2))
    expected = slowly(*inputs)[::subsampling]
    for cuts in ((), range(frames), sorted(rng.integers(0, frames, 5))):
        np.testing.assert_allclose(run(tdnnf(subsampling), *inputs, cuts=cuts), expected, atol=1e-4)


@pytest.mark.parametrize("offset", [-7, 7])
def test_a_network_may_look_only_one_way(offset):
    builder, features = Builder(1), np.arange(20.0)[:, None]
    network = builder.finish(builder.features.shifted(offset), 3)
    expected = np.clip(np.arange(0, 20, 3) + offset, 0, 19)
    for cuts in ((), range(20)):
        assert run(network, features, cuts=cuts).ravel().tolist() == expected.tolist()


def test_no_frame_is_computed_twice_or_in_vain(monkeypatch):
    network, counts, compute = tdnnf(3), {}, runner._compute

    def counting(layer, parts, out):
        counts[layer] = counts.get(layer, 0) + len(out)
        compute(layer, parts, out)

    monkeypatch.setattr(runner, "_compute", counting)
    run(network, np.ones((300, 4)), np.ones((300, 2)), cuts=range(0, 300, 5))
    assert len(network.layers) == 11  # the LDA and the batch norms are folded away
    assert [counts[layer] for layer in network.layers[-4:]] == [101, 100, 100, 100]
    assert max(counts.values()) == 300 + 2 * sum(STRIDES)


def test_a_stored_network_is_the_same(tmp_path):
    write_store(tmp_path / "net", "network", Stored(1, *tdnnf(3).to_store()))
    stored = read_store(tmp_path / "net", "network", 1)
    inputs = RNG.normal(size=(20, 4)), RNG.normal(size=(20, 2))
    found = run(Network.from_store(stored.meta, stored.arrays), *inputs)
    np.testing.assert_allclose(found, slowly(*inputs)[::3], atol=1e-4)
    with pytest.raises(ValueError, match="layer 0 does not fit"):
        Network.from_store(stored.meta | {"input_width": 3}, stored.arrays)
