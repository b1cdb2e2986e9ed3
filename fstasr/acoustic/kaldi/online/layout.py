"""Which files configure a network's front end, in each of the layouts that models come in.

Names are relative to `ModelFiles.root`. A file that is needed but missing has the name that it
should have, so that finding never fails for it and reading can say where to put it.
"""

import hashlib
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from fstasr.acoustic.kaldi.files import ModelFiles
from fstasr.acoustic.kaldi.options import NETWORK_CONFS, Options, read_conf
from fstasr.core.errors import FstasrError
from fstasr.core.files import read_bytes

_RECIPE_FOLDERS = ("../", "../../", "../../../")
_OWN_EXTRACTORS = ("ivector_extractor", "extractor")
_RECIPE_EXTRACTORS = ("../extractor*", "../../*/extractor*", "../../extractor*")
_EXPERIMENT_MARKS = ("cmvn_opts", "final.ie.id", "online_cmvn")
_MAX_COUNT = {"max-count": ("100", "")}
"""Vosk sets this in its code, and `prepare_online_decoding.sh` in its script."""


@dataclass(frozen=True)
class ExtractorFiles:
    subspace: str
    ubm: str
    lda: str
    cmvn_stats: str
    cmvn_conf: str
    splice_conf: str
    options: Options

    @property
    def names(self) -> tuple[str, ...]:
        return self.subspace, self.ubm, self.lda, self.cmvn_stats, self.cmvn_conf, self.splice_conf


@dataclass(frozen=True)
class InputCmvn:
    """The normalisation of the network's own input."""

    stats: str | None
    options: Options = field(default_factory=lambda: Options({}))
    is_online: bool = True
    """Otherwise the network was trained on the moments of whole speakers."""


@dataclass(frozen=True, kw_only=True)
class Layout:
    feature_conf: str | None
    """None for Kaldi's defaults."""
    is_fbank: bool
    cmvn: InputCmvn | None
    extractor: ExtractorFiles
    pitch: str | None = None
    """The place that asks for pitch features."""
    skips_pauses: bool = False
    """Vosk keeps silence out of its i-vectors; Kaldi's own decoders by default do not."""
    other_names: tuple[str, ...] = ()
    """The files that led to these, or whose presence is an option."""
    borrowed: tuple[str, ...] = ()
    """What was taken from the recipe around the folder."""

    @property
    def names(self) -> tuple[str, ...]:
        stats = self.cmvn.stats if self.cmvn else None
        names = self.feature_conf, stats, *self.extractor.names, *self.other_names
        return tuple(dict.fromkeys(filter(None, names)))


def find_layout(files: ModelFiles) -> Layout:
    if files.model_name == "am/final.mdl":
        return _vosk(files, "conf/", "am/")
    if conf := files.first("conf/online.conf", "online.conf"):
        return _prepared(files, conf)
    is_bare = files.first("mfcc.conf", "fbank.conf") and not files.first(
        *_EXPERIMENT_MARKS, *(f"{folder}/final.ie" for folder in _OWN_EXTRACTORS)
    )
    if is_bare or files.first(*_extractor_in(files, "ivector").names):
        return _vosk(files, "", "")
    return _experiment(files)


def _vosk(files: ModelFiles, conf: str, am: str) -> Layout:
    features = files.first(f"{conf}mfcc.conf", f"{conf}fbank.conf") or f"{conf}mfcc.conf"
    stats, pitch = files.first(f"{am}global_cmvn.stats"), files.first(f"{conf}pitch.conf")
    return Layout(
        feature_conf=features,
        is_fbank="fbank" in features,
        cmvn=InputCmvn(stats) if stats else None,
        extractor=_extractor_in(files, "ivector"),
        pitch=pitch and files.where(pitch),
        skips_pauses=True,
    )


def _extractor_in(files: ModelFiles, folder: str, *, normalizes: bool = False) -> ExtractorFiles:
    splices = f"{folder}/splice.conf", f"{folder}/splice_opts"
    return ExtractorFiles(
        subspace=f"{folder}/final.ie",
        ubm=f"{folder}/final.dubm",
        lda=f"{folder}/final.mat",
        cmvn_stats=f"{folder}/global_cmvn.stats",
        cmvn_conf=f"{folder}/online_cmvn.conf",
        splice_conf=files.first(*splices) or splices[folder != "ivector"],
        options=Options(_MAX_COUNT | {"online-cmvn-iextractor": (str(normalizes), "")}),
    )


