"""What a run has found, as seen from some goals.

This is NumPy, so that a moved goal shows at once: in JAX each new number of designs would be compiled for.
"""

from dataclasses import dataclass
from functools import cached_property

import moocore
import numpy as np

from diffaero.runs.result import Designs, Result

_SHORT_LIST = 8


@dataclass(frozen=True, eq=False)
class Region:
    """The goals need not be those that the run last followed."""

    result: Result
    goals: np.ndarray
    """In the signs of `f`, shape (n_obj,). An open goal is infinite."""

    def holds(self, designs: Designs) -> np.ndarray:
        """Which designs are feasible and meet every goal."""
        return np.all(np.hstack([designs.f <= self.goals[None], designs.g <= 0]), axis=1)

    @cached_property
    def best(self) -> Designs:
        """The non-dominated designs in the region, in order of the first objective."""
        inside = _take(self._known, self.holds(self._known))
        return _take(inside, non_dominated(inside.f))

    @cached_property
    def short_list(self) -> Designs:
        """A few of `best`, well spread. If there are none, the nearest non-dominated ones, in order."""
        if len(self.best.x):
            return _take(self.best, spread(self.best.f, _SHORT_LIST))
        known = self._known
        size = np.where(np.isfinite(self.goals) & (self.goals != 0), np.abs(self.goals), 1)
        shortfall = (np.maximum(known.f - self.goals[None], 0) / size[None]).sum(axis=1)
        violation = np.maximum(known.g, 0).sum(axis=1)
        rows = np.lexsort([shortfall, violation])
        return _take(known, rows[non_dominated(np.column_stack([known.f, violation])[rows])][:_SHORT_LIST])

    @cached_property
    def _known(self) -> Designs:
        known = all_designs(self.result)
        return _take(known, np.argsort(known.f[:, 0], kind="stable"))


def all_designs(result: Result) -> Designs:
    """A run's front and its population together, each design once."""
    members = result.population
    both = Designs(np.vstack([result.x, members.x]), np.vstack([result.f, members.f]), np.vstack([result.g, members.g]))
    return _take(both, np.unique(both.x, axis=0, return_index=True)[1])


def non_dominated(f: np.ndarray) -> np.ndarray:
    """A mask of the rows that no other dominates, with the first of any that are equal."""
    return moocore.is_nondominated(f) if len(f) else np.zeros(0, bool)


def spread(f: np.ndarray, count: int) -> np.ndarray:
    """At most `count` rows, in order, by farthest-point sampling from the best in the first objective."""
    if len(f) <= count:
        return np.arange(len(f))
    span = np.ptp(f, axis=0, keepdims=True)
    points = f / np.where(span > 0, span, 1)
    rows = [f[:, 0].argmin()]
    distances = np.full(len(f), np.inf)
    while len(rows) < count:
        distances = np.minimum(distances, np.square(points - points[rows[-1:]]).sum(axis=1))
        rows.append(distances.argmax())
    return np.unique(rows)


def _take(designs: Designs, rows: np.ndarray) -> Designs:
    return Designs(designs.x[rows], designs.f[rows], designs.g[rows])
