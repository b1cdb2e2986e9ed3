import random

import pytest

from fstasr.acoustic.ctc.spelling import spell_words
from fstasr.acoustic.ctc.tokens import infer_units


def spell(tokens, words):
    units = infer_units(tokens)
    return [
        [" ".join(units.tokens[column] for column in spelling) for spelling in spellings]
        for spellings in spell_words(units, words)
    ]


@pytest.mark.parametrize(
    ("tokens", "word", "expected"),
    [
        ("_ | a b", "abb", ["a b b"]),
        *[("_ | a b <unk>", word, []) for word in ("A", "a|b", "a_b", "<unk>", "")],
        ("_ | a c h ch", "ach", ["a ch"]),
        ("_ | e \u0301", "é", ["e \u0301"]),
        ("_ ▁ ▁a ab b", "ab", ["▁ ab", "▁a b"]),
        ("_ ▁ ▁a", "a▁a", []),
        ("_ ▁a <0xC3> <0xA9>", "aé", ["▁a <0xC3> <0xA9>"]),
        ("_ Ġa Ã©", "aé", ["Ġa Ã©"]),
        ("_ a ab ##bcd ##c ##d", "abcd", ["ab ##c ##d"]),
        ("_ a a@@ b b@@", "aba", ["a@@ b@@ a"]),
    ],
)
def test_spellings(tokens, word, expected):
    assert spell(tokens.split(), [word]) == [expected]


@pytest.mark.parametrize("kind", ["BPE", "WordPiece", "Unigram", "bytes"])
def test_a_real_tokenizer_chooses_one_of_ours(kind):
    tokenizers = pytest.importorskip("tokenizers")
    rng = random.Random(0)
    syllables = [c + v for c in ("", "b", "st", "n", "tr") for v in ("a", "é", "on", "ing")]
    words = ["".join(rng.choices(syllables, k=rng.randint(1, 4))) for _ in range(1500)]
    name, splitter = {
        "BPE": ("BPE", "Metaspace"),
        "WordPiece": ("WordPiece", "WhitespaceSplit"),
        "Unigram": ("Unigram", "Metaspace"),
        "bytes": ("BPE", "ByteLevel"),
    }[kind]
    tokenizer = tokenizers.Tokenizer(getattr(tokenizers.models, name)())
    tokenizer.pre_tokenizer = getattr(tokenizers.pre_tokenizers, splitter)()
    trainer = getattr(tokenizers.trainers, f"{name.replace('BPE', 'Bpe')}Trainer")
    tokenizer.train_from_iterator(words, trainer(vocab_size=120, show_progress=False))
    tokens = [tokenizer.id_to_token(i) for i in range(tokenizer.get_vocab_size())]
    theirs = [" ".join(tokenizer.encode(word).tokens) for word in words]
    found = sum(map(list.__contains__, spell(tokens, words), theirs))
    assert found >= len(words) * (0.95 if kind == "Unigram" else 0.99)
