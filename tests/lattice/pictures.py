"""Small lattices for the tests of drawings and pages."""

import math

import numpy as np

from fstasr.lattice.dag import make_links
from fstasr.lattice.data import assemble_lattice
from fstasr.lattice.lattice import public_lattice

AWKWARD = ["<unk>", "</script>", '"a\\"', "<!--<script>", "&lt;", "\\N", "$title", "<b>é中</b>"]
CHOICES = [{"the": 1.0}, {"boats": 0.6, "coats": 0.3, "goat": 0.1}, {"go": 0.8, "so": 0.2}]


def row_of(slots, *, step=0.5):
    """A lattice in which slot n joins node n to the next, with these probabilities."""
    words = ("<eps>", *dict.fromkeys(w for slot in slots for w in slot if w))
    rows = [
        (n, words.index(word) if word else 0, -math.log(p))
        for n, slot in enumerate(slots)
        for word, p in slot.items()
    ]
    source, word, cost = map(np.array, zip(*rows, strict=True))
    links = make_links(source, source + 1, word=word, graph_cost=cost)
    times = step * np.arange(len(slots) + 1.0)
    return public_lattice(assemble_lattice("test", times, links, 0, len(slots), words=words))


def write_slf(path, word="boats"):
    path.write_text(
        "VERSION=1.0\nN=3 L=3\nI=0 t=0\nI=1 t=0.5\nI=2 t=1\n"
        f"J=0 S=0 E=1 W={word} a=-1\nJ=1 S=0 E=1 W=coats a=-2\nJ=2 S=1 E=2 W=go a=-1\n"
    )
    return path
