"""nnet3 networks and their folders, against Kaldi's programs."""

import re
import shutil
import subprocess
import zipfile

import numpy as np
import pytest
import soundfile

from fstasr import Aligner, FstasrError, Recognizer, compile_graph
from fstasr.acoustic.kaldi.folder import load_kaldi_system
from fstasr.acoustic.kaldi.nnet3.read import read_network
from fstasr.acoustic.kaldi.reader import Reader
from fstasr.acoustic.load import load_model, weights_id
from fstasr.acoustic.nnet.runner import Runner
from fstasr.acoustic.scorer import Scorer
from fstasr.audio.read import prepare_samples

RNG = np.random.default_rng(0)
CONVOLUTION = "TimeHeightConvolution height-offsets=-1,0,1 height-in=6"
# Each line has a node, its component with options, and its input.
NETWORKS = {
    "tdnnf": """
        idct | FixedAffine input-dim=6 output-dim=6 | input
        norm | BatchNorm dim=6 block-dim=3 target-rms=0.5 | idct
        bands | GeneralDropout dim=6 specaugment-max-proportion=0.5 | norm
        mask | SpecAugmentTimeMask dim=6 | bands
        copy | dim-range dim-offset=0 dim=6 | mask
        delta | NoOp dim=12 | Append(Offset(mask, 0), Sum(Offset(Scale(-1, copy), -1), mask))
        lda | FixedAffine input-dim=15 output-dim=15 | Append(delta, ReplaceIndex(ivector, t, 0))
        a | NaturalGradientAffine input-dim=15 output-dim=20 | lda
        relu | RectifiedLinear dim=20 | a
        bn | BatchNorm dim=20 | relu
        down | Tdnn input-dim=20 output-dim=4 time-offsets=-3,0 use-bias=false | bn
        up | Tdnn input-dim=4 output-dim=20 time-offsets=0,3 | down
        relu2 | RectifiedLinear dim=20 | up
        sum | NoOp dim=20 | Sum(Scale(0.66, bn), relu2)
        narrow | Linear input-dim=20 output-dim=5 | sum
        xent | Pnorm input-dim=20 output-dim=5 | sum
        last | BatchNorm dim=5 | narrow
    """,
    "tdnn": """
        i | NoOp dim=3 | ReplaceIndex(ivector, t, 0)
        a | Affine input-dim=15 output-dim=12 | Append(Offset(input, -2), input, Round(i, 2))
        tanh | Tanh dim=12 | a
        renorm | Normalize dim=12 block-dim=4 target-rms=0.5 | tanh
        drop | Dropout dim=12 dropout-proportion=0.25 | renorm
        part | dim-range dim-offset=2 dim=6 | drop
        b | Affine input-dim=20 output-dim=8 | Append(Offset(part, -1), Offset(a, 2), Const(0.5, 2))
        scale | PerElementScale dim=8 param-stddev=0.5 | b
        sigmoid | Sigmoid dim=8 | scale
        turn | Permute column-map=3,1,0,2,7,5,6,4 | Sum(sigmoid, IfDefined(b))
        shift | PerElementOffset dim=8 block-dim=4 param-stddev=1 | turn
        fixed | FixedScale dim=8 | shift
        bias | FixedBias dim=8 | fixed
        both | ScaleAndOffset dim=8 block-dim=2 | bias
        soft | Softmax dim=8 | both
        last | LogSoftmax dim=8 | Sum(soft, Sum(b, both))
    """,
    "cnn": f"""
        i | Linear input-dim=3 output-dim=6 | ReplaceIndex(ivector, t, 0)
        in | BatchNorm dim=6 | i
        maps | Permute column-map=0,6,1,7,2,8,3,9,4,10,5,11 | Append(input, in)
        a | {CONVOLUTION} height-out=6 num-filters-in=2 num-filters-out=4 time-offsets=-1,0,1 | maps
        relu | RectifiedLinear dim=24 block-dim=4 | a
        bn | BatchNorm dim=24 block-dim=4 | relu
        b | {CONVOLUTION} height-out=3 height-subsample-out=2 num-filters-in=4 \
            num-filters-out=5 time-offsets=-3,0 bias-stddev=1 | bn
        last | BatchNorm dim=15 block-dim=5 | b
    """,
}
SMALL = """<Nnet3>
input-node name=input dim=2
component-node name=a component=a input=Append(Offset(input, -1), input)
output-node name=output input=a objective=linear

<NumComponents> 1
<ComponentName> a <AffineComponent> <LearningRate> 0.1 <LinearParams> [
  1 2 3 4
  0 0 0 1 ]
<BiasParams> [ 10 20 ]
</AffineComponent>
</Nnet3> <LeftContext> 1 <RightContext> 0 <Priors> [ 0.2 0.8 ]
"""


