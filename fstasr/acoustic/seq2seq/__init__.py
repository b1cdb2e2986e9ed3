"""Label models, which score the next token: Whisper, Moonshine and transducers."""
