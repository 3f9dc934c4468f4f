"""The program of a worker process: it is sent some functions, and then calls them on request.

It is run by its path and starts with only the standard library, so that a worker does not load JAX.
"""

import contextlib
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any


def attempt(function: Callable[..., Any], *arguments: Any) -> tuple[Any, str]:
    """What the function returns and no message, or None and what it raised."""
    try:
        return function(*arguments), ""
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
        return None, f"{type(error).__name__}: {error}{place}"


def _listen(requests: IO[bytes], inbox: queue.SimpleQueue[Any]) -> None:
    try:
        while (request := pickle.load(requests)) is not None:
            inbox.put(request)
        inbox.put(None)
    except (EOFError, pickle.UnpicklingError):
        # The parent was killed, and nobody else would ever end a solver that hangs. Python waits for such a thread.
        threading.Thread(target=_kill_process_tree, daemon=False).start()


def _kill_process_tree() -> None:
    """As in `Worker.end`, the tree holds those that left the process group."""
    with contextlib.suppress(Exception):
        import psutil

        for descendant in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                descendant.kill()
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


def _serve() -> None:
    # The pipes move off the standard streams, so that whatever a solver prints goes to standard error.
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr  # Which, unlike it, bears a character that the encoding lacks.
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()

    def reply(value: Any, error: str) -> None:
        pickled, pickling_error = attempt(pickle.dumps, value)
        if pickling_error and not error:
            error = f"The solver's result is not numbers. {pickling_error}"
        pickle.dump((pickled, error), replies)
        replies.flush()

    sys.path[:], payload = inbox.get()
    functions, error = attempt(pickle.loads, payload)
    reply(None, f"A worker cannot load the solver. {error}" if error else "")
    for name, arguments in iter(inbox.get, None):
        reply(*attempt(functions[name], *arguments))


if __name__ == "__main__":
    _serve()
