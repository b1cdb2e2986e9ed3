"""Synthesised tones that stand for phones."""

import numpy as np
import soundfile

import fstasr
from fstasr import Recognizer, compile_graph

HERTZ = {"a": 400, "b": 900, "c": 1600, "d": 2600}
LEXICON = {"one": "a b", "two": "c d a", "three": "b d", "four": "d c b"}
SMALL = {"states": 30, "gaussians": 60, "mono_gaussians": 30, "speeds": [1], "jobs": 1}


def write_speech(folder, seed, count, shift=1.0, noise=0.01):
    """Two speakers take turns. `shift` multiplies the pitch of both, or is a factor for each."""
    shifts = np.broadcast_to(shift, 2)
    rng, lines = np.random.default_rng(seed), {"wav.scp": [], "text": [], "utt2spk": []}
    folder.mkdir()
    for number in range(count):
        words, parts = rng.choice(list(LEXICON), 4), [np.zeros(3000)]
        for word in words:
            for phone in LEXICON[word].split():
                parts.append(
                    0.3
                    * np.sin(
                        np.arange(rng.integers(1100, 2200))
                        * HERTZ[phone]
                        * shifts[number % 2]
                        / 2546
                    )
                )
            parts.append(np.zeros(rng.choice([0, 2500])))
        samples = np.concatenate([*parts, np.zeros(3000)])
        soundfile.write(
            folder / f"{number}.wav", samples + rng.normal(0, noise, len(samples)), 16000, "FLOAT"
        )
        for name, value in zip(
            lines, (f"{number}.wav", " ".join(words), f"s{number % 2}"), strict=True
        ):
            lines[name].append(f"u{number} {value}\n")
    for name, content in lines.items():
        (folder / name).write_text("".join(content))
    (folder / "spk2gender").write_text("s0 f\ns1 m\n")
    return folder


def write_system(folder):
    (folder / "lexicon").write_text("".join(f"{w} {phones}\n" for w, phones in LEXICON.items()))
    write_speech(folder / "train", 0, 24)
    write_speech(folder / "test", 1, 10)
    fstasr.train_model(
        folder / "train", lexicon=folder / "lexicon", output=folder / "model", **SMALL
    )
    return folder


def graph_of(model):
    return compile_graph(model=model, lm=fstasr.train_lm([list(LEXICON)], order=1))


def error_of(model, data, **options):
    heard = dict(Recognizer(graph=graph_of(model), **options).transcribe_all(data))
    return fstasr.score(data, heard).total.error_rate