def _prepared(files: ModelFiles, conf: str) -> Layout:
    """As `prepare_online_decoding.sh` leaves it."""
    online = read_conf(files, conf)
    if (kind := online.text("feature-type", "mfcc")) not in ("mfcc", "fbank"):
        raise online.refuse("feature-type", "give a model of mfcc or fbank features")
    cmvn = None
    if cmvn_conf := _named(files, online, "cmvn-config", "conf/"):
        stats = _named(files, online, "global-cmvn-stats", "") or "global_cmvn.stats"
        cmvn = InputCmvn(stats, read_conf(files, cmvn_conf))
    usual = _extractor_in(files, "ivector_extractor")
    ivector_conf = _named(files, online, "ivector-extraction-config", "conf/")
    options = read_conf(files, ivector_conf) if ivector_conf else usual.options

    def named(option: str, default: str, folder: str = "ivector_extractor/") -> str:
        if ivector_conf and not options.text(option, ""):
            raise FstasrError(f"{files.where(ivector_conf)}: lacks --{option}; copy the file again")
        return _named(files, options, option, folder) or default

    return Layout(
        feature_conf=_named(files, online, f"{kind}-config", "conf/"),
        is_fbank=kind == "fbank",
        cmvn=cmvn,
        extractor=ExtractorFiles(
            subspace=named("ivector-extractor", usual.subspace),
            ubm=named("diag-ubm", usual.ubm),
            lda=named("lda-matrix", usual.lda),
            cmvn_stats=named("global-cmvn-stats", usual.cmvn_stats),
            cmvn_conf=named("cmvn-config", usual.cmvn_conf, "conf/"),
            splice_conf=named("splice-config", usual.splice_conf, "conf/"),
            options=options,
        ),
        pitch=online.given["add-pitch"][1] if online.flag("add-pitch", False) else None,
        other_names=tuple(filter(None, (conf, cmvn_conf, ivector_conf))),
    )


def _named(files: ModelFiles, options: Options, option: str, usual_folder: str) -> str | None:
    """The file that an option names. Its path is stale in a copy, so the folder comes first."""
    if not (written := options.text(option, "")):
        return None
    path = PurePosixPath(written.replace("\\", "/"))
    usual = usual_folder + path.name
    inside = [name for name in ("/".join(path.parts[-2:]), usual) if not name.startswith("/")]
    outside = [written] if path.is_absolute() else [up + written for up in ("", *_RECIPE_FOLDERS)]
    return files.first(*inside, *outside) or usual


def _experiment(files: ModelFiles) -> Layout:
    """As training leaves it, perhaps still in its recipe's tree."""
    folders = ("", "conf/", *(f"{up}conf/" for up in _RECIPE_FOLDERS))
    features = files.first(*(folder + name for folder in folders for name in NETWORK_CONFS))
    features = features or "conf/mfcc_hires.conf"
    folder = _find_extractor(files)
    flag = f"{folder}/online_cmvn_iextractor"
    extractor = _extractor_in(files, folder, normalizes=files.has(flag))
    options = read_conf(files, "cmvn_opts") if files.has("cmvn_opts") else Options({})
    if cmvn_conf := _named(files, options, "config", "conf/"):
        # Recipes give the extractor a copy of the same file.
        cmvn_conf = files.first(cmvn_conf, extractor.cmvn_conf) or cmvn_conf
        options = Options(read_conf(files, cmvn_conf).given | options.given)
    cmvn = None
    if files.has("online_cmvn"):
        cmvn = InputCmvn("global_cmvn.stats", options)
    elif options.flag("norm-means", files.has("cmvn_opts")):
        stats = files.first("global_cmvn.stats", extractor.cmvn_stats)
        cmvn = InputCmvn(stats, options, is_online=False)
    return Layout(
        feature_conf=features,
        is_fbank="fbank" in features,
        cmvn=cmvn,
        extractor=extractor,
        other_names=tuple(filter(None, ("cmvn_opts", "online_cmvn", cmvn_conf, flag))),
        borrowed=tuple(n for n in (features, cmvn_conf, folder) if n and n.startswith("../")),
    )


def _find_extractor(files: ModelFiles) -> str:
    """One outside the folder counts only if `final.ie.id` shows that it is the model's."""
    if own := files.first(*(f"{folder}/final.ie" for folder in _OWN_EXTRACTORS)):
        return own.removesuffix("/final.ie")
    if files.members is None and (wanted := stated_id(files, "final.ie.id")):
        for pattern in _RECIPE_EXTRACTORS:
            for path in sorted(files.root.glob(f"{pattern}/final.ie")):
                name = path.relative_to(files.root).as_posix()
                if extractor_id(files, name) == wanted:
                    return name.removesuffix("/final.ie")
    return _OWN_EXTRACTORS[0]


def stated_id(files: ModelFiles, name: str) -> str:
    """What a `final.ie.id` holds, or the empty string."""
    return "".join(line.strip() for _, line in files.lines(name))


def extractor_id(files: ModelFiles, name: str) -> str:
    """Of a `final.ie`, as `get_ivector_id.sh` has it. Empty if it cannot be told."""
    if (stated := stated_id(files, f"{name}.id")) or files.members is not None:
        return stated
    return hashlib.md5(read_bytes(files.root / name), usedforsecurity=False).hexdigest()
