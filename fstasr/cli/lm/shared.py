"""What the language model commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from fstasr.cli import messages

if TYPE_CHECKING:
    from fstasr.lm.ngram.model import NgramModel

Texts = Annotated[
    list[Path], Argument(metavar="TEXT...", help="One sentence a line; may be compressed.")
]
Lm = Annotated[str, Argument(metavar="LM", help="en-us, or a model's file.")]
Output = Annotated[
    Path,
    Option("--output", "-o", metavar="LM", help="ARPA (also .gz), or .fstlm, which opens at once."),
]
Order = Annotated[int, Option(min=1, help="The longest n-gram.")]
Vocabulary = Annotated[
    Path | None, Option("--vocabulary", "--vocab", help="A word list, or a lexicon.")
]
Characters = Annotated[bool, Option("--characters", help="Take each character as a word.")]
Normalize = Annotated[
    bool, Option("--normalize", help="Write numbers out, lower the case and drop punctuation.")
]
Language = Annotated[
    str, Option(metavar="CODE", help="The language of --normalize; und leaves numbers in digits.")
]


def save(model: "NgramModel", output: Path) -> None:
    model.save(output)
    counts = ", ".join(f"{count:,} {n}-grams" for n, count in enumerate(model.counts, 1))
    messages.note(f"wrote {output}: {counts}")
