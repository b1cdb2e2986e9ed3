"""Train a small stateless transducer on AN4's filterbanks, and export it as icefall would.

sherpa-onnx feeds a transducer's encoder filterbanks, so no pretrained waveform model can sit in it.
"""

import random
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import soundfile
import torch
from common import Corpus
from torch import Tensor, nn
from torch.nn import functional

from fstasr.features.filterbank import ICEFALL

EPOCHS = 36
_BINS, _STACK, _WIDTH, _LAYERS, _JOINT, _CONTEXT, _ROWS = 80, 4, 128, 5, 96, 2, 12
_SPECIAL = ("<blk>", "<sos/eos>", "<unk>")
_NEVER = -1e4

_Example = tuple[Tensor, Tensor]
"""Features and tokens."""


class Encoder(nn.Module):
    """Residual convolutions over frames of 40 ms."""

    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Conv1d(_BINS, _WIDTH, 2 * _STACK, _STACK, _STACK // 2)
        self.layers = nn.ModuleList(
            nn.Sequential(
                nn.BatchNorm1d(_WIDTH),
                nn.Conv1d(_WIDTH, _WIDTH, 3, padding=1 + n % 2, dilation=1 + n % 2),
                nn.ReLU(),
                nn.Dropout(0.1),
            )
            for n in range(_LAYERS)
        )
        self.last = nn.Sequential(nn.LayerNorm(_WIDTH), nn.Linear(_WIDTH, _JOINT))

    def forward(self, features: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
        x = self.first((features - features.mean(1, keepdim=True)).transpose(1, 2) / 3)
        for layer in self.layers:
            x = x + layer(x)
        return self.last(x.transpose(1, 2)), lengths // _STACK


class Decoder(nn.Module):
    """The prediction network, which sees the last two tokens; -1 is none."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.embedding = nn.Embedding(size + 1, 16)
        self.last = nn.Sequential(nn.Dropout(0.2), nn.Linear(_CONTEXT * 16, _JOINT))

    def forward(self, context: Tensor) -> Tensor:
        return self.last(self.embedding(context + 1).flatten(-2))


class Joiner(nn.Module):
    def __init__(self, size: int) -> None:
        super().__init__()
        self.last = nn.Linear(_JOINT, size)

    def forward(self, encoded: Tensor, predicted: Tensor) -> Tensor:
        return self.last((encoded + predicted).relu())


def train(corpus: Corpus, folder: Path, epochs: int = EPOCHS) -> None:
    torch.manual_seed(0)
    words = {name: text.split() for name, text in corpus.text.items()}
    pieces = {name: [p for word in each for p in _cut(word)] for name, each in words.items()}
    tokens = [*_SPECIAL, *sorted({piece for each in pieces.values() for piece in each})]
    examples = [
        (
            torch.from_numpy(ICEFALL.features(*soundfile.read(each.path, dtype="float32"))),
            torch.tensor([tokens.index(piece) for piece in pieces[each.id]]),
        )
        for each in corpus.recordings
    ]
    networks = nn.ModuleList([Encoder(), Decoder(len(tokens)), Joiner(len(tokens))])
    _fit(networks, examples, len(tokens), epochs)
    folder.mkdir(exist_ok=True)
    _export(networks.eval(), tokens, folder)


def _cut(word: str) -> list[str]:
    """Pieces that number words share, such as ▁SIX TEEN TH; AN4 is too small to learn others."""
    for suffix in ("TH", "TEEN", "TY"):
        if word.endswith(suffix) and word != suffix:
            return [*_cut(word.removesuffix(suffix)), suffix]
    return [f"▁{word}"]


def _fit(networks: nn.ModuleList, examples: Sequence[_Example], size: int, epochs: int) -> None:
    """A CTC loss beside the transducer's makes the encoder align early."""
    encoder, decoder, joiner = networks
    ctc = nn.Linear(_JOINT, size)
    parameters = [*networks.parameters(), *ctc.parameters()]
    optimizer = torch.optim.AdamW(parameters, betas=(0.9, 0.98), weight_decay=0.1, fused=True)
    steps = epochs * -(-len(examples) // _ROWS)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.004, steps, pct_start=0.15)
    rng = random.Random(0)
    for epoch in range(1, epochs + 1):
        losses = []
        for features, lengths, targets, counts in _batches(examples, rng):
            encoded, frames = encoder(features, lengths)
            start = torch.tensor([-1, 0]).expand(len(targets), -1)
            predicted = decoder(torch.cat([start, targets], 1).unfold(1, _CONTEXT, 1))
            scores = joiner(encoded[:, :, None], predicted[:, None]).log_softmax(-1)
            loss = _transducer_loss(scores, targets, frames, counts)
            alone = ctc(encoded).log_softmax(-1).transpose(0, 1)
            helper = functional.ctc_loss(alone, targets, frames, counts, 0, "sum", True)
            optimizer.zero_grad()
            ((loss + helper) / counts.sum()).backward()
            nn.utils.clip_grad_norm_(parameters, 2.0)
            optimizer.step()
            schedule.step()
            losses.append(loss.item() / counts.sum().item())
        print(f"epoch {epoch}: {np.mean(losses):.3f} a token", flush=True)


def _batches(examples: Sequence[_Example], rng: random.Random) -> Iterator[tuple[Tensor, ...]]:
    """Of like lengths, each stretched in time and frequency, and masked."""
    order = sorted(examples, key=lambda example: len(example[0]) * rng.uniform(0.9, 1.1))
    groups = [order[first : first + _ROWS] for first in range(0, len(order), _ROWS)]
    for group in rng.sample(groups, len(groups)):
        length = round(np.mean([len(x) for x, _ in group]) * rng.uniform(0.85, 1.15))
        rows = []
        for x, _ in group:
            bins = (torch.arange(_BINS) * rng.uniform(0.92, 1.08)).round().clamp(max=_BINS - 1)
            row = x[torch.linspace(0, len(x) - 1, length).round().long()][:, bins.long()]
            for _ in range(2):
                low, early = rng.randrange(_BINS), rng.randrange(length)
                row[:, low : low + rng.randrange(12)] = 0
                row[early : early + rng.randrange(6)] = row.mean(0)
            rows.append(row)
        targets = nn.utils.rnn.pad_sequence([y for _, y in group], batch_first=True)
        counts = torch.tensor([len(y) for _, y in group])
        yield torch.stack(rows), torch.full_like(counts, length), targets, counts


def _transducer_loss(scores: Tensor, targets: Tensor, frames: Tensor, counts: Tensor) -> Tensor:
    """With at most one token a frame, as in decoding. `scores` are [rows, frames, said, tokens]."""
    rows, length, _, _ = scores.shape
    # waited[:, t, u] is the log-probability of only blanks before frame t, with u tokens said.
    waited = functional.pad(scores[..., 0].double().cumsum(1), (0, 0, 1, 0))
    said = scores[:, :, :-1].gather(3, targets[:, None, :, None].expand(-1, length, -1, 1))[..., 0]
    alphas = [waited[..., 0]]
    for token, blanks in zip(said.unbind(2), waited.unbind(2)[1:], strict=True):
        entered = functional.pad(alphas[-1][:, :-1] + token, (1, 0), value=_NEVER)
        alphas.append(blanks + (entered - blanks).logcumsumexp(1))
    return -torch.stack(alphas, 2)[torch.arange(rows), frames, counts].sum().float()


def _export(networks: nn.ModuleList, tokens: Sequence[str], folder: Path) -> None:
    def write(name: str, network: nn.Module, inputs: dict[str, Tensor], *outputs: str) -> None:
        path, axes = folder / f"{name}.onnx", {n: {0: "N"} for n in (*inputs, *outputs)}
        if name == "encoder":
            axes["x"][1], axes["encoder_out"][1] = "T", "frames"
        with warnings.catch_warnings(action="ignore"):  # of tracing
            names: dict[str, Any] = {"input_names": [*inputs], "output_names": [*outputs]}
            given = tuple(inputs.values())
            torch.onnx.export(network, given, path, dynamic_axes=axes, dynamo=False, **names)
        onnx.helper.set_model_props(model := onnx.load(path), metadata)
        onnx.save(model, path)

    sizes = {"context_size": _CONTEXT, "vocab_size": len(tokens), "joiner_dim": _JOINT}
    metadata = {"model_type": "zipformer2"} | {key: str(size) for key, size in sizes.items()}
    encoder, decoder, joiner = networks
    features = {"x": torch.zeros(1, 100, _BINS), "x_lens": torch.tensor([100])}
    both = {name: torch.zeros(1, _JOINT) for name in ("encoder_out", "decoder_out")}
    write("encoder", encoder, features, "encoder_out", "encoder_out_lens")
    write("decoder", decoder, {"y": torch.zeros(1, _CONTEXT, dtype=torch.long)}, "decoder_out")
    write("joiner", joiner, both, "logit")
    lines = "".join(f"{token} {number}\n" for number, token in enumerate(tokens))
    (folder / "tokens.txt").write_text(lines, encoding="utf-8")
