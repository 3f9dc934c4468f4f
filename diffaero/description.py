"""What is known of a problem without running it."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from diffaero.errors import InputError, real_number
from diffaero.variables import Variable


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


def check_names(description: Description) -> None:
    """Refuse a name that is given to two variables or outputs."""
    names = [v.name for v in description.variables] + [o.name for o in description.objectives]
    repeated = [name for name, count in Counter([*names, *description.constraints]).items() if count > 1]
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


def _continuous_variables(lower: Any, upper: Any) -> list[Variable]:
    if lower is None or upper is None:
        raise InputError(f"{'lower' if lower is None else 'upper'} is missing. Every variable needs both bounds.")
    lower, upper = np.asarray(lower), np.asarray(upper)
    if max(lower.ndim, upper.ndim) > 1 or (lower.ndim == upper.ndim and lower.shape != upper.shape):
        raise InputError(f"lower has shape {lower.shape} and upper {upper.shape}. Give two vectors of one length.")
    lows, highs = np.broadcast_arrays(np.atleast_1d(lower), upper)
    return [Variable(f"x{i + 1}", *pair) for i, pair in enumerate(zip(lows.tolist(), highs.tolist(), strict=True))]
