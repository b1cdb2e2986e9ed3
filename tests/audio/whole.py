from fstasr.audio.read import joined, stream_audio


def read_audio(path, **options):
    return joined(stream_audio(path, **options))
