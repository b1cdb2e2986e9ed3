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


def system(phones: str, stages: list[str], **options: object) -> list[fstasr.Recognizer]:
    bench.work.mkdir(parents=True, exist_ok=True)
    lexicon = bench.work / f"{phones}.txt"
    fstasr.tonal_lexicon(bench.given.lexicon, phones=phones, dummies=True, characters=True).save(
        lexicon
    )
    usual = {"sample_rate": 8000, "pitch": "nccf", "context": 2, "sat": "hlda", "until": "mpe"}
    work = bench.train(phones, lexicon=lexicon, **usual, **options) / "work"
    return [bench.recognizer("bbn-mandarin", work / x, trigram, lexicon=lexicon) for x in stages]


sat, mpe = system("vowels", ["sat", "mpe"], features="plp", exponents=True)
(other,) = system("finals", ["mpe"], features="mfcc", mpe_hlda=True)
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
