"""Speaker-adaptive training, on tones whose pitch differs between the two speakers."""

import shutil

import numpy as np
import pytest

from fstasr import FstasrError, Recognizer, TrainedModel, passes, train_model
from fstasr.acoustic.gmm.mixtures import adaptive_of
from fstasr.train.stages import Trainer
from tests.train.toy import SMALL, error_of, graph_of, write_speech

pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")
SHIFTS = (1.06, 0.94)


@pytest.fixture(scope="module")
def voices(toy, tmp_path_factory):
    folder = tmp_path_factory.mktemp("voices")
    write_speech(folder / "train", 0, 32, shift=SHIFTS)
    write_speech(folder / "test", 1, 20, shift=SHIFTS)
    shutil.copy(toy / "lexicon", folder)
    train(folder, folder / "model")
    return folder


def train(voices, output, **options):
    sizes = SMALL | {"splice": 1, "dimensions": 12}
    return train_model(
        voices / "train", lexicon=voices / "lexicon", output=output, **sizes, **options
    )


@pytest.mark.parametrize(
    ("sat", "steps"),
    [("cmllr", ("cmllr",)), ("mllr", ("mllr",)), ("hlda", ("static", "cmllr"))],
)
def test_each_kind_goes_on_from_lda_and_is_adapted_by_default(
    voices, tmp_path, monkeypatch, sat, steps
):
    model = shutil.copytree(voices / "model", tmp_path / "model")
    monkeypatch.setattr(Trainer, "lda", None)
    train(voices, model, until="sat", sat=sat)
    assert adaptive_of(TrainedModel.load(model)).steps == steps
    assert error_of(model, voices / "test") <= 0.05
    costs = [
        sum(x.cost for _, x in Recognizer(graph=graph, adapt=adapt).transcribe_all(voices / "test"))
        for graph in [graph_of(model)]
        for adapt in (None, False)
    ]
    assert costs[0] < costs[1]
    if sat == "mllr":
        with pytest.raises(FstasrError, match="adapt its lda stage"):
            train_model(voices / "test", adapt=model, output=tmp_path / "map", jobs=1)
    else:
        train_model(voices / "train", adapt=model, output=tmp_path / "map", jobs=1)
        assert error_of(tmp_path / "map", voices / "test") <= 0.05


@pytest.mark.parametrize(("vtln", "normalize"), [("pooled", "speaker"), ("by-sex", "utterance")])
def test_warps_in_training_and_a_later_stage_that_resumes(voices, tmp_path, vtln, normalize):
    options = {"vtln": vtln, "normalize": normalize}
    train(voices, tmp_path / "resumed", until="tri", **options)
    resumed = train(voices, tmp_path / "resumed", **options)
    straight = train(voices, tmp_path / "straight", **options)
    assert np.array_equal(resumed.mixtures.means[0], straight.mixtures.means[0])
    assert sorted(adaptive_of(straight).warp_models) == (
        ["f", "m"] if vtln == "by-sex" else ["all"]
    )
    assert error_of(tmp_path / "straight", voices / "test") <= 0.05


def test_each_speaker_gets_the_model_of_their_sex(voices, tmp_path):
    models = [tmp_path / sex for sex in "fm"]
    for model in models:
        train_model(voices / "train", adapt=voices / "model", sex=model.name, output=model, jobs=1)
    recognizer = Recognizer(graph=graph_of(voices / "model"))
    recordings = passes.recordings(voices / "test")
    for earlier in None, passes.decode(recognizer, recordings):
        chosen = passes.choose_model(recognizer, recordings, earlier, models)
        assert [chosen.transforms[name].model for name in ("s0", "s1")] == list(map(str, models))
    favoured = passes.choose_model(recognizer, recordings, None, models, margin=1e3)
    assert favoured.transforms["s1"].model == str(models[0])
    costs = [passes.decode(recognizer, recordings, x)["u1"].cost for x in (chosen, favoured)]
    assert costs[0] < costs[1]
