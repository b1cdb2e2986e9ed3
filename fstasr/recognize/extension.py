"""An engine's larger vocabulary, for a later pass."""

import os
from pathlib import Path
from typing import Any

from fstasr.acoustic.gmm.confusions import phone_distances
from fstasr.core.errors import FstasrError, warn
from fstasr.core.types import StrPath
from fstasr.graph.building.config import PHONES
from fstasr.lm.load import load_ngram_model
from fstasr.lm.scorer import LanguageModel
from fstasr.recognize.engine import Engine
from fstasr.rescore.extension import Extender


class Extension(Extender):
    """One that checks what it is given, and that a cluster's workers make again."""

    def __init__(self, engine: Engine, lm: LanguageModel | StrPath) -> None:
        graph = engine.graph
        if graph.is_ctc or graph.config is None or graph.config.lexicon in (None, PHONES):
            raise FstasrError(
                "the vocabulary can be extended only for an HMM whose graph has a lexicon; use "
                "such a graph from `fstasr compile`, or compile this one with the larger LM"
            )
        is_file = isinstance(lm, str | os.PathLike) and Path(lm).is_file()
        self._given = engine, Path(str(lm)).absolute() if is_file else lm
        distances = phone_distances(engine.models.gaussian())
        super().__init__(graph, distances, load_ngram_model(lm))
        if not self.has_new_words:
            warn(
                "the larger LM has no word that is in the graph's lexicon but not in the graph, "
                "so it only rescores"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return Extension, self._given
