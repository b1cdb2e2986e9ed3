"""Passes from Python and from `fstasr decode`, on tones that are off the model's pitch."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from threadpoolctl import threadpool_info, threadpool_limits

import fstasr
from fstasr import FstasrError, FstasrWarning, Recognizer, passes
from fstasr.adapt.transform import estimates_of
from tests.acoustic.kaldi.toy import MEANS, write_system
from tests.train.toy import LEXICON, graph_of, write_speech

pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")


@pytest.fixture(scope="module")
def system(toy, tmp_path_factory):
    folder = tmp_path_factory.mktemp("passes")
    data, graph = write_speech(folder / "data", 3, 20, shift=1.05), folder / "graph"
    graph_of(toy / "model").save(graph)
    recognizer, recordings = Recognizer(graph=graph), passes.recordings(data)
    first = passes.decode(recognizer, recordings)
    return SimpleNamespace(
        data=data,
        graph=graph,
        given=(recognizer, recordings),
        first=first,
        adapted=passes.adapt(recognizer, recordings, first),
    )


def texts(results):
    return {name: hypothesis.text for name, hypothesis in dict(results).items()}


def cost(results):
    return sum(hypothesis.cost for hypothesis in dict(results).values())


def printed(results):
    return "".join(f"{name} {text}\n" for name, text in texts(results).items())


def test_an_adapted_pass_fits_better_and_is_what_the_recognizer_does(system):
    second = passes.decode(*system.given, system.adapted)
    assert cost(second) < cost(system.first) - 100
    assert fstasr.score(system.data, second).total.error_rate <= 0.05
    assert second.cpu_seconds > system.adapted.cpu_seconds > system.first.cpu_seconds > 0
    at_once = Recognizer(graph=system.graph, adapt=True).transcribe_all(system.data, jobs=2)
    assert cost(at_once) == pytest.approx(cost(second))


def test_a_cluster_adapts_alike(system, client):
    recognizer = Recognizer(graph=system.graph, adapt="cmllr,mllr:2")
    there = recognizer.transcribe_all(system.data, cluster=client.scheduler.address)
    assert cost(there) == pytest.approx(cost(recognizer.transcribe_all(system.data)))


def test_rescoring_with_the_same_model_finds_the_same_paths(system):
    again = passes.rescore(*system.given, system.first)
    for name in again:
        old, new = system.first.lattice(name).best(), again.lattice(name).best()
        assert (new.text, new.cost) == (old.text, pytest.approx(old.cost, abs=0.05))


def test_rescoring_takes_its_strings_from_within_and_its_transforms_from_earlier(system):
    lm = fstasr.train_lm([list(LEXICON), ["one"] * 9], order=2)
    other = passes.apply_lm(system.adapted, lm)
    expected = cost(passes.rescore(*system.given, system.adapted))
    assert cost(passes.rescore(*system.given, other)) != pytest.approx(expected, abs=1)
    found = passes.rescore(*system.given, other, within=system.first)
    assert cost(found) == pytest.approx(expected)


def test_another_lm_and_a_vote(system):
    lm = fstasr.train_lm([list(LEXICON), ["one"] * 9], order=2)
    rescored = passes.apply_lm(system.first, lm, consensus=False)
    assert rescored["u0"] == system.first.lattice("u0").rescore(lm).best()
    truth = passes.transcript_results(system.data)
    assert texts(passes.combine(system.first, truth, weights=[1, 9])) == texts(truth)


def test_a_pass_that_combined_systems_share_is_timed_once(system, monkeypatch):
    monkeypatch.setattr("time.process_time", lambda: 0.0)
    assert passes.combine(system.first, system.adapted).cpu_seconds == system.adapted.cpu_seconds


def test_stored_transforms_give_the_same_words(system, cli, tmp_path):
    decode, file = (
        ("decode", system.data, "--graph", system.graph, "--format", "json"),
        tmp_path / "t",
    )
    adapted = cli(*decode, "--adapt", "--save-transforms", file)
    assert cli(*decode, "--transforms", file).out == adapted.out != cli(*decode).out
    again = passes.decode(*system.given, transforms=file)
    assert cost(again) == pytest.approx(cost(passes.decode(*system.given, system.adapted)))


def test_transforms_of_another_model_or_damaged_ones_are_refused(system, hmm_graph, cli, tmp_path):
    system.adapted.transforms.save(file := tmp_path / "t")
    result = cli("decode", system.data, "--graph", hmm_graph, "--transforms", file)
    assert (result.code, result.out, "not those of en-us" in result.err) == (1, "", True)
    file.write_bytes(file.read_bytes()[:-999])
    with pytest.raises(FstasrError, match="t: "):
        passes.Transforms.load(file)


def test_the_command_adapts_on_a_transcript_and_searches_within_lattices(system, cli, tmp_path):
    decode = ("decode", system.data, "--graph", system.graph)
    truth = passes.transcript_results(system.data)
    supervised = passes.adapt(*system.given, truth, "mllr:2")
    assert cli(*decode, "--lattices", tmp_path / "first").out == printed(system.first)
    options = ("--adapt-on", system.data / "text", "--adapt-steps", "mllr:2")
    result = cli(*decode, *options, "--save-transforms", tmp_path / "t")
    assert result.out == printed(passes.decode(*system.given, supervised))
    stored = estimates_of(passes.Transforms.load(tmp_path / "t")["s0"]).means.matrices
    assert stored == pytest.approx(estimates_of(supervised.transforms["s0"]).means.matrices)
    result = cli(*decode, "--within", tmp_path / "first", "--adapt", "--adapt-rounds", 2)
    assert result.out == printed(passes.rescore(*system.given, system.adapted))


@pytest.mark.parametrize("distance", ["mllr", "gmm"])
def test_recordings_without_speakers_are_pooled(system, cli, tmp_path, distance):
    shutil.copytree(system.data, tmp_path / "data")
    (tmp_path / "data" / "utt2spk").unlink()
    options = ("--adapt", "--group-by", distance, "--save-transforms", tmp_path / "t")
    result = cli("decode", tmp_path / "data", "--graph", system.graph, *options)
    assert (result.code, "unadapted" in result.err) == (0, False)
    assert [each.steps for each in passes.Transforms.load(tmp_path / "t").values()] == [
        ("vtln", "cmllr")
    ]


def test_too_little_speech_keeps_the_model_with_a_note(system, cli, tmp_path):
    for name, length in ("silent", 16000), ("short", 100), ("empty", 0):
        soundfile.write(tmp_path / f"{name}.wav", np.zeros(length), 16000)
    shutil.copy(system.data / "0.wav", tmp_path)
    plain, adapted = (
        cli("decode", tmp_path, "--graph", system.graph, *x) for x in ([], ["--adapt"])
    )
    assert (adapted.code, adapted.out) == (0, plain.out)
    assert "so the model stays unadapted" in adapted.err
    with pytest.warns(FstasrWarning, match="stays unadapted"):
        alone = Recognizer(graph=system.graph, adapt=True).transcribe(tmp_path / "0.wav")
    assert alone == system.first["u0"]


def test_a_lone_recording_is_adapted_to(system):
    samples = np.concatenate([each.read(16000) for each in system.given[1][:10]])
    plain, adapted = (
        Recognizer(graph=system.graph, adapt=x).transcribe(samples) for x in (False, True)
    )
    assert adapted.cost < plain.cost - 50


def test_an_unreadable_recording_fails_alone_in_every_pass(system, tmp_path):
    data = shutil.copytree(system.data, tmp_path / "data")
    (data / "1.wav").write_text("no audio")
    given = system.given[0], passes.recordings(data)
    with pytest.warns(FstasrWarning, match="u1 is left out"):
        first = passes.decode(*given)
    last = passes.rescore(*given, passes.adapt(*given, first))
    assert (len(last), list(last.failures)) == (19, ["u1"])


def test_a_kaldi_model_adapts_on_stored_features(cli, tmp_path):
    model, rng = write_system(tmp_path / "exp"), np.random.default_rng(0)
    frames = np.float32(MEANS)[np.repeat([0, 1, 2] * 60 + [0], 6)]
    np.save(tmp_path / "u.npy", frames + 0.7 + rng.normal(0, 0.3, frames.shape).astype("f4"))
    plain, adapted = (
        cli("decode", tmp_path / "u.npy", "--model", model, *options)
        for options in ([], ["--adapt", "--save-transforms", tmp_path / "t"])
    )
    assert (adapted.code, adapted.out) == (0, plain.out), adapted.err
    assert passes.Transforms.load(tmp_path / "t")["u"].steps == ("cmllr",)


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        (["--adapt-steps", "mllr,vtln"], 1, "keep to the order"),
        (["--adapt-steps", "mllr:3"], 1, "give some of"),
        (["--adapt-steps", "static"], 1, "--sat hlda"),
        (["--no-adapt", "--adapt-rounds", 2], 2, "does not go with"),
        (["--choose", "en-us"], 1, "two or more"),
        (["--choose", "en-us", "--choose", "en-us"], 1, "other tied states"),
    ],
)
def test_bad_options(system, cli, options, code, message):
    result = cli("decode", system.data, "--graph", system.graph, *options)
    assert (result.code, result.out, message in result.err) == (code, "", True), result.err


def test_results_do_not_depend_on_the_threads_that_blas_may_use(system):
    for threads in 1, 2:
        with threadpool_limits(threads):
            assert system.given[0].transcribe(system.data / "0.wav") == system.first["u0"]
            assert {pool["num_threads"] for pool in threadpool_info()} == {threads}
