"""Guards against two deadlocks of jaxlib's thread pool on a CPU, both seen in JAX 0.10.

They are used on every version: a deadlock depends on timing, so no trial shows that one has gone.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_CALLBACK_LOCK = threading.Lock()


def sequential_on_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` of arrays, which `vmap` turns into a loop on a CPU. Its results have no derivatives.

    Wrap every LAPACK call in this. jaxlib splits a batched call over its thread pool, and blocks a thread of that
    same pool until it is done. As many such calls at once as there are cores hang the process.
    """
    looped = jax.custom_batching.custom_vmap(lambda *arrays: function(*arrays))

    def loop(*stacks: Array) -> Any:
        return lax.map(lambda row: looped(*row), stacks)

    @looped.def_vmap
    def _(size: int, batched: list[bool], *arrays: Array) -> tuple[Any, Any]:
        stacks = [
            array if is_batched else jnp.broadcast_to(array, (size, *array.shape))
            for array, is_batched in zip(arrays, batched, strict=True)
        ]
        results = lax.platform_dependent(*stacks, cpu=loop, default=jax.vmap(function))
        return results, jax.tree.map(lambda _: True, results)

    return lambda *arrays: looped(*lax.stop_gradient(arrays))


def cpu_callback(function: Callable[..., Any], shapes: Any, *arguments: Any) -> Any:
    """A sequential `jax.pure_callback` on a CPU, for a `function` that runs compiled programs of its own.

    A callback holds a thread of the pool, which may be the only one. `pure_callback` would wait for another to copy
    large arguments, and so would the function's programs.
    """
    from jax.experimental.buffer_callback import buffer_callback

    def write_results(_: Any, outputs: Any, *values: Any) -> None:
        with _CALLBACK_LOCK, jax.default_device(_spare_device()):
            jax.tree.map(lambda output, result: np.copyto(np.asarray(output), result), outputs, function(*values))

    return buffer_callback(write_results, shapes, vmap_method="sequential")(*arguments)


@functools.cache
def _spare_device() -> Any:
    """A CPU device with a thread pool of its own."""
    from jaxlib.xla_client import make_cpu_client

    client: Any = make_cpu_client(asynchronous=False, num_devices=1)
    return client.devices()[0]
