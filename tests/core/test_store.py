import json
import struct

import numpy as np
import pytest

from fstasr.core.errors import FstasrError
from fstasr.core.store import MAGIC, Stored, pack_strings, read_store, unpack_strings, write_store

ARRAYS = {
    "records": np.array([(1, 2.5), (3, np.inf)], [("label", "<i4"), ("cost", "<f4")]),
    "empty": np.zeros((0, 3), np.float32),
    "transposed": np.arange(6).reshape(2, 3).T,
    "scalar": np.array(7, np.int16),
}


@pytest.fixture
def path(tmp_path):
    write_store(tmp_path / "f.gz", "graph", Stored(2, {"name": "é"}, ARRAYS))
    return tmp_path / "f.gz"


def test_round_trip(path):
    stored = read_store(path, "graph", 2)
    assert (stored.version, stored.meta) == (2, {"name": "é"})
    for name, array in ARRAYS.items():
        np.testing.assert_array_equal(stored.arrays[name], array, strict=True)
    assert stored.arrays["transposed"].ctypes.data % 64 == 0


def test_changing_an_array_leaves_the_file(path):
    before = path.read_bytes()
    read_store(path, "graph", 2).arrays["transposed"][:] = 0
    assert path.read_bytes() == before


def test_other_kind_and_newer_version(path):
    with pytest.raises(FstasrError, match="holds an fstasr graph; give a model"):
        read_store(path, "model", 2)
    with pytest.raises(FstasrError, match="upgrade"):
        read_store(path, "graph", 1)


def test_cut_off_anywhere(path, tmp_path):
    whole = path.read_bytes()
    for size in range(len(whole)):
        (tmp_path / "cut").write_bytes(whole[:size])
        with pytest.raises(FstasrError, match="cut off" if size >= len(MAGIC) else "is not a"):
            read_store(tmp_path / "cut", "graph", 2)


def test_any_changed_bit_is_noticed(path, tmp_path):
    whole = path.read_bytes()
    for bit in range(8 * len(whole)):
        changed = bytearray(whole)
        changed[bit // 8] ^= 1 << bit % 8
        (copy := tmp_path / str(bit)).write_bytes(changed)
        with pytest.raises(FstasrError, match="damaged" if bit >= 8 * len(MAGIC) else "is not a"):
            read_store(copy, "graph", 2)


@pytest.mark.parametrize(
    "layout",
    [["<f4", [10**12]], ["<f4", [-1]], ["|O", [1]], ["what", [1]], [[[]], [1]], [[], 1], 3],
)
def test_damaged_header(path, layout):
    header = json.dumps({"kind": "graph", "version": 1, "meta": {}, "arrays": {"a": layout}})
    path.write_bytes((MAGIC + struct.pack("<Q", len(header)) + header.encode()).ljust(1024, b"\0"))
    with pytest.raises(FstasrError, match="damaged"):
        read_store(path, "graph", 1)


@pytest.mark.parametrize("strings", [(), ("",), ("a b", "", "你\n")])
def test_strings(strings):
    assert unpack_strings(pack_strings(strings)) == strings
