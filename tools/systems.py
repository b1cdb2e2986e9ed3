"""Run the systems of examples/systems/. Name some of them to run only those.

The English ones train on every third utterance of $MINI_LIBRISPEECH or on AN4. The Mandarin
ones need $AISHELL_SAMPLE, the folder AISHELL_Sample_data of QianZ423/kaldi-asr-aishell-sample.
"""

import os
import re
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

import common
import mandarin
import telephone
from common import Corpus

import fstasr
from fstasr import passes
from fstasr.data.data_folder import read_data_folder

_SCRIPTS = Path(__file__).parents[1] / "examples" / "systems"


def limsi_dictation(corpus: Corpus) -> None:
    """LIMSI dictation, on LibriSpeech."""
    with common.work_folder() as work:
        _run("limsi_dictation", work, *_read_speech(corpus, work), "--text", corpus.books)


def limsi_telephone(corpus: Corpus) -> None:
    """LIMSI telephone, on LibriSpeech over simulated lines. Some test speakers are cellular."""
    with common.work_folder() as work:
        train, test = _read_speech(corpus, work)
        folders = _over("landline", train), _over("mixed", test), _over("cellular", train)
        _run("limsi_telephone", work, *folders, "--text", corpus.books)


def att_voicemail(corpus: Corpus) -> None:
    """AT&T voicemail, on LibriSpeech over a simulated landline, with no test speakers named."""
    with common.work_folder() as work:
        train, test = (_over("landline", folder) for folder in _read_speech(corpus, work))
        (test / "utt2spk").unlink(missing_ok=True)
        _run("att_voicemail", work, train, test, "--text", corpus.books)


def karlsruhe(corpus: Corpus) -> None:
    """Karlsruhe, on AN4."""
    an4 = corpus.folder.parents[1] / "an4"
    with common.work_folder() as work:
        given = "--lexicon", an4 / "an4.dic", "--general", corpus.books
        _run("karlsruhe", work, an4 / "train", an4 / "test", *given)


def bbn_mandarin(corpus: Corpus) -> None:
    """BBN Mandarin, on two real speakers in simulated calls."""
    with common.work_folder() as work:
        data = _aishell(corpus, work, every=2)
        given = "--lexicon", data / "pinyin.txt", "--text", data / "text.txt"
        _run("bbn_mandarin", work, data / "train", data / "calls", *given)


def pitch_and_tones(corpus: Corpus) -> None:
    """Triphones with and without BBN's pitch and tonal vowels, on those calls' true turns."""
    with common.work_folder() as work:
        data = _aishell(corpus, work)
        tonal, toneless = work / "tonal.txt", work / "toneless.txt"
        fstasr.tonal_lexicon(data / "pinyin.txt", dummies=True, characters=True).save(tonal)
        lines = re.sub(r"(?<=[A-Za-z])[1-5]", "", tonal.read_text("utf-8")).splitlines(True)
        toneless.write_text("".join(dict.fromkeys(lines)), "utf-8")
        trigram = fstasr.train_lm(data / "text.txt", order=3, characters=True)
        turns, reference = passes.recordings(data / "turns"), data / "turns" / "text"
        usual = {"features": "plp", "sample_rate": 8000, "speeds": [1], "until": "tri", "jobs": 1}
        heard = {}
        for name, lexicon, pitch in [
            ("neither", toneless, None),
            ("tones", tonal, None),
            ("both", tonal, "nccf"),
            ("pitch", toneless, "nccf"),
        ]:
            # Tone models come after the stages, so "both" finds those of "tones" finished.
            model = work / "pitch_and_tones" / ("tones" if name == "both" else name)
            fstasr.train_model(data / "train", output=model, lexicon=lexicon, pitch=pitch, **usual)
            graph = fstasr.compile_graph("bbn-mandarin", model=model, lm=trigram)
            heard[name] = passes.decode(fstasr.Recognizer(graph=graph), turns, jobs=1)
    rows = [
        [
            name,
            100 * fstasr.score(reference, results, characters=True).total.error_rate,
            common.gain(reference, heard["neither"], results, characters=True),
            common.gain(reference, results, heard["both"], characters=True),
        ]
        for name, results in heard.items()
    ]
    common.print_table(["model", "CER", "gain over neither", "gain of both over it"], rows)


def _aishell(corpus: Corpus, work: Path, every: int = 1) -> Path:
    if not (data := work / f"aishell-{every}").exists():
        if not (sample := os.environ.get("AISHELL_SAMPLE")):
            sys.exit("set AISHELL_SAMPLE to a folder of AISHELL-1's .wav files, each with its .txt")
        pinyin = mandarin.read_pinyin(corpus.folder.parents[1] / "mandarin")
        mandarin.write_real(pinyin, Path(sample), data, every)
    return data


def _run(name: str, work: Path, *arguments: str | Path) -> None:
    script = _SCRIPTS / f"{name}.py"
    subprocess.run([sys.executable, script, *arguments, "--work", work / name], check=True)


def _read_speech(corpus: Corpus, work: Path) -> Iterable[Path]:
    mini = common.mini_librispeech()
    for name, source, some in [
        ("third", mini, read_data_folder(mini)[::3]),
        ("held-out", corpus.folder, corpus.held_out),
    ]:
        if not (work / name).exists():
            telephone.write_subset(source, work / name, some)
        yield work / name


def _over(line: str, source: Path) -> Path:
    if not (target := source.with_name(f"{source.name}-{line}")).exists():
        telephone.write_copy(source, target, line)
    return target


if __name__ == "__main__":
    parts = (
        limsi_dictation,
        limsi_telephone,
        att_voicemail,
        karlsruhe,
        bbn_mandarin,
        pitch_and_tones,
    )
    common.run_parts({part.__name__: part for part in parts}, __doc__)
