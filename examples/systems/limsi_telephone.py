"""LIMSI's 2002 system for conversational telephone speech. It needs spk2gender, and torch."""

from bench import Bench

import fstasr
from fstasr import passes

bench = Bench(__doc__, cellular="a data folder of cellular speech, to adapt to")
recordings, jobs = bench.recordings, bench.jobs

front_end = {"features": "plp", "sample_rate": 8000, "normalize": "speaker", "unit_variance": True}
seed = bench.train("both", vtln="by-sex", until="tri", **front_end)
# These warps move a speaker only towards others of the same sex, so each sex needs its own model.
landline = [bench.train(sex, adapt=seed, sex=sex) for sex in "fm"]
cellular = [
    bench.train(f"{sex}-cellular", bench.given.cellular, adapt=model, sex=sex)
    for sex, model in zip("fm", landline, strict=True)
]

bigram, fourgram = (fstasr.train_lm(bench.text, order=order) for order in (2, 4))
network = fstasr.train_neural_lm(bench.transcripts, backoff=fourgram)
# The graph takes the pronunciation and silence probabilities that training estimated.
recognizer = bench.recognizer("limsi-telephone", seed, bigram)


def adapted_pass(earlier: passes.Results, steps: str) -> passes.Results:
    adapted = passes.adapt(recognizer, recordings, earlier, steps, jobs=jobs)
    return passes.decode(recognizer, recordings, adapted, jobs=jobs)


results = passes.choose_model(recognizer, recordings, None, landline, jobs=jobs)
results = passes.decode(recognizer, recordings, results, jobs=jobs)
bench.report("bigram, after sex identification", results)

warped = bench.report("VTLN", adapted_pass(results, "vtln"))
bench.report("4-gram", passes.apply_lm(warped, fourgram, consensus=False, jobs=jobs))
results = bench.report("consensus", passes.apply_lm(warped, fourgram, jobs=jobs))

results = passes.apply_lm(adapted_pass(results, "mllr:2"), fourgram, jobs=jobs)
bench.report("MLLR with 2 classes", results)

results = passes.choose_model(recognizer, recordings, results, landline + cellular, jobs=jobs)
switched = sum(str(each.model).endswith("cellular") for each in results.transforms.values())
results = passes.apply_lm(adapted_pass(results, "mllr:5"), fourgram, jobs=jobs)
bench.report(f"cellular switch, for {switched} speakers, and MLLR with 5 classes", results)

mixed = fstasr.interpolate_lms([fourgram, network], weights=[0.8, 0.2])
bench.report("neural LM", passes.apply_lm(results, mixed, jobs=jobs))
