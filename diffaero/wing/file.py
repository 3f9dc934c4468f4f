"""Wing files: reading and writing them, and the ones that come with diffaero."""

import hashlib
import os
from importlib import resources
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from diffaero.errors import InputError, unknown_name
from diffaero.io.toml import convert, read_toml, within, without_format
from diffaero.wing.schema import FORMAT, GivenWing, Wing

# Stored runs hold digests in which this many `modes` count as left out. A resumed run compares values too.
_UNSTATED_MODES = 8

SHIPPED = ("starter", "goland", "sailplane", "transport")


def read_wing(path: str | os.PathLike[str]) -> Wing:
    """The wing in a file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is {path!r}. Give the path of a wing file.")
    content = read_toml(Path(path))
    with within(path):
        return wing_in(content)


def wing_in(content: dict[str, Any]) -> Wing:
    """The wing in the content of a file."""
    return convert(without_format(content, FORMAT), GivenWing)


def as_if_read(wing: Wing) -> Wing:
    """A private copy of a wing that was built in Python, whose types are checked as those in a file are."""

    def plain(value: object) -> object:
        if not hasattr(value, "tolist"):
            raise InputError(
                f"A wing cannot hold {value!r}. Give numbers, text, lists and the classes of diffaero.wing."
            )
        return value.tolist()

    if not isinstance(wing, Wing):
        raise InputError(f"wing is {wing!r}. Give a diffaero.wing.Wing; get_problem takes the path of a file.")
    return convert(msgspec.to_builtins(wing, enc_hook=plain), GivenWing)


def wing_text(wing: Wing) -> str:
    """The text of a wing file, which holds every number in full."""
    import tomlkit

    return tomlkit.dumps({"format": FORMAT} | msgspec.json.decode(msgspec.json.encode(wing)))


def checksum_of(wing: Wing) -> str:
    """A digest of what a wing says. Comments, layout, and the keys that it leaves out have no part in it."""
    if wing.flutter is not None and wing.flutter.modes == _UNSTATED_MODES:
        wing = replace(wing, flutter=replace(wing.flutter, modes=None))
    return "w" + hashlib.sha256(msgspec.json.encode(wing)).hexdigest()[:16]


def shipped_text(name: str) -> str:
    """The file of a wing that comes with diffaero."""
    if name.lower() not in SHIPPED:
        raise unknown_name("wing", name, SHIPPED)
    return resources.files(__package__).joinpath("shipped", f"{name.lower()}.toml").read_text("utf-8")
