"""A Kaldi `lang` folder, with position-dependent phones and optional silence."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from chain_kaldi import kaldi, write

Entry = tuple[str, tuple[str, ...]]

UNKNOWN = "[unk]"
SILENCES = ("SIL", "SPN")
SILENCE_IDS = ":".join(map(str, range(1, 11)))  # each in five positions, as in Vosk's models
POSITIONS = {"": "nonword", "_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}


def write_lang(lang: Path, lexicon: Sequence[Entry]) -> None:
    """What utils/prepare_lang.sh makes. SIL and SPN are added to the lexicon's phones."""
    entries = sorted((w, _placed(phones)) for w, phones in {*lexicon, (UNKNOWN, ("SPN",))})
    speech = sorted({phone for _, phones in lexicon for phone in phones})
    sets = [[base + place for place in POSITIONS] for base in SILENCES]
    sets += [[base + place for place in POSITIONS if place] for base in speech]
    phones = [phone for variants in sets for phone in variants]
    marked, marks = _disambiguated(entries)
    phone_id = {phone: n for n, phone in enumerate(["<eps>", *phones, *marks])}
    words = ["<eps>", *sorted({word for word, _ in entries}), "#0", "<s>", "</s>"]
    write(lang / "phones.txt", phone_id.items())
    write(lang / "words.txt", ((word, n) for n, word in enumerate(words)))
    write(lang / "oov.txt", [UNKNOWN])
    write(lang / "oov.int", [words.index(UNKNOWN)])

    # Position variants share a tree root, so the tree may ask for a phone or for a position.
    by_position = [[p for p in phones[10:] if p.endswith(place)] for place in POSITIONS if place]
    lists = {
        "sets": sets,
        "roots": [["shared", "split", *variants] for variants in sets],
        "extra_questions": [phones[:10], phones[10:], *by_position],
        "silence": [[phone] for phone in phones[:10]],
        "nonsilence": [[phone] for phone in phones[10:]],
        "optional_silence": [["SIL"]],
        "disambig": [[mark] for mark in marks],
        "word_boundary": [[p, POSITIONS[p[-2:] if "_" in p else ""]] for p in phones],
    }
    for name, rows in lists.items():
        write(lang / "phones" / f"{name}.txt", rows)
        write(lang / "phones" / f"{name}.int", ([phone_id.get(x, x) for x in row] for row in rows))
    write(lang / "phones" / "silence.csl", [SILENCE_IDS])
    write(lang / "phones" / "align_lexicon.txt", ((w, w, *phones) for w, phones in entries))
    write(lang / "topo", _topology(len(phones)))

    write(lang / "L.txt", _lexicon_arcs(entries, ("SIL",)))
    loop = (1, 1, "#0", "#0")  # lets G's back-off symbol through
    write(lang / "L_disambig.txt", [*_lexicon_arcs(marked, ("SIL", marks[-1])), loop])
    for name in "L", "L_disambig":
        kaldi(lang, f"""
            fstcompile --isymbols=phones.txt --osymbols=words.txt {name}.txt |
                fstarcsort --sort_type=olabel > {name}.fst
            rm {name}.txt
        """)  # fmt: skip


def chain_topology(phones: int) -> list[str]:
    """One state, whose first frame has a pdf of its own."""
    state = "<ForwardPdfClass> 0 <SelfLoopPdfClass> 1 <Transition> 0 0.5 <Transition> 1 0.5"
    return ["<Topology>", *_entry(range(1, phones + 1), [state]), "</Topology>"]


def _topology(phones: int) -> list[str]:
    def states(count: int) -> list[str]:
        return [
            f"<PdfClass> {n} <Transition> {n} 0.75 <Transition> {n + 1} 0.25" for n in range(count)
        ]

    speech, silence = _entry(range(11, phones + 1), states(3)), _entry(range(1, 11), states(5))
    return ["<Topology>", *speech, *silence, "</Topology>"]


def _entry(phones: range, states: list[str]) -> Iterator[str]:
    yield from ("<TopologyEntry>", "<ForPhones>", " ".join(map(str, phones)), "</ForPhones>")
    for n, state in enumerate([*states, ""]):
        yield f"<State> {n} {state} </State>"
    yield "</TopologyEntry>"


def _placed(phones: tuple[str, ...]) -> tuple[str, ...]:
    if len(phones) == 1:
        return (phones[0] + "_S",)
    return (phones[0] + "_B", *(phone + "_I" for phone in phones[1:-1]), phones[-1] + "_E")


def _disambiguated(entries: list[Entry]) -> tuple[list[Entry], list[str]]:
    """Mark homophones; with positions no word is another's prefix. The last mark is silence's."""
    total, seen, marked = Counter(phones for _, phones in entries), Counter(), []
    for word, phones in entries:
        seen[phones] += 1
        marked.append((word, (*phones, f"#{seen[phones]}") if total[phones] > 1 else phones))
    return marked, [f"#{n}" for n in range(max(total.values()) + 2)]


def _lexicon_arcs(entries: list[Entry], silence: tuple[str, ...]) -> Iterator[tuple[object, ...]]:
    """Words leave state 1 and return to it, half of the time through silence at state 2."""
    half, fresh = math.log(2), 3
    yield from ((0, target, "<eps>", "<eps>", half) for target in (1, 2))
    for word, phones in [("<eps>", silence), *entries]:
        state, label = (2 if word == "<eps>" else 1), word
        for phone in phones[:-1]:
            yield state, fresh, phone, label
            state, label, fresh = fresh, "<eps>", fresh + 1
        if word == "<eps>":
            yield state, 1, phones[-1], label
        else:
            yield from ((state, target, phones[-1], label, half) for target in (1, 2))
    yield (1,)
