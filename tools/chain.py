"""`fstasr decode --model FOLDER`, at its defaults, beside the decoder that the folder is made for.

    python tools/chain.py models/vosk models/vosk-static models/exp --half held-out
    python tools/chain.py vosk-model-small-ko --korean

That is Vosk for its folders, and online2-wav-nnet3-latgen-faster for a Kaldi experiment that is
prepared for online decoding. chain_model.py makes both kinds.

Each decoder runs in a process of its own, on one thread and the same 16 kHz WAV files, and takes
each file for a new speaker. Loading is the best of three runs on a tenth of a second of audio.
Before those comes a first run on it, where fstasr converts the model's graph into an empty cache.
Its kernels are taken to be compiled, so on a new installation run this twice.
"""

import argparse
import io
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle
from pathlib import Path

import chain_kaldi
import numpy as np
import soundfile
import soxr
from chain_lang import UNKNOWN
from common import FSTASR, Corpus, Run, add_data_option, gain, print_table, run

import fstasr

RATE = 16000
Decoder = Callable[[Sequence[Path]], Run]

# The defaults of steps/online/nnet3/decode.sh, with a chain model's scale and frame rate.
KALDI_OPTIONS = (
    "--online=true --do-endpointing=false --frames-per-chunk=20 --extra-left-context-initial=0 "
    "--min-active=200 --max-active=7000 --beam=15 --lattice-beam=6 "
    "--acoustic-scale=1.0 --frame-subsampling-factor=3"
)

# Lines for model.conf, each of which takes away one more thing that Vosk does and fstasr does not.
VOSK_WITHOUT = {
    "endpoints": [f"--endpoint.rule{n}.min-utterance-length=1e9" for n in range(1, 6)],
    "silence weighting either": ["--endpoint.silence-phones=99999"],
}

# Everyday sentences, written by a language model for this benchmark.
KOREAN = (
    "안녕하세요 만나서 반갑습니다 오늘 날씨가 정말 좋습니다",
    "저는 매일 아침 일곱 시에 일어나서 학교에 갑니다",
    "내일 오후에 친구와 함께 영화를 보러 갈 예정입니다",
    "서울에서 부산까지 기차로 얼마나 걸리는지 알고 싶습니다",
    "정부는 새로운 경제 정책을 다음 달에 발표할 계획이라고 밝혔다",
    "이 문제를 해결하기 위해서는 많은 시간과 노력이 필요하다",
    "어머니는 시장에서 과일과 채소를 사 가지고 오셨다",
    "우리 가족은 지난 여름에 바다로 여행을 다녀왔습니다",
    "도서관에서는 다른 사람을 위해 조용히 해야 합니다",
    "회의는 오전 열 시에 시작해서 점심 전에 끝났습니다",
    "한국어를 배우는 외국인 학생이 해마다 늘어나고 있다",
    "비가 많이 와서 오늘 경기는 다음 주로 연기되었습니다",
    "건강을 지키려면 운동을 하고 물을 자주 마시는 것이 좋다",
    "그는 오랫동안 아무 말도 하지 않고 창밖을 바라보았다",
    "가까운 은행이 어디에 있는지 알려 주시겠습니까",
    "아이들이 공원에서 노래를 부르며 즐겁게 놀고 있습니다",
)
VOICES = ("m1", "f2", "m3", "f4", "m7")


def librispeech(folder: Path, data: Path, half: str | None, limit: int | None) -> dict[Path, str]:
    """Write the recordings of librispeech/clean as WAV files. Returns what each one says."""
    corpus = Corpus.read(data / "librispeech" / "clean")
    audio = dict(chain_kaldi.read(corpus.folder / "wav.scp"))
    names = [n for n in audio if not half or (n in corpus.tuning) == (half == "tuning")]
    said = {}
    for name in _spread(names, limit):
        wav = folder / f"{name}.wav"
        soundfile.write(wav, *soundfile.read(corpus.folder / audio[name], dtype="int16"))
        said[wav] = corpus.text[name]
    return said


