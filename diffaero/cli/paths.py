"""Where a command puts what it writes."""

import contextlib
import itertools
import os
from collections.abc import Iterator
from pathlib import Path

from diffaero.errors import InputError
from diffaero.io.files import writing


def check_new_page(out: Path | None) -> None:
    """Refuse, before any work is done, a page that would replace a file or could not be written."""
    if out is not None and (out.exists() or not out.parent.is_dir()):
        raise InputError(f"{out} exists already, or its folder does not. Give a new file in an existing folder.")


def unused_path(path: Path) -> Path:
    """`path`, or if that exists the first of name-2, name-3, ... that does not."""
    candidates = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(candidate for candidate in itertools.chain([path], candidates) if not os.path.lexists(candidate))


@contextlib.contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """An unused path, claimed so that commands started together get one each. It goes again if left empty."""
    with writing(path):
        path.parent.mkdir(exist_ok=True)
        while True:
            with contextlib.suppress(FileExistsError):
                (folder := unused_path(path)).mkdir()
                break
    try:
        yield folder
    finally:
        with contextlib.suppress(OSError):
            folder.rmdir()


def short_name(problem_name: str) -> str:
    """The problem's name as part of a file name."""
    if problem_name.lower().endswith(".toml"):
        return Path(problem_name).stem
    return problem_name.rpartition(":")[2]
