"""The commands put together, and the one place where an exception becomes a message and an exit status."""

import functools
import os
import sys
from collections.abc import Callable
from importlib import metadata, resources
from typing import Annotated, Any, NoReturn

import typer

from diffaero.cli.airfoil import airfoil
from diffaero.cli.analyze import analyze
from diffaero.cli.evaluate import evaluate
from diffaero.cli.export import export
from diffaero.cli.new import new
from diffaero.cli.output import prepare_terminal, say
from diffaero.cli.recover import recover
from diffaero.cli.runs import optimize, report, resume
from diffaero.cli.steer import steer
from diffaero.cli.study import study
from diffaero.errors import ExecutorError, InputError
from diffaero.io.files import DiskFull


def list_all() -> None:
    """Show the problems and optimisers, with their options."""
    # Asking the registries would load JAX. The text is made from them by tests/cli/test_listing.py, which checks it.
    print(resources.files(__package__).joinpath("listing.txt").read_text("utf-8"), end="")


def _without_traceback(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def guarded(*arguments: Any, **options: Any) -> None:
        try:
            command(*arguments, **options)
        except (InputError, ExecutorError) as error:
            _fail(1 if isinstance(error, DiskFull | ExecutorError) else 2, _with_notes(f"Error: {error}", error))
        except KeyboardInterrupt as interrupt:
            sys.stdout.flush()
            say(_with_notes("Interrupted.", interrupt), file=sys.stderr)
            # All is saved. XLA may still be compiling on another thread, and Python's shutdown crashes under it.
            os._exit(1)
        except (BrokenPipeError, typer.Exit):
            raise  # Typer ends quietly on these. The first means that the reader of a pipe has gone.
        except Exception as error:
            if os.environ.get("DIFFAERO_TRACEBACK"):
                raise
            _fail(1, f"Error: {type(error).__name__}: {error}\nSet DIFFAERO_TRACEBACK=1 to see where this arose.")

    return guarded


def _with_notes(message: str, error: BaseException) -> str:
    return " ".join([message, *getattr(error, "__notes__", [])])


def _fail(status: int, message: str) -> NoReturn:
    say(message, file=sys.stderr)
    raise typer.Exit(status)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        say(f"diffaero {metadata.version('diffaero')}")
        raise typer.Exit


def _common_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Differentiable aircraft design."""


app = typer.Typer(
    callback=_common_options,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (new, optimize, evaluate, analyze, recover, export, resume, report, steer, study, airfoil):
    app.command()(_without_traceback(_command))
app.command("list")(_without_traceback(list_all))


def main() -> None:
    """Run the command line."""
    prepare_terminal()
    app(prog_name="diffaero")