def synthesised_korean(folder: Path, limit: int | None) -> dict[Path, str]:
    """Likewise, with each of espeak-ng's voices reading every sentence."""
    readings = [(voice, sentence) for voice in VOICES for sentence in KOREAN]
    speeds, said = cycle(("130", "145", "160")), {}
    for number, (voice, sentence) in enumerate(_spread(readings, limit)):
        command = ["espeak-ng", "-v", f"ko+{voice}", "-s", next(speeds), "--stdout", sentence]
        samples, rate = soundfile.read(io.BytesIO(subprocess.check_output(command)))
        wav = folder / f"{voice}-{number:03}.wav"
        soundfile.write(wav, soxr.resample(samples, rate, RATE).clip(-1, 1), RATE)
        said[wav] = sentence
    return said


def joined(folder: Path, said: Mapping[Path, str], count: int) -> dict[Path, str]:
    """So many recordings at a time as one, with faint noise of 0.2 to 2.5 s after each."""
    random, wavs, longer = np.random.default_rng(0), list(said), {}
    for first in range(0, len(wavs), count):
        wav, some = folder / f"joined-{first:03}.wav", wavs[first : first + count]
        with soundfile.SoundFile(wav, "w", RATE, 1, "PCM_16") as file:
            for each in some:
                file.write(soundfile.read(each, dtype="int16")[0])
                file.write(random.normal(0, 3e-4, round(RATE * random.uniform(0.2, 2.5))))
        longer[wav] = " ".join(said[each] for each in some)
    return longer


