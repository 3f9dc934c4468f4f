"""A run's dealings with the console: a progress bar that tells compiling from running, and Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType, TracebackType

from rich import progress
from rich.console import Console

from diffaero.numerics.parallel.devices import is_main_process


class ProgressBar:
    """A bar on standard error. Where that is no terminal, a line for each stage.

    `show=None` shows it on a terminal only. Of several processes, only the first shows it.
    """

    def __init__(self, show: bool | None) -> None:
        self._console = Console(stderr=True, highlight=False)
        self._show = is_main_process() and (self._console.is_terminal if show is None else show)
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

    def update(self, fraction: float, detail: str) -> None:
        """Say how much of the stage is done, from 0 to 1."""
        self._bar.update(self._bar.task_ids[0], total=1, completed=fraction, detail=detail)


@contextmanager
def waiting(stage: str) -> Iterator[None]:
    """On a terminal, a spinner and a clock for as long as the block takes."""
    with ProgressBar(None) as bar:
        bar.stage(stage)
        yield


class Interrupts:
    """Ctrl-C that is neither lost nor allowed to cut a save in half.

    While this is entered, a press raises `KeyboardInterrupt` as usual, except inside `deferred`.

    Python drops an exception that is raised in a garbage-collection callback, and JAX has one. So a press is
    remembered too, and the end of the next `deferred` block raises it again.
    """

    def __init__(self) -> None:
        self._pressed = False
        self._deferring = False
        usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        self._handles_signal = usual and threading.current_thread() is threading.main_thread()

    def __enter__(self) -> "Interrupts":
        if self._handles_signal:
            signal.signal(signal.SIGINT, self._on_press)
        return self

    def __exit__(self, *_: object) -> None:
        if self._handles_signal:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    @property
    def pressed(self) -> bool:
        """Whether Ctrl-C has been pressed."""
        return self._pressed

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Put off Ctrl-C until the block is done."""
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False
        self.check()

    def check(self) -> None:
        """Raise a press that was put off, or that other code has swallowed."""
        if self._pressed:
            raise KeyboardInterrupt

    def _on_press(self, number: int, frame: FrameType | None) -> None:
        self._pressed = True
        if not self._deferring:
            raise KeyboardInterrupt
