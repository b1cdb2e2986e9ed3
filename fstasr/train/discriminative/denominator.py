"""What the training speech could be mistaken for: its lattices under a unigram of its words."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fstasr.acoustic.gmm.fitting import Statistics, accumulate
from fstasr.acoustic.gmm.mixtures import in_blocks
from fstasr.acoustic.gmm.posteriors import Shares, log_likelihoods
from fstasr.acoustic.gmm.trained import TrainedModel
from fstasr.acoustic.units import HmmUnits
from fstasr.align.viterbi import bare_graph
from fstasr.core.errors import FstasrError
from fstasr.core.formats import Criterion
from fstasr.core.types import Floats
from fstasr.fst.word_fst import word_loop
from fstasr.graph.building.builder import Builder
from fstasr.graph.building.grammar import word_grammar
from fstasr.graph.data.network import Network
from fstasr.graph.data.settings import SearchSettings
from fstasr.graph.data.slots import add_ports
from fstasr.search.beam_search import BeamSearch
from fstasr.search.frame.frame_lattice import FrameLattice, in_series
from fstasr.train.corpus import Shard
from fstasr.train.discriminative import criteria
from fstasr.train.passes import TRANSITION_SCALE, Aligning

ACOUSTIC_SCALE = 0.06
_SEARCH = SearchSettings(lattice_beam=12.0, acoustic_scale=ACOUSTIC_SCALE)
_LEAST_WEIGHT = 1e-3


def unigram_network(shards: list[Shard], units: HmmUnits, aligning: Aligning) -> Network:
    """A stronger language model would leave the acoustic model too few mistakes to learn from."""
    counts = Counter(ways for shard in shards for said in shard.utterances for ways in said.words)
    entries = [entry._replace(word=n) for n, ways in enumerate(counts, 1) for entry in ways]
    loop = word_loop([""] * len(counts))
    loop.fst.arcs["cost"] = np.log(counts.total() / np.array(list(counts.values())))
    builder = Builder(units, TRANSITION_SCALE, aligning.rules)
    return add_ports(*builder.from_words([*entries, *aligning.pauses], word_grammar(loop)))[0]


def has_lattices(model: TrainedModel, shard: Shard) -> bool:
    with suppress(FstasrError):
        return bool(shard.load("lattices").meta["model"] == model.notes["inputs"])
    return False


def save_lattices(model: TrainedModel, network: Network, shard: Shard) -> None:
    """Those of the utterances that have an alignment, as one lattice."""
    decoder = BeamSearch(bare_graph(network, model.units.num_columns), _SEARCH)
    features, states = shard.features(model.front_end.taps), shard.alignment("states")
    lattices, first_frames = [], []
    for first, end in zip(shard.bounds, shard.bounds[1:], strict=False):
        if states[first] >= 0:
            scores = map(model.mixtures.score, in_blocks(features[first:end]))
            with decoder.run(scores, keep_links=True) as search:
                if search.frames == end - first:
                    lattices.append(search.frame_lattice())
                    first_frames.append(first)
    arrays = in_series(lattices, first_frames)._asdict()
    shard.store("lattices", {"model": model.notes["inputs"]}, arrays)


class Gradient(NamedTuple):
    """Of the objective, by each state's log-likelihood at each frame, over the acoustic scale."""

    shares: Shares
    """The weights have both signs."""
    log_likelihoods: Floats
    """[shares], before any exponents."""
    right_frames: float


class Contest(NamedTuple):
    """All of these add."""

    numerator: Statistics
    """Of the frames that a state should score higher."""
    denominator: Statistics
    slopes: Floats
    """[2, tied states]: the gradient by each state's exponent, and a bound on its curvature."""
    frames: Floats
    """Those that are expected to have the right phone, and all."""


@dataclass(frozen=True)
class Objective:
    criterion: str
    boost: float
    """What a path gains for each frame that it gets wrong."""

    def gradient(self, model: TrainedModel, shard: Shard, features: Floats) -> Gradient:
        arrays, mixtures = shard.load("lattices").arrays, model.mixtures
        lattice, reference = FrameLattice(**arrays), shard.alignment("states")
        cells = Shares(lattice.frame, lattice.column, np.zeros(len(lattice.frame)))
        plain, phone = log_likelihoods(mixtures, features, cells), model.tree.phone_of_states()
        is_right = (phone[cells.state] == phone[reference[cells.frame]]) * 1.0
        scores = ACOUSTIC_SCALE * mixtures.raised(plain, cells.state) - self.boost * is_right
        _, weight, right_frames = (
            criteria.mmi(lattice, scores, is_right, reference)
            if self.criterion == Criterion.mmi
            else criteria.mpe(lattice, scores, is_right)
        )
        matters = np.abs(weight) > _LEAST_WEIGHT
        return Gradient(cells._replace(weight=weight).take(matters), plain[matters], right_frames)

    def gather(self, model: TrainedModel, shard: Shard) -> Contest:
        features, mixtures = shard.features(model.front_end.taps), model.mixtures
        (frame, state, weight), plain, right_frames = self.gradient(model, shard, features)
        slopes = np.zeros((2, len(mixtures.codebooks)))
        if mixtures.exponents is not None:
            exponent, pivot = mixtures.exponents[:, state]
            terms = weight * (plain - pivot), np.abs(weight) * (plain - pivot) ** 2
            slopes[:] = [np.bincount(state, term, slopes.shape[1]) for term in terms]
            weight = weight * exponent
        numerator, denominator = (
            accumulate(mixtures, features, Shares(frame, state, np.abs(weight)).take(side))[0]
            for side in (weight > 0, weight < 0)
        )
        frames = right_frames, len(np.unique(shard.load("lattices").arrays["frame"]))
        return Contest(numerator, denominator, slopes, np.array(frames))
