"""Which of JAX's devices and processes take part. Under `jax.default_device` a process keeps to itself."""

import contextlib
import functools
import hashlib
import itertools
import threading
from collections.abc import Iterator
from typing import Any

import jax
import msgspec
import numpy as np
from jax.experimental.multihost_utils import process_allgather
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from diffaero.config import chose_cpu_devices
from diffaero.errors import InputError

AXIS = "devices"


def has_partners() -> bool:
    """Whether this process works with others. Without `jax.distributed`, asking does not start the backend."""
    return jax.distributed.is_initialized() and _chosen() is None and jax.process_count() > 1


def on_cpu() -> bool:
    """Whether what is traced now will run on a CPU."""
    return device_mesh().devices[0].platform == "cpu"


def device_mesh(with_partners: bool = False) -> Mesh:
    """The devices of this process, or of its partners too, along `AXIS`."""
    if isinstance(chosen := _chosen(), jax.Device):
        return Mesh(np.array([chosen]), (AXIS,))
    devices = jax.devices() if with_partners and has_partners() else jax.local_devices(backend=chosen)
    if devices[0].platform == "cpu" and jax.process_count() > 1 and chose_cpu_devices():
        # Each process took a device for every core before it knew of the others, which may be on the same cores.
        devices = [next(own) for _, own in itertools.groupby(devices, lambda device: device.process_index)]
    return Mesh(np.array(devices), (AXIS,))


def _chosen() -> "jax.Device | str | None":
    """The user's default: a device, or the name of a platform. JAX traces again when it changes."""
    return jax.config.values["jax_default_device"]


_BYTES_PER_NOTE, _LONGEST_MESSAGE = 4096, 600
_MILLISECONDS_TO_ARRIVE = 30 * 60_000
_TO_WORK_ALONE = "`with jax.default_device(jax.local_devices()[0]):`"
# How the others stop when one process has raised an exception of each kind.
_ECHOES = ((KeyboardInterrupt, KeyboardInterrupt), (InputError, InputError), (BaseException, RuntimeError))
# Set once a meeting has sent every process away, so that nobody would come to another.
_parted = threading.Event()


class _Note(msgspec.Struct):
    """What a process brings to a meeting."""

    process: int
    task: str = ""
    number: int = 0
    echo: int | None = None
    """The row of `_ECHOES`, if it has failed."""
    message: str = ""


def leads() -> bool:
    """Whether this is the process that writes files and shows progress."""
    return not has_partners() or jax.process_index() == 0


def require_alone(what: str, remedy: str) -> None:
    """Refuse what processes cannot share."""
    if has_partners():
        raise InputError(
            f"{what} cannot be shared by the processes of jax.distributed. {remedy}, "
            f"or run it in one process under {_TO_WORK_ALONE}."
        )


def meet(task: Any = (), number: int = 0) -> int:
    """Wait for the others, and return the largest `number`. `task` is a pytree, which must be the same in all."""
    if not has_partners():
        return number
    notes = _exchange(_Note(jax.process_index(), _digest(task), number))
    for note in notes:
        if note.echo is not None:
            _parted.set()
            raise _ECHOES[note.echo][1](f"Process {note.process} has stopped. {note.message}")
    if len({note.task for note in notes}) > 1:
        _parted.set()
        raise InputError(
            "The processes of jax.distributed are not doing the same. Give each the same problem, designs, seed, "
            f"settings and budget, on machines that round alike. For work of its own, put it under {_TO_WORK_ALONE}."
        )
    return max(note.number for note in notes)


@contextlib.contextmanager
def together() -> Iterator[None]:
    """A block that ends in every process at once. An exception in one is raised in the others at their next meeting."""
    _parted.clear()
    try:
        yield
    except BaseException as error:
        if has_partners() and not _parted.is_set():
            echo = next(row for row, (kind, _) in enumerate(_ECHOES) if isinstance(error, kind))
            message = str(error) if isinstance(error, InputError) else repr(error)
            message = message[:_LONGEST_MESSAGE].encode(errors="replace").decode()
            _exchange(_Note(jax.process_index(), echo=echo, message=message))
        raise
    meet("the end")


def whole(array: jax.Array) -> np.ndarray:
    """A copy on the host, even of an array that is split between the processes."""
    return np.asarray(array if array.is_fully_addressable else process_allgather(array, tiled=True))


def _exchange(note: _Note) -> list[_Note]:
    """Everybody's notes, one for each device."""
    _wait_for_all_to_arrive()
    mesh = device_mesh(with_partners=True)
    row = np.frombuffer(msgspec.json.encode(note).ljust(_BYTES_PER_NOTE), np.uint8)
    split = NamedSharding(mesh, PartitionSpec(AXIS))
    rows = whole(jax.make_array_from_callback((mesh.size, len(row)), split, lambda _: row[None]))
    return [msgspec.json.decode(row.tobytes(), type=_Note) for row in rows]


@functools.cache
def _wait_for_all_to_arrive() -> None:
    """CPUs connect at their first exchange, and give up after 30 s. JAX has no public way to wait without one."""
    with contextlib.suppress(ImportError, AttributeError):
        from jax._src.distributed import global_state

        client: Any = global_state.client
        client.wait_at_barrier("diffaero", _MILLISECONDS_TO_ARRIVE)


def _digest(task: Any) -> str:
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(task):
        digest.update(leaf.tobytes() if isinstance(leaf, np.ndarray) else repr(leaf).encode())
    return digest.hexdigest()
