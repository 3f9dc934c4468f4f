"""Which of JAX's devices take part, and keeping the peer processes of `jax.distributed` in step.

Peers synchronise before each program that they share. There they check that they are about to do the same, and hear
of any that has failed, for which they would otherwise wait inside the program. A process has no peers without
`jax.distributed`, or under `jax.default_device`, and then none of that costs anything.
"""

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

_STATUS_BYTES = 4096
_LONGEST_MESSAGE = 600
_MILLISECONDS_TO_ARRIVE = 30 * 60_000
_TO_WORK_ALONE = "`with jax.default_device(jax.local_devices()[0]):`"
# An exception of one process, and what its peers then raise.
_PEER_EXCEPTIONS = ((KeyboardInterrupt, KeyboardInterrupt), (InputError, InputError), (BaseException, RuntimeError))
# Set once a synchronisation has raised in every process, so that none would come to another.
_aborted = threading.Event()


class _Status(msgspec.Struct):
    """What a process sends to its peers when they synchronise."""

    process: int
    task: str = ""
    number: int = 0
    failure: int | None = None
    """The row of `_PEER_EXCEPTIONS`, if it has failed."""
    message: str = ""


def has_peers() -> bool:
    """Whether this process has peers. Without `jax.distributed`, asking does not start the backend."""
    return jax.distributed.is_initialized() and _default_device() is None and jax.process_count() > 1


def on_cpu() -> bool:
    """Whether what is traced now will run on a CPU."""
    return device_mesh().devices[0].platform == "cpu"


def device_mesh(with_peers: bool = False) -> Mesh:
    """The devices of this process, or of its peers too, along `AXIS`."""
    default = _default_device()
    if isinstance(default, jax.Device):
        return Mesh(np.array([default]), (AXIS,))
    devices = jax.devices() if with_peers and has_peers() else jax.local_devices(backend=default)
    if devices[0].platform == "cpu" and jax.process_count() > 1 and chose_cpu_devices():
        # Each process took a device for every core before it knew of the others, which may be on the same cores.
        devices = [next(group) for _, group in itertools.groupby(devices, lambda device: device.process_index)]
    return Mesh(np.array(devices), (AXIS,))


def is_main_process() -> bool:
    """Whether this is the process that writes files and shows progress."""
    return not has_peers() or jax.process_index() == 0


def require_single_process(what: str, remedy: str) -> None:
    """Refuse what processes cannot share."""
    if has_peers():
        raise InputError(
            f"{what} cannot be shared by the processes of jax.distributed. {remedy}, "
            f"or run it in one process under {_TO_WORK_ALONE}."
        )


def synchronize(task: Any = (), number: int = 0) -> int:
    """Wait for the peers, and return the largest `number`. `task` is a pytree, which must be the same in all."""
    if not has_peers():
        return number
    statuses = _exchange(_Status(process=jax.process_index(), task=_digest(task), number=number))
    for status in statuses:
        if status.failure is not None:
            _aborted.set()
            _, exception = _PEER_EXCEPTIONS[status.failure]
            raise exception(f"Process {status.process} has stopped. {status.message}")
    if len({status.task for status in statuses}) > 1:
        _aborted.set()
        raise InputError(
            "The processes of jax.distributed are not doing the same. Give each the same problem, designs, seed, "
            f"settings and budget, on machines that round alike. For work of its own, put it under {_TO_WORK_ALONE}."
        )
    return max(status.number for status in statuses)


@contextlib.contextmanager
def in_lockstep() -> Iterator[None]:
    """A block that ends in every process at once. An exception in one is raised in its peers when they synchronise."""
    _aborted.clear()
    try:
        yield
    except BaseException as error:
        if has_peers() and not _aborted.is_set():
            failure = next(row for row, (kind, _) in enumerate(_PEER_EXCEPTIONS) if isinstance(error, kind))
            message = str(error) if isinstance(error, InputError) else repr(error)
            message = message[:_LONGEST_MESSAGE].encode(errors="replace").decode()
            _exchange(_Status(process=jax.process_index(), failure=failure, message=message))
        raise
    synchronize("the end")


def gather_to_host(array: jax.Array) -> np.ndarray:
    """A copy on the host, even of an array that is split between the processes."""
    return np.asarray(array if array.is_fully_addressable else process_allgather(array, tiled=True))


def _default_device() -> "jax.Device | str | None":
    """The user's default: a device, or the name of a platform. JAX traces again when it changes."""
    return jax.config.values["jax_default_device"]


def _exchange(status: _Status) -> list[_Status]:
    """The status of every process, once for each of its devices."""
    _wait_for_all_to_arrive()
    mesh = device_mesh(with_peers=True)
    row = np.frombuffer(msgspec.json.encode(status).ljust(_STATUS_BYTES), np.uint8)
    split = NamedSharding(mesh, PartitionSpec(AXIS))
    rows = gather_to_host(jax.make_array_from_callback((mesh.size, len(row)), split, lambda _: row[None]))
    return [msgspec.json.decode(row.tobytes(), type=_Status) for row in rows]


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
