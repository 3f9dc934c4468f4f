"""Checks of numbers that may be traced. A plain number that is wrong is refused; a traced one becomes NaN."""

import reprlib
from typing import Any

import jax.numpy as jnp
import numpy as np

from diffaero.errors import InputError, whole_number
from diffaero.numerics.trees import is_traced

MAX_NUMBERS = 10**6

_Shape = tuple[int, ...] | None


def required(value: Any, holds: Any, message: str) -> Any:
    """`value`, if all of `holds` is true. Otherwise an `InputError` with this message or, if it is traced, NaN."""
    if is_traced(holds):
        return jnp.where(holds.all(), value, jnp.nan)
    if not np.all(holds):
        raise InputError(message)
    return value


def finite(name: str, value: object, shape: _Shape = ()) -> Any:
    """`value` as floats, broadcast to `shape` unless that is None. Plain numbers stay in NumPy, even under `jit`."""
    library: Any = jnp if is_traced(value) else np
    try:
        array = library.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} is not made of real numbers. Give a number, or a rectangular array of them.")
    if array.size > MAX_NUMBERS:
        raise InputError(f"{name} holds {array.size:,} numbers, more than any argument takes. Check its shape.")
    try:
        array = library.broadcast_to(array.astype(float), array.shape if shape is None else shape)
    except ValueError:
        wanted = f"one number, or an array of shape {shape}" if shape else "one number"
        raise InputError(f"{name} has shape {array.shape}. Give {wanted}.") from None
    return required(array, library.isfinite(array), f"{name} holds NaN or infinity. Give finite numbers.")


def positive(name: str, value: object, shape: _Shape = ()) -> Any:
    """As `finite`, for numbers above zero."""
    array = finite(name, value, shape)
    return required(array, array > 0, f"{name} must be above zero.")


def within(name: str, value: object, lowest: float, highest: float, unit: str, shape: _Shape = ()) -> Any:
    """As `finite`, for numbers from `lowest` to `highest`. `unit` is for the message, as in "in degrees"."""
    array = finite(name, value, shape)
    message = f"{name} is out of range. Give it {unit}, from {lowest:.3g} to {highest:.3g}."
    return required(array, (array >= lowest) & (array <= highest), message)


def series(name: str, values: Any, most: int) -> Any:
    """`values`, if they are a list of 1 to `most` numbers."""
    if values.ndim != 1 or not 1 <= len(values) <= most:
        raise InputError(f"{name} has shape {values.shape}. Give a list of 1 to {most:,} numbers.")
    return values


def counts(name: str, value: Any, meaning: str, *ranges: tuple[int, int]) -> Any:
    """A tuple with a whole number in each of the `ranges`. `meaning` says what they are, for the message."""
    is_sequence = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim == 1)
    if not is_sequence or len(value) != len(ranges):
        raise InputError(f"{name} is {reprlib.repr(value)}. Give {meaning}.")
    return tuple(whole_number(f"{name}[{i}]", value[i], *allowed) for i, allowed in enumerate(ranges))
