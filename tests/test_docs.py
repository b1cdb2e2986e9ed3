"""Runs the examples of the README and docs/, a page at a time, in a folder of tiny files.

`sh` and `python` blocks must succeed, as must the commands in a last column headed "run".
In a block of `$ command` lines, the output must match too, and `$ cat FILE` makes the file.
tests/example_files.py makes the files that pages name; a page
gets a copy of one under another name with `<!-- example files: new.wav=speech.wav -->`.
"""

import io
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import typer

import fstasr
from fstasr.cli.main import app
from fstasr.graph.building.config import _read_lexicon
from fstasr.lattice.rescore import _load
from tests import example_files
from tools import reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RUN_TABLE = re.compile(r"\| run \|\n((?:\|.*\n)+)")
# tests/test_package.py covers installing, and tests/systems/ the systems. Benchmarks take hours.
EXEMPT = re.compile(r"pip install |pytest\b|(FSTASR_DATA=\S+ )?python (tools|examples/systems)/")
OUT_OF_REACH = {
    r"facebook/|distilbert/|openai/|moonshine-tiny|vosk-model|commands\.graph$": "a download",
    r"dask_jobqueue|--cluster |cluster=": "a cluster",
    r"accent\.rules": "accented speech",
}
EXTRAS = {
    r"lm neural|train_neural_lm|until nnet|hybrid\.graph|import torch": "torch",
    r"\.onnx\b": "onnxruntime",
}

pytestmark = pytest.mark.filterwarnings("ignore::fstasr.FstasrWarning")


def forget_what_was_read():
    """These keep "en-us" by name, and other tests need the real one."""
    _read_lexicon.cache_clear()
    _load.cache_clear()


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """The files that pages name. While it lasts, "en-us" has a small dictionary and LM."""
    wheel, folder = tmp_path_factory.mktemp("wheel"), tmp_path_factory.mktemp("examples")
    example_files.write_small_builtin(wheel / "pocketsphinx" / "model" / "en-us")
    installed = SimpleNamespace(distribution=lambda _: SimpleNamespace(locate_file=wheel.joinpath))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fstasr.core.builtin.metadata", installed)
        patch.setenv("FSTASR_CACHE", str(wheel / "cache"))
        patch.setenv("HF_HUB_OFFLINE", "1")
        forget_what_was_read()
        example_files.write_all(folder)
        yield folder
    forget_what_was_read()


@pytest.fixture
def scratch(originals, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(originals, tmp_path / "scratch"))


@pytest.fixture
def shell(cli, monkeypatch):
    """Runs a line, with its fstasr commands in this process, and returns what it prints."""

    def run_stage(command, piped):
        words = shlex.split(command, comments=True)
        if words[0] != "fstasr":
            if not shutil.which(words[0]):
                pytest.skip(f"needs the program {words[0]}")
            bash = ["bash", "-c", command]
            return subprocess.run(bash, input=piped, stdout=subprocess.PIPE, check=True).stdout
        target = Path(words.pop()) if words[-2] == ">" else None
        words = words[:-1] if target else words
        if words[-2] == "<":
            words, piped = words[:-2], Path(words[-1]).read_bytes()
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(piped))))
        result = cli(*words[1:])
        assert result.code == 0, f"{command}\n{result.err}"
        if target:
            target.write_text(result.out)
        return b"" if target else result.out.encode()

    def run(line):
        printed = b""
        for stage in line.split(" | "):
            printed = run_stage(stage, printed)
        return printed.decode(errors="replace")

    return run


def examples_of(text):
    """Each as (language, code, the output that the page shows)."""
    for command in re.findall(r"`(fstasr [^`]*)` \|\n", "".join(RUN_TABLE.findall(text))):
        yield "sh", command, None
    for language, body in BLOCK.findall(text):
        if language in ("python", "py"):
            yield "python", body, None
        elif language in ("sh", "bash", "shell"):
            for command in re.split(r"\n| && ", body.replace("\\\n", " ")):
                if command.strip() and not (command[0] == "#" or EXEMPT.match(command)):
                    yield "sh", command, None
        elif body.startswith("$ "):
            for exchange in re.split(r"^\$ ", body, flags=re.MULTILINE)[1:]:
                if not EXEMPT.match(exchange):
                    yield "sh", *exchange.split("\n", 1)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def lacking(code):
    needs = [need for pattern, need in OUT_OF_REACH.items() if re.search(pattern, code)]
    return needs + [m for p, m in EXTRAS.items() if re.search(p, code) and not find_spec(m)]


@pytest.mark.parametrize("page", [p for p in PAGES if any(examples_of(p.read_text()))], ids=name_of)
def test_the_examples_of_a_page_run(page, scratch, shell):
    text = page.read_text()
    for pair in " ".join(re.findall(r"<!-- example files: (.*?) -->", text)).split():
        new, old = map(Path, pair.split("="))
        new.parent.mkdir(parents=True, exist_ok=True)
        (shutil.copytree if old.is_dir() else shutil.copy)(old, new)
    # What a page may take as given.
    names = {
        "fstasr": fstasr,
        "lattice": fstasr.Lattice.load("call.slf"),
        "log_probabilities": np.load("scores.npy"),
    }
    left_out = []
    for language, code, shown in examples_of(text):
        if needs := lacking(code):
            left_out.append(f"`{code.splitlines()[0]}` needs {needs[0]}")
        elif language == "python":
            exec(compile(code, f"an example in {page.name}", "exec"), names)
        elif shown is None:
            shell(code)
        elif code.startswith("cat "):
            Path(code.removeprefix("cat ")).write_text(shown)
        else:
            assert shell(code).split() == shown.split()
    if left_out:
        pytest.skip(f"the rest ran, but {'; '.join(left_out)}")


@pytest.mark.parametrize(
    ("program", "arguments", "expected"),
    [("transcribe.py", ["speech.wav"], example_files.SAID), ("own_scores.py", [], "call ada")],
)
def test_an_example_program_runs(program, arguments, expected, scratch, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [program, *arguments])
    runpy.run_path(str(ROOT / "examples" / program), run_name="__main__")
    assert capsys.readouterr().out.splitlines()[0] == expected


@pytest.mark.parametrize("page", reference.PAGES, ids=name_of)
def test_a_generated_page_is_current(page):
    is_current = page.read_text(encoding="utf-8") == reference.PAGES[page]()
    assert is_current, "run python tools/reference.py"


def test_the_readme_quotes_the_benchmarks():
    number = r"\d+(?:\.\d+)?"
    quoted = re.findall(rf"(?<=\| ){number}(?= \|)", (ROOT / "README.md").read_text())
    measured = re.findall(number, (ROOT / "docs/explanation/benchmarks.md").read_text())
    assert quoted
    assert not set(quoted) - set(measured)


@pytest.mark.parametrize("page", [*PAGES, *sorted(ROOT.glob("examples/*.py"))], ids=name_of)
def test_examples_import_only_the_public_api(page):
    assert not re.findall(r"^(?:from|import) fstasr\..*", page.read_text(), re.MULTILINE)


@pytest.mark.parametrize("command", dict(reference.commands(typer.main.get_command(app))))
def test_help_has_an_example(command, cli):
    shown = " ".join(cli(*command.split(), "--help").out.split())
    assert re.search(rf"Examples?: fstasr {command} ", shown)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=name_of)
def test_relative_links_resolve(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text()))
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", BLOCK.sub("", target.read_text()), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
