"""Puts the page together as one HTML document, which may run and fetch nothing else."""

import base64
import gzip
import hashlib
import re
from importlib.resources import files
from typing import Literal, NamedTuple

import msgspec

# Each after those that it imports.
MODULES = (
    "dom",
    "words",
    "geometry",
    "area",
    "trains",
    "picture",
    "camera",
    "labels",
    "rails",
    "track",
    "axis",
    "blocking",
    "platforms",
    "lists",
    "board",
)
MODULES_OF = {"live": ("live",), "report": ("comparison", "report")}
STYLES = ("page", "diagrams")
# A browser cannot import from within one file, so the modules are joined into one scope.
_LINKAGE = re.compile(r"^import .*\n|^export ", re.MULTILINE)


class Document(NamedTuple):
    html: str
    policy: str


def document(kind: Literal["live", "report"], data: object) -> Document:
    """Users' names are all in `data`, which is packed so that none can be read as markup."""
    modules = (_asset(f"{name}.js") for name in (*MODULES, *MODULES_OF[kind]))
    script = _LINKAGE.sub("", "\n".join(modules))
    style = "\n".join(_asset(f"{name}.css") for name in STYLES)
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    )
    if kind == "live":
        policy += "; connect-src 'self'"
    packed = base64.b64encode(gzip.compress(msgspec.json.encode(data), 6, mtime=0)).decode()
    html = _asset("page.html").format(policy=policy, style=style, script=script, data=packed)
    return Document(html, policy)


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
