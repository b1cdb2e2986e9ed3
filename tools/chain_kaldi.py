"""Runs Kaldi's programs, for the recipe in chain_model.py and the benchmark in chain.py."""

import os
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path


def environment() -> dict[str, str]:
    """One thread, and the path from which OpenFst loads its look-ahead and n-gram types."""
    if not (program := shutil.which("nnet3-chain-train")):
        raise FileNotFoundError("nnet3-chain-train: put Kaldi's programs on PATH")
    types = Path(program).resolve().parents[1] / "lib" / "fst"
    libraries = filter(None, [str(types), os.environ.get("LD_LIBRARY_PATH")])
    return os.environ | {
        # Kaldi's OpenFst first: the wheel of pynini or a system may bring another.
        "PATH": os.pathsep.join([str(Path(program).parent), os.environ["PATH"]]),
        "LD_LIBRARY_PATH": os.pathsep.join(libraries),
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }


def kaldi(folder: Path, script: str) -> str:
    """Run lines of shell in a folder, where `log` keeps their messages. Returns their output."""
    folder.mkdir(parents=True, exist_ok=True)
    command = ["bash", "-euo", "pipefail", "-c", script]
    done = subprocess.run(command, cwd=folder, env=environment(), capture_output=True, text=True)
    with (folder / "log").open("a") as log:
        log.write(done.stderr)
    if done.returncode:
        raise RuntimeError(f"in {folder}:\n{script}\n{done.stderr[-3000:]}")
    return done.stdout


def write(path: Path, rows: Iterable[object]) -> None:
    """A line for each row, with spaces between the fields of a tuple or list."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8") as file:
        for row in rows:
            file.write(" ".join(map(str, row)) if isinstance(row, tuple | list) else str(row))
            file.write("\n")


def read(path: Path) -> list[list[str]]:
    return [line.split() for line in path.read_text(encoding="utf-8").splitlines()]
