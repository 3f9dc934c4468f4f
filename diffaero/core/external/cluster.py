"""What a Dask cluster needs beyond an executor: connecting to it, and noticing that workers have gone."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from diffaero.errors import InputError

_SECONDS_TO_CONNECT = 10
# A batch queue can take this long to replace a worker. Stopping loses nothing, since a run can be resumed.
_SECONDS_WITHOUT_WORKERS = 3600.0


class ExecutorError(RuntimeError):
    """The executor cannot do its work, through no fault of a design."""


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """An executor on the cluster whose scheduler is at this address."""
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError('Dask is not installed. Install it with: pip install "diffaero[dask]"') from None
    # The client logs a lost scheduler with a traceback. It is reported here in plain words.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        get_address_host_port(address)  # A client that is given a malformed address hangs as it closes.
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r}: {error}. Give the address that it printed, as tcp://HOST:PORT."
        ) from None
    with client:
        yield client.get_executor(pure=False)


class Roll:
    """The workers of a Dask executor. Dask replaces a lost one without a word, and waits for ever if none is left."""

    def __init__(self, executor: Executor | None) -> None:
        is_dask = type(executor).__module__.startswith("distributed.")
        self._client: Any = getattr(executor, "_client", None) if is_dask else None
        self._present: set[str] | None = None
        self._last_seen = time.monotonic()

    def call(self) -> None:
        """Report the workers that have gone since the last call."""
        if self._client is None:
            return
        try:
            present = set(self._client.nthreads())
        except Exception as error:
            raise ExecutorError(f"The Dask scheduler no longer answers ({error}). Start it again.") from error
        warn = logging.getLogger("diffaero").warning
        for address in sorted((self._present or set()) - present):
            warn("The Dask worker at %s was lost. Its unfinished designs are tried again.", address)
        if present:
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > _SECONDS_WITHOUT_WORKERS:
            raise ExecutorError(f"The Dask cluster has had no workers for {_SECONDS_WITHOUT_WORKERS:g} s. Start some.")
        elif self._present != present:
            warn("The Dask cluster has no workers. Waiting up to %g s for one.", _SECONDS_WITHOUT_WORKERS)
        self._present = present
