"""What fstasr brings or makes itself: the English model, shipped files and the cache folder."""

import logging
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import TypeVar

from platformdirs import user_cache_path

from fstasr.core.errors import FstasrError, warn
from fstasr.core.interrupts import tidying_on_interrupt

BUILTIN = "en-us"

_log = logging.getLogger(__name__)

T = TypeVar("T")

_MODELS = f"pocketsphinx/model/{BUILTIN}"
_RELEASE = "5.1.1"
# Any wheel would do, as none of its code is kept; but Windows' has other line ends.
_ANY_WHEEL = ("--only-binary=:all:", "--platform=manylinux2014_x86_64", "--python-version=3.13")


def builtin_path(name: str) -> Path:
    """Find "en-us" (the acoustic model), "en-us.lm.bin" or "cmudict-en-us.dict"."""
    try:
        folder = Path(str(metadata.distribution("pocketsphinx").locate_file(_MODELS)))
        remedy = "run `pip install --force-reinstall --only-binary=:all: pocketsphinx`"
    except metadata.PackageNotFoundError:  # it has no wheel for some Pythons and platforms
        folder = cache_folder() / f"pocketsphinx-{_RELEASE}"
        remedy = f"delete {folder}, and it is fetched again"
        if not folder.exists():
            _fetch(folder)
    if not (path := folder / name).exists():
        raise FstasrError(f"{path}: this part of the built-in model is missing; {remedy}")
    return path


def _fetch(folder: Path) -> None:
    """By pip, so that the user's index, proxy and certificates apply."""
    _log.info("fetching the built-in model with pip; this is done once, and kept in %s", folder)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tidying_on_interrupt(), tempfile.TemporaryDirectory(dir=folder.parent) as draft:
        pip = [sys.executable, "-m", "pip", "download", "--no-deps", "--dest", draft, *_ANY_WHEEL]
        pip.append(f"pocketsphinx=={_RELEASE}")
        done = subprocess.run(pip, capture_output=True, errors="replace")
        if done.returncode:
            cause = done.stderr.strip().rpartition("\n")[2]
            raise FstasrError(
                f"{BUILTIN}: pip could not fetch the built-in model ({cause}); check pip and the "
                f"network, or copy {_MODELS} from a wheel of pocketsphinx to {folder}"
            )
        with zipfile.ZipFile(next(Path(draft).glob("*.whl"))) as wheel:
            wheel.extractall(draft, [n for n in wheel.namelist() if n.startswith(f"{_MODELS}/")])
        try:
            Path(draft, _MODELS).rename(folder)
        except OSError:
            if not folder.exists():  # or else another process was first
                raise


def shipped_files(suffix: str) -> dict[str, Path]:
    """The recipes or rule sets in graphs/, by name."""
    package = Path(__file__).parents[1]
    # The wheel has graphs/ inside the package; a checkout has it beside.
    folder = package / "graphs" if (package / "graphs").is_dir() else package.parent / "graphs"
    return {path.stem: path for path in folder.glob(f"*{suffix}")}


def cache_folder() -> Path:
    return Path(os.environ.get("FSTASR_CACHE") or user_cache_path("fstasr"))


def made_once(
    path: Path,
    doing: str,
    make: Callable[[], T],
    save: Callable[[T, Path], object],
    load: Callable[[Path], T],
) -> T:
    """What is kept at this path in the cache folder. `doing` is such as "converting lm.bin"."""
    with suppress(FstasrError):  # missing or damaged
        return load(path)
    _log.info("%s; this is done once, and kept in %s", doing, path.parent)
    made = make()
    try:
        save(made, path)
    except FstasrError as error:
        warn(f"{doing} will be done again next time: {error} with FSTASR_CACHE")
        return made
    del made  # the file is mapped, and takes memory only where it is used
    return load(path)
