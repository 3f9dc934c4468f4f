"""TOML as people type it: what has one meaning is mended, and the rest is refused with its line."""

import logging
import re
import tomllib
from pathlib import Path
from typing import Any

from diffaero.errors import InputError
from diffaero.io.text import NOT_UNICODE, plain, read_text
from diffaero.io.toml.tables import respelt, within

MAX_BYTES = 2 * 2**20
MAX_DEPTH = 32
_TOO_DEEP = f"has lists or tables nested past the limit of {MAX_DEPTH}. Check its brackets and dots."

# A word processor's quotation marks.
_DOUBLE = "\u201c\u201d\u201e"
_SINGLE = "\u2018\u2019"
# Text that is never closed matches too, or the search would start again at each mark inside it.
_TOKEN = re.compile(
    rf"""
    (?P<comment> \#.* | ^```\w*$ )
    | \"\"\" (?: \\[\s\S] | (?!\"\"\")[^\\] )*+ "* | ''' (?: (?!''')[\s\S] )*+ '* | '[^'\n]*+'?
    | " (?P<basic> (?: \\. | [^"\\\n] )*+ ) (?P<closed> "? )
    | [{_DOUBLE}] (?P<double> [^"{_DOUBLE}\n]*+ ) ["{_DOUBLE}]
    | [{_SINGLE}] (?P<single> [^'{_SINGLE}\n]*+ ) ['{_SINGLE}]
    | (?P<typeset> [^\x00-\x7f] )
    """,
    re.VERBOSE | re.MULTILINE,
)
_MEANT_ESCAPE = re.compile(r'\\(\\|"|u[\da-fA-F]{4}|U[\da-fA-F]{8})')
_PATH = re.compile(r"([A-Za-z]:|\.\.?|~|\{here\})\\.*|[\w.\\-]*\.[A-Za-z]{1,4}(:\w+)?")
# The parser's time and memory grow with the square of a key's parts.
_LONG_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:\\.|[^"\\])*+"|'[^']*+')[ \t]*+){{{MAX_DEPTH}}}""")
_COMMA_LIST = re.compile(r"\[(?=[-\d, ]*?\d,\d) *-?\d+(,\d+)?(, +-?\d+(,\d+)?)++ *\]")
_REMEDIES = {
    r"[=\[;] *[-+]?\d++,\d": "Write decimals with a point, as in 0.5, and put commas between the entries of a list.",
    r"\\": "Put a Windows path in single quotes, or write / for each backslash.",
    f"[{_DOUBLE}{_SINGLE}]": "Use straight quotation marks.",
    r"[=\[, ][-+]?\.\d|\d\.(?!\d)": "Write a digit on each side of a point, as in 0.5 or 2.0.",
    r"= *\d[\d.]*+ *+(?![eE][-+]?\d)[^\W\d]": "Write the number without its unit.",
    r"= *[^\W\d]": "Put text in quotes, and write true and false in small letters.",
    r"^\s*+(;|//|%)": "Begin a comment with #.",
    r"^[^=\[]*$": "Write key = value.",
    "": "Mend that line, or close a bracket or a quotation above it.",
}
"""The likely cause of a fault, by the look of its line."""
_log = logging.getLogger("diffaero")


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a TOML file, of whatever kind, with the outermost keys in small letters."""
    text = read_text(path, MAX_BYTES, "Check the path.")
    lines = _TOKEN.sub(_mended, "\n".join(text.lines)).split("\n")
    for number, line in enumerate(lines, 1):
        if number in text.guessed and not line.isascii():
            _check_guess(line, f"{path}, line {number}")
        if _LONG_KEY.search(line):
            raise InputError(f"{path}, line {number} {_TOO_DEEP}")
        if found := _COMMA_LIST.search(line):
            _log.warning(
                "%s, line %d: %s is read as whole numbers. Write decimals with a point.", path, number, found[0][:80]
            )
    content = _parse(lines, path)
    if not content:
        raise InputError(f"{path} is empty, or has only comments. Check that it was saved.")
    _check_sizes(content, path)
    with within(path):
        return respelt(content, map(str.lower, content))


def _mended(token: re.Match[str]) -> str:
    """Without comments, with straight quotation marks and plain spaces, and with a Windows path as it was typed."""
    if token["comment"] is not None:
        return ""
    if token["typeset"] is not None:
        return " " if token[0].isspace() else plain(token[0])
    if token["single"] is not None:
        return f"'{token['single']}'"
    text = token["basic"] if token["double"] is None else token["double"]
    if text is None or token["closed"] == "":
        return token[0]
    escapes = set(re.findall(r"\\(.)", _MEANT_ESCAPE.sub("", text)))
    # In "C:\temp\new", TOML sees a tab and a line feed.
    is_path = escapes - set("bfnrt") or (escapes and _PATH.fullmatch(text))
    return '"' + (text.replace("\\", r"\\") if is_path else text) + '"'


def _check_guess(line: str, where: str) -> None:
    """Western words have few accents in a row. Other scripts, read in their code page, have little else."""
    if re.search(r"[^\x00-\x7f]{3}|[^\x00-\xff]", line):
        raise InputError(f"{where} {NOT_UNICODE}")
    _log.warning("%s is not in UTF-8, and is read as %r. If that is wrong, save it as UTF-8.", where, line[:200])


def _parse(lines: list[str], path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(lines))
    except RecursionError:
        raise InputError(f"{path} {_TOO_DEEP}") from None
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).rpartition(" (at ")
        found = re.search(r"\d+", place)
        number = int(found[0]) if found else len(lines)
        line = lines[number - 1].strip()[:200]
        remedy = next(remedy for look, remedy in _REMEDIES.items() if re.search(look, line))
        if cause.startswith(("Cannot", "Duplicate")):
            remedy = "Give each key and each table once."
        raise InputError(f"{path}, line {number} is not valid TOML ({cause[:200]}): {line!r}. {remedy}") from None
    except ValueError:
        raise InputError(f"{path} has a number with thousands of digits. Shorten it.") from None


def _check_sizes(content: dict[str, Any], path: Path) -> None:
    """Refuse what could not even be shown in a message."""
    level: list[Any] = [content]
    for _ in range(MAX_DEPTH + 1):
        if any(isinstance(value, int) and value.bit_length() > 1024 for value in level):
            raise InputError(f"{path} has a number with hundreds of digits. Shorten it.")
        groups = (
            value.values() if isinstance(value, dict) else value for value in level if isinstance(value, dict | list)
        )
        level = [value for group in groups for value in group]
    if level:
        raise InputError(f"{path} {_TOO_DEEP}")
