"""Measure fstasr beside its peers on librispeech/clean, and draw error against time.

Needs the `bench` and `hf` extras, and `pip install --no-deps pyctcdecode`. It takes about 20
minutes; name some of the parts to run only those. The picture goes to ./benchmark.png.
"""

import sys
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path

import common
import numpy as np
import peers
import soundfile
from common import FSTASR, Clock, Corpus, print_table, run

import fstasr
from fstasr.acoustic.load import load_units
from fstasr.core.types import Scores

_SAMPLE = Path(__file__).parents[1] / "examples" / "sample.wav"

_rows: list[list[str]] = []
_curves: dict[str, dict[str, list[tuple[float, float]]]] = defaultdict(lambda: defaultdict(list))
"""By panel and decoder: CPU seconds and word error."""


def _report(work: str, ours: str, peer: str, result: str) -> None:
    _rows.append([work, ours, peer, result])
    print(" | ".join(_rows[-1]), flush=True)


class _Contest:
    """Our search and FasterDecoder take each utterance in turn, so that both meet the same load."""

    def __init__(self, name: str, fst: object, ours: fstasr.Decoder) -> None:
        self.name, self.ours, self.kaldi = name, ours, peers.FasterDecoder(fst, ours)
        self.clock, self.tokens, self.frames, self.costlier = Clock(), 0, 0, [0, 0]
        self.heard: tuple[dict[str, str], dict[str, str]] = ({}, {})
        ours.decode(np.zeros((9, ours.graph.num_columns)))  # load the kernels

    def decode(self, name: str, scores: Scores) -> None:
        with self.clock.running(), self.ours._search.run([scores]) as search:
            best = search.best()
            self.tokens += int(search.buffers.frontier["tokens_seen"][0])
        self.frames += len(scores)
        self.heard[0][name] = best.text
        self.heard[1][name], cost = self.kaldi.decode(scores)
        if abs(best.cost - cost) > 0.05:
            self.costlier[cost > best.cost] += 1

    def report(self, corpus: Corpus) -> dict[str, tuple[float, float]]:
        """Returns each decoder's CPU seconds and word error."""
        seconds = self.clock.seconds, self.kaldi.clock.seconds
        points = list(zip(seconds, map(corpus.error, self.heard), strict=True))
        ours, theirs = (
            f"{time:.2f} s, WER {error:.2f}, {worse} worse paths"
            for (time, error), worse in zip(points, self.costlier, strict=True)
        )
        work = f"same FST, {self.name}, {self.tokens // self.frames:,} tokens a frame"
        _report(work, ours, f"Kaldi: {theirs}", f"{seconds[1] / seconds[0]:.1f}×")
        return dict(zip(["fstasr", "Kaldi FasterDecoder"], points, strict=True))


def search(corpus: Corpus) -> None:
    """The same static FST, scores and beams as Kaldi's FasterDecoder."""
    graph, recognizer = fstasr.compile_graph(static=True), fstasr.Recognizer()
    fst = peers.kaldi_fst(graph, graph.settings.word_penalty)
    contests = [
        _Contest(
            f"beam {beam}", fst, fstasr.Decoder(graph, beam=beam, max_active=most, min_active=20)
        )
        for beam, most in ((13, 5000), (8, 1000))
    ]
    for recording in corpus.recordings:
        scores = recognizer.scores(recording.path)
        for contest in contests:
            contest.decode(recording.id, scores)
    for contest in contests:
        for name, point in contest.report(corpus).items():
            _curves["the same FST, search alone"][name].append(point)


def _race(
    corpus: Corpus, decoders: Mapping[str, Callable[[Scores], str]], scores: Mapping[str, Scores]
) -> dict[str, tuple[float, float]]:
    results = common.race(decoders, scores)
    return {name: (seconds, corpus.error(heard)) for name, (seconds, heard) in results.items()}


def _ours(graph: fstasr.Graph, beam: float | None = None) -> dict[str, Callable[[Scores], str]]:
    """What `decode` does by default, a lattice and its consensus; and the best path alone."""
    recognizer = fstasr.Recognizer(graph=graph, beam=beam)
    return {
        "fstasr, default": lambda scores: recognizer.transcribe_scores(scores).text,
        "fstasr, best path": lambda scores: recognizer.decoder.decode(scores).text,
    }