def text_of(values):
    return "[ " + "\n".join(" ".join(map(str, row)) for row in np.atleast_2d(values)) + " ]\n"


def matrices(text):
    found = re.findall(r"\[([^\]]*)\]", text)
    return [np.loadtxt(each.strip().splitlines(), ndmin=2) for each in found]


def config_of(table):
    yield "input-node name=input dim=6\ninput-node name=ivector dim=3"
    for line in table.strip().splitlines():
        name, component, source = map(str.strip, line.split("|"))
        kind, options = component.split(" ", 1)
        if kind == "dim-range":
            yield f"dim-range-node name={name} input-node={source} {options}"
        else:
            yield f"component name={name} type={kind}Component {options}"
            yield f"component-node name={name} component={name} input={source}"
    yield "output-node name=output input=last"


def as_if_trained(text):
    def vector(found):
        return f"{found[1]} {text_of(RNG.uniform(0.3, 2, len(found[2].split())))}"

    text = re.sub(r"(<StatsMean>|<StatsVar>|<Scales>|<Offsets>) +\[([^\],]*)\]", vector, text)
    return text.replace("<Count> 0 <StatsMean>", "<Count> 50 <StatsMean>")


def outputs(data, *inputs, subsampling=1):
    runner = Runner(read_network(Reader(data, "net"), subsampling))
    return np.concatenate([*runner.accept(*inputs), *runner.finish()])


def scores_of(model, samples):
    return np.concatenate(list(model.score_blocks(samples)))


@pytest.mark.skipif(not shutil.which("nnet3-init"), reason="needs Kaldi's programs on the PATH")
@pytest.mark.parametrize("name", NETWORKS)
def test_random_networks_give_what_nnet3_compute_does(name, tmp_path):
    def kaldi(command):
        done = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-500:]
        return done.stdout

    features, ivector = RNG.normal(size=(40, 6)), RNG.normal(size=3)
    (tmp_path / "feats").write_text(f"a {text_of(features)}")
    (tmp_path / "ivector").write_text(f"a {text_of(ivector)}")
    (tmp_path / "config").write_text("\n".join(config_of(NETWORKS[name])))
    (tmp_path / "text").write_text(as_if_trained(kaldi("nnet3-init --binary=false config -")))
    kaldi("nnet3-copy text binary")
    for step in (1, 3):
        options = f"--use-gpu=no --frame-subsampling-factor={step} --ivectors=ark:ivector"
        (expected,) = matrices(kaldi(f"nnet3-compute {options} binary ark:feats ark,t:-"))
        assert expected.std(axis=0).min() > 0.01
        for form, no_priors in (("text", b"<Priors> [ ]"), ("binary", b"<Priors> FV \4\0\0\0\0")):
            data = (tmp_path / form).read_bytes() + no_priors
            found = outputs(data, features, np.tile(ivector, (40, 1)), subsampling=step)
            np.testing.assert_allclose(found, expected, atol=1e-4, rtol=1e-4)


def test_scores_are_divided_by_the_priors():
    found = outputs(SMALL.encode(), np.array([[1, 0], [0, 2]]))
    np.testing.assert_allclose(found, [[14, 20], [19, 22]] - np.log([0.2, 0.8]), rtol=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Affine", "RestrictedAttention", "'a' is a RestrictedAttentionComponent, which is not"),
        ("Offset(input, -1)", "IfDefined(Offset(a, -1))", "recurrent at 'a'"),
        ("Offset(input, -1)", "Round(input, 3)", "a Round descriptor"),
        ("Offset(input, -1)", "Offset(input, -99999999)", "context is over"),
        ("Offset(input, -1)", "Offset(nowhere, -1)", "damaged .lacks 'nowhere'"),
        ("dim=2", "dim=3", r"'a' is damaged .has weights of shape \(2, 4\) for 6"),
        ("name=output", "name=other", "damaged .lacks 'output'"),
        ("0.2 0.8", "0 1", "damaged"),
        ("<BiasParams>", "<Other>", "lacks <BiasParams>"),
    ],
)
def test_what_cannot_be_run_is_named(old, new, message):
    with pytest.raises(FstasrError, match=message):
        read_network(Reader(SMALL.replace(old, new).encode(), "net"), 1)


