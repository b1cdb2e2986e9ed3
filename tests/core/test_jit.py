import subprocess
import sys

import numba
import pytest

from fstasr.core.jit import inner, kernel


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


def test_a_kernel_is_compiled_again_when_its_callee_in_another_file_changes(tmp_path):
    head = "from fstasr.core.jit import inner, kernel\n"
    (tmp_path / "caller.py").write_text(
        f"{head}from callee import step\n@kernel\ndef run(x): return step(x)\n"
    )
    program = "from caller import run; print(run(5), run.stats.cache_hits.total())"
    for sign, size, said in ("+", 1, "6 0"), ("+", 1, "6 1"), ("-", 1, "4 0"), ("-", 2, "3 0"):
        (tmp_path / "callee.py").write_text(
            f"{head}SIZE = {size}\n@inner\ndef step(x): return x {sign} SIZE\n"
        )
        output = subprocess.check_output([sys.executable, "-Bc", program], cwd=tmp_path, text=True)
        assert output.strip() == said


def test_constant_arguments_share_a_signature():
    part = inner(double)
    assert numba.njit(lambda: part(1) + part(2))() == 6
    assert len(part.signatures) == 1
