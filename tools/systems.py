"""Run the systems of examples/systems/. Name some of them to run only those.

The English ones train on every third utterance of $MINI_LIBRISPEECH or on AN4.
"""

import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

import common
import mandarin
import telephone
from common import Corpus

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
        _run("karlsruhe", work, an4 / "train", an4 / "test", "--lexicon", an4 / "an4.dic")


def bbn_mandarin(corpus: Corpus) -> None:
    """BBN Mandarin, on synthesised speech in simulated calls."""
    with common.work_folder() as work:
        if not (data := work / "mandarin").exists():
            pinyin = mandarin.read_pinyin(corpus.folder.parents[1] / "mandarin")
            mandarin.write_all(pinyin, 1000, data, train=32, test=16)
        given = "--lexicon", data / "pinyin.txt", "--text", data / "text.txt"
        _run("bbn_mandarin", work, data / "train", data / "calls", *given)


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
    parts = limsi_dictation, limsi_telephone, att_voicemail, karlsruhe, bbn_mandarin
    common.run_parts({part.__name__: part for part in parts}, __doc__)