def _report_race(work: str, results: dict[str, tuple[float, float]]) -> None:
    """A row for each of our decoders, with its speed over each peer's."""
    cells = {
        name: f"{seconds:.2f} s, WER {error:.2f}" for name, (seconds, error) in results.items()
    }
    rivals = [name for name in results if not name.startswith("fstasr")]
    for ours in (name for name in results if name not in rivals):
        _report(
            work + ours.removeprefix("fstasr"),
            cells[ours],
            "; ".join(f"{name}: {cells[name]}" for name in rivals),
            "; ".join(f"{results[name][0] / results[ours][0]:.1f}× {name}" for name in rivals),
        )


def ctc(corpus: Corpus) -> None:
    """wav2vec2's scores, with the 13.5 M-entry 4-gram."""
    lm, scores = fstasr.train_lm(corpus.books, order=4), corpus.wav2vec2()
    words, units = [word for word in lm.words if word[0] != "<"], load_units(corpus.tokens)[0]
    with tempfile.TemporaryDirectory() as folder:
        lm.save(arpa := Path(folder, "lm.arpa"))
        rivals = {
            "pyctcdecode": peers.tuned(peers.Pyctcdecode(units, arpa, words), corpus, scores),
            "Flashlight": peers.tuned(peers.Flashlight(units, arpa, words), corpus, scores),
        }

    graph = fstasr.compile_graph(model=corpus.tokens, lm=lm)
    for share in (0.3, 0.6, 1.0):  # of each decoder's usual beam
        ours = _ours(graph, share * graph.settings.beam)
        for rival in rivals.values():
            rival.beam_size = round(share**3 * type(rival).beam_size)
            rival.choose(rival.setting)
        decoders = ours | {name: rival.decode for name, rival in rivals.items()}
        for name, point in (results := _race(corpus, decoders, scores)).items():
            _curves["wav2vec2's scores, 4-gram"][name].append(point)
    _report_race("wav2vec2's scores, 4-gram", results)


def builtin(corpus: Corpus) -> None:
    """From audio to words with the built-in model and the whole trigram, start-up included."""
    run(*FSTASR, "decode", _SAMPLE)  # fill the caches
    curves = _curves["audio to words, built-in model"]
    for flags in (["--beam", "8"], []):
        ours = run(*FSTASR, "decode", corpus.folder, *flags)
        curves["fstasr"].append((ours.cpu, corpus.error(ours.transcripts)))
    heard, cpu = peers.pocketsphinx(corpus)
    curves["PocketSphinx"].append((cpu, corpus.error(heard)))
    cells = [
        f"{seconds:.0f} s, WER {corpus.error(h):.2f} (held out {corpus.held_out_error(h):.2f})"
        for seconds, h in ((ours.cpu, ours.transcripts), (cpu, heard))
    ]
    _report(
        "audio to words, built-in model",
        cells[0],
        f"PocketSphinx: {cells[1]}",
        f"{cpu / ours.cpu:.1f}×",
    )


def _static_recipe(corpus: Corpus, work: Path) -> common.Run:
    """Leaves lm.arpa, one.npy, TLG.fst and words.txt in `work`."""
    fstasr.load_lm("en-us").save(arpa := work / "lm.arpa")
    np.save(scores := work / "one.npy", next(iter(corpus.wav2vec2().values())))
    recipe = Path(__file__).with_name("static_recipe.py")
    return run(sys.executable, recipe, arpa, corpus.tokens, scores, work)


def compiling(corpus: Corpus) -> None:
    """The built-in trigram, from an ARPA file to a first CTC transcript."""
    with common.work_folder() as work:
        arpa, graph, scores = (work / name for name in ("lm.arpa", "graph", "one.npy"))
        theirs = _static_recipe(corpus, work)
        steps = [
            ("compile", "--model", corpus.tokens, "--lm", arpa, "-o", graph),
            ("decode", scores, "--graph", graph),
        ]
        ours = [run(*FSTASR, *step) for step in steps * 2][2:]  # the first round compiles kernels
        print(ours[-1].output, theirs.output, sep="")
        cpu, peak = sum(step.cpu for step in ours), max(step.peak_gb for step in ours)
        their_cpu = float(theirs.output.split()[-1])
        _report(
            "ARPA trigram to a first CTC transcript",
            f"{cpu:.1f} s, {peak:.2f} GB",
            f"kaldilm and kaldifst: {their_cpu:.0f} s, {theirs.peak_gb:.2f} GB",
            f"{their_cpu / cpu:.1f}×; {theirs.peak_gb / peak:.1f}× less memory",
        )


