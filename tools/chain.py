"""`fstasr decode --model FOLDER`, at its defaults, beside the decoder that the folder is made for.

    python tools/chain.py models/vosk models/vosk-static models/exp --half held-out
    python tools/chain.py vosk-model-small-ko --korean

That is Vosk for its folders, and online2-wav-nnet3-latgen-faster for a Kaldi experiment that is
prepared for online decoding. chain_model.py makes both kinds.

Each decoder runs in a process of its own, on one thread and the same 16 kHz WAV files, and takes
each file for a new speaker. Loading is the best of three runs on a tenth of a second of audio. An
unmeasured run first reads the model from disk, and lets fstasr convert it and compile its kernels.
"""

import argparse
import io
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
import soundfile
import soxr
from chain_lang import UNKNOWN
from common import FSTASR, Corpus, Run, add_data_option, print_table, run

import fstasr

RATE = 16000
Decoder = Callable[[Sequence[Path]], Run]

# The defaults of steps/online/nnet3/decode.sh, with a chain model's scale and frame rate.
KALDI_OPTIONS = (
    "--online=true --do-endpointing=false --frames-per-chunk=20 --extra-left-context-initial=0 "
    "--min-active=200 --max-active=7000 --beam=15 --lattice-beam=6 "
    "--acoustic-scale=1.0 --frame-subsampling-factor=3"
)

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
    """The first decoder is the peer, with whose words the others' are compared."""
    reference, peer, rows = {wav.stem: text.lower() for wav, text in said.items()}, None, []
    for name, decode in decoders.items():
        decode(list(said)[:1])
        loading, whole = min(decode([clip]).cpu for _ in range(3)), decode(list(said))
        heard = {key: _spoken(whole.transcripts[key]) for key in reference}
        peer = peer or heard
        rows.append([
            name,
            _error(reference, heard),
            _error(peer, heard),
            f"{sum(heard[key] == peer[key] for key in peer)} of {len(peer)}",
            whole.cpu,
            whole.cpu - loading,
            round(1000 * whole.peak_gb),
        ])  # fmt: skip
    words = "WER", "words unlike the peer's, %", "same transcripts"
    print_table(["decoder", *words, "CPU s", "CPU s after loading", "peak MB"], rows)


def _spoken(text: str) -> str:
    """Kaldi's scoring drops the unknown word too."""
    return " ".join(word for word in text.lower().split() if word not in (UNKNOWN, "<unk>"))


def _error(reference: Mapping[str, str], heard: Mapping[str, str]) -> float:
    return 100 * fstasr.score(reference, heard).total.error_rate


def decoders_of(model: Path, options: Sequence[str], again: bool) -> dict[str, Decoder]:
    is_kaldi = (model / "conf/online.conf").exists()
    name, peer = ("Kaldi", with_kaldi) if is_kaldi else ("Vosk", with_vosk)
    decoders = {name: partial(peer, model)}
    if again:
        decoders[f"{name}, files in reverse order"] = lambda wavs: peer(model, wavs[::-1])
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
    parser.add_argument("--options", type=shlex.split, default=[], help="as --options='--beam 9'")
    add_data_option(parser)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        if arguments.korean:
            title, said = "synthesised Korean", synthesised_korean(folder, arguments.limit)
        else:
            title = f"librispeech/clean, {arguments.half or 'all'} speakers"
            said = librispeech(folder, arguments.data, arguments.half, arguments.limit)
        clip = folder / "clip.wav"
        soundfile.write(clip, *soundfile.read(next(iter(said)), frames=RATE // 10, dtype="int16"))
        seconds = sum(soundfile.info(wav).duration for wav in said)
        for model in arguments.models:
            print(
                f"## {model.name}: {title}, {len(said)} recordings, {seconds:.0f} s\n", flush=True
            )
            compare(decoders_of(model, arguments.options, arguments.again), said, clip)


if __name__ == "__main__":
    main()
