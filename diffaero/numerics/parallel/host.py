"""Calling a host loop, which runs compiled programs of its own, from code that may be traced."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from diffaero.numerics.parallel.batching import one_blas_thread
from diffaero.numerics.parallel.devices import on_cpu
from diffaero.numerics.trees import is_traced
from diffaero.numerics.xla.deadlocks import cpu_callback


def on_host(function: Callable[..., Any], example: Any, *arguments: Any) -> Any:
    """`function` of NumPy arrays, whose results are shaped as `example`. Under `vmap` it runs once for each row."""

    def call(*values: Any) -> Any:
        with one_blas_thread():
            return function(*jax.tree.map(lambda value: np.asarray(value).copy(), values))

    if is_traced(arguments):
        shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), example)
        if not on_cpu():  # NumPy cannot write to an accelerator's buffers.
            return jax.pure_callback(call, shapes, *arguments, vmap_method="sequential")
        return cpu_callback(call, shapes, *arguments)
    with jax.core.eval_context():
        return call(*arguments)
