"""Train a CTC head of 500 SentencePiece pieces on frozen wav2vec2 features, and export both.

Needs the `bench`, `hf` and `onnx` extras, and MINI_LIBRISPEECH. It leaves in $FSTASR_WORK/pieces
what icefall would: model.onnx, tokens.txt and bpe.model. Unlike icefall's, the network takes the
waveform, so sherpa-onnx runs it as an Omnilingual model.
"""

import argparse
import random
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import common
import numpy as np
import sentencepiece
import torch
from common import Corpus
from piece_features import RATE, features, load_wav2vec2
from piece_splicing import Splicer
from torch import Tensor, nn
from torch.nn import functional

from fstasr.acoustic.load import load_units
from fstasr.core.text import read_lines
from fstasr.core.types import Scores
from fstasr.data.data_folder import read_data_folder

UTTERANCES, STEPS = 100, 2200
_PIECES, _LETTERS, _WIDTH, _LAYERS = 500, 32, 256, 4
_BEFORE, _AFTER = 7, 7
_ROWS, _FRAMES = 12, 200
_ALIGNED = 0.5
"""For this share of the steps each piece is taught at its first letter, as CTC starts slowly."""
_BLURRED = 0.03
"""The share of frames mixed with other speech: wav2vec2 has seen these, and is too sure of them."""


class Head(nn.Module):
    """From wav2vec2's logits of letters to log-probabilities of pieces, in frames of 40 ms.

    A frame sees its own posteriors and those at the onsets of the letters around it, however far
    off. Convolutions over time alone learn too slowly how a word is cut.
    """

    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Linear((2 + _BEFORE + _AFTER) * _LETTERS, _WIDTH)
        self.layers = nn.ModuleList(nn.Linear(3 * _WIDTH, _WIDTH) for _ in range(_LAYERS))
        self.last = nn.Linear(_WIDTH, _PIECES)

    def forward(self, logits: Tensor) -> Tensor:
        soft, best = 4 * (logits / 2).softmax(-1), logits.argmax(-1)
        is_onset = (best != 0) & (best != functional.pad(best, (1, 0))[:, :-1])
        letters = functional.pad(soft[is_onset], (0, 0, _BEFORE, _AFTER))
        so_far = is_onset.flatten().long().cumsum(0).view_as(best)[:, 1::2]
        around = letters[so_far[..., None] + torch.arange(_BEFORE + _AFTER)].flatten(2)
        x = self.first(torch.cat([soft[:, :-1:2], soft[:, 1::2], around], -1))
        for layer in self.layers:
            y = functional.pad(functional.layer_norm(x, [_WIDTH]), (0, 0, 1, 1))
            x = x + layer(torch.cat([y[:, :-2], y[:, 1:-1], y[:, 2:]], -1)).relu()
        return self.last(functional.layer_norm(x, [_WIDTH])).float().log_softmax(-1)


def piece_scores(corpus: Corpus, work: Path) -> tuple[Path, dict[str, Scores]]:
    """The export's folder and each utterance's scores. Trains the model if `work` lacks it."""
    if not (folder := work / "pieces").joinpath("head.pt").exists():
        train(corpus, work)
    (head := Head()).load_state_dict(torch.load(folder / "head.pt"))
    with torch.inference_mode():
        scores = corpus.wav2vec2().items()
        return folder, {name: head(torch.from_numpy(x)[None])[0].numpy() for name, x in scores}


def train(corpus: Corpus, work: Path, utterances: int = UTTERANCES, steps: int = STEPS) -> None:
    """`corpus` gives only the books and wav2vec2's letters."""
    torch.manual_seed(0)
    (folder := work / "pieces").mkdir(exist_ok=True)
    lines = [line for _, line in read_lines(corpus.books)]
    tokenizer = _tokenizer(lines[::20], folder)
    random.Random(0).shuffle(recordings := read_data_folder(common.mini_librispeech()))
    head, wav2vec2 = Head(), load_wav2vec2().requires_grad_(False)
    speech = (torch.from_numpy(x).float() for _, x in features(recordings[:utterances], work))
    letters = load_units(corpus.tokens)[0].tokens
    splicer = Splicer((wav2vec2.lm_head(x).numpy() for x in speech), letters)
    _fit(head, _batches(splicer, lines, tokenizer), steps)
    torch.save(head.state_dict(), folder / "head.pt")
    _export(wav2vec2, head, folder / "model.onnx")


