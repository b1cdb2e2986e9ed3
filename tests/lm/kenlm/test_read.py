"""KenLM binaries give the model of their ARPA file."""

import gzip
import logging
import math
import random
import shutil
import struct
import subprocess
import warnings

import pytest

from fstasr import FstasrError, load_lm, train_lm
from fstasr.lm.kenlm import unhash

RANDOM = random.Random(0)
WORDS = [f"w{n}" for n in range(300)] + ["été"]
TEXT = [
    " ".join(RANDOM.choices(WORDS, [1 / (n + 1) for n in range(301)], k=RANDOM.randint(1, 9)))
    for _ in range(700)
]


def write_arpa(path, order=4, *, has_unknown=True, has_gaps=False):
    """Returns the n-grams of each order. Gaps are suffixes left out, as SRILM's pruning does."""
    train_lm(TEXT[:600], order=order, smoothing="absolute").save(path)
    rows = [line.split("\t") for line in path.read_text("utf-8").splitlines() if "\t" in line]
    contexts = {row[1].rpartition(" ")[0] for row in rows}
    if has_gaps:
        rows = [r for n, r in enumerate(rows) if n % 2 or " " not in r[1] or r[1] in contexts]
    rows = [row for row in rows if has_unknown or row[1] != "<unk>"]
    orders = [[row for row in rows if row[1].count(" ") == n] for n in range(order)]
    lines = ["\\data\\", *(f"ngram {n}={len(rows)}" for n, rows in enumerate(orders, 1))]
    for n, rows in enumerate(orders, 1):
        lines += ["", f"\\{n}-grams:", *map("\t".join, rows)]
    path.write_text("\n".join([*lines, "", "\\end\\", ""]), "utf-8")
    return orders


def probing_bytes(orders):
    """The probing layout, slowly. The table of words stays empty, as we never read it."""
    unigrams = sorted(orders[0], key=lambda row: row[1] != "<unk>")
    ids = {row[1]: n for n, row in enumerate(unigrams)}
    data = b"mmap lm http://kheafield.com/code format version 5\n".ljust(56, b"\0")
    data += struct.pack("<3f3IQ", 0, 1, -0.5, 1, 2**32 - 1, 0, 1)
    data += struct.pack(f"<IfIII{len(orders)}QI", len(orders), 2, 0, 1, 0, *map(len, orders), 0)
    data += struct.pack("<II", 0, len(ids)) + bytes(24 * len(ids))
    for row in [*unigrams, ["0", ""]]:
        data += struct.pack("<ff", float(row[0]), float([*row, 0][2]))
    for rows in orders[1:]:
        size = 12 if rows is orders[-1] else 16
        buckets = [None] * (2 * len(rows))
        for prob, ngram, *backoff in rows:
            key, *older = (ids[word] for word in reversed(ngram.split()))
            for word in older:
                key = (key * 8978948897894561157 ^ (word + 1) * 17894857484156487943) % 2**64
            at = key % len(buckets)
            while buckets[at]:
                at = (at + 1) % len(buckets)
            buckets[at] = struct.pack("<Qff", key, abs(float(prob)), float(*backoff) + 0)[:size]
        data += b"".join(bucket or bytes(size) for bucket in buckets)
    return data + "".join(f"{word}\0" for word in ids).encode()


@pytest.fixture
def probing(tmp_path):
    (tmp_path / "lm.bin").write_bytes(probing_bytes(write_arpa(tmp_path / "lm.arpa")))
    return tmp_path / "lm.bin"


def costs(lm, text=TEXT[500:]):
    return [lm.sentence_cost(sentence.split()) for sentence in text]


def kenlm_costs(path, text):
    peer = pytest.importorskip("kenlm").Model(str(path))
    return pytest.approx([-peer.score(sentence) * math.log(10) for sentence in text], abs=1e-3)


@pytest.mark.parametrize("is_divided", [False, True])
def test_hashes_give_back_every_ngram(probing, monkeypatch, is_divided):
    if is_divided:  # as the work on a large model is
        for name in ("_REGION", "_BIGRAMS_PER_TASK", "_PAIRS_PER_TASK"):
            monkeypatch.setattr(unhash, name, 100)
    ours, arpa = load_lm(probing), load_lm(probing.with_suffix(".arpa"))
    assert ours.counts == arpa.counts
    assert costs(ours) == pytest.approx(costs(arpa))
    probing.write_bytes(gzip.compress(probing.read_bytes()))
    assert costs(load_lm(probing)) == costs(ours)


