"""Measure adaptation: of the built-in model, and of models trained on AN4 and $MINI_LIBRISPEECH.

Name some of the parts to run only those.
"""

import warnings
from collections import Counter, defaultdict
from dataclasses import replace

import common
from common import FSTASR, Corpus, Gains, print_table, run

import fstasr
from fstasr import passes
from fstasr.data.data_folder import Recording, read_table


def command(corpus: Corpus) -> None:
    """`fstasr decode` with the built-in model, without and with --adapt."""
    run(*FSTASR, "decode", corpus.recordings[0].path, "--adapt")  # compiles the graph
    plain, adapted = (run(*FSTASR, "decode", corpus.folder, *x) for x in ([], ["--adapt"]))
    table = Gains(corpus)
    for name, each in ("unadapted", plain), ("--adapt", adapted):
        table.add(f"{name}, {each.cpu:.0f} CPU s ({each.cpu / plain.cpu:.2f}×)", each.transcripts)


def steps(corpus: Corpus) -> None:
    """The built-in model, adapted by each technique on one first pass."""
    given = recognizer, recordings = fstasr.Recognizer(), corpus.held_out
    first, table = passes.decode(*given), Gains(corpus)
    table.add("unadapted", first)
    for named in "vtln", "cmllr", "mllr:2", "mllr:5", "vtln,cmllr,mllr:5":
        table.add(named, passes.decode(*given, passes.adapt(*given, first, named)))
    adapted = passes.adapt(*given, first)
    table.add("vtln,cmllr, within the first lattices", passes.rescore(*given, adapted))
    unknown = [replace(each, speaker=None) for each in recordings]
    for distance in "mllr", "gmm":
        groups = recognizer, passes.cluster(recognizer, unknown, first, distance=distance)
        name = f"vtln,cmllr, clustered by {distance}: {_purity(groups[1], recordings)}"
        table.add(name, passes.decode(*groups, passes.adapt(*groups, first)))
    other = passes.decode(
        fstasr.Recognizer(corpus.tokens), passes.recordings(corpus.folder / "wav2vec2-scores.npz")
    )
    table.add("vtln,cmllr, on wav2vec2's words", passes.decode(*given, passes.adapt(*given, other)))
    sexes = {speaker: sex for _, speaker, sex in read_table(corpus.folder / "spk2gender")}
    for sex in "fm":
        warps = [adapted.transforms[name].warp for name in adapted.transforms if sexes[name] == sex]
        print(f"\nwarps, {sex}: {sorted(warps)}")


def an4(corpus: Corpus) -> None:
    """AN4's test set with its flat LM, after speaker-adaptive training."""
    data, rows = corpus.folder.parents[1] / "an4", []
    with common.work_folder() as work:
        model = work / "an4"
        fstasr.train_model(
            data / "train", lexicon=data / "an4.dic", until="sat", output=model, probabilities=False
        )
        graph = fstasr.compile_graph(model=model, lm=data / "an4.lm")
        for name, adapt in ("SAT, first pass", False), ("SAT", None):
            heard = dict(fstasr.Recognizer(graph=graph, adapt=adapt).transcribe_all(data / "test"))
            rows.append([name, 100 * fstasr.score(data / "test", heard).total.error_rate])
    print_table(["system", "WER"], rows)


def trained(corpus: Corpus) -> None:
    """Models of Mini LibriSpeech with the 4-gram."""
    table = Gains(corpus)
    with common.work_folder() as work:
        for name, options, recordings in [
            ("LDA+MLLT", {"until": "lda"}, corpus.held_out),
            ("SAT with constrained MLLR", {"until": "sat"}, corpus.recordings),
            ("SAT with MLLR", {"until": "sat", "sat": "mllr"}, corpus.held_out),
            ("HLDA-SAT", {"until": "sat", "sat": "hlda"}, corpus.held_out),
        ]:
            graph = common.mini_graph(corpus, work, **options, probabilities=False)
            given = fstasr.Recognizer(graph=graph), recordings
            table.add(f"{name}, first pass", first := passes.decode(*given))
            table.add(f"{name}, adapted", passes.decode(*given, passes.adapt(*given, first)))


def _purity(grouped: list[Recording], true: list[Recording]) -> str:
    groups: dict[str | None, Counter[str | None]] = defaultdict(Counter)
    for new, old in zip(grouped, true, strict=True):
        groups[new.speaker][old.speaker] += 1
    share = sum(max(group.values()) for group in groups.values()) / len(true)
    return f"{len(groups)} groups, {share:.0%} pure"


if __name__ == "__main__":
    warnings.simplefilter("ignore", fstasr.FstasrWarning)
    common.run_parts({part.__name__: part for part in (command, steps, an4, trained)}, __doc__)
