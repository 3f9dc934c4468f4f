"""Ctrl-C that is neither lost nor allowed to cut a save in half."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


class Interrupts:
    """While this is entered, Ctrl-C raises `KeyboardInterrupt` as usual, except inside `held`.

    Python drops an exception that is raised in a garbage-collection callback, and JAX has one. So a press is
    remembered too, and the end of the next `held` block raises it again.
    """

    def __init__(self) -> None:
        self._pressed = self._holding = False
        usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        self._in_charge = usual and threading.current_thread() is threading.main_thread()

    def __enter__(self) -> "Interrupts":
        if self._in_charge:
            signal.signal(signal.SIGINT, self._on_press)
        return self

    def __exit__(self, *_: object) -> None:
        if self._in_charge:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    @property
    def pressed(self) -> bool:
        """Whether Ctrl-C has been pressed."""
        return self._pressed

    @contextmanager
    def held(self) -> Iterator[None]:
        """Put off Ctrl-C until the block is done."""
        self._holding = True
        try:
            yield
        finally:
            self._holding = False
        self.check()

    def check(self) -> None:
        """Raise a press that was put off, or that other code has swallowed."""
        if self._pressed:
            raise KeyboardInterrupt

    def _on_press(self, number: int, frame: FrameType | None) -> None:
        self._pressed = True
        if not self._holding:
            raise KeyboardInterrupt
