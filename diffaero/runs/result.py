"""What a run gives back."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from diffaero.core.description import Description
from diffaero.core.variables import wide_bounds_warnings
from diffaero.core.verification import TOLERATED_LOSS, Recheck
from diffaero.errors import whole_number, within_limit
from diffaero.optimizers.registry import OPTIMIZERS
from diffaero.runs.archive import subset
from diffaero.runs.design_warnings import DesignWarnings, grouped, listed_rows
from diffaero.runs.plan import MAX_ARCHIVE

_MOST_CONSTRAINTS_NAMED = 10


@dataclass(frozen=True, eq=False)
class Designs:
    """Evaluated designs, one to a row, in the problem's own units. `f` is minimised, and `g <= 0` is feasible."""

    x: np.ndarray
    f: np.ndarray
    g: np.ndarray

    def select(self, count: int) -> "Designs":
        """At most `count` of them, spread over the objectives, with the best in each where there is room."""
        count = whole_number("count", count, 1, 2**31)
        kept = np.ones(len(self.x), bool)
        if count < len(self.x):
            within_limit("The number of designs to select from", len(self.x), MAX_ARCHIVE, "Select from a part.")
            kept = subset(self.f, count, self._uses_shifted_density)
        return Designs(self.x[kept], self.f[kept], self.g[kept])

    @property
    def _uses_shifted_density(self) -> bool:
        """Whether `select` thins by shift-based density estimation, as the run's archive did."""
        return False


class Failure(NamedTuple):
    """A call of a host problem's solver that went wrong."""

    evaluation: int
    """Which of the run's evaluations it was, from 1."""
    x: np.ndarray
    message: str
    gradient_only: bool
    """The values were sound, and were used."""


@dataclass(frozen=True, eq=False)
class Result(Designs):
    """The non-dominated feasible designs that a run found, in order of the first objective.

    With goals, they are those that meet them; or if none does, the few that come nearest, the nearest first.
    """

    population: Designs = field(repr=False)
    """The optimiser's own final set, without failed designs."""
    n_evals: int
    n_grads: int
    """Adjoint solves (VJPs). Each is priced at one evaluation."""
    n_failed: int
    """How many of the evaluations gave NaN, infinity or an error."""
    stop_reason: str
    """`max_evals`, `max_generations`, `stalled`, or `unfinished` for a run that was interrupted or is going on."""
    history: dict[str, np.ndarray] = field(repr=False)
    """The columns of history.csv, with a row for each generation."""
    compile_time: float
    run_time: float
    """Seconds, without compiling."""
    description: Description = field(repr=False)
    """The names and units of the columns."""
    failures: tuple[Failure, ...] = field(default=(), repr=False)
    """For a host problem, what went wrong with each failed design or gradient."""
    goal_schedule: dict[int, dict[str, float]] = field(default_factory=dict, repr=False)
    """The goals that the run has followed, by the generations finished before each took effect."""
    recheck: Recheck | None = field(default=None, repr=False)
    """For a finished run of a wing or a section, the verification of its designs by a finer model."""
    design_warnings: DesignWarnings | None = field(default=None, repr=False)
    """For a finished run of a problem that has any, `Problem.warnings` of each design, or None if it was not asked."""
    optimizer: str = ""
    """The name of the one that ran."""
    _stored_warnings: tuple[str, ...] = field(default=(), repr=False)
    """Those that the designs do not show: of a changed model, or of a warm start's values."""

    @property
    def goals(self) -> dict[str, float]:
        """The latest goals, by name and in each objective's own sense. Open ones are left out."""
        return dict(next(reversed(self.goal_schedule.values()), {}))

    @property
    def goals_met(self) -> bool:
        """Whether the designs are feasible and meet every goal."""
        return self.feasible and not self._misses()

    @property
    def feasible(self) -> bool:
        """False if nothing was feasible. The rows are then the least-violating designs, if any did not fail."""
        return len(self.x) > 0 and bool(np.all(self.g <= 0))

    @property
    def warnings(self) -> list[str]:
        """What went wrong in the run, in plain words."""
        designs = [failure for failure in self.failures if not failure.gradient_only]
        gradients = [failure for failure in self.failures if failure.gradient_only]
        cause = f" The first error: {designs[0].message}" if designs else ""
        if not self.n_evals and not len(self.x):
            return [f"Every design of the first batch failed.{cause}" if designs else "Nothing has been evaluated yet."]
        if not len(self.x):
            return [f"All {self.n_evals:,} evaluations failed. Check the problem for NaN or infinity."]
        found = [*self._stored_warnings, *wide_bounds_warnings(self.description.variables, self.x)]
        if not self.feasible:
            found.append("No design was feasible. Those given violate the constraints least.")
        if misses := self._misses():
            found.append(f"No design met all the goals. The nearest, which is given first, misses {'; '.join(misses)}.")
        if self.recheck is not None and self.recheck.flagged.any():
            found.append(_flag_warning(self.recheck, self.description.constraints))
        found += grouped(self.design_warnings)
        if self.n_failed:
            found.append(f"{self.n_failed:,} of {self.n_evals:,} evaluations failed, and were left out.{cause}")
        if gradients:
            found.append(
                f"The gradients of {len(gradients):,} design(s) failed. The first error: {gradients[0].message}"
            )
        evals = np.diff(self.history["n_evals"], prepend=0)
        failed = np.diff(self.history["n_failed"], prepend=0)
        lost = self.history["generation"][(failed == evals) & (evals > 0)]
        if len(lost):
            found.append(f"Every design failed in {len(lost):,} generation(s), first in generation {lost[0]}.")
        return found

    @property
    def _uses_shifted_density(self) -> bool:
        # A run folder stores no more of the optimiser than its name and settings.
        return self.optimizer in OPTIMIZERS and OPTIMIZERS[self.optimizer].favours_converged

    def _misses(self) -> list[str]:
        """The goals that the first design misses, and by how much."""
        goals = self.goals
        misses = []
        for objective, value in zip(self.description.objectives, self.f[0], strict=True):
            if objective.name not in goals:
                continue
            goal = goals[objective.name]
            excess = value - objective.sign * goal
            if excess > 0:
                relation = ">=" if objective.maximize else "<="
                misses.append(f"{objective.name} {relation} {goal:.7g} by {excess:.4g} {objective.unit}".rstrip())
        return misses


def _flag_warning(recheck: Recheck, constraints: tuple[str, ...]) -> str:
    """Which designs the verification flags, and which constraints they break."""
    rows = np.flatnonzero(recheck.flagged)
    broken = recheck.broken
    fault = f"lose more than {100 * TOLERATED_LOSS:g} %"
    if recheck.limits is not None or broken.any():
        fault += " or break a limit"
    if any(values is not None and np.isnan(values[rows]).any() for values in (recheck.rechecked, recheck.f, recheck.g)):
        fault += ", or fail,"
    message = (
        f"{len(rows):,} of {len(broken):,} designs {fault} when checked again by {recheck.method}. "
        f"They are flagged: do not rely on them ({listed_rows(rows)})."
    )
    if recheck.g is None or not broken.any():
        return message
    named = []
    for name, values, is_broken in zip(constraints, recheck.g.T, broken.T, strict=True):
        if is_broken.any():
            named.append(f"{name} reaches {values[is_broken].max():.3g} ({listed_rows(np.flatnonzero(is_broken))})")
    if len(named) > _MOST_CONSTRAINTS_NAMED:
        named[_MOST_CONSTRAINTS_NAMED:] = [f"and {len(named) - _MOST_CONSTRAINTS_NAMED:,} more"]
    return f"{message} Broken constraints: {'; '.join(named)}."
