"""Tone models, on synthesised syllables whose words differ in nothing but their pitch."""

import numpy as np
import pytest
import soundfile
from scipy.stats import norm

import fstasr
from fstasr import Recognizer, TrainedModel, compile_graph, train_model
from tests.train.toy import SMALL

pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")

RATE = 8000
FORMANTS = {"a": (800, 1300), "i": (350, 2400), "N": (300, 900)}
TONES = {"1": (1.0, 1.0), "2": (0.9, 1.1), "4": (1.1, 0.9)}
LEXICON = {
    f"s{vowel}{coda}{tone}".lower(): f"s {vowel}{tone} {coda}"
    for vowel, coda in [("a", ""), ("i", "N")]
    for tone in TONES
}


def syllable(phones, hz, rng):
    _, (vowel, tone), *coda = phones.split()
    length = rng.integers(2000, 2600)
    pitch = hz * np.geomspace(*TONES[tone], length)
    partials = pitch * np.arange(1, 15)[:, None]
    is_coda = np.arange(length) > length * (0.6 if coda else 1)
    formants = np.where(is_coda, *(np.array(FORMANTS[x])[:, None] for x in ("N", vowel)))
    gains = 0.1 + np.exp(-(((partials - formants[:, None]) / 300) ** 2)).sum(axis=0)
    voice = (gains * np.sin(2 * np.pi * partials.cumsum(axis=1) / RATE)).sum(axis=0)
    return np.r_[np.diff(rng.normal(0, 0.03, 800)), 0.05 * voice]


def write_speech(folder, seed, count):
    """Each utterance has a pitch of its own, so that the cepstra tell little of the tones."""
    rng, tables = np.random.default_rng(seed), {"wav.scp": "", "text": "", "utt2spk": ""}
    folder.mkdir()
    for n in range(count):
        words, hz = rng.choice(list(LEXICON), 6), rng.uniform(100, 220)
        said = np.pad(np.concatenate([syllable(LEXICON[word], hz, rng) for word in words]), 1500)
        soundfile.write(folder / f"{n}.wav", said + rng.normal(0, 0.002, len(said)), RATE)
        for name, value in zip(tables, (f"{n}.wav", " ".join(words), f"s{n % 2}"), strict=True):
            tables[name] += f"u{n} {value}\n"
    for name, lines in tables.items():
        (folder / name).write_text(lines)


@pytest.fixture(scope="module")
def speech(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tones")
    (folder / "lexicon").write_text("".join(f"{w} {phones}\n" for w, phones in LEXICON.items()))
    write_speech(folder / "train", 0, 24)
    write_speech(folder / "test", 1, 10)
    return folder


def train(speech, **options):
    """All in one folder, since the stages are the same with pitch and without."""
    usual = SMALL | {"lexicon": speech / "lexicon", "sample_rate": RATE, "states": 18}
    train_model(speech / "train", output=speech / "model", **usual | options)
    return TrainedModel.load(speech / "model")


def error_of(speech, model="model"):
    graph = compile_graph(model=speech / model, lm=fstasr.train_lm([list(LEXICON)], order=1))
    heard = dict(Recognizer(graph=graph).transcribe_all(speech / "test"))
    return fstasr.score(speech / "test", heard).total.error_rate


@pytest.mark.parametrize(
    "options",
    [
        {"until": "mono", "pitch": "yin"},
        {"until": "tri", "pitch": "nccf"},
        {"until": "mpe", "pitch": "nccf", "sat": "hlda", "exponents": True, "mpe_iterations": 1},
    ],
    ids=lambda options: options["until"],
)
def test_pitch_tells_tones_that_the_tree_does_not(speech, options):
    train(speech, **options)
    assert error_of(speech) <= 0.1
    if options["until"] == "tri":
        train(speech, **options | {"pitch": None})
        assert error_of(speech) > 0.4


def test_a_state_scores_as_its_parent_times_its_tones_gaussian(speech):
    options = {"context": 2, "states": 40, "codebooks": 22, "splice": 1, "dimensions": 20}
    plain, toned = train(speech, **options), train(speech, **options, pitch="nccf")
    samples = soundfile.read(speech / "test/0.wav", dtype="float32")[0]
    before, after = (np.concatenate(list(x.score_blocks(samples))) for x in (plain, toned))
    pitch, mixtures = toned.front_end.features(samples)[:, -3:], toned.mixtures
    phones, rng = plain.units.phones, np.random.default_rng(0)
    windows, positions = rng.integers(len(phones), size=(300, 5)), rng.integers(4, size=300)
    old, new = plain.tree(windows, positions), toned.tree(windows, positions)
    means, variances = (
        x[0][mixtures.codebooks[new], 0, -3:] for x in (mixtures.means, mixtures.variances)
    )
    added = norm.logpdf(pitch[:, None, None], means, np.sqrt(variances)).sum(axis=3)
    np.testing.assert_allclose(after[:, new], before[:, old] + added, rtol=1e-3, atol=0.05)

    # A tone's slope is the same in every vowel, and goes on through a coda, but not into an s.
    slopes = {}
    for window, by_state in zip(windows, means[:, :, 1].tolist(), strict=True):
        left, centre = phones[window[1]], phones[window[2]]
        slopes.setdefault(f"N{left[-1]}" if centre == "N" else centre, set()).add(tuple(by_state))
    assert len(slopes["s"]) == 1
    assert slopes["a2"] == slopes["i2"]
    for name, sign in {"a2": 1, "N2": 1, "a4": -1, "N4": -1}.items():
        (by_state,) = slopes[name]
        steepest = max(sign * slope for slope in by_state)
        assert steepest == pytest.approx(np.log(1.1 / 0.9) / 29, rel=0.5)  # over 29 frames


def test_map_adaptation_keeps_the_tones(speech):
    train(speech, until="tri", pitch="nccf")
    train_model(speech / "train", adapt=speech / "model", output=speech / "map", **SMALL)
    assert error_of(speech, "map") <= 0.1
