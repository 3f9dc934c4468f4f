"""`diffaero new`."""

from pathlib import Path
from typing import Annotated

import typer

from diffaero.cli.output import say
from diffaero.errors import InputError
from diffaero.io.files import write_atomically
from diffaero.report.text import command_line


def new(
    path: Annotated[Path, typer.Argument(metavar="WING.toml", help="The file to write.")],
    example: Annotated[
        str, typer.Option("--from", metavar="NAME", help="One of: starter, goland, sailplane, transport.")
    ] = "starter",
) -> None:
    """Write a wing file to edit, which optimises as it stands."""
    from diffaero.wing.file import shipped_text

    text = shipped_text(example)
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path} would not be taken for a wing file. Give a name that ends in .toml.")
    if path.exists():
        raise InputError(f"{path} exists already. Give another name, or remove it first.")
    write_atomically(path, text.encode())
    say(f"Wrote {path}. Next: {command_line('optimize', path)}")
