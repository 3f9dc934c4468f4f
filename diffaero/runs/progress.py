"""The progress bar, which tells compiling from running."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import TracebackType

from rich import progress
from rich.console import Console

from diffaero.numerics.parallel.devices import leads


class ProgressBar:
    """A bar on standard error. Where that is no terminal, a line for each stage.

    `show=None` shows it on a terminal only. Of several processes, only the first shows it.
    """

    def __init__(self, show: bool | None) -> None:
        self._console = Console(stderr=True, highlight=False)
        self._show = leads() and (self._console.is_terminal if show is None else show)
        self._bar = progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}"),
            progress.BarColumn(),
            progress.TextColumn("{task.fields[detail]}"),
            progress.TimeElapsedColumn(),
            console=self._console,
            transient=True,
            redirect_stdout=False,
            disable=not (self._show and self._console.is_terminal),
        )

    def __enter__(self) -> "ProgressBar":
        self._bar.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def stage(self, name: str) -> None:
        """Begin a stage, with its own clock."""
        for task in self._bar.task_ids:
            self._bar.remove_task(task)
        self._bar.add_task(name, total=None, detail="")
        if self._show and not self._console.is_terminal:
            self._console.print(name)

    def update(self, share: float, detail: str) -> None:
        """Say how much of the stage is done, from 0 to 1."""
        self._bar.update(self._bar.task_ids[0], total=1, completed=share, detail=detail)


@contextmanager
def waiting(stage: str) -> Iterator[None]:
    """On a terminal, a spinner and a clock for as long as the block takes."""
    with ProgressBar(None) as bar:
        bar.stage(stage)
        yield
