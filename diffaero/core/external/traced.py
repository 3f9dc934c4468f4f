"""What a user's JAX function returns, found by tracing it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.errors import InputError


def split_outputs(returned: Any) -> tuple[Array, Array]:
    """`f` and `g` as arrays, from `f` alone or the pair."""
    if isinstance(returned, tuple) and len(returned) != 2:
        raise InputError(f"fn returns a tuple of {len(returned)}. Return the array f, or the pair (f, g).")
    f, g = returned if isinstance(returned, tuple) else (returned, [])
    return jnp.atleast_1d(jnp.asarray(f)), jnp.atleast_1d(jnp.asarray(g))


def count_outputs(function: Callable[[Array], Any], n_var: int) -> tuple[int, int]:
    """The lengths of `f` and `g`, if the function is fit to be a problem."""
    # JAX would otherwise clamp x[2] of a two-vector to x[1], without a word.
    checked_before = jax.config.values["jax_check_static_indices"]
    jax.config.update("jax_check_static_indices", True)
    try:
        f, g = jax.eval_shape(lambda x: split_outputs(function(x)), jax.ShapeDtypeStruct((n_var,), float))
    except InputError:
        raise
    except (TypeError, IndexError, ValueError) as error:
        raise InputError(
            f"fn cannot be traced on a vector of {n_var} numbers: {str(error).splitlines()[0]} "
            "Check the number of variables, write it with jax.numpy, and use jnp.where in place of an `if`."
        ) from error
    finally:
        jax.config.update("jax_check_static_indices", checked_before)
    if f.ndim != 1 or g.ndim != 1 or not f.size:
        raise InputError(f"fn returns shapes {f.shape} and {g.shape}. Return a number or a vector for f and for g.")
    for dtype in {f.dtype, g.dtype} & {np.dtype(kind) for kind in (jnp.float32, jnp.float16, jnp.bfloat16)}:
        raise InputError(f"fn returns {dtype} for a float64 design. Remove the conversion, which loses precision.")
    return f.size, g.size
