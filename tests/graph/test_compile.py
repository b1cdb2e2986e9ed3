import pytest

from fstasr import Decoder, FstasrError, FstasrWarning, compile_graph
from fstasr.graph.recipe import read_recipe
from tests.ctc import ARPA, TOKENS, spoken, write_model


def test_case_is_matched_and_unspellable_words_are_counted(tmp_path):
    tokens = [token.upper() if len(token) == 1 else token for token in TOKENS]
    with pytest.warns(FstasrWarning, match="1 of the language model's 6 words.*'zoo'") as caught:
        graph = compile_graph(**write_model(tmp_path, tokens, ARPA.replace("hat", "zoo")))
    assert len(caught) == 1
    assert Decoder(graph).decode(spoken("THE|CAT", tokens)).text == "the cat"


def test_fillers_are_heard_but_not_written(tmp_path):
    (tmp_path / "lexicon").write_text("THE t h e\nCAT c a t\n[noise] o o\n")
    with pytest.warns(FstasrWarning):
        graph = compile_graph(
            **write_model(tmp_path), lexicon=tmp_path / "lexicon", fillers=["[noise]"]
        )
    best = Decoder(graph).decode(spoken("the|o_o|cat", others=-1000))
    assert (best.text, best.words[1].start) == ("the cat", 0.16)
    assert best.cost < 20


def test_max_ngrams_prunes(tmp_path):
    model = write_model(tmp_path)
    assert compile_graph(**model, max_ngrams=8).num_arcs < compile_graph(**model).num_arcs


def test_a_recipe_finds_its_files_and_sets_the_search(tmp_path):
    write_model(tmp_path)
    recipe = 'model = "tokens.txt"\nlm = "lm.arpa"\nframe_shift = 0.04\n[search]\nbeam = 9\n'
    (tmp_path / "r.toml").write_text(recipe)
    graph = compile_graph(tmp_path / "r.toml")
    assert (graph.settings.beam, graph.frame_shift) == (9, 0.04)
    assert read_recipe("wav2vec2").model == "facebook/wav2vec2-base-960h"


@pytest.mark.parametrize(
    ("recipe", "message"),
    [("lm = ", "TOML"), ("beam = 3", "'beam' is no option"), ("max_ngrams = 'x'", "a count")],
)
def test_bad_recipes(tmp_path, recipe, message):
    (tmp_path / "r.toml").write_text(recipe)
    with pytest.raises(FstasrError, match=f"r.toml: .*{message}"):
        compile_graph(tmp_path / "r.toml")
