"""`fstasr train`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fstasr.cli import options
from fstasr.core.formats import (
    Criterion,
    Estimation,
    FeatureKind,
    Normalization,
    PitchTracker,
    Sat,
    Stage,
    Transform,
    Vtln,
)

_BY_DATA = "by the amount of speech"


def train(
    data: Annotated[
        list[Path],
        Argument(metavar="DATA...", help="Kaldi data folders, or audio with .txt or .lab files."),
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="MODEL", help="The folder to write.")],
    lexicon: Annotated[
        str | None, Option(metavar="F", help="Pronunciations.", show_default="en-us")
    ] = None,
    until: Annotated[Stage, Option(help="The last stage.")] = Stage.lda,
    rules: Annotated[
        str | None, Option(metavar="F", help="Phonological rules, which the model keeps.")
    ] = None,
    probabilities: Annotated[
        bool, Option(help="Estimate pronunciation, silence and rule probabilities.")
    ] = True,
    fillers: Annotated[
        list[str] | None,
        Option("--filler", metavar="WORD", help="A noise or breath word; repeatable."),
    ] = None,
    guess: Annotated[
        bool, Option(help="Guess missing words; else a garbage model takes them.")
    ] = True,
    features: Annotated[FeatureKind | None, Option(show_default="mfcc")] = None,
    sample_rate: Annotated[int | None, Option(help="In Hz.", show_default="16000")] = None,
    low_hz: Annotated[float | None, Option(help="The band's lower edge.")] = None,
    high_hz: Annotated[float | None, Option(help="The band's upper edge.")] = None,
    num_cepstra: Annotated[int | None, Option("--cepstra", show_default="13")] = None,
    pitch: Annotated[PitchTracker | None, Option(help="Add the pitch contour.")] = None,
    normalize: Annotated[Normalization | None, Option(help="Whose mean is removed.")] = None,
    unit_variance: Annotated[
        bool, Option("--unit-variance", help="Normalise variances too.")
    ] = False,
    speech_only: Annotated[
        bool, Option("--speech-only", help="Normalise by speech frames.")
    ] = False,
    warp: Annotated[float | None, Option(help="A frequency warp factor.")] = None,
    context: Annotated[
        int | None, Option(help="Phones each side: 1 or 2.", show_default="1")
    ] = None,
    states: Annotated[int | None, Option(help="Tied states.", show_default=_BY_DATA)] = None,
    codebooks: Annotated[
        int | None, Option(help="Let the states share this many codebooks.")
    ] = None,
    gaussians: Annotated[int | None, Option(help="In all.", show_default=_BY_DATA)] = None,
    mono_gaussians: Annotated[
        int | None, Option(help="For monophones.", show_default=_BY_DATA)
    ] = None,
    questions: Annotated[
        Path | None, Option(help="Phone sets for the tree.", show_default="found")
    ] = None,
    estimation: Annotated[Estimation | None, Option(show_default="viterbi")] = None,
    transform: Annotated[Transform | None, Option(show_default="lda+mllt")] = None,
    splice: Annotated[
        int | None, Option(help="Frames each side, before LDA.", show_default="4")
    ] = None,
    dimensions: Annotated[int | None, Option(help="After LDA.", show_default="40")] = None,
    vtln: Annotated[
        Vtln | None, Option(help="Warp each speaker, by one model or one for each sex.")
    ] = None,
    sat: Annotated[
        Sat | None, Option(help="The speakers' transforms in the stage sat.", show_default="cmllr")
    ] = None,
    criterion: Annotated[
        Criterion | None, Option(help="The objective in the stage mpe.", show_default="mpe")
    ] = None,
    boost: Annotated[
        float | None, Option(help="What a path gains for each wrong frame.", show_default="0.1")
    ] = None,
    i_smoothing: Annotated[
        float | None, Option(help="The frames that a sat Gaussian counts as.", show_default="50")
    ] = None,
    mpe_iterations: Annotated[int | None, Option(show_default="4")] = None,
    mpe_hlda: Annotated[
        bool, Option("--mpe-hlda", help="First train the features' projection by MPE.")
    ] = False,
    exponents: Annotated[
        bool, Option("--exponents", help="Also train an exponent for each mixture.")
    ] = False,
    epochs: Annotated[
        int | None, Option(help="Passes over the speech in the stage nnet.", show_default="24")
    ] = None,
    layers: Annotated[int | None, Option(help="The TDNN's blocks.", show_default="6")] = None,
    width: Annotated[
        int | None, Option(help="The units between its blocks.", show_default="192")
    ] = None,
    variance_floor: Annotated[
        float | None, Option(help="A share of the variance of all frames.")
    ] = None,
    speeds: Annotated[
        str | None, Option(metavar="0.9,1,1.1", help="Train on a copy of the speech at each speed.")
    ] = None,
    seed: Annotated[int | None, Option(show_default="0")] = None,
    adapt: Annotated[
        Path | None, Option(metavar="MODEL", help="Adapt this model by MAP instead.")
    ] = None,
    prior: Annotated[
        float, Option(help="With --adapt, the frames that the old model counts as.")
    ] = 10.0,
    sex: Annotated[str | None, Option(metavar="m|f", help="Use only these speakers.")] = None,
    jobs: Annotated[
        int | None,
        Option("--jobs", "-j", min=1, help="Threads.", show_default="one a core, up to 8"),
    ] = None,
    cluster: options.Cluster = None,
    allow_commands: options.AllowCommands = False,
) -> None:
    """Train a Gaussian HMM or a neural hybrid from transcribed speech and a lexicon.

    Example: fstasr train data/train --lexicon lexicon.txt -o my-model
    """
    given = {
        name: value for name, value in locals().items() if name != "data" and value is not None
    }
    from fstasr.acoustic.nnet.hybrid import HybridModel
    from fstasr.train.train import train_model

    if speeds:
        given["speeds"] = options.numbers(speeds, float, "--speeds")
    model = train_model(*data, **given)
    notes = model.notes
    print(f"model: {output} ({notes['stage']})")
    print(f"speech: {notes['utterances']:,} utterances, {notes['hours']} hours")
    size = f"size: {len(model.units.phones)} phones, {model.units.num_columns:,} states"
    if isinstance(model, HybridModel):
        print(f"{size}, {model.num_weights:,} weights")
        print(f"cross-entropy: {notes['cross_entropy']:.3f} a frame")
        return
    print(f"features: {model.front_end.options.kind}, {model.front_end.taps.shape[2]} dimensions")
    print(f"{size}, {model.num_gaussians:,} Gaussians")
    if "log_likelihood" in notes:
        print(f"log-likelihood: {notes['log_likelihood']:.2f} a frame")