def _tokenizer(lines: Sequence[str], folder: Path) -> Any:
    """As icefall's, which is a unigram model despite its name."""
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(lines),
        model_prefix=folder / "bpe",
        vocab_size=_PIECES,
        character_coverage=1.0,
        user_defined_symbols=["<blk>", "<sos/eos>"],
        unk_id=2,
        bos_id=-1,
        eos_id=-1,
        num_threads=1,
        minloglevel=2,
    )
    (folder / "bpe.vocab").unlink()
    tokenizer = sentencepiece.SentencePieceProcessor(str(folder / "bpe.model"))
    tokens = "".join(f"{tokenizer.id_to_piece(n)} {n}\n" for n in range(_PIECES))
    (folder / "tokens.txt").write_text(tokens, encoding="utf-8")
    return tokenizer


_Batch = tuple[Tensor, list[Tensor], Tensor]
"""Logits of letters, each row's pieces, and a label for each frame of the output."""


def _batches(splicer: Splicer, lines: Sequence[str], tokenizer: Any) -> Iterator[_Batch]:
    rng = np.random.default_rng(0)
    while True:
        rows, targets, labels = [], [], np.zeros((_ROWS, _FRAMES // 2), int)
        for row in labels:
            words = lines[rng.integers(len(lines))].split()
            words = words[rng.integers(max(1, len(words) - 12)) :][:20]
            numbers, pieces, starts = splicer.example(words, _FRAMES, tokenizer)
            row[np.maximum(starts, 0) // 2] = pieces
            rows.append(splicer.frames[numbers])
            targets.append(torch.from_numpy(pieces))
        frames, blocks = np.stack(rows), (_ROWS, _FRAMES // 4, 1)
        blur = (rng.uniform(0, 0.8, blocks) * (rng.random(blocks) < _BLURRED)).repeat(4, axis=1)
        frames += blur.astype(np.float32) * (np.roll(frames, 1, axis=0) - frames)
        yield torch.from_numpy(frames), targets, torch.from_numpy(labels)


def _fit(head: Head, batches: Iterator[_Batch], steps: int) -> None:
    hidden = [layer.weight for layer in head.layers]
    others = [p for p in head.parameters() if all(p is not h for h in hidden)]
    optimizers = [
        torch.optim.Muon(hidden, lr=0.02, weight_decay=0.03, momentum=0.9),
        torch.optim.AdamW(others, lr=0.004, betas=(0.9, 0.98), fused=True),
    ]
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(each, lambda n: min((n + 1) / 30, 1 - n / steps))
        for each in optimizers
    ]
    total = 0.0
    for step, (frames, targets, labels) in zip(range(1, steps + 1), batches, strict=False):
        with torch.autocast("cpu", torch.bfloat16):
            scores = head(frames)
        if step < _ALIGNED * steps:
            loss = functional.nll_loss(scores.flatten(0, 1), labels.flatten(), reduction="sum")
        else:
            sizes = [scores.shape[1]] * _ROWS, [*map(len, targets)]
            loss = functional.ctc_loss(
                scores.transpose(0, 1), torch.cat(targets), *sizes, 0, "sum", zero_infinity=True
            )
        head.zero_grad()
        (loss := loss / sum(map(len, targets))).backward()
        for each in (*optimizers, *schedules):
            each.step()
        total += loss.item()
        if step % 100 == 0:
            print(f"step {step}: {total / 100:.3f} a piece", flush=True)
            total = 0.0


def _export(encoder: nn.Module, head: Head, path: Path) -> None:
    class Whole(nn.Module):
        def __init__(self) -> None:
            super().__init__()
            self.encoder, self.head = encoder, head

        def forward(self, samples: Tensor) -> Tensor:
            return self.head(self.encoder(samples).logits)

    with warnings.catch_warnings(action="ignore"):  # of tracing
        torch.onnx.export(
            Whole().eval(),
            (torch.randn(1, RATE),),
            path,
            input_names=["x"],
            output_names=["log_probs"],
            dynamic_axes={"x": {1: "samples"}, "log_probs": {1: "frames"}},
            dynamo=False,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--utterances", type=int, default=UTTERANCES, help="of the 1,519")
    parser.add_argument("--steps", type=int, default=STEPS)
    common.add_data_option(parser)
    arguments = parser.parse_args()
    with common.work_folder() as work:
        clean = Corpus.read(arguments.data / "librispeech" / "clean")
        train(clean, work, arguments.utterances, arguments.steps)
