"""Wing files: reading one, and the ones that come with diffaero."""

import hashlib
import os
from importlib import resources
from pathlib import Path
from typing import Any

import msgspec

from diffaero.errors import InputError, unknown_name
from diffaero.io.toml import convert, read_toml, within, without_format
from diffaero.wing.schema import FORMAT, Wing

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
    return convert(without_format(content, FORMAT), Wing)


def checksum_of(wing: Wing) -> str:
    """A digest of what a wing says. Comments, layout, and the keys that it leaves out have no part in it."""
    return "w" + hashlib.sha256(msgspec.json.encode(wing)).hexdigest()[:16]


def shipped_text(name: str) -> str:
    """The file of a wing that comes with diffaero."""
    if name.lower() not in SHIPPED:
        raise unknown_name("wing", name, SHIPPED)
    return resources.files(__package__).joinpath("shipped", f"{name.lower()}.toml").read_text("utf-8")
