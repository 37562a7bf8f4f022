"""JSON to structs, with every fault named at once."""

import json
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, TypeVar, get_args, get_origin

import msgspec

from rescheduler.formats.io.text import faults_in, read_text
from rescheduler.railway.errors import InputError, unknown

T = TypeVar("T")
SHOWN_CHARACTERS = 60


def read_json(path: Path) -> Any:
    """A file's JSON value. Raises InputError with the line and column of a fault."""
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise syntax_fault(path, error) from None


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Builds a JSON object, and refuses one in which a second value would hide the first."""
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
        owner = f" in {fields['id']!r}" if "id" in fields else ""
        raise ValueError(f"the field {name!r} is given twice{owner}")
    return fields


def syntax_fault(path: Path, error: Exception, line: int | None = None) -> InputError:
    """Explains why text is not JSON. In a file of many values, `line` is where this one began."""
    where = f"{path}, line {line}" if line else str(path)
    if isinstance(error, RecursionError):
        return InputError(f"{where}: nested too deeply")
    if not isinstance(error, json.JSONDecodeError):
        return InputError(f"{where}: {error}")
    if line in (None, error.lineno):
        where = f"{path}, line {error.lineno}, column {error.colno}"
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :].lstrip()
    cause = error.msg
    if after.startswith(("//", "/*", "#")):
        cause = "JSON has no comments"
    elif before.endswith(",") and after.startswith(("]", "}")):
        cause = "remove the comma before this bracket"
    elif after.startswith(("'", "\u201c", "\u201d", "\u201e")):
        cause = 'text must stand in plain "double quotes"'
    return InputError(f"{where}: not JSON: {cause}")


def read_document(
    path: Path,
    kind: type[T],
    newest: int,
    prepared: Callable[[Any], Any] = lambda document: document,
) -> T:
    """Reads a struct that has a `version`, and refuses one later than `newest`."""
    document = read_json(path)
    version = document.get("version") if isinstance(document, dict) else None
    if isinstance(version, int | float) and not 1 <= version <= newest:
        raise InputError(
            f"{path}: format version {version} is not known to this release, "
            f"which reads up to version {newest}"
        )
    with faults_in(path):
        return convert(prepared(document), kind, typed_by_hand=True)


def convert(value: Any, kind: type[T], *, typed_by_hand: bool = False) -> T:
    """As `msgspec.convert`, but raises an InputError with all faults, not just the first.

    It also takes what can have but one meaning: a whole number for a name, `120.0` for `120`,
    one name for a list of names, and null or "" for a field that may be left out. What was
    `typed_by_hand` may also have numbers in quotes, and keywords in capitals.
    """
    converter = _Converter(typed_by_hand)
    result: T = converter.value(value, kind, "")
    if converter.faults:
        raise InputError(*converter.faults)
    try:
        msgspec.json.encode(result, enc_hook=str)
    except UnicodeEncodeError as error:
        # JSON can spell half of a surrogate pair, which could then be neither stored nor sent.
        raise InputError(f"{error.object!r:.{SHOWN_CHARACTERS}} is not valid Unicode") from None
    return result


class _Converter:
    """Descends only into what msgspec refuses. `where` is the way there, for messages."""

    def __init__(self, typed_by_hand: bool) -> None:
        self._typed_by_hand = typed_by_hand
        self.faults: list[str] = []

    def _fault(self, where: str, cause: str) -> None:
        self.faults.append(f"{where}: {cause}" if where else cause)

    def value(self, value: Any, kind: Any, where: str) -> Any:
        try:
            return msgspec.convert(value, kind)
        except msgspec.ValidationError as error:
            cause = _cause(str(error), value, kind)
        except UnicodeEncodeError:
            cause = "not valid Unicode"
        bare = _bare(kind)
        if isinstance(value, dict) and isinstance(bare, type) and issubclass(bare, msgspec.Struct):
            return self._struct(value, bare, where)
        if isinstance(value, dict) and get_origin(bare) is dict:
            keys, values = get_args(bare)
            return {
                self.value(key, keys, where): self.value(item, values, f"{where}[{key!r}]")
                for key, item in value.items()
            }
        if get_origin(bare) is tuple and value and isinstance(value, list | str):
            items, kinds = value if isinstance(value, list) else [value], get_args(bare)
            kinds = kinds[:1] * len(items) if kinds[-1] is ... else kinds
            if len(kinds) == len(items):
                places = (f"{where}[{_label(item, index)}]" for index, item in enumerate(items))
                return tuple(map(self.value, items, kinds, places))
        for spelling in self._respellings(value):
            with suppress(msgspec.ValidationError):
                return msgspec.convert(spelling, kind)
        self._fault(where, cause)
        return None

    def _respellings(self, value: Any) -> Iterator[Any]:
        if type(value) is int:
            yield str(value)
        elif isinstance(value, float) and value.is_integer():
            yield int(value)
        elif isinstance(value, str) and self._typed_by_hand:
            if re.fullmatch(r"-?\d{1,15}(\.\d+)?", word := value.strip()):
                yield float(word) if "." in word else int(word)
            elif word.isalpha():
                yield word.lower()

    def _struct(self, given: dict[str, Any], kind: type[msgspec.Struct], where: str) -> Any:
        count = len(self.faults)
        fields = fields_of(kind)
        for name in given if kind.__struct_config__.forbid_unknown_fields else ():
            if name not in fields and name != "$schema":
                self._fault(where, unknown("field", name, fields))
        values = {}
        for name, field in fields.items():
            if field.required and name not in given:
                self._fault(where, f"the field {name!r} is missing")
            elif field.required or given.get(name) not in (None, ""):
                inner = f"{where}.{name}" if where else name
                values[field.name] = self.value(given[name], field.type, inner)
        try:
            return kind(**values) if len(self.faults) == count else None
        except ValueError as error:
            self._fault(where, str(error))
            return None


def _bare(kind: Any) -> Any:
    """`X`, for `X | None`, and for an `X` that is annotated not to be empty."""
    parts = get_args(kind)
    if get_origin(kind) is Annotated and parts[1:] == (msgspec.Meta(min_length=1),):
        return parts[0]
    return _bare(parts[0]) if parts[1:] == (NoneType,) else kind


@cache
def fields_of(kind: type[msgspec.Struct]) -> dict[str, msgspec.structs.FieldInfo]:
    """By their names in JSON."""
    return {field.encode_name: field for field in msgspec.structs.fields(kind)}


def _cause(message: str, value: Any, kind: Any) -> str:
    """msgspec's message, in words that say what to write."""
    found = "" if isinstance(value, dict | list) else f" ({value!r:.{SHOWN_CHARACTERS}})"
    if isinstance(value, float) and not math.isfinite(value):
        return f"{value} is not a finite number"
    if "enum" in message:
        choices = (word for part in get_args(kind) for word in get_args(part) or [part])
        return f"expected {' or '.join(repr(c) for c in choices if isinstance(c, str))}{found}"
    if "RFC3339" in message:
        example = "2026-03-02T08:03:00" if "datetime" in message else "2026-03-02"
        return f"expected the form {example}{found}"
    return message[0].lower() + message[1:].replace("`", "") + found


def _label(item: Any, index: int) -> str:
    """People find an item by its id sooner than by counting."""
    name = item.get("id") if isinstance(item, dict) else None
    return repr(name) if isinstance(name, str) and name else str(index)
