"""LIMSI's 1993 dictation system. The training folder needs spk2gender."""

from bench import Bench

import fstasr
from fstasr import passes

bench = Bench(__doc__)
recordings, jobs = bench.recordings, bench.jobs

model = bench.train("both", features="bark", num_cepstra=16, rules="english", until="tri")
by_sex = [bench.train(sex, adapt=model, sex=sex) for sex in "fm"]
bigram, trigram = (
    fstasr.train_lm(bench.text, order=order, vocabulary_size=20_000) for order in (2, 3)
)
# The graph takes the rule, pronunciation and silence probabilities that training estimated.
recognizer = bench.recognizer("limsi-dictation", model, bigram)
with_durations = fstasr.Recognizer(graph=recognizer.graph, duration_weight=0.1)

bench.report("bigram, one model for both sexes", passes.decode(recognizer, recordings, jobs=jobs))

results = passes.choose_model(recognizer, recordings, None, by_sex, jobs=jobs)
results = passes.decode(recognizer, recordings, results, jobs=jobs)
bench.report("bigram, after sex identification", results)

results = passes.apply_lm(results, trigram, consensus=False, jobs=jobs)
bench.report("trigram on the word graph", results)

results = passes.rescore(with_durations, recordings, results, jobs=jobs)
bench.report("trigram acoustic pass, with durations", results)

whole = fstasr.train_lm(bench.text, order=3)
results = passes.extend_vocabulary(with_durations, recordings, results, whole, jobs=jobs)
bench.report("vocabulary extension", results)
