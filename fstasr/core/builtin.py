"""What fstasr brings or makes itself: the English model, shipped files and the cache folder."""

import os
from importlib import metadata
from pathlib import Path

from platformdirs import user_cache_path

from fstasr.core.errors import FstasrError

BUILTIN = "en-us"


def builtin_path(name: str) -> Path:
    """Find "en-us" (the acoustic model), "en-us.lm.bin" or "cmudict-en-us.dict"."""
    remedy = "run `pip install --force-reinstall 'pocketsphinx>=5.0.4,<6'`"
    try:
        wheel = metadata.distribution("pocketsphinx")
    except metadata.PackageNotFoundError:
        raise FstasrError(
            f"{BUILTIN}: the package that holds the built-in model is not installed; {remedy}"
        ) from None
    path = Path(str(wheel.locate_file(f"pocketsphinx/model/{BUILTIN}/{name}")))
    if not path.exists():
        raise FstasrError(f"{path}: this part of the built-in model is missing; {remedy}")
    return path


def shipped_files(suffix: str) -> dict[str, Path]:
    """The recipes or rule sets in graphs/, by name."""
    package = Path(__file__).parents[1]
    # The wheel has graphs/ inside the package; a checkout has it beside.
    folder = package / "graphs" if (package / "graphs").is_dir() else package.parent / "graphs"
    return {path.stem: path for path in folder.glob(f"*{suffix}")}


def cache_folder() -> Path:
    return Path(os.environ.get("FSTASR_CACHE") or user_cache_path("fstasr"))