def tlg(corpus: Corpus) -> None:
    """Kaldi's TLG of the built-in trigram, which `compiling` leaves in FSTASR_WORK."""
    with common.work_folder() as work:
        if not (path := work / "TLG.fst").exists():
            _static_recipe(corpus, work)
        graph = fstasr.Graph.from_fst(path, work / "words.txt", model=corpus.tokens)
        fst, size = peers.kaldi_fst(graph, 0), path.stat().st_size
    for scale, beam, fewest in (2, 24, 20), (1, 16, 200), (1, 30, 20):
        decoder = fstasr.Decoder(
            graph, acoustic_scale=scale, beam=beam, max_active=7000, min_active=fewest
        )
        name = f"TLG of {size / 1e6:.0f} MB, scale {scale}, beam {beam}, min_active {fewest}"
        contest = _Contest(name, fst, decoder)
        for key, scores in corpus.wav2vec2().items():
            contest.decode(key, scores)
        contest.report(corpus)


def threads(corpus: Corpus) -> None:
    """A batch on two threads and on one, by the wall clock."""
    run(*FSTASR, "decode", _SAMPLE)
    two, one = (run(*FSTASR, "decode", corpus.folder, "--jobs", jobs).wall for jobs in "21")
    _report("batch on 2 threads", f"{two:.1f} s", f"1 thread: {one:.1f} s", f"{one / two:.2f}×")


def long(corpus: Corpus) -> None:
    """The utterances joined into recordings of six minutes and, ten times over, of an hour."""
    samples = np.concatenate([r.read(16000) for r in corpus.recordings[::4]])[: 6 * 60 * 16000]
    run(*FSTASR, "decode", _SAMPLE)
    with tempfile.TemporaryDirectory() as folder:
        runs = []
        for times in (1, 10):
            soundfile.write(path := Path(folder, "long.wav"), np.tile(samples, times), 16000)
            runs.append(run(*FSTASR, "decode", path, "--format", "srt"))
    short, hour = (f"{r.cpu:.1f} s, {r.peak_gb:.3f} GB" for r in runs)
    time, memory = runs[1].cpu / runs[0].cpu, runs[1].peak_gb / runs[0].peak_gb
    ratios = f"{time:.1f}× the time, {memory:.2f}× the memory"
    _report("a recording of an hour", hour, f"six minutes: {short}", ratios)


def start(_: Corpus) -> None:
    """A new install's first transcript, with no graph and no kernel; the next; and help."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {"FSTASR_CACHE": folder, "NUMBA_CACHE_DIR": folder}
        first, *later = (run(*FSTASR, "decode", _SAMPLE, **caches) for _ in range(4))
    _report("first transcript, wall clock", f"{first.wall:.0f} s, {first.peak_gb:.1f} GB", "", "")
    _report("the next, best of three", f"{min(r.wall for r in later):.2f} s", "", "")
    _report(
        "`fstasr --help`, best of three",
        f"{min(run(*FSTASR, '--help').wall for _ in range(3)):.2f} s",
        "",
        "",
    )


def _draw(path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4 * len(_curves), 3.4), layout="constrained")
    for axes, (title, curves) in zip(
        figure.subplots(1, len(_curves), squeeze=False)[0], _curves.items(), strict=True
    ):
        for name, points in curves.items():
            axes.semilogx(*zip(*sorted(points), strict=True), "o-", label=name)
        axes.set(title=title, xlabel="CPU seconds", ylabel="word error, %")
        axes.legend()
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fstasr.FstasrWarning)
    parts = (threads, start, ctc, search, long, builtin, compiling, tlg)
    common.run_parts({part.__name__: part for part in parts}, __doc__)
    print_table(["work", "fstasr", "beside", "result"], _rows)
    if _curves:
        _draw("benchmark.png")
