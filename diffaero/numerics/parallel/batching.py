"""Applying a function to the live rows of a batch: in chunks, and over all of JAX's devices."""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Jaxpr, subjaxprs
from jax.sharding import Mesh, PartitionSpec
from threadpoolctl import ThreadpoolController

from diffaero.numerics.parallel.devices import AXIS, device_mesh, on_cpu
from diffaero.numerics.xla.kernels import in_few_kernels

# Devices synchronise after at most this many chunks each. XLA ends the process if one waits 40 s for another.
_CHUNKS_PER_WAVE = 128
# A chunk on an accelerator has as many rows as would fit in this memory if no array were ever freed.
_ACCELERATOR_BYTES = 2**33
_ACCELERATOR_ROWS = 1024


class Batching(NamedTuple):
    """How a function is best applied to many rows."""

    chunk_size: int | None = None
    """How many rows go into one `vmap` on a CPU. None takes the whole batch, dead rows too: for cheap functions."""
    spread: bool = False
    """Shard the chunks over all devices. On a CPU they must batch no factorisations but those of `numerics.dense`."""
    fixed: bool = False
    """Keep to `chunk_size` on an accelerator too, which otherwise takes as many rows as it has room for."""
    small_steps: bool = False
    """A row is many steps on small arrays, which gain from `in_few_kernels` where rows go one at a time."""

    def rows_per_chunk(self, function: Callable[[Any], Any], rows: Any) -> int | None:
        """`chunk_size` for the device in use."""
        if self.chunk_size is None or self.fixed or on_cpu():
            return self.chunk_size
        one_row = jax.make_jaxpr(function)(jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape[1:], a.dtype), rows))
        return max(1, min(_ACCELERATOR_ROWS, _ACCELERATOR_BYTES // (1 + _bytes_allocated(one_row.jaxpr))))


def map_live_rows(
    function: Callable[[Any], Any], rows: Any, live: Array, batching: Batching, with_peers: bool = False
) -> Any:
    """`function` of each row of the pytree `rows`. What is returned for a row that is not `live` has no meaning.

    In chunks, only the live rows cost anything. This cannot be differentiated: do that inside `function`.
    `with_peers` shards them over the peer processes' devices too. Each must then run the same program.
    """
    chunk_size = batching.rows_per_chunk(function, rows)
    if chunk_size is None:
        batched = jax.jit(jax.vmap(function))
        shapes = jax.eval_shape(batched, rows)
        return lax.cond(live.any(), batched, lambda _: _zeros(shapes), rows)

    mesh = device_mesh(with_peers)
    count = len(live)
    n_devices = mesh.size if batching.spread else 1
    chunk_size = min(chunk_size, _ceil_divide(count, n_devices))
    n_chunks = min(_CHUNKS_PER_WAVE, _ceil_divide(count, n_devices * chunk_size))
    # A wave is the rows that the devices take between two synchronisations.
    wave = n_chunks * n_devices * chunk_size

    # This and `one_wave` are asked for their shapes before they are called. Under `jit` that is one trace, not two.
    @jax.jit
    def one_chunk(chunk: Any) -> Any:
        if chunk_size > 1:
            return jax.vmap(function)(chunk)
        one_row = in_few_kernels(function) if batching.small_steps else function
        return jax.tree.map(lambda a: a[None], one_row(jax.tree.map(lambda a: a[0], chunk)))

    def one_device(local_rows: Any, local_live: Array) -> Any:
        """Arguments have the leading shape (chunks, 1, chunk_size), with the live chunks first."""

        def chunk(i: Array | int) -> Any:
            return jax.tree.map(lambda a: a[i, 0], local_rows)

        def fill(i: Array, results: Any) -> Any:
            return jax.tree.map(lambda a, b: a.at[i, 0].set(b), results, one_chunk(chunk(i)))

        shapes = jax.eval_shape(one_chunk, chunk(0))
        return lax.fori_loop(0, local_live[:, 0, 0].sum(), fill, _zeros(shapes, n_chunks, 1))

    # The queue holds the live rows' numbers, then `count`, which reads as the last row and is never written.
    queue = jnp.nonzero(live, size=_ceil_divide(count, wave) * wave, fill_value=count)[0]
    queue = queue.reshape(-1, n_chunks, n_devices, chunk_size)

    @jax.jit
    def one_wave(numbers: Array) -> Any:
        sharded = jax.tree.map(lambda a: jnp.take(a, numbers, axis=0, mode="clip"), rows)
        run = _on_every_device(one_device, mesh) if n_devices > 1 else one_device
        return run(sharded, numbers < count)

    def add_wave(i: Array, results: Any) -> Any:
        return jax.tree.map(lambda a, b: a.at[queue[i]].set(b, mode="drop"), results, one_wave(queue[i]))

    blank = jax.tree.map(lambda s: jnp.zeros((count, *s.shape[3:]), s.dtype), jax.eval_shape(one_wave, queue[0]))
    return lax.fori_loop(0, _ceil_divide(live.sum(), wave), add_wave, blank)


def serial_lapack(batching: Batching) -> AbstractContextManager[Any]:
    """The context in which to run, and wait for, a program that spreads a batch over the CPU devices.

    OpenBLAS starts threads of its own even for small matrices. With a device on every core they spin against
    each other, and two cores are slower than one.
    """
    return one_blas_thread() if batching.spread else nullcontext()


def one_blas_thread() -> AbstractContextManager[Any]:
    """The context in which OpenBLAS starts no threads of its own."""
    return _thread_pools().limit(limits=1, user_api="blas")


@functools.cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  JAX calls SciPy's LAPACK, which must be loaded to be found.

    return ThreadpoolController()


def _on_every_device(function: Callable[..., Any], mesh: Mesh) -> Callable[..., Any]:
    """`function` with axis 1 of its arguments split over the devices, and its results joined along it."""

    def gathered(*arguments: Any) -> Any:
        local = jax.tree.map(lambda a: lax.dynamic_index_in_dim(a, lax.axis_index(AXIS), axis=1), arguments)
        return lax.all_gather(function(*local), AXIS, axis=1, tiled=True)

    # Split arguments would let XLA split the caller's work and results too, and each process must hold those whole.
    return jax.shard_map(gathered, mesh=mesh, in_specs=PartitionSpec(), out_specs=PartitionSpec(), check_vma=False)


def _bytes_allocated(jaxpr: Jaxpr) -> int:
    """The size of all the arrays that a program makes, with those inside a loop counted once."""
    made = (result.aval for equation in jaxpr.eqns for result in equation.outvars)
    own = sum(array.size * array.dtype.itemsize for array in made if isinstance(array, jax.core.ShapedArray))
    return own + sum(map(_bytes_allocated, subjaxprs(jaxpr)))


def _ceil_divide(dividend: Any, divisor: int) -> Any:
    return -(-dividend // divisor)


def _zeros(shapes: Any, *leading: int) -> Any:
    return jax.tree.map(lambda s: jnp.zeros((*leading, *s.shape), s.dtype), shapes)
