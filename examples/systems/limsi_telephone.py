"""LIMSI's 2002 system for conversational telephone speech. It needs spk2gender, and torch."""

from bench import Bench

import fstasr
from fstasr import passes

bench = Bench(__doc__, cellular="a data folder of cellular speech, to adapt to")
recordings, jobs = bench.recordings, bench.jobs

front_end = {"features": "plp", "sample_rate": 8000, "normalize": "speaker", "unit_variance": True}
landline = bench.train("landline", vtln="by-sex", until="tri", **front_end)
cellular = bench.train("cellular", bench.given.cellular, adapt=landline)

counted = fstasr.estimate_pronunciations(fstasr.Aligner(landline), bench.given.train, jobs=jobs)
counted.write_lexicon(lexicon := bench.work / "probabilities.txt")
bigram, fourgram = (fstasr.train_lm(bench.text, order=order) for order in (2, 4))
network = fstasr.train_neural_lm(bench.transcripts, backoff=fourgram)
plain = bench.recognizer("limsi-telephone", landline, bigram)
weighted = bench.recognizer("limsi-telephone", landline, bigram, lexicon=lexicon)


def adapted_pass(
    recognizer: fstasr.Recognizer, earlier: passes.Results, steps: str
) -> passes.Results:
    adapted = passes.adapt(recognizer, recordings, earlier, steps, jobs=jobs)
    return passes.decode(recognizer, recordings, adapted, jobs=jobs)


results = bench.report("bigram", passes.decode(plain, recordings, jobs=jobs))
results = bench.report("VTLN", adapted_pass(plain, results, "vtln"))
results = bench.report("4-gram", passes.apply_lm(results, fourgram, consensus=False, jobs=jobs))

results = passes.apply_lm(passes.rescore(weighted, recordings, results, jobs=jobs), fourgram)
bench.report("pronunciation probabilities and consensus", results)

results = passes.apply_lm(adapted_pass(weighted, results, "mllr:2"), fourgram, jobs=jobs)
bench.report("MLLR with 2 classes", results)

results = passes.choose_model(weighted, recordings, results, [landline, cellular], jobs=jobs)
switched = sum(each.model == str(cellular.resolve()) for each in results.transforms.values())
results = passes.apply_lm(adapted_pass(weighted, results, "mllr:5"), fourgram, jobs=jobs)
bench.report(f"cellular switch, for {switched} speakers, and MLLR with 5 classes", results)

both = fstasr.interpolate_lms([fourgram, network], weights=[0.8, 0.2])
bench.report("neural LM", passes.apply_lm(results, both, jobs=jobs))
