"""Token lists, blanks, batches and tensors, as other toolkits give them."""

import json

import numpy as np
import pytest

from fstasr import Decoder, FstasrError, Graph, compile_graph
from fstasr.acoustic.ctc.tokens import read_tokens
from fstasr.audio.read import prepare_samples
from tests.ctc import TOKENS, spoken, write_model


def frames(columns, width):
    return np.where(np.eye(width)[columns], 0, -20.0)


def reloaded(tmp_path, **options):
    compile_graph(**{"lm": write_model(tmp_path)["lm"], **options}).save(tmp_path / "graph")
    return Graph.load(tmp_path / "graph")


@pytest.mark.parametrize(("blank", "column"), [("#", 3), ("3", 3), ("extra", 13), ("13", 13)])
def test_a_named_blank_holds_for_words_added_later(tmp_path, cli, blank, column):
    tokens = ["<pad>", "|", "a", "#", *"bcdehiost"]
    files = write_model(tmp_path, tokens)
    options = ["--model", files["model"], "--lm", files["lm"], "--no-open-vocabulary"]
    assert cli("compile", *options, "--blank", blank, "-o", tmp_path / "g").code == 0
    graph = Graph.load(tmp_path / "g").add_words(["boot"])
    best = Decoder(graph).decode(frames([4, 10, column, 10, 12], max(13, column + 1)))
    assert best.text == "boot"
    assert best.cost < 20


@pytest.mark.parametrize("blank", ["?", 13, -1, True, 1.5])
def test_bad_blanks(blank):
    with pytest.raises(FstasrError, match="blank is"):
        compile_graph(model=TOKENS, blank=blank, grammar=["cat"])


def test_repeated_tokens_share_their_probability(tmp_path):
    decoder = Decoder(reloaded(tmp_path, model=[*TOKENS, "a", "|", "<blk>"]).add_words(["bat"]))
    plain = decoder.decode(frames([4, 2, 11, 1, 0, 3, 2, 11], 15))
    scores = frames([4, 12, 11, 13, 14, 3, 12, 11], 15)
    scores[1, [2, 12]] = np.log(0.5)
    best = decoder.decode(scores)
    assert (best.text, best.cost) == ("cat bat", pytest.approx(plain.cost, abs=1e-4))
    with pytest.raises(FstasrError, match="16 columns"):
        decoder.decode(np.zeros((3, 16)))


@pytest.mark.parametrize("pieces", [["▁", "<0xC3>", "<0xA9>"], ["Ġ", "Ã", "©"]])
def test_bytes_join_in_known_and_spelled_words(tmp_path, pieces):
    tokens = ["<blk>", *pieces, pieces[0] + "c", *"acehst"]
    graph, scores = reloaded(tmp_path, model=tokens), frames([4, 5, 2, 3], len(tokens))
    assert Decoder(graph).decode(scores).text == "caé"
    assert Decoder(graph).lattice(scores).best().text == "caé"
    assert Decoder(compile_graph(model=tokens, grammar=["caé", "cat"])).decode(scores).text == "caé"


def test_padding_is_never_read(ctc_graph):
    decoder, batch = Decoder(Graph.load(ctc_graph)), np.full((2, 7, len(TOKENS)), np.nan)
    batch[0], batch[1, :3] = spoken("the|cat"), spoken("hat")
    assert [h.text for h in decoder.decode_batch(batch, [7, 3], jobs=2)] == ["the cat", "hat"]
    for lengths, message in ((None, "utterance 1"), ([7, 8], "length 8"), ([1.0, 0.5], "whole")):
        with pytest.raises(FstasrError, match=message):
            decoder.decode_batch(batch, lengths)
    with pytest.raises(FstasrError, match="no batch"):
        decoder.decode_batch(batch[0])


@pytest.mark.parametrize("dtype", ["bfloat16", "float16", "float64"])
def test_tensors(ctc_graph, dtype):
    torch, decoder = pytest.importorskip("torch"), Decoder(Graph.load(ctc_graph))
    options = {"dtype": getattr(torch, dtype), "requires_grad": True}
    scores = torch.tensor(spoken("cat|a"), **options)
    assert decoder.decode(scores).text == "cat a"
    assert decoder.decode_batch(scores[None], torch.tensor([3]))[0].text == "cat"
    samples = prepare_samples(torch.tensor([0.5, -0.25], **options), 8000, sample_rate=8000)
    assert samples.tolist() == [0.5, -0.25]


def test_a_sentencepiece_vocabulary(tmp_path):
    (tmp_path / "tokenizer.vocab").write_text("<unk>\t0\n▁t\t-0\nh\t-1\ne\t-3.25\n")
    assert read_tokens(tmp_path / "tokenizer.vocab").tokens == ("<unk>", "▁t", "h", "e", "<blank>")


def test_real_files(data):
    for name, width, prefix in (("aishell2", 5235, ""), ("librispeech", 5002, "▁")):
        units = read_tokens(data / f"formats/tokens/wenet/{name}.words.txt")
        assert (units.num_columns, units.blank, units.word_prefix) == (width, 0, prefix)
    logits = json.loads((data / "formats/logits/pyctcdecode/libri_logits.json").read_text())
    tokens = [*" abcdefghijklmnopqrstuvwxyz'"]
    best = [tokens[c] if c < 28 else "" for c in np.argmax(logits, axis=1)]
    greedy = "".join(t for t, last in zip(best, ["", *best], strict=False) if t != last).split()
    graph = compile_graph(model=tokens, grammar=[" ".join(greedy), " ".join(greedy[1:])])
    assert Decoder(graph).decode(logits).text.split() == greedy
