"""`python tools/chain_vosk.py MODEL WAV...` prints what Vosk hears, called as in its examples.

It imports nothing of fstasr, so that the time and memory which chain.py measures are Vosk's own.
"""

import json
import sys
import wave
from pathlib import Path

import vosk


def transcribe(model: vosk.Model, path: str) -> str:
    with wave.open(path) as audio:
        recognizer, results = vosk.KaldiRecognizer(model, audio.getframerate()), []
        while chunk := audio.readframes(4000):
            if recognizer.AcceptWaveform(chunk):
                results.append(recognizer.Result())
    results.append(recognizer.FinalResult())
    return " ".join(word for result in results for word in json.loads(result)["text"].split())


if __name__ == "__main__":
    vosk.SetLogLevel(-1)
    model = vosk.Model(sys.argv[1])
    for path in sys.argv[2:]:
        print(Path(path).stem, transcribe(model, path))
