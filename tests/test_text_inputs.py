"""However an editor saved a text input, the result is that of the clean file."""

import codecs
import re
import unicodedata
from dataclasses import asdict, replace

import pytest

import fstasr
from fstasr.acoustic.load import load_units
from fstasr.data.data_folder import Recording, read_data_folder
from fstasr.data.transcribed import _from_table
from fstasr.graph.filling import _read_words
from fstasr.graph.recipe import read_recipe
from fstasr.lexicon.g2p.listing import read_words
from fstasr.lexicon.read import read_lexicon
from fstasr.lexicon.rules.read import read_rules
from fstasr.lm.corpus import read_corpus
from fstasr.lm.grammar.read import read_grammar
from fstasr.lm.train.ngram import read_vocabulary
from fstasr.scoring.formats import read_transcripts
from fstasr.search.hotwords import read_hotwords
from tests.ctc import ARPA


def decomposed(text):
    return unicodedata.normalize("NFD", text)


def unplaced(record):
    """Blank lines move line numbers."""
    return re.sub(r"(where='[^']*'|line=\d+)", "", repr(record))


def lexicon(path):
    return unplaced(read_lexicon(path))


def rules(path):
    return [unplaced(replace(rule, text=rule.text.split())) for rule in read_rules(path).rules]


def arpa(path):
    lm = fstasr.load_lm(path)
    return lm.words, [array.tolist() for array in lm.trie]


def grammar(path):
    return repr(read_grammar(path))


def transcripts(path):
    return [unplaced(entry) for entry in read_transcripts(path, None, is_reference=False).entries]


def references(path):
    return [unplaced(entry) for entry in read_transcripts(path, None, is_reference=True).entries]


def segments(path):
    path.with_name("wav.scp").write_text("r a b.wav\n")
    return read_data_folder(path.parent)


def corpus(source):
    return list(read_corpus(source).sentences())


# A file's name, its text and its reader. "·" stands where a tab or spaces may.
INPUTS = {
    "lexicon.txt": ("café·k·a·f·é\nthé·t·é\n", lexicon),
    "lexiconp.txt": ("café·0.5·k·a\ncafé·1.0·k·é\nthé·1.0·t·é\n", lexicon),
    "lm.arpa": (ARPA.replace("cat", "café").replace(" ", "·"), arpa),
    "a.rules": (
        "$v·=·a·é\nr:·t·->·d·/·$v·_·é·;·0.5\n",
        rules,
    ),
    "a.gram": ("#JSGF·V1.0;\ngrammar·g;\npublic·<a>·=·/0.5/·café·|·/2/·un·thé;\n", grammar),
    "a.fsg": (
        "FSG_BEGIN·g\nNUM_STATES·2\nSTART_STATE·0\nFINAL_STATE·1\n"
        "TRANSITION·0·1·0.5·café\nFSG_END\n",
        grammar,
    ),
    "phrases.txt": ("un·café\t0.5\nun·thé\n", grammar),
    "tokens.txt": ("<blk>·0\n|·1\né·2\na·3\n", load_units),
    "bare-tokens.txt": ("<blk>\n|\né\na\n", load_units),
    "vocab.json": ('{"<pad>":·0,\n"|":·1,\n"é":·2}\n', load_units),
    "text": ("é·un·café\nv·thé\n", lambda path: _from_table([Recording("é", path)], path)),
    "hyp.txt": ("u·un·café\nv·thé\n", transcripts),
    "ref.trn": ("un·café·(u)\nthé·(v)\n", references),
    "hyp.ctm": ("u·1·0.5·0.25·café·0.75\nu·1·1·1·thé·1\n", transcripts),
    "ref.stm": ("u·1·zoé·0.5·2·un·café\nu·1·zoé·2·3·thé\n", references),
    "wav.scp": ("é·a b.wav\nv·c.wav\n", lambda path: read_data_folder(path.parent)),
    "segments": ("é·r·0.5·1\nv·r·1·2\n", segments),
    "hotwords.txt": ("un·café\t0.5\nthé\n", lambda path: read_hotwords(path, None)),
    "added.txt": ("café·k·é\nthé\n", _read_words),
    "recipe.toml": (
        'fillers·=·["é"]\nsilence_probability·=·0.5\n',
        lambda path: asdict(read_recipe(path)),
    ),
    "corpus.txt": ("un·café\nun·thé\n", corpus),
    "vocabulary.txt": ("café\nthé\n", read_vocabulary),
    "words.txt": ("café\nthé\n", read_words),
}
SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 BE": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-le"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "trailing spaces": lambda text: text.replace("\n", " \t\n").encode(),
    "no last newline": lambda text: text.rstrip("\n").encode(),
    "decomposed": lambda text: decomposed(text).encode(),
}


def outcome(folder, name, save=str.encode, gap=" "):
    text, read = INPUTS[name]
    (folder / name).write_bytes(save(text.replace("·", gap)))
    return read(folder / name)


@pytest.mark.parametrize("way", [*SAVED, "\t", "   "])
@pytest.mark.parametrize("name", INPUTS)
def test_same_result(tmp_path, name, way):
    clean = outcome(tmp_path, name)
    how = {"save": SAVED[way]} if way in SAVED else {"gap": way}
    assert outcome(tmp_path, name, **how) == clean


@pytest.mark.parametrize("name", INPUTS)
def test_a_legacy_code_page_is_named(tmp_path, name):
    with pytest.raises(fstasr.FstasrError, match=r":\d+: .*legacy encoding"):
        outcome(tmp_path, name, lambda text: text.encode("cp1252"))


@pytest.mark.parametrize("name", [n for n, (text, _) in INPUTS.items() if "0." in text])
def test_a_decimal_comma_is_named(tmp_path, name):
    with pytest.raises(fstasr.FstasrError, match="decimal point"):
        outcome(tmp_path, name, lambda text: text.replace("0.", "0,").encode())


@pytest.mark.parametrize(
    "read",
    [lambda words: read_hotwords(words, None), _read_words, read_vocabulary, corpus, grammar],
)
def test_words_from_python_are_composed(read):
    assert read([decomposed("café")]) == read(["café"])


@pytest.mark.parametrize("text", ["eux 2\noeuf 9 f\nun 9~\ndeux d 2\n", "oeuf 9 f\nyn 1 n\n"])
def test_numeric_phones_are_no_probabilities(tmp_path, text):
    (tmp_path / "lexicon").write_text(text)
    entries = read_lexicon(tmp_path / "lexicon").entries
    for word, *phones in map(str.split, text.splitlines()):
        assert [way.phones for way in entries[word]] == [tuple(phones)]
