"""Guards against deadlocks of jaxlib's thread pool on a CPU."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` of arrays, which `vmap` turns into a loop on a CPU. Its results have no derivatives."""
    looped = jax.custom_batching.custom_vmap(lambda *arrays: function(*arrays))

    @looped.def_vmap
    def _(size: int, batched: list[bool], *arrays: Array) -> tuple[Any, Any]:
        rows = [a if has else jnp.broadcast_to(a, (size, *a.shape)) for a, has in zip(arrays, batched, strict=True)]
        results = lax.platform_dependent(
            *rows, cpu=lambda *rows: lax.map(lambda row: looped(*row), rows), default=jax.vmap(function)
        )
        return results, jax.tree.map(lambda _: True, results)

    return lambda *arrays: looped(*lax.stop_gradient(arrays))
