"""What is known of a problem without running it: what the user declares, and what tracing a JAX function shows."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.core.variables import Variable
from diffaero.errors import InputError, real_number, within_limit

MAX_VARIABLES = 100_000
MAX_OBJECTIVES = 1000
MAX_CONSTRAINTS = 1_000_000


@dataclass(frozen=True)
class Objective:
    """The name and sense of a column of `f`. A maximised objective stands in `f` negated."""

    name: str
    unit: str = ""
    maximize: bool = False

    @property
    def sign(self) -> int:
        """The factor between the column of `f` and the objective itself, either way."""
        return -1 if self.maximize else 1


@dataclass(frozen=True)
class Description:
    """All that is known of a problem without running it. A run folder stores this."""

    name: str
    variables: tuple[Variable, ...]
    objectives: tuple[Objective, ...]
    constraints: tuple[str, ...] = ()
    """The names of the columns of `g`."""
    options: tuple[tuple[str, Any], ...] | None = None
    """The options with which `get_problem` makes it again from `name`; None if it cannot."""
    reference: tuple[float, ...] | None = None
    """The reference point for its hypervolume, in the signs of `f`."""
    note: str = ""
    """What a reader of its results must know about the model."""


def heading(name: str, unit: str) -> str:
    """A column's name with its unit."""
    return f"{name} [{unit}]" if unit else name


def design_shapes(description: Description, x: np.ndarray) -> list[tuple[int, ...]]:
    """The shapes that `x`, `f` and `g` must have, for as many designs as `x` has rows."""
    columns = (description.variables, description.objectives, description.constraints)
    return [(*x.shape[:1], len(names)) for names in columns]


def check_counts(n_var: int, n_obj: int = 0, n_con: int = 0) -> None:
    """Refuse a problem that is too large."""
    within_limit("The number of variables", n_var, MAX_VARIABLES, "Describe the design by fewer.")
    within_limit("The number of objectives", n_obj, MAX_OBJECTIVES, "Sum some, or make them constraints.")
    within_limit("The number of constraints", n_con, MAX_CONSTRAINTS, "Return the largest of each group.")


def check_names(description: Description) -> None:
    """Refuse names that would not give each variable and output a column of its own."""
    columns: list[Variable | Objective] = [*description.variables, *description.objectives]
    pairs = [(column.name, column.unit) for column in columns] + [(name, "") for name in description.constraints]
    for name, unit in pairs:
        if not (isinstance(name, str) and name.strip()):
            raise InputError(f"A variable or output has the name {name!r}. Give it some text.")
        if not isinstance(unit, str):
            raise InputError(f"The unit of {name} is {unit!r}. Give it as text, or leave it out.")
    for texts in ([name for name, _ in pairs], [heading(*pair) for pair in pairs]):
        repeated = [text for text, count in Counter(texts).items() if count > 1]
        if repeated:
            raise InputError(f"The name {repeated[0]!r} is used twice. Give every variable and output its own.")


def describe_function(
    function: Callable[..., Any],
    variables: tuple[Variable, ...],
    n_obj: int,
    n_con: int,
    reference: Sequence[float] | None,
) -> Description:
    """The description of a user's function, whose outputs have no names of their own."""
    check_counts(len(variables), n_obj, n_con)
    return Description(
        name=getattr(function, "__name__", "function").strip("<>"),
        variables=variables,
        objectives=tuple(Objective(f"f{i + 1}") for i in range(n_obj)),
        constraints=tuple(f"g{i + 1}" for i in range(n_con)),
        reference=reference_point(reference, n_obj),
    )


def reference_point(reference: Sequence[float] | None, n_obj: int) -> tuple[float, ...] | None:
    """A user's reference point, checked."""
    if reference is None:
        return None
    point = tuple(real_number("An entry of reference", value) for value in np.atleast_1d(reference).tolist())
    if len(point) != n_obj:
        raise InputError(f"reference has {len(point)} entries. Give one for each of {n_obj} objectives.")
    return point


def declared_variables(lower: Any, upper: Any, variables: Sequence[Variable] | None) -> tuple[Variable, ...]:
    """The variables that a user gave, either as such or as bounds."""
    if variables is None:
        variables = _continuous_variables(lower, upper)
    elif lower is not None or upper is not None:
        raise InputError("Both bounds and variables were given. Give one or the other.")
    variables = tuple(variables)
    if not variables or not all(isinstance(variable, Variable) for variable in variables):
        raise InputError(f"variables is {variables!r}. Give one or more of diffaero.Variable.")
    return variables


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
    narrow = [output.dtype for output in (f, g) if output.dtype in (jnp.float32, jnp.float16, jnp.bfloat16)]
    if narrow:
        raise InputError(f"fn returns {narrow[0]} for a float64 design. Remove the conversion, which loses precision.")
    return f.size, g.size


def _continuous_variables(lower: Any, upper: Any) -> list[Variable]:
    if lower is None or upper is None:
        raise InputError(f"{'lower' if lower is None else 'upper'} is missing. Every variable needs both bounds.")
    try:
        lower = np.asarray(lower)
        upper = np.asarray(upper)
    except ValueError:
        raise InputError("lower or upper has rows of unequal length. Give two vectors of one length.") from None
    if max(lower.ndim, upper.ndim) > 1 or (lower.ndim == upper.ndim and lower.shape != upper.shape):
        raise InputError(f"lower has shape {lower.shape} and upper {upper.shape}. Give two vectors of one length.")
    check_counts(max(lower.size, upper.size))
    lows, highs = np.broadcast_arrays(np.atleast_1d(lower), upper)
    bounds = zip(lows.tolist(), highs.tolist(), strict=True)
    return [Variable(f"x{number}", low, high) for number, (low, high) in enumerate(bounds, 1)]
