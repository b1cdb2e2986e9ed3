"""AT&T's voicemail system. Test messages without a speaker in utt2spk are clustered."""

from bench import Bench

import fstasr
from fstasr import passes

bench = Bench(__doc__)
jobs = bench.jobs

model = bench.train("model", sample_rate=8000, vtln="pooled", transform="mllt", until="sat")
trigram = fstasr.train_lm(bench.text, order=3)
diagonal, semi_tied, adaptive = (
    bench.recognizer("att-voicemail", model / "work" / stage, trigram)
    for stage in ("tri", "lda", "sat")
)

first = bench.report("first pass", passes.decode(diagonal, bench.recordings, jobs=jobs))
messages = passes.cluster(diagonal, bench.recordings, first, distance="mllr", jobs=jobs)

results = first
for name, recognizer, steps in [
    ("VTLN", diagonal, "vtln"),
    ("constrained MLLR", diagonal, "cmllr"),
    ("semi-tied covariances", semi_tied, "vtln,cmllr"),
    ("constrained SAT", adaptive, "vtln,cmllr"),
    ("MLLR in cascade", adaptive, "mllr"),
]:
    adapted = passes.adapt(recognizer, messages, results, steps, jobs=jobs)
    results = passes.rescore(recognizer, messages, adapted, within=first, jobs=jobs)
    bench.report(name, results)
