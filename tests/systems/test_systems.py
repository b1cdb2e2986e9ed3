"""Each script of examples/systems/ on a small slice, with a bound on its errors."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from fstasr.data.data_folder import read_data_folder

ROOT = Path(__file__).parents[2]
GAIN = re.compile(r"gain over (\d+): (\S+)% \((\S+)% to (\S+)%\)")
pytestmark = pytest.mark.filterwarnings("ignore::fstasr.FstasrWarning")


@pytest.fixture(autouse=True)
def _beside_the_scripts(monkeypatch):
    for folder in "tools", "examples/systems":
        monkeypatch.syspath_prepend(ROOT / folder)


@pytest.fixture
def errors_of(tmp_path, monkeypatch, capsys):
    """Runs a script, and returns the error in percent after each pass."""

    def run(name, *arguments):
        monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # the script sets its own
        monkeypatch.setattr(
            sys, "argv", [name, *map(str, arguments), "--work", str(tmp_path / "work")]
        )
        runpy.run_path(str(ROOT / "examples" / "systems" / f"{name}.py"))
        lines = capsys.readouterr().out.splitlines()
        print(*lines, sep="\n")
        assert all(float(line.split()[1].removesuffix("×RT")) > 0 for line in lines)
        errors = [float(line.partition("%")[0]) for line in lines]
        for error, line in zip(errors[1:], lines[1:], strict=True):
            row, gain, low, high = map(float, GAIN.search(line).groups())
            assert gain == pytest.approx(100 - 100 * error / errors[int(row) - 1], abs=0.5)
            assert low <= gain <= high
            assert line.endswith("chance") or not low < 0 < high
        return errors

    return run


@pytest.fixture
def an4(data, tmp_path):
    """Makes a folder of a fifth of AN4's training speakers, or of half its test speakers."""
    import telephone

    def folder(name, line=None):
        source, some = data / "an4" / name, tmp_path / name
        recordings = read_data_folder(source)
        speakers = sorted({each.speaker for each in recordings})[:: 5 if name == "train" else 2]
        if not some.exists():
            telephone.write_subset(source, some, [r for r in recordings if r.speaker in speakers])
        if line:
            telephone.write_copy(some, tmp_path / f"{name}-{line}", line)
        return tmp_path / f"{name}-{line}" if line else some

    return folder


@pytest.fixture
def words(data):
    return "--lexicon", data / "an4" / "an4.dic"


def test_limsi_dictation(errors_of, an4):
    errors = errors_of("limsi_dictation", an4("train"), an4("test"))
    assert len(errors) == 5
    assert max(errors) < 26


def test_limsi_telephone(errors_of, an4, words):
    pytest.importorskip("torch")
    folders = an4("train", "landline"), an4("test", "mixed"), an4("train", "cellular")
    errors = errors_of("limsi_telephone", *folders, *words)
    assert len(errors) == 7
    assert errors[-1] < min(errors[0], 21)


def test_att_voicemail(errors_of, an4, words):
    train, test = an4("train", "landline"), an4("test", "landline")
    (test / "utt2spk").unlink()
    errors = errors_of("att_voicemail", train, test, *words)
    assert len(errors) == 6
    assert errors[-1] < min(errors[0], 18)


def test_karlsruhe(errors_of, an4, words):
    errors = errors_of("karlsruhe", an4("train"), an4("test"), *words)
    assert len(errors) == 6
    assert max(errors[1:]) < min(errors[0], 22)


@pytest.mark.skipif(not shutil.which("espeak-ng"), reason="needs the program espeak-ng")
def test_bbn_mandarin(errors_of, data, tmp_path):
    import mandarin

    few = dict(list(mandarin.read_pinyin(data / "mandarin").items())[:9])
    mandarin.write_synthesised(few, tmp_path, train=9, test=4, every=4)
    given = "--lexicon", tmp_path / "pinyin.txt", "--text", tmp_path / "text.txt"
    errors = errors_of("bbn_mandarin", tmp_path / "train", tmp_path / "calls", *given)
    assert len(errors) == 6
    assert errors[-1] < min(errors[0], 18)


def test_bad_input_gets_one_line(tmp_path):
    (tmp_path / "text").write_text("a one\n")
    (tmp_path / "wav.scp").write_text("a\n")
    script = ROOT / "examples" / "systems" / "karlsruhe.py"
    command = [sys.executable, script, tmp_path, tmp_path, "--work", tmp_path / "work"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert done.stderr.splitlines()[1].startswith(f"error: {tmp_path / 'wav.scp'}:1: ")
    assert "Traceback" not in done.stderr
