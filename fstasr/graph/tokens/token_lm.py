"""LMs over characters or word pieces, and decoding with no LM, which is their simplest case.

Such an LM has no words. It becomes the open vocabulary's network, which here runs on from word to
word with the LM's history, so the search names and times its words as it does any spelled word.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.ctc.spelling import piece_roles
from fstasr.acoustic.units import CtcUnits, Position
from fstasr.core.errors import FstasrError, examples, warn
from fstasr.core.text import composed
from fstasr.core.types import Bools, Ints, Records
from fstasr.fst.arrays import Fst, assemble, make_arcs, offsets
from fstasr.fst.product import product
from fstasr.graph.building.builder import Builder
from fstasr.graph.building.conventions import Folding, token_texts
from fstasr.graph.building.grammar import ngram_grammar
from fstasr.graph.data import labels, marks
from fstasr.lm.ngram.build import Ngrams, build_model
from fstasr.lm.ngram.model import NgramModel
from fstasr.lm.ngram.trie import BOS, EOS, UNK
from fstasr.text.words import is_syllabic, is_tag, is_unspaced

NEMO_IDS = "NeMo's token ids"
_NEMO_OFFSET = 100
"""NeMo's LMs over word pieces write the token with id i as `chr(i + 100)`."""
_SPACES = ("|", "▁", "Ġ", "_", "<space>", "[space]", "<spc>", "<sp>", "<w>")
_PIECE = re.compile(r"[▁Ġ].|##\w|.+@@$")
_NEARLY_ALL, _FEW_LETTERS, _MOST_TOKENS = 0.9, 15, 100_000
_UNSEEN_COST = 15.0
_MOST_NGRAMS = 1_000_000
_WORD, _WORD_END = 1, 2

_BETWEEN, _INSIDE, _BACKED_OFF, _BROKEN, _CLOSED, _DEAD = range(6)
"""A path is between words; in one; in one that must go on; before a token that must begin one or
be a space; or after a token that ends one."""


class TokenLm(NamedTuple):
    lm: NgramModel
    kind: str
    """What it is over, for the user."""
    columns: dict[str, int]


def as_token_lm(lm: NgramModel, units: CtcUnits) -> TokenLm | None:
    """None for an LM of words. Chinese characters with no spaces among them count as words."""
    if len(lm.words) > _MOST_TOKENS:
        return None
    words = [word for word in lm.words if word not in (BOS, EOS, UNK)]
    plain = [word for word in words if not is_tag(word)]

    def are_most(test: Callable[[str], bool]) -> bool:
        return sum(map(test, plain)) > _NEARLY_ALL * len(plain)

    named, mark = _columns_by_name(words, units), units.word_prefix or units.continuation
    is_named, is_single = are_most(named.__contains__), are_most(lambda word: len(word) == 1)
    # The first ids look like the letters from "d" on; an LM of Latin letters would have "a" too.
    if mark and is_single and (not is_named or any("d" <= word <= "z" for word in plain)):
        ids = {composed(chr(n + _NEMO_OFFSET)): n for n in reversed(range(units.num_columns))}
        if all(word in ids for word in plain):
            return TokenLm(lm, NEMO_IDS, {word: ids[word] for word in plain})
    if sum(bool(_PIECE.match(word)) for word in plain) > len(plain) / 100:
        if not (mark and is_named):
            raise FstasrError(
                "the LM is over word pieces that the model lacks "
                f"({examples(word for word in plain if word not in named)}); "
                "give one over the model's own tokens, or over words"
            )
        return TokenLm(lm, "word pieces", named)
    if is_single and any(word.lower() in _SPACES for word in words):
        if mark and sum(len(text.strip()) > 1 for text in token_texts(units)) > len(named):
            raise FstasrError(
                "the LM is over characters, and the model writes word pieces; "
                "give an LM over its pieces, or over words"
            )
        return TokenLm(lm, "characters", named)
    if is_single and len(plain) > _FEW_LETTERS and not any(map(is_unspaced, plain)):
        warn(
            "the LM's words are single characters, and none is a space such as |, "
            "so each is taken for a word"
        )
    return None


def _columns_by_name(words: Sequence[str], units: CtcUnits) -> dict[str, int]:
    """In any case, and with any usual name for the space."""
    listed = {token: n for n, token in enumerate(units.tokens) if n != units.blank}
    space = units.delimiter if units.delimiter is not None else listed.get(units.word_prefix)
    known = {} if space is None else dict.fromkeys(_SPACES, space)
    known |= {token.lower(): n for token, n in listed.items()} | listed
    return {w: n for w in words if (n := known.get(w, known.get(w.lower()))) is not None}


def flat_lm() -> NgramModel:
    """One in which every word is unknown and free, so that rescoring has nothing to take out."""
    free = np.zeros(3, np.float32)
    return build_model(
        (BOS, EOS, UNK), [Ngrams(np.arange(3, dtype=np.int32)[:, None], free, free)]
    )[0]


def free_tokens(units: CtcUnits) -> Fst:
    """Any string of tokens, at no cost. A label is a column + 1."""
    label = np.delete(np.arange(units.num_columns), units.blank) + 1
    return assemble(0, [0], (0, make_arcs(label, 0, 0, 0)))


