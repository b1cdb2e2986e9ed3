"""Check that `pip install .` needs no compiler on each platform and Python that we support.

    python tools/wheels.py [--python 3.14] [--platform windows]

This only resolves; nothing is installed or run. With pip 25.3 or later it may spare the downloads.
pip evaluates markers for the running interpreter, so we evaluate them for the target. And a plain
`pip install` prefers a newer source release to an older wheel, so each wheel must be the newest.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterable
from functools import cache
from itertools import product
from pathlib import Path

from packaging.requirements import Requirement

PYTHONS = ("3.11", "3.12", "3.13", "3.14")
_GLIBC = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, 29))]
PLATFORMS = {  # sys_platform, platform_system, platform_machine, and the wheels' tags
    "linux": ("linux", "Linux", "x86_64", [f"{tag}_x86_64" for tag in _GLIBC]),
    "linux-arm": ("linux", "Linux", "aarch64", [f"{tag}_aarch64" for tag in _GLIBC]),
    "macos": ("darwin", "Darwin", "arm64", ["macosx_14_0_arm64"]),
    "macos-intel": ("darwin", "Darwin", "x86_64", ["macosx_14_0_x86_64"]),
    "windows": ("win32", "Windows", "AMD64", ["win_amd64"]),
}
UNSUPPORTED = {("macos-intel", "3.14"): "numba has no wheel"}


def dependencies() -> list[str]:
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    return tomllib.loads(text)["project"]["dependencies"]


def applying(lines: Iterable[str], platform: str, python: str) -> set[str]:
    """The requirements whose markers hold on the target, without those markers."""
    sys_platform, system, machine, _ = PLATFORMS[platform]
    target = {
        "sys_platform": sys_platform,
        "platform_system": system,
        "platform_machine": machine,
        "os_name": "nt" if system == "Windows" else "posix",
        "python_version": python,
        "python_full_version": f"{python}.0",
        "extra": "",
    }
    wanted = map(Requirement, lines)
    return {f"{r.name}{r.specifier}" for r in wanted if not r.marker or r.marker.evaluate(target)}


def pip(*arguments: str) -> str:
    command = [sys.executable, "-m", "pip", "--disable-pip-version-check", *arguments]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    if done.returncode:
        raise LookupError(done.stderr.strip())
    return done.stdout


@cache
def releases(name: str, python: str) -> list[str]:
    """Newest first, source releases included."""
    listed = pip("index", "versions", name, "--python-version", python)
    return re.search("Available versions: (.*)", listed)[1].split(", ")


def resolve(wanted: set[str], platform: str, python: str) -> list[dict]:
    tags = [f"--platform={tag}" for tag in PLATFORMS[platform][3]]
    with tempfile.TemporaryDirectory() as folder:
        options = ["--dry-run", "--only-binary=:all:", "--ignore-installed", "--quiet"]
        options += ["--report=-", f"--target={folder}", f"--python-version={python}"]
        return json.loads(pip("install", *options, *tags, *sorted(wanted)))["install"]


def faults(platform: str, python: str) -> list[str]:
    wanted = applying(dependencies(), platform, python)
    while True:
        chosen = resolve(wanted, platform, python)
        names = {_key(wheel["metadata"]["name"]) for wheel in chosen}
        lines = [line for wheel in chosen for line in wheel["metadata"].get("requires_dist", [])]
        wanted |= applying(lines, platform, python)
        if {_key(Requirement(line).name) for line in wanted} <= names:
            break
    found = []
    for wheel in chosen:
        name, version = wheel["metadata"]["name"], wheel["metadata"]["version"]
        if wheel["download_info"]["url"].endswith("-none-any.whl"):
            continue
        limits = [r.specifier for r in map(Requirement, wanted) if _key(r.name) == _key(name)]
        newest = next(v for v in releases(name, python) if all(v in limit for limit in limits))
        if newest != version:
            found.append(f"pip would build {name} {newest}; the newest wheel is of {version}")
    return found


def _key(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--python", nargs="+", choices=PYTHONS, default=PYTHONS)
    parser.add_argument("--platform", nargs="+", choices=PLATFORMS, default=list(PLATFORMS))
    options = parser.parse_args()
    if int(pip("--version").split()[1].split(".")[0]) < 25:
        sys.exit("older pips resolve for the running Python; run `pip install --upgrade pip`")
    failed = False
    for target in product(options.platform, options.python):
        if target in UNSUPPORTED:
            print(*target, f"is not supported: {UNSUPPORTED[target]}")
            continue
        try:
            found = faults(*target)
        except LookupError as error:
            found = [str(error)]
        print(*target, "; ".join(found) or "resolves to wheels", flush=True)
        failed |= bool(found)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
