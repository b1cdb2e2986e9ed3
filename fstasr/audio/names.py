"""What a file's name says: whether it holds audio, and the id of its utterance."""

import re

COMMON_SUFFIXES = frozenset(
    {".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".sph", ".nist", ".aif", ".aiff", ".au"}
    | {".m4a", ".m4b", ".mp4", ".mov", ".3gp", ".aac", ".webm", ".mkv", ".mka"}
    | {".wma", ".wmv", ".avi", ".amr", ".ac3", ".mpg", ".flv", ".caf", ".wv"}
)
"""These alone decide a folder's ids, which users have stored: add a suffix to the set below."""
AUDIO_SUFFIXES = COMMON_SUFFIXES | frozenset(
    {".wave", ".w64", ".rf64", ".bwf", ".aifc", ".snd", ".voc", ".mp2", ".mpga", ".spx", ".ogv"}
    | {".m4v", ".m4r", ".f4v", ".3g2", ".3ga", ".weba", ".ts", ".mts", ".m2ts", ".mpeg", ".vob"}
    | {".asf", ".awb", ".eac3", ".dts", ".ape", ".shn", ".tta", ".mxf", ".rm", ".ra"}
)


def file_id(name: str) -> str:
    """One field of valid text: spaces become `_`, and a byte that is not UTF-8 becomes `%E9`."""
    escaped = re.sub("[\ud800-\udfff]", lambda found: f"%{ord(found[0]) & 0xFF:02X}", name)
    return "_".join(escaped.split())
