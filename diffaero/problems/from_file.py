"""A user's own problem, named as `module.py:name`."""

import os
import re
import runpy
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from diffaero.core.problem import Problem
from diffaero.errors import InputError, unknown_name
from diffaero.io.files import user_path


def locate(reference: str) -> tuple[Path, str] | None:
    """The file and the name in `module.py:name`, or None if `reference` is not of that kind."""
    if reference.endswith(".py"):
        raise InputError(f"{reference} names a file but no problem in it. Write {reference}:NAME.")
    file, _, name = reference.rpartition(":")
    return (full_path(file), name) if file.endswith(".py") else None


def full_path(file: str) -> Path:
    """Where a user's file is, from any folder."""
    try:
        return user_path(file).resolve()
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"There is no file {file!r}: {error}. Check the path.") from None


def builder_in(path: Path, name: str) -> Callable[..., Problem]:
    """Run the file, and take from it a problem or a function that makes one from options."""
    if not os.path.isfile(path):  # noqa: PTH113, as `Path.is_file` raises for a name that is too long.
        raise InputError(f"There is no file {path}. Check the path.")
    # As when Python runs a script, the file can import its neighbours.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    namespace = call_users_code(path, lambda: runpy.run_path(str(path)))
    if name not in namespace:
        offered = [key for key, value in namespace.items() if isinstance(value, Problem) or callable(value)]
        raise unknown_name(f"name in {path.name}:", name, offered)
    found = namespace[name]
    return found if callable(found) else lambda: found


def call_users_code(path: Path, function: Callable[[], Any]) -> Any:
    """Call `function`, and turn what it raises into a message that points at the line of the user's file."""
    try:
        return function()
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        # JAX cannot trace a function whose file has such a path.
        remedy = "Rename it in UTF-8" if re.search(r"[\udc80-\udcff]", str(path)) else "Mend the file"
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}. {remedy}."
        raise InputError(f"{where}: {cause}") from error
