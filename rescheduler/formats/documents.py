"""JSON to structs, with every fault named at once."""

import json
from collections import Counter
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

import msgspec

from rescheduler.formats.text import read_text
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


def read_document(path: Path, kind: type[T], newest: int) -> T:
    """Reads a struct that has a `version`, and refuses one later than `newest`."""
    document = read_json(path)
    version = document.get("version") if isinstance(document, dict) else None
    if isinstance(version, int | float) and not 1 <= version <= newest:
        raise InputError(
            f"{path}: format version {version} is not known to this release, "
            f"which reads up to version {newest}"
        )
    try:
        return convert(document, kind)
    except InputError as error:
        raise InputError(*(f"{path}: {fault}" for fault in error.faults)) from None


def convert(value: Any, kind: type[T]) -> T:
    """As `msgspec.convert`, but raises an InputError with all faults, not just the first.

    It also takes what can have but one meaning: a whole number for a name, `120.0` for `120`,
    one name for a list of names, and null or "" for a field that may be left out.
    """
    faults: list[str] = []
    result: T = _convert(value, kind, "", faults)
    if faults:
        raise InputError(*faults)
    return result


def _convert(value: Any, kind: Any, where: str, faults: list[str]) -> Any:
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        cause = str(error).replace("`", "")
    except UnicodeEncodeError:
        cause = "Not valid Unicode"
    if isinstance(value, dict) and isinstance(kind, type) and issubclass(kind, msgspec.Struct):
        return _struct(value, kind, where, faults)
    if get_origin(kind) is tuple and get_args(kind)[-1] is ... and isinstance(value, list | str):
        items = value if isinstance(value, list) else [value]
        return tuple(
            _convert(item, get_args(kind)[0], f"{where}[{_label(item, index)}]", faults)
            for index, item in enumerate(items)
        )
    for spelling in _respellings(value):
        try:
            return msgspec.convert(spelling, kind)
        except msgspec.ValidationError:
            continue
    found = f" ({value!r:.{SHOWN_CHARACTERS}})" if not isinstance(value, dict | list) else ""
    faults.append(f"{_prefix(where)}{cause[0].lower()}{cause[1:]}{found}")
    return None


def _respellings(value: Any) -> list[Any]:
    if isinstance(value, float) and value.is_integer():
        return [int(value)]
    return [str(value)] if type(value) is int else []


def _struct(
    given: dict[str, Any], kind: type[msgspec.Struct], where: str, faults: list[str]
) -> Any:
    count = len(faults)
    fields = {field.encode_name: field for field in msgspec.structs.fields(kind)}
    if kind.__struct_config__.forbid_unknown_fields:
        strangers = (name for name in given if name not in fields and name != "$schema")
        faults += (_prefix(where) + unknown("field", name, fields) for name in strangers)
    values = {}
    for name, field in fields.items():
        if field.required and name not in given:
            faults.append(f"{_prefix(where)}the field {name!r} is missing")
        elif field.required or given.get(name) not in (None, ""):
            inner = f"{where}.{name}" if where else name
            values[field.name] = _convert(given[name], field.type, inner, faults)
    if len(faults) > count:
        return None
    try:
        return kind(**values)
    except ValueError as error:
        faults.append(f"{_prefix(where)}{error}")
        return None


def _label(item: Any, index: int) -> str:
    """People find an item by its id sooner than by counting."""
    name = item.get("id") if isinstance(item, dict) else None
    return repr(name) if isinstance(name, str) and name else str(index)


def _prefix(where: str) -> str:
    return f"{where}: " if where else ""
