"""Random numbers and powers in forms that XLA turns into vector instructions on a CPU, as it does not JAX's own.

Variation operators do little else. Each is a short loop, since XLA stores a loop's result, and would otherwise work
it out again, one number at a time, inside every use.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics.xla.versions import in_use

# The constants of Threefry-2x32 (Salmon, Moraes, Dror and Shaw 2011).
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = 0x1BD11BDA
_MANTISSA = 52
# About the smallest normal number in float32.
_SMALLEST_BASE = 1e-37


def uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """The very numbers of `jax.random.uniform(key, shape)`, for a shape of a few large planes."""
    if not in_use("vectorized"):
        return jax.random.uniform(key, shape)
    size = math.prod(shape[1:])

    def plane(index: Array) -> Array:
        return (_bits(key, index * size, size) >> (64 - _MANTISSA)).astype(int).astype(float) * 2.0**-_MANTISSA

    return lax.map(plane, lax.iota(jnp.uint32, shape[0])).reshape(shape)


def random_indices(key: Array, shape: tuple[int, ...], count: int) -> Array:
    """The very numbers of `jax.random.randint(key, shape, 0, count)`: 128 random bits each, modulo `count`."""
    if not in_use("vectorized"):
        return jax.random.randint(key, shape, 0, count)
    high, low = lax.map(lambda half: _bits(half, 0, math.prod(shape)) % count, jax.random.split(key))
    return ((high * (2**64 % count) + low) % count).astype(int).reshape(shape)


def power(base: Array, exponent: Array | float) -> Array:
    """`base ** exponent` to about 14 figures, for a base from 1e-37 to 1e38. One below that counts as 0."""
    if not in_use("vectorized"):
        return jnp.where(base >= _SMALLEST_BASE, base, 0) ** exponent

    def raised(x: Array) -> Array:
        # Only the float32 logarithm is vectorised. Two terms of the series for the rest restore its precision.
        rough = jnp.log(x.astype(jnp.float32)).astype(float)
        remainder = x * jnp.exp(-rough) - 1
        return jnp.exp(exponent * jnp.where(x >= _SMALLEST_BASE, rough + remainder - remainder**2 / 2, -jnp.inf))

    halves = jnp.pad(base.ravel(), (0, base.size % 2)).reshape(2, -1)
    return lax.map(raised, halves).ravel()[: base.size].reshape(base.shape)


def _bits(key: Array, start: Array | int, size: int) -> Array:
    """Words of 64 bits from a key's stream. JAX's rounds are a loop through memory; these are written out."""
    first, second = jax.random.key_data(key)[:2]
    schedule = [first, second, first ^ second ^ _PARITY]
    left = first
    right = second + start + lax.iota(jnp.uint32, size)
    for injection in range(1, 6):
        for rotation in _ROTATIONS[(injection - 1) % 2]:
            left = left + right
            right = (right << rotation | right >> (32 - rotation)) ^ left
        left = left + schedule[injection % 3]
        right = right + schedule[(injection + 1) % 3] + injection
    return left.astype(jnp.uint64) << 32 | right.astype(jnp.uint64)
