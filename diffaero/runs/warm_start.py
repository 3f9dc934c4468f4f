"""Designs that a search starts from: checking them and their values, and giving them back as they were given."""

from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from diffaero.core.description import Description, design_shapes
from diffaero.core.problem import HostProblem, Problem
from diffaero.errors import InputError, within_limit
from diffaero.optimizers.interface import Population
from diffaero.runs.plan import as_json
from diffaero.runs.result import Designs
from diffaero.runs.stored_values import evaluated_if_changed

# Selection compares every pair of a warm start's designs.
MAX_WARM_START = 50_000


class GivenDesigns(NamedTuple):
    """Evaluated designs with their points of the unit box. Those are rounded, and the values belong to `x` alone."""

    u: np.ndarray
    x: np.ndarray
    f: np.ndarray
    g: np.ndarray

    @classmethod
    def of(cls, problem: Problem, designs: Designs) -> "GivenDesigns":
        """These designs of the problem."""
        u = np.asarray(problem.space.to_unit(jnp.asarray(designs.x)))
        return cls(u=u, x=designs.x, f=designs.f, g=designs.g)

    @property
    def population(self) -> Population:
        """As an optimiser is given them."""
        ok = np.isfinite(np.hstack([self.f, self.g])).all(axis=1)
        return Population(u=jnp.asarray(self.u), f=jnp.asarray(self.f), g=jnp.asarray(self.g), ok=jnp.asarray(ok))


def with_given_x(x: np.ndarray, members: Population, given: GivenDesigns | None) -> np.ndarray:
    """The `x` of a run's `members`, with the exact one for each that was given.

    The values are matched too, as the run may itself have evaluated the rounded design at the same point.
    """
    if given is None:
        return x
    given_rows = {key: row for row, key in enumerate(_keys(given))}
    x = x.copy()
    for row, key in enumerate(_keys(members)):
        if key in given_rows:
            x[row] = given.x[given_rows[key]]
    return x


def checked_warm_start(problem: Problem, designs: Designs) -> Designs | None:
    """The designs of a warm start as legal ones of the problem. None if there are none."""
    try:
        x = np.array(designs.x, float)
        f = np.array(designs.f, float)
        g = np.array(designs.g, float)
    except (AttributeError, TypeError, ValueError):
        raise InputError("warm_start has no arrays x, f and g. Give a result, or Designs(x, f, g).") from None
    shapes = design_shapes(problem.description, x)
    if [x.shape, f.shape, g.shape] != shapes:
        raise InputError(f"warm_start's x, f and g have shapes {[x.shape, f.shape, g.shape]}. Give {shapes}.")
    within_limit(
        "The number of designs in warm_start", len(x), MAX_WARM_START, "Give fewer, such as result.select(1000)."
    )
    for row, design in enumerate(x):
        for column, (variable, value) in enumerate(zip(problem.description.variables, design, strict=True)):
            if not variable.allows(value):
                raise InputError(
                    f"Row {row} of warm_start has {variable.name} = {value:g}. Give {variable.legal_values}."
                )
            if variable.values:  # A choice is allowed to within rounding.
                design[column] = variable.values[np.abs(np.subtract(variable.values, value)).argmin()]
    return Designs(x, f, g) if len(x) else None


def with_true_values(problem: Problem, designs: Designs, source: object) -> tuple[Designs, tuple[str, ...]]:
    """The designs with the problem's own values, as far as that can be checked, and any warning.

    Args:
        source: the `description` of the result that they come from, if they do.
    """
    if isinstance(problem, HostProblem):
        return designs, _check_source(problem.description, source) if isinstance(source, Description) else ()
    evaluated = evaluated_if_changed(problem, designs)
    if evaluated is None:
        return designs, ()
    warning = (
        f"Warm start: its f and g are not those that the problem gives for its x. Its {len(designs.x):,} design(s) "
        "were evaluated again, outside the budget, and only the new values were used."
    )
    return evaluated, (warning,)


def _check_source(description: Description, source: Description) -> tuple[str, ...]:
    """A host problem's solver is not asked, so all that can be checked is where the values come from."""
    name = Path(description.name).name
    source_name = Path(source.name).name
    remedy = "Evaluate its designs first, and give Designs(x, *problem.evaluate(x)[:2])."
    options = as_json(dict(description.options or ()))
    source_options = as_json(dict(source.options or ()))
    if name == source_name and any(options.get(key, value) != value for key, value in source_options.items()):
        raise InputError(
            f"warm_start holds the values of {name} with the options {source_options}, not {options}. {remedy} "
            "If the options have no bearing on the values, give Designs(result.x, result.f, result.g)."
        )
    ours = (name, options, description.objectives, description.constraints)
    if ours == (source_name, source_options, source.objectives, source.constraints):
        return ()
    return (
        f"Warm start: its values come from another problem, {source_name}, and were not checked by this one's solver. "
        f"Designs that are kept from it may have wrong f and g. {remedy}",
    )


def _keys(designs: Any) -> list[bytes]:
    # Adding 0 turns -0 into 0.
    return [row.tobytes() for row in np.hstack([designs.u, designs.f, designs.g]) + 0.0]
