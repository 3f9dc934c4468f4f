"""Calling a host loop, which runs compiled programs of its own, from code that may be traced."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental.buffer_callback import buffer_callback

from diffaero.numerics.parallel.batching import one_blas_thread
from diffaero.numerics.parallel.devices import on_cpu
from diffaero.numerics.trees import is_traced

_ONE_AT_A_TIME = threading.Lock()


def on_host(function: Callable[..., Any], example: Any, *arguments: Any) -> Any:
    """`function` of NumPy arrays, whose results are shaped as `example`. Under `vmap` it runs once for each row."""

    def call(*values: Any) -> Any:
        with one_blas_thread():
            return function(*jax.tree.map(lambda value: np.asarray(value).copy(), values))

    def call_back(_: Any, outputs: Any, *values: Any) -> None:
        with _ONE_AT_A_TIME, jax.default_device(_spare_device()):
            jax.tree.map(lambda output, result: np.copyto(np.asarray(output), result), outputs, call(*values))

    if is_traced(arguments):
        shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), example)
        if not on_cpu():  # NumPy cannot write to an accelerator's buffers.
            return jax.pure_callback(call, shapes, *arguments, vmap_method="sequential")
        # `pure_callback` would copy large arguments on the thread that it holds, and hang on one core.
        return buffer_callback(call_back, shapes, vmap_method="sequential")(*arguments)
    with jax.core.eval_context():
        return call(*arguments)


@functools.cache
def _spare_device() -> Any:
    """A CPU with threads of its own. A callback holds one of the usual CPU's, which may be the only one."""
    from jaxlib.xla_client import make_cpu_client

    client: Any = make_cpu_client(asynchronous=False, num_devices=1)
    return client.devices()[0]
