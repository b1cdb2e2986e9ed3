"""Training by cross-entropy, with a checkpoint after each pool of shards."""

import logging
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional

from fstasr.acoustic.nnet.network import Network
from fstasr.core.errors import FstasrError
from fstasr.core.store import Stored, read_store, write_store
from fstasr.core.types import Floats
from fstasr.train.corpus import Shard, hours_in
from fstasr.train.nnet.examples import Batch, Pool
from fstasr.train.nnet.optimizer import Optimizer
from fstasr.train.nnet.tdnn import Dropout, Tdnn
from fstasr.train.options import TrainingOptions

_log = logging.getLogger(__name__)

_KIND = "training checkpoint"
_POOL_SHARDS = 8
_RATE, _DECAY = 8e-3, 0.6
"""The learning rate, and the last share of training, over which it falls to 0."""
_FEWEST_CHUNKS, _MOST_CHUNKS, _CHUNKS_AN_HOUR = 4, 48, 12
_SETTLING_BATCHES = 60


def fit_network(
    shards: Sequence[Shard],
    num_states: int,
    options: TrainingOptions,
    *,
    threads: int,
    checkpoint: Path,
    identity: str,
) -> tuple[Network, float]:
    """Also returns the last cross-entropy. A `checkpoint` of the same `identity` is resumed."""
    with _using(threads):
        fitting = _Fitting(shards, num_states, options)
        done, loss = fitting.restore(checkpoint, identity)
        pools = -(-len(shards) // _POOL_SHARDS)
        total, start = options.epochs * pools, time.monotonic()
        if done:
            _log.info(f"nnet: going on after {done / pools:g} of {options.epochs} epochs")
        for number in range(done, total):
            epoch, part = divmod(number, pools)
            order = np.random.default_rng([options.seed, epoch]).permutation(len(shards))
            loss = fitting.learn(Pool([shards[n] for n in order[part::pools]]), number, total)
            if not math.isfinite(loss):
                raise FstasrError("the network's training diverged; try another --seed")
            fitting.save(checkpoint, {"identity": identity, "done": number + 1, "loss": loss})
            left = (time.monotonic() - start) * (total - number - 1) / (number + 1 - done)
            _log.info(
                f"nnet {number + 1}/{total}: cross-entropy {loss:.3f} a frame, {left:.0f} s left"
            )
        priors = fitting.settle(Pool(shards[:_POOL_SHARDS]))
        return fitting.tdnn.to_network(np.log(priors)), loss


class _Fitting:
    """All that is random follows from the seed and the pool's number, so resuming is exact."""

    def __init__(self, shards: Sequence[Shard], num_states: int, options: TrainingOptions) -> None:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(options.seed)
            self.tdnn = Tdnn(shards[0].options.width, num_states, options.layers, options.width)
        self._seed, self._dtype = options.seed, torch.bfloat16 if _has_bf16() else torch.float32
        self._optimizer = Optimizer(self.tdnn, self._dtype)
        # Little speech comes in small batches, to make enough steps.
        self._chunks = int(
            np.clip(_CHUNKS_AN_HOUR * hours_in(shards), _FEWEST_CHUNKS, _MOST_CHUNKS)
        )

    def learn(self, pool: Pool, number: int, total: int) -> float:
        rng = np.random.default_rng([self._seed, number, 1])
        dropout, losses = Dropout(rng, self._dtype), []
        for share, batch in pool.batches(self._chunks, rng, distorted=True):
            states = torch.from_numpy(batch.states).long()
            logits = self._logits(batch, dropout)
            costs = functional.cross_entropy(logits, states, ignore_index=-1, reduction="none")
            loss = costs.float().sum() / (states >= 0).sum().clamp(min=1)
            torch.autograd.backward(loss)
            done = number + share  # the rate rises over the first pool
            self._optimizer.step(_RATE * min(0.05 + done, 1, (1 - done / total) / _DECAY))
            losses.append(loss.item())
        return sum(losses) / max(len(losses), 1)

    @torch.no_grad()
    def settle(self, pool: Pool) -> Floats:
        """Give batch norm the statistics of undistorted speech, and return its mean posteriors."""
        for module in self.tdnn.modules():
            if isinstance(module, torch.nn.BatchNorm1d):
                module.reset_running_stats()
        batches = pool.batches(_MOST_CHUNKS, np.random.default_rng(self._seed), distorted=False)
        counts = np.ones(self.tdnn.output.out_features)  # so that no rare state gains without bound
        for _, batch in islice(batches, _SETTLING_BATCHES):
            counts += self._logits(batch)[batch.states >= 0].float().softmax(1).sum(0).numpy()
        return np.asarray(counts / counts.sum())

    def save(self, path: Path, meta: dict[str, object]) -> None:
        arrays = {name: tensor.numpy() for name, tensor in self._tensors().items()}
        write_store(path, _KIND, Stored(1, meta, arrays))

    def restore(self, path: Path, identity: str) -> tuple[int, float]:
        """The pools that are done, and the last loss. A damaged checkpoint counts as none."""
        with suppress(FstasrError):
            if (stored := read_store(path, _KIND, 1)).meta["identity"] == identity:
                for name, tensor in self._tensors().items():
                    tensor.copy_(torch.from_numpy(stored.arrays[name]))
                return stored.meta["done"], stored.meta["loss"]
        return 0, math.nan

    def _tensors(self) -> dict[str, torch.Tensor]:
        return {**self.tdnn.state_dict(), **self._optimizer.state}

    def _logits(self, batch: Batch, dropout: Dropout | None = None) -> torch.Tensor:
        with torch.autocast("cpu", enabled=self._dtype == torch.bfloat16):
            logits: torch.Tensor = self.tdnn(torch.from_numpy(batch.rows).to(self._dtype), dropout)
        return logits


def _has_bf16() -> bool:
    """With AVX-512's bfloat16 products are four times as fast; emulated, they are slower."""
    capabilities = getattr(torch.cpu, "_is_avx512_bf16_supported", None)
    return bool(capabilities and capabilities())


@contextmanager
def _using(threads: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        yield
    finally:
        torch.set_num_threads(before)
