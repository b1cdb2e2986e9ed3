"""The Karlsruhe-Verbmobil system. Its text should have spelled letters, with spaces between."""

from typing import Any

from bench import Bench

import fstasr
from fstasr import passes

bench = Bench(__doc__, {"general": "text of another domain, such as newspapers; by default --text"})
recordings, jobs = bench.recordings, bench.jobs

model = bench.train("model", speech_only=True, vtln="pooled", context=2, transform="lda")
trigram = fstasr.train_lm(bench.text, order=3)
recognizer = bench.recognizer("karlsruhe", model, trigram)

results = bench.report("word trigram", passes.decode(recognizer, recordings, jobs=jobs))
warped = passes.adapt(recognizer, recordings, results, "vtln", jobs=jobs)
results = bench.report("VTLN", passes.decode(recognizer, recordings, warped, jobs=jobs))


def instead(name: str, lm: Any) -> None:
    bench.report(f"or {name}", passes.apply_lm(results, lm, jobs=jobs), over=results)


# Each of the four language models takes the place of the word trigram.
others = fstasr.train_class_lm(bench.text, classes=50), fstasr.train_function_word_lm(bench.text)
instead("classes and function words", fstasr.interpolate_lms([trigram, *others]))

general = bench.given.general or bench.text
adapted = fstasr.train_class_lm(general, classes=50, adapt_to=bench.transcripts)
mixed = fstasr.interpolate_lms([trigram, adapted], weights=[0.75, 0.25])
instead("general classes, by adaptive clustering", mixed)

instead("phrases", fstasr.train_lm(bench.text, order=3, phrases=50))

words, letters = bench.work / "words.arpa", bench.work / "letters.fst"
fstasr.train_spelling_lm(bench.text).save(words, letters)
spelling = bench.recognizer("karlsruhe", model, words, slots={"letters": letters})
spelled = passes.decode(spelling, recordings, warped, jobs=jobs)
bench.report("or a spelling sublanguage", spelled, over=results)
