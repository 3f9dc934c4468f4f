"""One writer to a folder. Readers take no lock, as every file is replaced whole."""

import contextlib
import errno
import logging
from collections.abc import Iterator
from pathlib import Path

import filelock

from diffaero.errors import InputError
from diffaero.io.files import writing

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Have the folder, made if need be, for this block. The system frees it when the process ends, however it ends."""
    path = folder.absolute() / ".diffaero.lock"
    lock = filelock.FileLock(path)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(blocking=False)
            while lock.is_locked and not path.exists():  # Its last holder has removed the file in this very moment.
                lock.release()
                lock.acquire(blocking=False)
        except filelock.Timeout:
            raise InputError(
                f"{folder} is in use by another run, study or steering page. Wait for that process or stop it, "
                "or choose another folder."
            ) from None
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise
            logging.getLogger("diffaero").warning("The disk of %s has no locks. Start no second process there.", folder)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()
        lock.release()
