"""Files as bytes: writing so that a crash loses nothing, locking a folder, and saying why a file cannot be used."""

import contextlib
import errno
import logging
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from diffaero.errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


class WriteError(OSError, InputError):
    """A file or folder cannot be written. The message gives the cause and the remedy."""

    result: Any = None
    """If a run could not be saved, what it had found."""


class DiskFull(WriteError):
    """There is no room, which is no mistake of the user's."""


def user_path(path: str | os.PathLike[str]) -> Path:
    """A path as a user gives it, with ~ for the home folder."""
    return Path(os.path.expanduser(path))  # noqa: PTH111, as pathlib's raises on a name like ~draft.


@contextlib.contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn the system's refusal of a write in this block into a `WriteError`."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError) as error:
        fault = f"{path} cannot be written: {getattr(error, 'strerror', None) or error}."
        if getattr(error, "errno", None) in _NO_ROOM:
            raise DiskFull(f"{fault} Free some space there, or use another disk.") from error
        raise WriteError(
            f"{fault} Use an existing folder that you may write to, and close the file in other programs."
        ) from error


@contextlib.contextmanager
def reading(path: Path, remedy: str, fault: str = "damaged") -> Iterator[None]:
    """Turn whatever this block raises on a stored file's content into an `InputError`."""
    try:
        yield
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Ask its owner for the right to.") from None
    except MemoryError:
        raise
    except Exception as error:  # Between them, the parsers of JSON, zip files and arrays raise a dozen kinds.
        raise InputError(f"{path} is {fault} ({str(error) or 'it ends early'}). {remedy}") from None


def write_atomically(path: Path, content: bytes) -> None:
    """Write so that a kill, a full disk or a loss of power at any moment leaves either the old file or the new one."""
    # The name is cut short so that the temporary one is not too long for the system.
    temporary = path.parent / f".{path.name[:50]}.{os.getpid()}.tmp"
    with writing(path):
        try:
            with temporary.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    _sync_folder(path.parent)


def remove_temporaries(folder: Path, patterns: Iterable[str]) -> None:
    """Remove what a killed process left of its writes to the files that match these patterns."""
    for pattern in map(Path, patterns):
        for temporary in folder.glob(str(pattern.with_name(f".{pattern.name}.*.tmp"))):
            with contextlib.suppress(OSError):
                temporary.unlink()


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the only writer of the folder, which is made if need be, for this block.

    The system frees the lock when the process ends, however it ends. Readers take none: every file is replaced whole.
    """
    import filelock  # It loads asyncio, which `diffaero --help` should not wait for.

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


def _sync_folder(folder: Path) -> None:
    """A new name outlasts a loss of power only after this. Windows and some network disks neither need nor allow it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
