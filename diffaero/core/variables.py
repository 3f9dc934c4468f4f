"""Design variables, and the map between their own units and the unit box in which optimisers work."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.errors import InputError, real_number, whole_number, within_limit
from diffaero.numerics.roots import zero_with_derivative
from diffaero.numerics.xla.rounding import product

_MAX_INTEGER = 10**9
_MAX_VALUES = 100_000
# A space holds a row for every variable, as long as its longest choice.
_MAX_TABLE = 10**8
# A result is coarse if the unit box holds fewer than six figures of a variable.
_COARSE = 1e-6
# Designs that are this much smaller than the bounds show that those only stand for "no bound".
_FAR_INSIDE = 1e-2


@dataclass(frozen=True)
class Variable:
    """A continuous variable; `integer` and `choice` make the other kinds. Equal bounds fix it."""

    name: str
    lower: float
    upper: float
    unit: str = ""
    levels: int = 0
    """The number of legal values, or 0 for a continuous variable."""
    values: tuple[float, ...] = ()
    """The legal values of a choice, rising."""
    ordered: bool = True

    def __post_init__(self) -> None:
        for side in ("lower", "upper"):
            object.__setattr__(self, side, real_number(f"The {side} bound of {self.name}", getattr(self, side)))
        if self.lower > self.upper:
            raise InputError(
                f"The bounds of {self.name} are reversed: {self.lower:g} is above {self.upper:g}. Swap them."
            )

    @classmethod
    def integer(cls, name: str, lower: int, upper: int, unit: str = "") -> "Variable":
        """Any whole number from `lower` to `upper`. Gradient steps evaluate the problem between them too."""
        lower = whole_number(f"The lower bound of {name}", lower, -_MAX_INTEGER, _MAX_INTEGER)
        upper = whole_number(f"The upper bound of {name}", upper, -_MAX_INTEGER, _MAX_INTEGER)
        return cls(name, lower, upper, unit, levels=upper - lower + 1)

    @classmethod
    def choice(cls, name: str, values: Sequence[float], unit: str = "", *, ordered: bool = False) -> "Variable":
        """One of some numbers.

        Say `ordered=True` if the problem makes sense between them, as it does between sheet gauges: gradient
        steps then go there. Otherwise they are labels, which are only ever evaluated exactly.
        """
        if not isinstance(values, Iterable):
            raise InputError(f"The values of {name} are {values!r}. Give a list of numbers.")
        given = list(itertools.islice(values, _MAX_VALUES + 1))
        if len(given) > _MAX_VALUES:
            raise InputError(f"The choice {name} has over {_MAX_VALUES:,} values. Give fewer, or use Variable.integer.")
        legal = tuple(sorted({real_number(f"A value of {name}", value) for value in given}))
        if not legal:
            raise InputError(f"The choice {name} has no values. Give at least one.")
        return cls(name, legal[0], legal[-1], unit, levels=len(legal), values=legal, ordered=ordered)

    @property
    def legal_values(self) -> str:
        """The legal values, in words."""
        if self.values:
            return "one of " + ", ".join(f"{value:g}" for value in self.values)
        return f"a {'whole ' if self.levels else ''}number from {self.lower:.12g} to {self.upper:.12g}"

    def allows(self, value: float) -> bool:
        """Whether `value` is legal."""
        if self.values:
            return any(math.isclose(value, legal, rel_tol=1e-12) for legal in self.values)
        return self.lower <= value <= self.upper and (not self.levels or float(value).is_integer())


def resolution(variable: Variable) -> float:
    """About the smallest step that a continuous variable can take, anywhere in the unit box."""
    return math.ulp(1.0) * max(abs(variable.lower), abs(variable.upper))


def smallest_size(variable: Variable) -> float:
    """The least absolute value between the bounds."""
    return max(variable.lower, -variable.upper, 0.0)


def is_unbounded(variable: Variable) -> bool:
    """Whether the bounds are so wide, as are ±1e20, that the unit box cannot tell 0 from 1 or from its least value."""
    return resolution(variable) > max(1.0, smallest_size(variable))


def wide_bounds_warnings(variables: Sequence[Variable], x: np.ndarray) -> list[str]:
    """A warning if the bounds are too wide for the unit box to resolve the designs `x`, shape (n, n_var)."""
    if not len(x):
        return []
    coarse = []
    for variable, size in zip(variables, np.abs(x).max(axis=0), strict=True):
        if variable.levels or variable.lower == variable.upper:
            continue
        # A value near 0 is judged against 1, or every optimum at 0 would count as coarse.
        is_coarse = resolution(variable) > _COARSE * max(size, 1.0)
        is_far_inside = size < _FAR_INSIDE * max(-variable.lower, variable.upper)
        if is_coarse or (is_far_inside and is_unbounded(variable)):
            coarse.append((variable, size))
    if not coarse:
        return []
    variable, size = coarse[0]
    others = f", and likewise {len(coarse) - 1:,} other variable(s)" if len(coarse) > 1 else ""
    return [
        f"Wide bounds: between {variable.lower:g} and {variable.upper:g}, the search resolves {variable.name} only "
        f"to about {resolution(variable):.1g}{others}. It is at most {size:.3g} in size in these designs, which may "
        "be far from the best. Narrow the bounds to the values that you expect."
    ]


class Space(eqx.Module):
    """The variables of a problem as arrays. Methods take points of shape (..., n_var).

    A discrete variable with K values splits its unit interval into K equal bins, and each value sits at the
    centre of its bin. Between centres an ordered variable is *relaxed*: interpolated linearly.
    """

    lower: Array
    upper: Array
    levels: Array
    ordered: Array
    values: Array
    """Shape (n_var, most values of a choice), NaN for a variable that is no choice."""
    has_discrete: bool = eqx.field(static=True)

    def __init__(self, variables: Sequence[Variable]) -> None:
        shape = len(variables), max(2, *(len(v.values) for v in variables))
        what = "The number of variables times the values of the longest choice"
        within_limit(what, math.prod(shape), _MAX_TABLE, "Give it fewer values, or use Variable.integer.")
        values = np.full(shape, np.nan)
        for row, variable in zip(values, variables, strict=True):
            if variable.values:
                row[:] = np.pad(variable.values, (0, len(row) - variable.levels), mode="edge")
        self.lower = jnp.asarray(np.array([v.lower for v in variables]))
        self.upper = jnp.asarray(np.array([v.upper for v in variables]))
        # A fixed variable is one with a single level, so that all its unit values snap together.
        levels = np.array([1.0 if v.lower == v.upper else float(v.levels) for v in variables])
        self.levels = jnp.asarray(levels)
        self.values = jnp.asarray(values)
        self.ordered = jnp.asarray(np.array([v.ordered for v in variables]))
        self.has_discrete = bool(levels.any())

    def __hash__(self) -> int:
        # `jax.jit(space.snap)` hashes the space, and a module's own hash fails on its arrays.
        return hash(self.values.shape)

    def snap(self, u: Array) -> Array:
        """The nearest legal point of the unit box."""
        u = jnp.clip(u, 0, 1)
        if not self.has_discrete:
            return u
        levels = jnp.broadcast_to(self.levels, u.shape)
        return jnp.where(levels > 0, (self._bins(u) + 0.5) / jnp.maximum(levels, 1), u)

    def is_legal(self, u: Array) -> Array:
        """Whether no variable is between its values, shape (...)."""
        return jnp.all(jnp.abs(self.snap(u) - u) <= 1e-15, axis=-1)

    def relaxed_bounds(self, u: Array) -> tuple[Array, Array]:
        """The part of the unit box in which a gradient step from `u` may move."""
        levels = jnp.broadcast_to(self.levels, u.shape)
        ordered = jnp.broadcast_to(self.ordered, u.shape)
        margin = jnp.where(levels > 0, 0.5 / jnp.maximum(levels, 1), 0)
        lower = jnp.minimum(margin, u)
        upper = jnp.maximum(1 - margin, u)
        return jnp.where(ordered, lower, u), jnp.where(ordered, upper, u)

    def to_design(self, u: Array) -> Array:
        """The point in the variables' own units, never outside the bounds, with ordered variables relaxed."""
        lower = jnp.broadcast_to(self.lower, u.shape)
        upper = jnp.broadcast_to(self.upper, u.shape)
        levels = jnp.broadcast_to(self.levels, u.shape)
        ordered = jnp.broadcast_to(self.ordered, u.shape)
        fixed = lax.stop_gradient(u)
        x = self._between(lower, upper, fixed)
        half_derivative = upper / 2 - lower / 2  # The whole range may overflow.
        if self.has_discrete:
            nearest = self._bins(fixed)
            offset = jnp.where(ordered & (jnp.abs(self.snap(fixed) - fixed) > 1e-15), fixed * levels - 0.5 - nearest, 0)
            below = jnp.clip(jnp.floor(nearest + offset), 0, jnp.maximum(levels - 2, 0))
            gap = jnp.where(ordered & (levels > 1), self._value(below + 1) - self._value(below), 0)
            x = jnp.where(levels > 0, self._value(nearest) + offset * gap, x)
            half_derivative = jnp.where(levels > 0, gap / 2 * levels, half_derivative)
        zero = half_derivative * zero_with_derivative(u)
        return jnp.clip(x, lower, upper) + (zero + zero)

    def to_unit(self, x: Array) -> Array:
        """The legal point of the unit box that is nearest to the design `x`."""
        lower = jnp.broadcast_to(self.lower, x.shape)
        upper = jnp.broadcast_to(self.upper, x.shape)
        levels = jnp.broadcast_to(self.levels, x.shape)
        is_choice = jnp.broadcast_to(~jnp.isnan(self.values[:, 0]), x.shape)
        index = jnp.where(is_choice, _nearest_values(self.values, x), x - lower)
        half_range = upper / 2 - lower / 2
        continuous = (x / 2 - lower / 2) / jnp.where(half_range > 0, half_range, 1)
        return self.snap(jnp.where(levels > 0, (index + 0.5) / jnp.maximum(levels, 1), continuous))

    def _between(self, lower: Array, upper: Array, u: Array) -> Array:
        """A subclass may round otherwise, to match another program to the last bit."""
        # If one program fused a product into the sum and another did not, a result's design would not be the one that
        # was evaluated. They would differ by the last bit of a bound, which between wide bounds may be all of it.
        return product(1 - u, lower) + product(u, upper)

    def _bins(self, u: Array) -> Array:
        levels = jnp.broadcast_to(self.levels, u.shape)
        return jnp.clip(jnp.floor(u * levels), 0, jnp.maximum(levels - 1, 0))

    def _value(self, level: Array) -> Array:
        variable = jnp.broadcast_to(jnp.arange(len(self.lower)), level.shape)
        listed = self.values.at[variable, level.astype(int)].get(mode="clip")
        return jnp.where(jnp.isnan(listed), self.lower[variable] + level, listed)


@jax.jit  # Or the distance to every value would be stored, for every variable of every design.
def _nearest_values(values: Array, x: Array) -> Array:
    return jnp.argmin(jnp.abs(jnp.broadcast_to(values, (*x.shape, values.shape[1])) - x[..., None]), axis=-1)