@pytest.mark.parametrize("name", ["probing", "trie", "trie-quantised"])
def test_samples_score_as_in_kenlm(data, name):
    path = data / "formats" / "kenlm" / f"{name}.bin"
    ours, text = load_lm(path), (data / "text" / "consultations-train.txt").read_text("utf-8")
    text = text.splitlines()[:900]
    assert ours.counts == load_lm(path.with_name("consultations.arpa")).counts
    assert costs(ours, text) == kenlm_costs(path, text)


@pytest.mark.skipif(not shutil.which("build_binary"), reason="needs KenLM's build_binary")
@pytest.mark.parametrize(
    "layout", ["-p 2.3 probing", "trie", "-q 7 -b 5 trie", "-a 2 trie", "-q 8 -a 255 trie"]
)
@pytest.mark.parametrize(("order", "is_odd"), [(2, False), (3, True), (5, False), (5, True)])
@pytest.mark.filterwarnings("ignore:.*suffix is missing")
def test_every_layout(tmp_path, layout, order, is_odd):
    arpa, binary = tmp_path / "lm.arpa", tmp_path / "lm.bin"
    write_arpa(arpa, order, has_unknown=not is_odd, has_gaps=is_odd)
    subprocess.run(["build_binary", *layout.split(), arpa, binary], check=True, capture_output=True)
    ours = load_lm(binary)
    assert sorted(ours.words) == sorted(load_lm(arpa).words)
    text = [sentence for sentence in TEXT if set(sentence.split()) <= set(ours.words)]
    assert costs(ours, text) == kenlm_costs(binary, text)


@pytest.mark.parametrize(
    ("at", "new", "message"),
    [
        (49, b"4", "another format version"),
        (34, b"incomplete\n", "did not finish"),
        (60, b"\x3f\x80\0\0", "big-endian"),
        (96, b"\x09", "unknown layout"),
        (100, b"\0", "without its words"),
        (14000, b"\x55" * 64, "damaged"),  # among the bigrams
        (-9000, b"\x55" * 64, "damaged"),
        (-9000, bytes(240), "damaged"),
    ],
)
def test_faults_are_named(probing, at, new, message):
    data = probing.read_bytes()
    probing.write_bytes(data[:at] + new + data[at + len(new) :])
    with pytest.raises(FstasrError, match=message):
        load_lm(probing)


def test_a_cut_anywhere_is_refused(probing):
    data = probing.read_bytes()
    for end in (8, 100, *range(200, len(data), 9973), len(data) - 1):
        probing.write_bytes(data[:end])
        with pytest.raises(FstasrError, match="KenLM binary"):
            load_lm(probing)


@pytest.mark.parametrize("name", ["probing", "trie", "trie-quantised"])
def test_damage_gives_a_message_or_a_model(data, tmp_path, name):
    whole, rng = (data / "formats" / "kenlm" / f"{name}.bin").read_bytes(), random.Random(1)
    refused = 0
    for at in [*range(88, 150, 2), *rng.sample(range(len(whole)), 40)]:
        (tmp_path / "lm.bin").write_bytes(whole[:at] + rng.randbytes(4) + whole[at + 4 :])
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*not UTF-8")
                load_lm(tmp_path / "lm.bin")
        except FstasrError:
            refused += 1
    assert refused > 20


def test_a_conversion_is_kept_until_the_file_changes(probing, monkeypatch, caplog):
    monkeypatch.setattr("fstasr.lm.ngram.kept._SMALLEST_KEPT_BYTES", 0)
    caplog.set_level(logging.INFO, "fstasr")
    assert costs(load_lm(probing)) == costs(load_lm(probing))
    assert caplog.text.count("converting") == 1
    probing.write_bytes(probing_bytes(write_arpa(probing.with_suffix(".arpa"), order=2)))
    assert load_lm(probing).order == 2
