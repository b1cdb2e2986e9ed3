"""The Karlsruhe-Verbmobil system. Its text should have spelled letters, with spaces between."""

from bench import Bench

import fstasr
from fstasr import passes

bench = Bench(__doc__)
recordings, jobs = bench.recordings, bench.jobs

model = bench.train("model", speech_only=True, vtln="pooled", context=2, transform="lda")
trigram = fstasr.train_lm(bench.text, order=3)
recognizer = bench.recognizer("karlsruhe", model, trigram)

results = bench.report("word trigram", passes.decode(recognizer, recordings, jobs=jobs))
warped = passes.adapt(recognizer, recordings, results, "vtln", jobs=jobs)
results = bench.report("VTLN", passes.decode(recognizer, recordings, warped, jobs=jobs))

# Each of the three language models takes the place of the word trigram.
others = fstasr.train_class_lm(bench.text, classes=50), fstasr.train_function_word_lm(bench.text)
mixed = fstasr.interpolate_lms([trigram, *others])
bench.report("or classes and function words", passes.apply_lm(results, mixed, jobs=jobs))

phrases = fstasr.train_lm(bench.text, order=3, phrases=50)
bench.report("or phrases", passes.apply_lm(results, phrases, jobs=jobs))

words, letters = bench.work / "words.arpa", bench.work / "letters.fst"
fstasr.train_spelling_lm(bench.text).save(words, letters)
spelling = bench.recognizer("karlsruhe", model, words, slots={"letters": letters})
bench.report("or a spelling sublanguage", passes.decode(spelling, recordings, warped, jobs=jobs))
