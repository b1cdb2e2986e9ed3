"""The names of formats and methods. The command line needs them before anything slow loads."""

from enum import StrEnum


class Format(StrEnum):
    """The ways to write a hypothesis."""

    text = "text"
    json = "json"
    ctm = "ctm"
    trn = "trn"
    srt = "srt"
    vtt = "vtt"
    textgrid = "textgrid"

    @property
    def suffix(self) -> str:
        """The usual ending of a file in this format, with its dot."""
        return {"text": ".txt", "json": ".jsonl", "textgrid": ".TextGrid"}.get(self, f".{self}")

    @property
    def holds_one_utterance(self) -> bool:
        """Whether a file describes one recording, so that outputs cannot be joined."""
        return self in (Format.srt, Format.vtt, Format.textgrid)


class InputFormat(StrEnum):
    text = "text"
    plain = "plain"
    trn = "trn"
    stm = "stm"
    ctm = "ctm"
    json = "json"


class LatticeFormat(StrEnum):
    """The ways to write a lattice or a confusion network."""

    slf = "slf"
    kaldi = "kaldi"
    kaldi_text = "kaldi-text"
    fst = "fst"
    mesh = "mesh"
    json = "json"

    @property
    def suffix(self) -> str:
        """The usual ending of a file in this format, with its dot."""
        return {"kaldi": ".ark", "kaldi-text": ".ark.txt", "json": ".jsonl"}.get(self, f".{self}")


class Smoothing(StrEnum):
    kneser_ney = "kneser-ney"
    absolute = "absolute"
    katz = "katz"


class Selection(StrEnum):
    posterior = "posterior"
    perplexity = "perplexity"


class FeatureKind(StrEnum):
    mfcc = "mfcc"
    plp = "plp"
    bark = "bark"
    hires = "hires"


class PitchTracker(StrEnum):
    nccf = "nccf"
    yin = "yin"


class Normalization(StrEnum):
    """The frames over which a feature's mean is taken."""

    utterance = "utterance"
    speaker = "speaker"
    none = "none"


class Distance(StrEnum):
    """How recordings of unknown speakers are compared."""

    mllr = "mllr"
    gmm = "gmm"
    none = "none"


class Stage(StrEnum):
    """The stages of acoustic training, in order."""

    mono = "mono"
    tri = "tri"
    lda = "lda"
    sat = "sat"
    mpe = "mpe"
    nnet = "nnet"
    """It follows sat, in place of mpe."""


class Criterion(StrEnum):
    """The objectives of discriminative training."""

    mpe = "mpe"
    mmi = "mmi"


class Vtln(StrEnum):
    """The models that choose a warp."""

    pooled = "pooled"
    by_sex = "by-sex"


class Sat(StrEnum):
    """The transforms of speaker-adaptive training."""

    cmllr = "cmllr"
    mllr = "mllr"
    hlda = "hlda"


class Estimation(StrEnum):
    viterbi = "viterbi"
    baum_welch = "baum-welch"
    within_words = "within-words"


class Transform(StrEnum):
    lda_mllt = "lda+mllt"
    hlda_mllt = "hlda+mllt"
    lda = "lda"
    hlda = "hlda"
    mllt = "mllt"