def test_any_cut_or_missing_byte_is_refused_or_still_runs():
    for at in range(len(SMALL)):
        for text in (SMALL[:at], SMALL[:at] + SMALL[at + 1 :]):
            try:
                network = read_network(Reader(text.encode(), "net"), 1)
            except FstasrError:
                continue
            assert at > SMALL.index("</Nnet3>") or len(text) == len(SMALL) - 1
            assert len(list(Runner(network).accept(np.ones((3, 2))))) == 1


@pytest.fixture
def undithered(chain_models, tmp_path):
    folder = shutil.copytree(chain_models.exp, tmp_path / "exp")
    with (folder / "conf/mfcc.conf").open("a") as file:
        file.write("--dither=0\n")
    for conf in (folder / "conf").iterdir():
        conf.write_text(conf.read_text().replace(str(chain_models.exp), str(folder)))
    return folder


def test_best_paths_cost_what_they_do_in_kaldis_online_decoder(chain_models, undithered):
    """This holds only if every chunk takes the same i-vector."""
    wavs = chain_models.wavs[:6]
    (undithered / "wav.scp").write_text("".join(f"{wav.stem} {wav}\n" for wav in wavs))
    (undithered / "spk2utt").write_text("".join(f"{wav.stem} {wav.stem}\n" for wav in wavs))
    script = """
        online2-wav-nnet3-latgen-faster --config=conf/online.conf --acoustic-scale=1 \
            --beam=10 --lattice-beam=1 \
            --frame-subsampling-factor=3 final.mdl graph/HCLG.fst ark:spk2utt scp:wav.scp ark:- |
            lattice-1best ark:- ark:- |
            nbest-to-linear ark:- ark:ali ark:words ark:graph_costs ark,t:costs
        ali-to-pdf final.mdl ark:ali ark,t:-
    """
    lines = chain_models.kaldi(undithered, script).splitlines()
    costs, model = np.loadtxt(undithered / "costs", usecols=1), load_model(undithered)
    for wav, line, cost in zip(wavs, lines, costs, strict=True):
        pdfs = np.array(line.split()[1:], int)
        scores = scores_of(model, soundfile.read(wav, dtype="float32")[0])
        assert len(scores) == len(pdfs)
        assert -scores[np.arange(len(pdfs)), pdfs].sum() == pytest.approx(cost, abs=0.05)


def test_streams_and_stored_features_have_the_scores_of_the_file(chain_models, undithered):
    wav, model = chain_models.wavs[0], load_model(undithered)
    samples = soundfile.read(wav, dtype="float32")[0]
    expected = scores_of(model, samples)
    for size in (157, 4000):
        stream = model.stream()
        blocks = [
            b for at in range(0, len(samples), size) for b in stream.accept(samples[at:][:size])
        ]
        assert sum(map(len, blocks)) > len(expected) - 25
        np.testing.assert_allclose(np.concatenate([*blocks, *stream.finish()]), expected, atol=2e-3)
    assert np.array_equal(np.concatenate(list(model.score_blocks(samples, 9))), expected[9:])
    assert [sum(map(len, model.score_blocks(samples[:n]))) for n in (0, 399, 400)] == [0, 0, 1]
    script = f"echo a {wav} | compute-mfcc-feats --config=conf/mfcc.conf scp:- ark,t:-"
    (raw,) = matrices(chain_models.kaldi(undithered, script))
    scorer = Scorer(str(undithered), expected.shape[1], is_ctc=False)
    np.testing.assert_allclose(np.concatenate(list(scorer.stored(raw))), expected, atol=0.03)
    with pytest.raises(FstasrError, match="13 columns; give 40 raw features"):
        scorer.stored(raw[:, :13])


@pytest.mark.filterwarnings("ignore::fstasr.FstasrWarning")
def test_alignment_hears_right_words_and_not_those_of_another_recording(chain_models):
    aligner, wavs = Aligner(model=chain_models.exp, lexicon=chain_models.lexicon), chain_models.wavs

    def share_heard(others):
        pairs = zip(wavs, others, strict=True)
        found = [aligner.align(wav, chain_models.text[other.stem]) for wav, other in pairs]
        return np.mean([word.confidence > 0.5 for each in found for word in each.words])

    assert share_heard(wavs) > 0.8
    assert share_heard(wavs[1:] + wavs[:1]) < 0.2


