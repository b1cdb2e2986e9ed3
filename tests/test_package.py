"""The package as users get it. Installing is slow, so it needs FSTASR_TEST_ALL, as in .ci/run."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from importlib import metadata
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement

from fstasr import FstasrError
from fstasr.core.builtin import builtin_path
from tests.ctc import spoken
from tools import wheels

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]

slow = pytest.mark.skipif(not os.environ.get("FSTASR_TEST_ALL"), reason="slow; .ci/run runs it")


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def install(source, folder, without=()):
    """A new environment's bin/. It links to this one's packages, to spare downloading them."""
    venv.create(folder, symlinks=True)
    python = folder / "bin" / "python"
    run(*PIP, "--python", python, "install", "--no-deps", source, cwd=folder)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        is_left_out = any(name in entry.name for name in ("fstasr", "__pycache__", *without))
        if not (is_left_out or entry.suffix == ".pth"):
            (packages / entry.name).symlink_to(entry)
    home = run(python, "-c", "import fstasr; print(fstasr.__file__)", cwd=folder)
    assert Path(home.strip()).is_relative_to(packages)
    return python.parent


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(*PIP, "wheel", "--no-deps", ROOT, cwd=folder)
    return next(folder.glob("fstasr-*.whl"))


@slow
def test_the_wheel_holds_the_data_files_and_no_caches(wheel):
    names = set(zipfile.ZipFile(wheel).namelist())
    graphs = {f"fstasr/graphs/{path.name}" for path in (ROOT / "graphs").glob("*.*")}
    viewer = {f"fstasr/lattice/view/{p.name}" for p in (ROOT / "fstasr/lattice/view").glob("*.*")}
    assert {"fstasr/py.typed", *graphs, *viewer} <= names
    assert not [name for name in names if "__pycache__" in name or name.startswith("tests/")]


@slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_install_transcribes_from_another_folder(route, request, sample, tmp_path):
    if route == "git" and not (ROOT / ".git").exists():
        pytest.skip("this copy is no git checkout")
    source = request.getfixturevalue("wheel") if route == "wheel" else f"git+{ROOT.as_uri()}"
    command = install(source, tmp_path / "environment") / "fstasr"
    shutil.copy(sample.path, tmp_path / "speech.wav")
    (tmp_path / "text.txt").write_text(f"{sample.text}\ntwo coats buy a town\n")

    def fstasr(line):
        return run(command, *line.split(), cwd=tmp_path)

    fstasr("lm train text.txt -o lm.arpa")
    fstasr("compile en-us --lm lm.arpa --rules english -o graph")
    assert fstasr("decode speech.wav --graph graph --lattices lattices") == f"{sample.text}\n"
    fstasr("lattice view lattices --audio speech.wav -o page.html")
    assert "children" in (tmp_path / "page.html").read_text()


@slow
def test_the_first_command_and_others_need_neither_pynini_nor_pocketsphinx(
    ctc_graph, sample, tmp_path, monkeypatch
):
    """As on ARM Linux. It runs the checkout, whose kernels the other tests have compiled."""
    absent = ["pynini", "pywrapfst", "pocketsphinx"]
    programs = install(ROOT, tmp_path / "environment", without=absent)
    assert subprocess.run([programs / "python", "-c", "import pynini"]).returncode
    monkeypatch.setenv("FSTASR_CACHE", str(tmp_path / "cache"))

    def fstasr(*arguments):
        main = "from fstasr.cli.main import run; run()"
        return run(programs / "python", "-c", main, *arguments, cwd=ROOT)

    assert fstasr("decode", "examples/sample.wav") == f"{sample.text}\n"
    np.savez(scores := tmp_path / "scores.npz", a=spoken("_the|cat|sat_"))
    assert "the cat sat" in fstasr("decode", scores, "--graph", ctc_graph)


@pytest.mark.parametrize(("platform", "python"), [*product(wheels.PLATFORMS, wheels.PYTHONS)])
def test_each_platform_gets_one_fst_library(platform, python):
    names = {Requirement(r).name for r in wheels.applying(wheels.dependencies(), platform, python)}
    assert names & {"pynini", "kaldifst"} == {"pynini" if platform == "linux" else "kaldifst"}


def test_a_model_that_cannot_be_fetched_says_where_to_put_it(tmp_path, monkeypatch):
    def absent(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "distribution", absent)
    monkeypatch.setenv("FSTASR_CACHE", str(tmp_path))
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    with pytest.raises(FstasrError, match="could not fetch") as refusal:
        builtin_path("en-us")
    assert not [*tmp_path.iterdir()]
    (model := Path(str(refusal.value).rpartition(" to ")[2], "en-us")).mkdir(parents=True)
    assert builtin_path("en-us") == model


def test_nothing_advises_installing_fstasr_by_name():
    for path in [*ROOT.glob("fstasr/**/*.py"), *ROOT.glob("docs/**/*.md"), ROOT / "README.md"]:
        assert not re.search(r"pip install .?fstasr", path.read_text(encoding="utf-8")), path
