"""A model's feature and decoding options, from Kaldi's option files or MFA's metadata."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from fstasr.acoustic.kaldi.files import ModelFiles
from fstasr.acoustic.kaldi.meta import Meta
from fstasr.core.errors import FstasrError
from fstasr.core.text import parse_number

NETWORK_CONFS = ("mfcc_hires.conf", "mfcc.conf", "fbank_hires.conf", "fbank.conf")
_CONF_FOLDERS = ("", "conf/", "../conf/", "../../conf/", "../../../conf/")
_MFA_DEFAULTS = {
    "use-energy": "false",
    "high-freq": "7800",
    "left-context": "3",
    "right-context": "3",
}
_MFA_NAMES = {
    "low_frequency": "low-freq",
    "high_frequency": "high-freq",
    "num_coefficients": "num-ceps",
    "splice_left_context": "left-context",
    "splice_right_context": "right-context",
    "uses_cmvn": "norm-means",
}
# What Vosk searches with where model.conf is silent, and in its old layout, which has none.
_VOSK_DEFAULTS = {"beam": "16", "min-active": "200", "lattice-beam": "10"}
_OLD_VOSK_DEFAULTS = {"beam": "13", "max-active": "7000", "lattice-beam": "6"}
_OPTION = re.compile(r"--[\w.-]+=\S*[/\\]\S*(?:\s+(?!--)\S+)*|\S+")
"""Spaces part options, except within a path."""
_TRUTH = {"true": True, "t": True, "1": True, "": True, "false": False, "f": False, "0": False}


@dataclass(frozen=True)
class Options:
    given: dict[str, tuple[str, str]]
    """Each option's value and place."""

    def text(self, name: str, default: str) -> str:
        return self.given[name][0] if name in self.given else default

    def flag(self, name: str, default: bool) -> bool:
        if (value := _TRUTH.get(self.text(name, str(default)).lower())) is None:
            raise self.refuse(name, "write true or false")
        return value

    def number(self, name: str, default: float, low: float, high: float) -> float:
        if name not in self.given:
            return default
        text, where = self.given[name]
        if not low <= (value := parse_number(text, f"--{name}", where)) <= high:
            raise self.refuse(name, f"give {low:g} to {high:g}")
        return value

    def refuse(self, name: str, remedy: str) -> FstasrError:
        text, where = self.given[name]
        return FstasrError(f"{where}: --{name} is {text[:40]!r}; {remedy}")


def find_mfcc_conf(files: ModelFiles, is_neural: bool = False) -> str | None:
    """Beside the model, or where a recipe keeps it. Recipes have another one for networks."""
    if is_neural and (files.is_vosk or files.has("conf/online.conf")):
        return files.first("conf/mfcc.conf", "mfcc.conf", "conf/fbank.conf")
    names = NETWORK_CONFS if is_neural else ("mfcc.conf",)
    return files.first(*(folder + name for folder in _CONF_FOLDERS for name in names))


def read_conf(files: ModelFiles, name: str) -> Options:
    """One file of options, which must be there."""
    if not files.has(name):
        raise FstasrError(f"{files.where(name)}: is missing; copy the model's own there")
    return Options(dict(_parse(files.lines(name))))


def read_options(files: ModelFiles, meta: Meta, is_neural: bool = False) -> Options:
    given = {}
    if meta.where:
        named = {_MFA_NAMES.get(k, k.replace("_", "-")): v for k, v in meta.features.items()}
        given = {name: (value, meta.where) for name, value in (_MFA_DEFAULTS | named).items()}
    conf = None if meta.where else find_mfcc_conf(files, is_neural)
    for name in (conf, "cmvn_opts", "splice_opts", "delta_opts"):
        given |= dict(_parse(files.lines(name)))
    for where, line in files.lines("frame_subsampling_factor"):
        given["frame-subsampling-factor"] = (line.strip(), where)
    return Options(given | _decoding_options(files) if is_neural else given)


def _decoding_options(files: ModelFiles) -> dict[str, tuple[str, str]]:
    conf = files.first("conf/model.conf", "conf/online.conf", "online.conf")
    defaults = {}
    if files.is_vosk:
        is_old = files.model_name == "final.mdl"
        if conf is None and not is_old:
            raise FstasrError(f"{files.where('conf/model.conf')}: is missing; copy the model again")
        defaults = _VOSK_DEFAULTS | (_OLD_VOSK_DEFAULTS if is_old else {})
    given = {name: (value, files.where("")) for name, value in defaults.items()}
    return given | dict(_parse(files.lines(conf)))


def _parse(lines: list[tuple[str, str]]) -> Iterator[tuple[str, tuple[str, str]]]:
    for where, line in lines:
        text = re.sub(r"--config\s+", "--config=", line.partition("#")[0])
        for option in _OPTION.findall(text):
            if not option.startswith("--"):
                raise FstasrError(f"{where}: found {option[:40]!r}; write `--NAME=VALUE`")
            name, _, value = option[2:].partition("=")
            yield name.replace("_", "-"), (value, where)
