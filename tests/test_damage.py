"""A damaged file is refused with FstasrError or is harmless. A crash ends the test run."""

import json
import random
import re
import struct
import tracemalloc
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from fstasr import FstasrError, Graph, Lattice
from fstasr.core.store import read_store, write_store
from fstasr.lattice.collection import lattice_of
from fstasr.lattice.io import json_format
from tests.parsers import BINARY, NAMES, STORED, damage_array, replace_file, write_parsers

pytestmark = pytest.mark.filterwarnings("ignore")
PIECES = [b"-1", b"0", b"nan", b"1e999", b"4000000000", b"\n", b" ", b"\xff\xff\xff\x7f", b"[", b""]


@pytest.fixture(scope="module")
def parsers(tmp_path_factory):
    return write_parsers(tmp_path_factory.mktemp("parsers"))


@contextmanager
def restored(path):
    sound = path.read_bytes()
    try:
        yield sound
    finally:
        replace_file(path, sound)


def use(parser, content):
    replace_file(parser.path, content)
    with suppress(FstasrError):
        parser.use(parser.path)


def mutated(content, rng):
    at, piece = rng.randrange(len(content)), rng.choice([*PIECES, rng.randbytes(1)])
    after = rng.choice([at, at + len(piece), at + len(piece), at + 8, len(content)])
    return content[:at] + piece + content[after:]


@pytest.mark.parametrize("name", NAMES)
def test_mutations(parsers, name):
    parser, rng = parsers[name], random.Random(0)
    parser.use(parser.path)
    with restored(parser.path) as sound:
        for _ in range(30):
            use(parser, mutated(sound, rng))


@pytest.mark.parametrize("name", STORED)
def test_wrong_numbers_in_stored_arrays(parsers, name):
    parser = parsers[name]
    for seed in range(150):
        with restored(parser.path), suppress(FstasrError):
            damage_array(parser.path, random.Random(seed))
            parser.use(parser.path)


@pytest.mark.parametrize(
    ("array", "column", "value"),
    [
        ("whole_lm.word", None, -(2**31)),
        ("labels", "token", 2**30),
        ("marks", None, 200),
        ("arcs", "ilabel", 1),
    ],
)
def test_indices_that_kernels_trust_are_checked(parsers, tmp_path, array, column, value):
    stored = read_store(parsers["graph"].path, "graph", 99)
    numbers = stored.arrays[array][column] if column else stored.arrays[array]
    numbers[numbers.argmin()] = value
    write_store(tmp_path / "graph", "graph", stored)
    with pytest.raises(FstasrError, match="damaged"):
        Graph.load(tmp_path / "graph")


@pytest.mark.parametrize("name", NAMES)
def test_a_header_that_claims_billions_allocates_nothing(parsers, name):
    parser = parsers[name]
    parser.use(parser.path)
    with restored(parser.path) as sound:
        spans = [(*found.span(), b"2000000000") for found in re.finditer(rb"\d+", sound[:300])][:8]
        if name in BINARY:
            counts = re.finditer(rb"(?=[^\0]\0\0\0)", sound[:100])
            spans += [(at.start(), at.start() + 4, struct.pack("<i", 2 * 10**9)) for at in counts]
        tracemalloc.start()
        try:
            for start, end, claim in spans:
                use(parser, sound[:start] + claim + sound[end:])
                assert tracemalloc.get_traced_memory()[1] < 100e6, sound[:start]
        finally:
            tracemalloc.stop()


@pytest.fixture(params=["lattice", "network"])
def json_line(request):
    lattice = Lattice.load(Path(__file__).parent / "stored/lattice-1.json")
    stored = lattice if request.param == "lattice" else lattice.confusion_network()
    return json_format.encode("cafe\u0301", stored._data)


def test_a_changed_bit_of_a_json_lattice_is_noticed_or_harmless(json_line, tmp_path):
    sound = json_line.encode()
    for at in range(len(sound)):
        for bit in (0, at % 7 + 1):  # the lowest turns each digit into another
            changed = sound[:at] + bytes([sound[at] ^ 1 << bit]) + sound[at + 1 :]
            (path := tmp_path / f"{at}-{bit}").write_bytes(changed)
            with suppress(FstasrError):
                first = next(json_format.read(path))
                assert isinstance(first, FstasrError) or json_format.encode(*first) == json_line


@pytest.mark.parametrize("indent", [None, 2])
def test_a_reformatted_json_lattice_opens(json_line, tmp_path, indent):
    def shortest(number):
        return int(float(number)) if float(number).is_integer() else float(number)

    record = json.loads(json_line, parse_float=shortest)
    text = json.dumps(record, indent=indent, sort_keys=True, ensure_ascii=False) + "\n"
    (tmp_path / "two").write_text(2 * text, encoding="utf-8")
    assert [
        lattice_of(stored).best().text for _, stored in json_format.read(tmp_path / "two")
    ] == 2 * ["the cat sat"]
