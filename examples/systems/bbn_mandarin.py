"""BBN's 2004 system for Mandarin telephone speech. It prints character errors.

The lexicon is in tonal pinyin, and the training transcripts have spaces between characters. The
test folder holds two-channel calls, and a `text` with a line for each side, such as `call-A`.
"""

from collections import defaultdict

from bench import Bench

import fstasr
from fstasr import passes

bench = Bench(__doc__)
jobs = bench.jobs
trigram = fstasr.train_lm(bench.text, order=3, characters=True)


def system(phones: str, **options: object) -> fstasr.Recognizer:
    lexicon = bench.work / f"{phones}.txt"
    pinyin = bench.given.lexicon
    fstasr.tonal_lexicon(pinyin, phones=phones, dummies=True, characters=True).save(lexicon)
    usual = {"sample_rate": 8000, "pitch": "nccf", "sat": "hlda", "lexicon": lexicon}
    sat = bench.train(phones, until="sat", **usual, **options)
    fstasr.TrainedModel.load(sat).save(bench.work / f"{phones}-sat")  # MPE will take its place
    model = bench.train(phones, until="mpe", **usual, **options)
    return bench.recognizer("bbn-mandarin", model, trigram, lexicon=lexicon)


mpe = system("vowels", features="plp", context=2, exponents=True)
sat = fstasr.Recognizer(bench.work / "vowels-sat", mpe.graph)
# A character is just two of these phones, so quinphones would make the graph enormous.
other = system("finals", features="mfcc", mpe_hlda=True)
segments = passes.segment(bench.recordings, jobs=jobs)


def report(name: str, results: passes.Results) -> passes.Results:
    sides: dict[str, str] = defaultdict(str)
    for segment in segments:
        sides[str(segment.speaker)] += results[segment.id].text if segment.id in results else ""
    return bench.report(name, results, sides, characters=True)


def adapted_pass(recognizer: fstasr.Recognizer, earlier: passes.Results) -> passes.Results:
    adapted = passes.adapt(recognizer, segments, earlier, jobs=jobs)
    return passes.decode(recognizer, segments, adapted, jobs=jobs)


first = report("unadapted", passes.decode(sat, segments, jobs=jobs))
report("HLDA-SAT", adapted_pass(sat, first))
second = report("or that after MPE, with exponents", adapted_pass(mpe, first))
third = report("the MPE-HLDA system, adapted on those words", adapted_pass(other, second))
fourth = report("the first system, adapted on those", adapted_pass(mpe, third))
report("the last two combined", passes.combine(third, fourth))
