import numba
import pytest

from fstasr.core.jit import kernel


def double(number):
    return 2 * number


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
@pytest.mark.parametrize("share_left", [0, 0.5])
def test_a_damaged_cache_is_compiled_again(tmp_path, monkeypatch, suffix, share_left):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    kernel(double)(1)
    [path] = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[: int(share_left * path.stat().st_size)])
    for hits in 0, 1:
        compiled = kernel(double)
        assert compiled(21) == 42
        assert compiled.stats.cache_hits.total() == hits