def test_vosks_old_layout_without_phone_names_is_the_same_model(chain_models, tmp_path):
    shutil.copytree(chain_models.vosk / "ivector", tmp_path / "ivector")
    for name in (
        "am/final.mdl",
        "conf/mfcc.conf",
        "graph/HCLr.fst",
        "graph/phones/word_boundary.int",
    ):
        shutil.copy(chain_models.vosk / name, tmp_path)
    old, named = load_kaldi_system(tmp_path), load_kaldi_system(chain_models.exp)
    assert (old.is_neural, old.has_tree, named.has_tree) == (True, False, True)
    assert (old.options.text("beam", ""), old.frame_shift, old.acoustic_scale) == ("13", 0.03, 1)
    assert old.phones.silence == named.phones.silence
    letters = {
        None: "",
        **{p: p.name[0] for p in map(old.phones.position, old.phones.names) if p is not None},
    }
    for phone, name in named.phones.names.items():
        assert letters[old.phones.position(phone)] == name.partition("_")[2]
    samples = soundfile.read(chain_models.wavs[0], dtype="float32")[0]
    sources = tmp_path, chain_models.vosk, chain_models.vosk / "am/final.mdl"
    first, *others = (scores_of(load_model(source), samples) for source in sources)
    assert all(np.array_equal(first, other) for other in others)


def test_a_network_says_once_that_speech_is_narrow_band(chain_models, caplog):
    samples = soundfile.read(chain_models.wavs[0], dtype="float32")[0]
    call = prepare_samples(samples, 16000, sample_rate=8000)
    recognizer = Recognizer(chain_models.vosk)
    recognizer.transcribe(samples)
    Recognizer(chain_models.vosk, bandwidth="full").transcribe(call, sample_rate=8000)
    assert "narrow-band" not in caplog.text
    for _ in range(2):
        recognizer.transcribe(call, sample_rate=8000)
    assert caplog.text.count("narrow-band speech, up to 4000 Hz: a network") == 1


@pytest.mark.filterwarnings("ignore:1 of the language model")
def test_the_first_chain_topology_is_decoded_as_the_later_one(chain_models, tmp_path):
    """ASpIRE's two states are the same HMM as today's one state with two pdfs."""
    folder = shutil.copytree(chain_models.exp, tmp_path / "exp")
    (folder / "frame_subsampling_factor").unlink()
    phones = " ".join(map(str, load_kaldi_system(folder).phones.names))
    ways = "<Transition> 1 0.5 <Transition> 2 0.5 </State>"
    (folder / "topo").write_text(
        f"<Topology> <TopologyEntry> <ForPhones> {phones} </ForPhones> "
        f"<State> 0 <PdfClass> 0 {ways} <State> 1 <PdfClass> 1 {ways} <State> 2 </State> "
        "</TopologyEntry> </Topology>"
    )
    script = "nnet3-am-copy --raw final.mdl raw; nnet3-am-init tree topo raw final.mdl"
    chain_models.kaldi(folder, script)
    sources = {"lexicon": chain_models.lexicon, "lm": chain_models.arpa}
    old, new = (
        Recognizer(graph=compile_graph(model=model, **sources)).transcribe(chain_models.wavs[0])
        for model in (folder, chain_models.exp)
    )
    assert old.words == new.words != ()
    assert old.cost == pytest.approx(new.cost, abs=0.01)
    assert not load_kaldi_system(chain_models.tri).transitions.is_chain


def test_frames_last_as_long_as_fbank_conf_says(chain_models, tmp_path):
    folder = shutil.copytree(chain_models.vosk, tmp_path / "model")
    (folder / "conf/mfcc.conf").unlink()
    (folder / "conf/fbank.conf").write_text("--num-mel-bins=40\n--frame-shift=12\n")
    assert load_model(folder).frame_shift == pytest.approx(0.036)


@pytest.mark.parametrize(
    "name", ["am/final.mdl", "conf/model.conf", "conf/mfcc.conf", "ivector/final.ie"]
)
def test_a_missing_file_is_named(chain_models, tmp_path, name):
    folder = shutil.copytree(chain_models.vosk, tmp_path / "model")
    before = weights_id(folder)
    with (folder / name).open("ab") as file:
        file.write(b"\n")
    assert weights_id(folder) != before
    (folder / name).unlink()
    with pytest.raises(FstasrError, match=name):
        load_model(folder)


def test_the_folder_that_a_zip_was_unpacked_into_names_the_model(tmp_path):
    (tmp_path / "vosk-model-small/am").mkdir(parents=True)
    (tmp_path / "vosk-model-small/am/final.mdl").touch()
    (tmp_path / "__MACOSX").mkdir()
    with pytest.raises(FstasrError, match=r"around a model; give '[^']*vosk-model-small'$"):
        load_model(tmp_path)


def test_a_zipped_vosk_model_must_be_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        archive.writestr("vosk-model-small/am/final.mdl", "")
    with pytest.raises(FstasrError, match="zipped Vosk model; unpack it"):
        load_model(tmp_path / "model.zip")
