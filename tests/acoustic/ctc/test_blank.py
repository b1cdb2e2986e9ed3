import numpy as np
import pytest

import fstasr
from fstasr import FstasrError
from fstasr.acoustic.ctc.blank import BlankCheck

SAID = "the|cat|sat|on|the|mat"
LETTERS = sorted(set(SAID))
TOKENS = ["<pad>", *LETTERS, "<sil>"]
LAST = len(TOKENS) - 1


def spikes(blank, rest=2, said=SAID):
    columns = [c for letter in said for c in (TOKENS.index(letter), *[blank] * rest)]
    return (14 * np.eye(len(TOKENS), dtype="f4") - 14)[columns]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("blank")
    (folder / "tokens.txt").write_text("\n".join(TOKENS))
    words = ["<s>", "</s>", "<unk>", *sorted(set(SAID.split("|")))]
    rows = "".join(f"-1\t{word}\n" for word in words)
    (folder / "lm.arpa").write_text(f"\\data\\\nngram 1=8\n\n\\1-grams:\n{rows}\n\\end\\\n")
    return {"model": folder / "tokens.txt", "lm": folder / "lm.arpa"}


def test_decoding_stops_with_a_remedy_that_works(files, tmp_path):
    fstasr.compile_graph(**files).save(tmp_path / "g")
    decoder = fstasr.Decoder(fstasr.Graph.load(tmp_path / "g"))
    assert decoder.decode(spikes(0)).text == "the cat sat on the mat"
    with pytest.raises(FstasrError, match=f"column 0, .* --blank {LAST} "):
        decoder.decode(spikes(LAST))
    stream = decoder.stream()
    with pytest.raises(FstasrError, match="--blank"):
        for frame in spikes(LAST):
            stream.accept(frame[None])
    mended = fstasr.Decoder(fstasr.compile_graph(**files, blank=LAST))
    assert mended.decode(spikes(LAST)).text == "the cat sat on the mat"
    mended.decode(spikes(0))  # the user's word stands


def test_alignment_stops_too(files):
    with pytest.raises(FstasrError, match=f"--blank {LAST} "):
        fstasr.Aligner(files["model"]).align_scores(spikes(LAST), "the cat sat on the mat")
    aligner = fstasr.Aligner(files["model"], blank=LAST)
    assert len(aligner.align_scores(spikes(LAST), "the cat sat on the mat").words) == 6


@pytest.mark.parametrize(
    "scores",
    [
        spikes(0, rest=0, said=SAID * 5),
        spikes(0, rest=0, said="|".join("thecatsatonthemat" * 3)),
        spikes(LAST, said="cat"),
        spikes(LAST) / 20,
        np.repeat(spikes(0, rest=0, said="thecat"), [1, 1, 1, 1, 90, 1], axis=0),
        np.full((99, len(TOKENS)), -np.inf, "f4")[:, ::-1],
    ],
    ids=["no blanks", "single letters", "short", "unsure", "one long sound", "impossible"],
)
def test_made_up_scores_raise_no_alarm(scores):
    BlankCheck(0, TOKENS.index("|")).accept(scores)
