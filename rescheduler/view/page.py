"""Puts the page together as one HTML document, which may run and fetch nothing else."""

import base64
import gzip
import hashlib
import posixpath
import re
from importlib.resources import files
from typing import Literal, NamedTuple

import msgspec

STYLES = ("page.css", "diagrams/diagrams.css")
_IMPORT = re.compile(r'^import .* from "(.*)";\n', re.MULTILINE)
_EXPORT = re.compile(r"^export ", re.MULTILINE)


class Page(NamedTuple):
    html: str
    policy: str


def build_page(kind: Literal["live", "report"], data: object) -> Page:
    """Users' names are all in `data`, which is packed so that none can be read as markup."""
    script, style = _bundle(f"{kind}.js", set()), "\n".join(map(asset, STYLES))
    policy = content_policy(script, style)
    if kind == "live":
        policy += "; connect-src 'self'"
    packed = base64.b64encode(gzip.compress(msgspec.json.encode(data), 6, mtime=0)).decode()
    html = asset("page.html").format(policy=policy, style=style, script=script, data=packed)
    return Page(html, policy)


def content_policy(script: str, style: str) -> str:
    return (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    )


def _bundle(module: str, done: set[str]) -> str:
    """A module after all that it imports, in one scope, as a single file cannot import."""
    done.add(module)
    source, folder = asset(module), posixpath.dirname(module)
    imported = (posixpath.normpath(posixpath.join(folder, to)) for to in _IMPORT.findall(source))
    before = "".join(_bundle(other, done) for other in imported if other not in done)
    return before + _EXPORT.sub("", _IMPORT.sub("", source))


def asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
