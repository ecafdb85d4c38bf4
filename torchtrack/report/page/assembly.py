"""Put the page's parts together as one file."""

import base64
import hashlib
import html
import json
from importlib.resources import files
from string import Template
from typing import Any

_SCRIPTS = ("format.js", "plots.js", "map.js", "player.js", "sketch.js", "page.js")


def assemble(title: str, scenes: list[dict[str, Any]]) -> str:
    """Return the page. Its policy lets it run its own script alone, and fetch nothing."""
    parts = files(__package__)
    script = "\n".join(parts.joinpath(name).read_text("utf-8") for name in _SCRIPTS)
    return Template(parts.joinpath("page.html").read_text("utf-8")).substitute(
        title=html.escape(title).encode("ascii", "xmlcharrefreplace").decode(),
        style=parts.joinpath("page.css").read_text("utf-8"),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        scenes=json.dumps(scenes, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
    )
