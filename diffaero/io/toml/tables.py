"""The content of a TOML file as typed tables, with messages that give the key and the remedy."""

import contextlib
import functools
import math
import reprlib
import types
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import msgspec

from diffaero.errors import InputError, unknown_name, whole_number

_PLAIN = {float: "a number", int: "a whole number", str: "text in quotes", bool: "true or false"}
_T = TypeVar("_T")


class Table(msgspec.Struct, forbid_unknown_fields=True, frozen=True):
    """A table of a file. Its fields are the only keys allowed."""


def without_format(content: dict[str, Any], newest: int, *, required: bool = True) -> dict[str, Any]:
    """The rest of a file's content, if this version can read its format."""
    if required and "format" not in content:
        raise InputError(f"The file does not give its format. Begin it with the line: format = {newest}")
    if (version := whole_number("format", content.get("format", newest), 1, 10**9)) > newest:
        raise InputError(f"The file has format {version}, and this version reads {newest}. Upgrade diffaero.")
    return {key: value for key, value in content.items() if key != "format"}


@contextlib.contextmanager
def within(place: object) -> Iterator[None]:
    """Say in which file, or under which key, a mistake was found."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def check_keys(kind: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Refuse the first name that is not known."""
    for key in given:
        if key not in known:
            raise unknown_name(kind, key, known)


def respelt(table: dict[str, Any], known: Iterable[str]) -> dict[str, Any]:
    """With each key that is known in small letters put in those."""
    known = set(known)
    spellings: dict[str, str] = {}
    for key in table:
        lowered = str(key).lower()
        other = spellings.setdefault(lowered if lowered in known else key, key)
        if other != key:
            raise InputError(f"Both {other!r} and {key!r} are given. Keep one.")
    return {key: table[given] for key, given in spellings.items()}


def convert(content: object, kind: type[_T]) -> _T:
    """Plain tables and lists as a `Table`. The `description` in a field's `msgspec.Meta` serves as its remedy.

    The keys and keywords that the types name may be in any letter case.
    """
    return msgspec.convert(_fitted(content, kind, ""), kind)


def alternatives(annotation: Any) -> tuple[list[Any], list[Any]]:
    """The types that an annotation allows, and the metadata attached to them."""
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        kinds, notes = alternatives(arguments[0])
        return kinds, [*arguments[1:], *notes]
    if origin not in (Union, types.UnionType):
        return [annotation], []
    parts = [alternatives(member) for member in arguments if member is not type(None)]
    return [kind for kinds, _ in parts for kind in kinds], [note for _, notes in parts for note in notes]


def _fits(value: object, annotation: Any) -> bool:
    try:
        msgspec.convert(value, annotation)
    except msgspec.ValidationError:
        return False
    return True


def _fitted(value: Any, annotation: Any, key: str) -> Any:
    """The value respelt, or an error for its innermost part that does not fit. msgspec's own leaves out names."""
    if _fits(value, annotation):
        return value
    kinds, notes = alternatives(annotation)
    tables = [kind for kind in kinds if _is_table(kind)]
    longest = min((getattr(note, "max_length", None) or math.inf for note in notes), default=math.inf)
    fitted = _fitted_table(value, tables, key) if isinstance(value, dict) and tables else value
    for kind in kinds:
        origin = get_origin(kind)
        arguments = get_args(kind)
        if origin is Literal and isinstance(value, str):
            fitted = value.lower()
        if origin is dict and isinstance(value, dict) and len(value) <= longest:
            fitted = {name: _fitted(item, arguments[1], f"{key}.{name}") for name, item in value.items()}
        if origin in (list, tuple) and isinstance(value, list | tuple) and len(value) <= longest:
            fitted = [_fitted(item, arguments[0], f"{key}[{index}]") for index, item in enumerate(value)]
    if not _fits(fitted, annotation):
        raise InputError(f"{key or 'The content'} is {reprlib.repr(value)}. Give {_wanted(kinds, notes)}.")
    return fitted


def _is_table(kind: Any) -> bool:
    """Whether this is a `Table`, or a generic one with its arguments."""
    plain = get_origin(kind) or kind
    return isinstance(plain, type) and issubclass(plain, Table)


def _fitted_table(given: dict[str, Any], tables: list[Any], key: str) -> dict[str, Any]:
    prefix = f"{key}." if key else ""
    table = tables[0]
    if tag := _config(table).tag_field:
        given = respelt(given, [tag])
        tagged = {_config(kind).tag: kind for kind in tables}
        if (table := tagged.get(str(given.get(tag)).lower())) is None:
            found = reprlib.repr(given[tag]) if tag in given else "missing"
            raise InputError(f"{prefix}{tag} is {found}. Give {_one_of(tagged)}.")
        given[tag] = given[tag].lower()
    fields = _fields(table)
    given = respelt(given, fields)
    check_keys(f"{key} key".strip(), (name for name in given if name != tag), fields)
    for name, field in fields.items():
        if name in given:
            given[name] = _fitted(given[name], field.type, prefix + name)
        elif field.required:
            raise InputError(f"{prefix}{name} is missing. Give {_wanted(*alternatives(field.type))}.")
    return given


def _config(table: Any) -> Any:
    return (get_origin(table) or table).__struct_config__


@functools.cache
def _fields(table: type[Table]) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.name: field for field in msgspec.structs.fields(table)}


def _wanted(kinds: list[Any], notes: list[Any]) -> str:
    meta = next((note for note in notes if isinstance(note, msgspec.Meta)), msgspec.Meta())
    kind = kinds[0]
    origin = get_origin(kind)
    if meta.description:
        return meta.description
    if origin is Literal:
        return _one_of(get_args(kind))
    if origin in (list, tuple, dict):
        most = f"up to {meta.max_length:,}" if meta.max_length else "its"
        wanted = f"a {'table' if origin is dict else 'list'} with {most} entries"
        return f"{wanted}, one at least" if meta.min_length else wanted
    return _PLAIN.get(kind, "a table") + (f" from {meta.ge:,} to {meta.le:,}" if meta.le else "")


def _one_of(words: Iterable[str]) -> str:
    return "one of " + ", ".join(f'"{word}"' for word in words)
