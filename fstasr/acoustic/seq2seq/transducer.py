"""Transducers as sherpa-onnx exports them: icefall's stateless ones, and NeMo's RNN-T and TDT."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fstasr.acoustic.ctc.onnx import check_onnx_device, open_session
from fstasr.acoustic.ctc.spelling import piece_bytes, piece_roles
from fstasr.acoustic.ctc.tokens import infer_units, list_tokens
from fstasr.acoustic.seq2seq.transducer_decoding import TransducerDecoding
from fstasr.acoustic.seq2seq.transducer_encoder import Encoder, open_encoder
from fstasr.acoustic.seq2seq.transducer_head import Head, Part, open_head
from fstasr.acoustic.units import CtcUnits
from fstasr.core.errors import FstasrError, examples, place
from fstasr.core.types import Samples

_ROLES = ("encoder", "decoder", "joiner")
_NAME = re.compile(r"(encoder|decoder|joiner)(.*?)((?:\.(?:int8|fp16))?)\.onnx")
"""A file's role, its checkpoint and its precision."""


@dataclass(frozen=True, eq=False)
class Transducer:
    """A `LabelModel`. Its last token is the end, which the networks do not know."""

    encoder: Encoder
    head: Head
    pieces: Sequence[bytes]
    is_transducer = True

    @property
    def sample_rate(self) -> int:
        return self.encoder.sample_rate

    @property
    def end(self) -> int:
        return len(self.pieces) - 1

    def start(self, samples: Samples, prompt: str = "") -> TransducerDecoding | None:
        if not samples.any() or (frames := self.encoder.encode(samples)) is None:
            return None
        seconds = len(samples) / self.sample_rate
        return TransducerDecoding(self.head, frames, self.encoder.frame_shift, seconds)


def is_transducer(location: str) -> bool:
    """Whether this is a folder with a joiner, or one of the three networks in such a folder."""
    path = Path(location)
    if not path.is_dir():
        if not (_NAME.fullmatch(path.name) and path.is_file()):
            return False
        path = path.parent
    return any(path.glob("joiner*.onnx"))


def load_transducer(location: str, language: str | None, device: str) -> Transducer:
    """These models cannot be told a language, so it is ignored."""
    *networks, token_list = transducer_files(location)
    check_onnx_device(networks[0], device)
    encoder, decoder, joiner = (Part(path, open_session(path, device)) for path in networks)
    tokens = list_tokens(token_list)
    head = open_head(encoder, decoder, joiner, tokens)
    opened = open_encoder(encoder, is_nemo=head.is_nemo)
    head.check(opened.width)
    return Transducer(opened, head, (*_pieces(infer_units(tokens, blank=head.blank)), b""))


def transducer_files(location: str) -> list[Path]:
    """The encoder, decoder, joiner and tokens. Floats are preferred, unless a file is named."""
    path = Path(location)
    folder = path if path.is_dir() else path.parent
    names = [name for file in sorted(folder.iterdir()) if (name := _NAME.fullmatch(file.name))]
    given = None if path.is_dir() else _NAME.fullmatch(path.name)
    checkpoint, precision = (given[2], given[3]) if given else (None, "")
    files = []
    for role in _ROLES:
        found = [name for name in names if name[1] == role]
        found = [name for name in found if name[2] == checkpoint] or found
        if not found:
            raise FstasrError(
                f"{place(folder)}: has no {role}*.onnx; "
                "put the transducer's encoder, decoder and joiner in one folder"
            )
        if len({name[2] for name in found}) > 1:
            raise FstasrError(
                f"{place(folder)}: holds several {role}s ({examples([n[0] for n in found])}); "
                "give one encoder's file, with a decoder and a joiner that are named alike"
            )
        best = min(found, key=lambda name: (name[3] != precision, name[3]))
        files.append(folder / best[0])
        checkpoint = best[2] if checkpoint is None else checkpoint
    if not (tokens := folder / "tokens.txt").exists():
        raise FstasrError(f"{place(folder)}: has no tokens.txt; put the transducer's own there")
    return [*files, tokens]


def _pieces(units: CtcUnits) -> list[bytes]:
    may_begin, may_follow, _ = piece_roles(units)
    pieces = [
        b" " * bool(begins and not follows) + piece_bytes(units, n) if begins or follows else b""
        for n, (begins, follows) in enumerate(zip(may_begin, may_follow, strict=True))
    ]
    if units.delimiter is not None:
        pieces[units.delimiter] = b" "
    return pieces
