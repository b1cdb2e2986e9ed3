"""The page: a template with its style, scripts and content inlined."""

import html
import json
from collections.abc import Sequence
from importlib.resources import files
from string import Template

from fstasr.data.data_folder import Recording
from fstasr.lattice.data import LatticeData
from fstasr.lattice.view.content import lattice_content
from fstasr.lattice.view.sound import sound_content

_SCRIPTS = ("layout.js", "tracks.js", "player.js", "controls.js")


def lattice_page(
    lattice: LatticeData,
    title: str,
    recording: Recording | None,
    reference: str | Sequence[str] | None,
    max_links: int,
) -> str:
    content = lattice_content(lattice, reference, max_links)
    content["sound"] = None if recording is None else sound_content(recording)
    return Template(_asset("page.html")).substitute(
        title=html.escape(title.encode(errors="replace").decode()),
        style=_asset("page.css"),
        # With no "<" in it, no word can end the script element or open a comment.
        content=json.dumps(content, separators=(",", ":")).replace("<", "\\u003c"),
        script="\n".join(map(_asset, _SCRIPTS)),
    )


def _asset(name: str) -> str:
    return files("fstasr.lattice.view").joinpath(name).read_text("utf-8")