def _spread(items: list, limit: int | None) -> list:
    """At most `limit` items, from all parts of the list and so from all speakers."""
    count = min(limit or len(items), len(items))
    return [items[n * len(items) // count] for n in range(count)]


def with_fstasr(model: Path, options: Sequence[str], wavs: Sequence[Path]) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        chain_kaldi.write(Path(folder, "wav.scp"), ((wav.stem, wav) for wav in wavs))
        return run(*FSTASR, "decode", folder, "--model", model, "--jobs", "1", *options)


def with_vosk(model: Path, wavs: Sequence[Path]) -> Run:
    return run(sys.executable, Path(__file__).with_name("chain_vosk.py"), model, *wavs)


def with_changed_vosk(model: Path, lines: Sequence[str], wavs: Sequence[Path]) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(model, Path(folder, "model"))
        with (copy / "conf/model.conf").open("a") as file:
            file.write("\n".join(["", *lines, ""]))
        return with_vosk(copy, wavs)


def with_kaldi(model: Path, wavs: Sequence[Path]) -> Run:
    script = f"""
        cd "$1"
        online2-wav-nnet3-latgen-faster --config="$2/conf/online.conf" {KALDI_OPTIONS} \
            "$2/final.mdl" "$2/graph/HCLG.fst" ark:spk2utt scp:wav.scp ark:- 2> log |
            lattice-best-path ark:- ark,t:- 2> best.log || {{ tail log best.log >&2; exit 1; }}
    """
    with tempfile.TemporaryDirectory() as folder:
        chain_kaldi.write(Path(folder, "wav.scp"), ((wav.stem, wav) for wav in wavs))
        chain_kaldi.write(Path(folder, "spk2utt"), ((wav.stem, wav.stem) for wav in wavs))
        bash = shutil.which("bash"), "-o", "pipefail", "-c", script, "kaldi"
        done = run(*bash, folder, model.resolve(), **chain_kaldi.environment())
    words = {number: word for word, number in chain_kaldi.read(model / "graph/words.txt")}
    rows = (line.split() for line in done.output.splitlines())
    lines = (" ".join([name, *(words[n] for n in numbers)]) for name, *numbers in rows)
    return replace(done, output="\n".join(lines))


def compare(decoders: Mapping[str, Decoder], said: Mapping[Path, str], clip: Path) -> None:
    """The first decoder is the peer, and the last is fstasr."""
    reference, heard, costs = {wav.stem: text.lower() for wav, text in said.items()}, {}, {}
    for name, decode in decoders.items():
        first = decode([clip])
        loading, whole = min(decode([clip]).cpu for _ in range(3)), decode(list(said))
        heard[name] = {key: _spoken(whole.transcripts[key]) for key in reference}
        peaks = round(1000 * whole.peak_gb), round(1000 * first.peak_gb)
        costs[name] = whole.cpu, whole.cpu - loading, peaks[0], first.cpu, peaks[1]
    peer, *_, ours = heard.values()
    rows = [
        [
            name,
            _error(reference, own),
            gain(reference, peer, own),
            _error(peer, own),
            _error(own, ours),
            f"{sum(own[key] == peer[key] for key in peer)} of {len(peer)}",
            *costs[name],
        ]
        for name, own in heard.items()
    ]
    words = "WER", "gain, %", "words unlike the peer's, %", "fstasr's unlike these", "same"
    cost = "CPU s", "after loading", "peak MB", "first run, CPU s", "first run, MB"
    print_table(["decoder", *words, *cost], rows)


def _spoken(text: str) -> str:
    """Kaldi's scoring drops the unknown word too."""
    return " ".join(word for word in text.lower().split() if word not in (UNKNOWN, "<unk>"))


def _error(reference: Mapping[str, str], heard: Mapping[str, str]) -> float:
    return 100 * fstasr.score(reference, heard).total.error_rate


def decoders_of(
    model: Path, options: Sequence[str], again: bool, causes: bool
) -> dict[str, Decoder]:
    is_kaldi = (model / "conf/online.conf").exists()
    name, peer = ("Kaldi", with_kaldi) if is_kaldi else ("Vosk", with_vosk)
    decoders = {name: partial(peer, model)}
    if again:
        decoders[f"{name}, files in reverse order"] = lambda wavs: peer(model, wavs[::-1])
    lines: list[str] = []
    for feature, more in VOSK_WITHOUT.items() if causes and not is_kaldi else ():
        lines = [*lines, *more]
        decoders[f"Vosk, no {feature}"] = partial(with_changed_vosk, model, lines)
    return decoders | {" ".join(["fstasr", *options]): partial(with_fstasr, model, options)}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("models", nargs="+", type=Path, metavar="FOLDER")
    speech = parser.add_mutually_exclusive_group()
    speech.add_argument("--half", choices=["tuning", "held-out"], help="of the speakers")
    speech.add_argument("--korean", action="store_true", help="synthesised, not LibriSpeech")
    parser.add_argument("--limit", type=int, help="at most this many recordings")
    parser.add_argument(
        "--again", action="store_true", help="repeat the peer, to see what its own dither changes"
    )
    parser.add_argument(
        "--causes", action="store_true", help="repeat Vosk without what it does otherwise"
    )
    parser.add_argument("--join", type=int, metavar="N", help="make one recording of each N")
    parser.add_argument("--options", type=shlex.split, default=[], help="as --options='--beam 9'")
    add_data_option(parser)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        os.environ["FSTASR_CACHE"] = str(folder / "cache")
        if arguments.korean:
            title, said = "synthesised Korean", synthesised_korean(folder, arguments.limit)
        else:
            title = f"librispeech/clean, {arguments.half or 'all'} speakers"
            said = librispeech(folder, arguments.data, arguments.half, arguments.limit)
        said = joined(folder, said, arguments.join) if arguments.join else said
        clip = folder / "clip.wav"
        soundfile.write(clip, *soundfile.read(next(iter(said)), frames=RATE // 10, dtype="int16"))
        seconds = sum(soundfile.info(wav).duration for wav in said)
        for model in arguments.models:
            print(
                f"## {model.name}: {title}, {len(said)} recordings, {seconds:.0f} s\n", flush=True
            )
            decoders = decoders_of(model, arguments.options, arguments.again, arguments.causes)
            compare(decoders, said, clip)


if __name__ == "__main__":
    main()
