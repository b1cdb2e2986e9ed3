import bz2
import gzip
import lzma
import os

import pytest

from fstasr.core.errors import FstasrError
from fstasr.core.files import check_writable, file_name, read_bytes, write_atomically, write_text

CONTENT = b"some words\n" * 50
CODECS = {".gz": gzip, ".bz2": bz2, ".xz": lzma}


@pytest.mark.parametrize("content", [CONTENT, b""])
@pytest.mark.parametrize("suffix", CODECS)
def test_compression_is_written_by_name_and_read_by_content(tmp_path, suffix, content):
    path = tmp_path / f"f{suffix}"
    write_text(path, content.decode())
    assert CODECS[suffix].decompress(path.read_bytes()) == content
    assert read_bytes(path.rename(tmp_path / "unnamed")) == content


@pytest.mark.parametrize("codec", CODECS.values())
def test_cut_off_compressed_file(tmp_path, codec):
    whole = codec.compress(CONTENT)
    for size in range(10, len(whole)):
        (tmp_path / "f").write_bytes(whole[:size])
        with pytest.raises(FstasrError, match="cut off or damaged"):
            read_bytes(tmp_path / "f")


def test_unreadable(tmp_path):
    with pytest.raises(FstasrError, match="no such file"):
        read_bytes(tmp_path / "absent")
    with pytest.raises(FstasrError, match="is a folder"):
        read_bytes(tmp_path)


@pytest.mark.parametrize("name", ["f", "f.gz"])
@pytest.mark.parametrize(
    ("failure", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), FstasrError)],
)
def test_a_failed_write_leaves_the_old_file(tmp_path, name, failure, seen):
    path = tmp_path / name
    path.write_bytes(b"old")
    with pytest.raises(seen), write_atomically(path) as file:
        file.write(CONTENT)
        file.flush()
        raise failure
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == b"old"


def test_writes_follow_links_and_make_folders(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "new/real")
    write_text(tmp_path / "link", "x")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "new/real").read_text() == "x"


def test_a_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with os.fdopen(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_text(tmp_path / "pipe", "x")
        assert reader.read() == "x"


@pytest.mark.parametrize("name", ["folder", "file/below"])
@pytest.mark.parametrize("attempt", [check_writable, lambda path: write_text(path, "x")])
def test_unwritable(tmp_path, name, attempt):
    (tmp_path / "folder").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(FstasrError, match="cannot be written"):
        attempt(tmp_path / name)
    assert len(list(tmp_path.rglob("*"))) == 2


def test_long_ids_stay_apart():
    names = {file_name("é" * 300 + end, ".TextGrid") for end in "ab"}
    assert len(names) == 2
    assert all(len(name.encode()) <= 255 for name in names)


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755, 0o444])
def test_a_replaced_file_keeps_its_permissions_but_not_its_time(tmp_path, mode):
    path = tmp_path / "f"
    path.touch()
    path.chmod(mode)
    os.utime(path, (1, 1))
    with write_atomically(path) as file:
        assert not os.fstat(file.fileno()).st_mode & 0o077
    assert path.stat().st_mode & 0o777 == mode
    assert path.stat().st_mtime > 1


def test_a_link_to_a_descriptor_appends_and_leaves_it_open(tmp_path):
    with (tmp_path / "log").open("ab", buffering=0) as log:
        (tmp_path / "link").symlink_to(f"/dev/fd/{log.fileno()}")
        log.write(b"a")
        write_text(tmp_path / "link", "\udce9")
        log.write(b"c")
    assert (tmp_path / "log").read_bytes() == b"a\xe9c"


def test_a_descriptor_for_reading_is_refused(tmp_path):
    (tmp_path / "f").write_text("kept")
    with (tmp_path / "f").open() as file, pytest.raises(FstasrError, match="cannot be written"):
        check_writable(f"/dev/fd/{file.fileno()}")