def weighted_tokens(over: TokenLm, folding: Folding, max_ngrams: int | None) -> Fst:
    """As `free_tokens`, at the LM's costs. If it has no space, it does not see one."""
    (lm, kind, columns), most = over, int(max_ngrams or _MOST_NGRAMS)
    warn(f"the LM is taken to be over {kind}, and not over words, so it scores the model's tokens")
    if lm.num_ngrams > most:
        warn(
            f"the LM is pruned from {lm.num_ngrams:,} to {most:,} n-grams; --max-ngrams keeps more"
        )
        lm = lm.prune(max_ngrams=most)
    units, grammar = folding.units, ngram_grammar(lm)
    own = [columns.get(word, units.blank) for word in lm.words]
    label = np.array([0, *(folding.repeats.get(n, n) + 1 for n in own), 0])
    g, is_space = grammar.fst, np.append(False, _roles(units)[0])
    arcs = make_arcs(label[g.arcs["ilabel"]], 0, g.arcs["cost"], g.arcs["target"])
    kept, sources = arcs["ilabel"] != units.blank + 1, g.sources()
    # An LM's lines may end in a space, which the model need not emit.
    final_cost, at = g.final_cost.copy(), kept & is_space[arcs["ilabel"]]
    np.minimum.at(final_cost, sources[at], arcs["cost"][at] + g.final_cost[arcs["target"][at]])
    seen = [*label.tolist(), *(column + 1 for column in folding.repeats)]
    unseen = np.setdiff1d(free_tokens(units).arcs["ilabel"], seen)
    parts = [(0, make_arcs(unseen, 0, _UNSEEN_COST, 0)), (sources[kept], arcs[kept])]
    texts, states = token_texts(units), np.arange(g.num_states)
    if spaces := [n for n in unseen.tolist() if texts[n - 1] == " "]:
        parts.append((states, make_arcs(spaces[0], 0, 0, states)))
    return assemble(g.start, final_cost, *parts)


def in_words(tokens: Fst, builder: Builder) -> tuple[Fst, Ints]:
    """The network and marks for a string of tokens, with the output label 1 for each word."""
    units = builder.units
    assert isinstance(units, CtcUnits)
    is_space, opens, closes = (np.pad(role, 1) for role in _roles(units))
    end, states = units.num_columns + 1, np.arange(tokens.num_states)

    def step(tag: Ints, arcs: Records) -> Ints:
        label, is_within = arcs["ilabel"], (tag == _INSIDE) | (tag == _BACKED_OFF)
        starts = is_space[label] | opens[label]
        cases: list[tuple[Bools, Ints | int]] = [
            (tag == _DEAD, _DEAD),
            ((label == end) & (tag == _INSIDE), _BROKEN),
            ((label == end) & (tag == _CLOSED), _BETWEEN),
            ((label == end) | (tag == _CLOSED), _DEAD),
            (label == 0, np.where(is_within, _BACKED_OFF, tag)),
            ((is_within & starts) | ((tag == _BROKEN) & ~starts), _DEAD),
            (is_space[label], _BETWEEN),
            (closes[label], _CLOSED),
        ]
        return np.select([when for when, _ in cases], [then for _, then in cases], _INSIDE)

    parts = (tokens.sources(), tokens.arcs), (states, make_arcs(end, 0, 0, states))
    with_ends = assemble(tokens.start, tokens.final_cost, *parts)
    tagged = product(with_ends, step, start_tag=_BETWEEN, num_tags=_DEAD + 1)
    sources, arcs, tag = tagged.fst.sources(), tagged.fst.arcs, tagged.tag
    label = arcs["ilabel"].copy()
    is_token = (label != 0) & (label != end)
    begins = is_token & ~is_space[label] & np.isin(tag[sources], (_BETWEEN, _BROKEN))
    position = np.where(begins, Position.BEGIN, Position.INSIDE)
    arcs["ilabel"] = labels.encode(label - 1, position, silent=is_space[label]) * is_token
    arcs["olabel"] = _WORD * begins + _WORD_END * (label == end)
    may_end = np.isin(tag, (_BETWEEN, _INSIDE, _BACKED_OFF))
    alive = tag[arcs["target"]] != _DEAD
    final_cost = np.where(may_end, tagged.fst.final_cost, np.inf)
    lg = assemble(tagged.fst.start, final_cost, (sources[alive], arcs[alive]))
    return _with_breaks(*builder.from_symbols(lg))


def _with_breaks(fst: Fst, arc_marks: Ints) -> tuple[Fst, Ints]:
    """Word ends become marks. A token no longer repeats after one, where its word would miss it."""
    arcs = fst.arcs
    ends, is_loop = arcs["olabel"] == _WORD_END, arcs["target"] == fst.sources()
    arcs["olabel"][ends], arc_marks[ends] = 0, marks.BREAK
    has_token = np.zeros(fst.num_states, bool)
    has_token[arcs["target"][(arcs["ilabel"] != 0) & ~is_loop]] = True
    kept = ~is_loop | (arc_marks != marks.INSIDE) | has_token[arcs["target"]]
    return fst._replace(first_arc=offsets(kept)[fst.first_arc], arcs=arcs[kept]), arc_marks[kept]


def _roles(units: CtcUnits) -> tuple[Bools, Bools, Bools]:
    """Which tokens write nothing of a word, must begin one, and must end one.

    A Chinese character is a word by itself, as is a phone of a model that has no word marks.
    """
    may_begin, may_follow, may_end = piece_roles(units)
    texts = token_texts(units)
    is_space = ~(may_begin | may_follow) | np.array([t == units.word_prefix for t in units.tokens])
    is_alone = np.array([is_syllabic(text.strip()) for text in texts])
    is_marked = units.delimiter is not None or units.word_prefix or units.continuation
    is_alone |= not (is_marked or any(map(is_unspaced, texts)))
    closes = is_alone | (may_end & (units.continuation == "@@"))
    return is_space, (is_alone | ~may_follow) & ~is_space, closes & ~is_space
