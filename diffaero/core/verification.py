"""Verification: the designs of a Pareto front, analysed again by a finer model than the search's."""

from typing import NamedTuple

import numpy as np

from diffaero.core.description import Objective

TOLERATED_LOSS = 0.05
# Two designs of one mass, summed in a different order, must count as equally heavy.
_ROUNDING = 1e-12


class Recheck(NamedTuple):
    """Some outputs of each design by both models, in their own units and signs."""

    method: str
    """The finer model, in words."""
    outputs: tuple[Objective, ...]
    """The name, unit and better sense of each column."""
    searched: np.ndarray
    """Shape (designs, outputs), by the model that was searched."""
    rechecked: np.ndarray
    """The same by the finer model; NaN where that failed."""
    limits: np.ndarray | None = None
    """For each output, the worst that the finer model may give; or NaN, where it may lose 5 % of `searched`."""
    checked: np.ndarray | None = None
    """Which designs were analysed again, if that costs too much for all. The others have NaN, and no flag."""
    f: np.ndarray | None = None
    """Shape (designs, objectives): the problem's own `f` by the finer model."""
    g: np.ndarray | None = None
    """Shape (designs, constraints): its `g`, likewise."""
    tolerances: np.ndarray | None = None
    """For each constraint, the violation that the finer model may find. By default it is `TOLERATED_LOSS`."""
    searched_f: np.ndarray | None = None
    """`f` by the model that was searched. A run fills this in, and an objective may then lose 5 % of it."""

    @property
    def flagged(self) -> np.ndarray:
        """For each design, whether the finer model failed, found it past a limit or a constraint, or 5 % worse."""
        return (self._failed | self._past_a_limit | self._loses) & self._was_checked

    @property
    def broken(self) -> np.ndarray:
        """Shape (designs, constraints): where `g` is past its tolerance. With no `g` it has no columns."""
        if self.g is None:
            return np.zeros((len(self.rechecked), 0), bool)
        tolerances = TOLERATED_LOSS if self.tolerances is None else self.tolerances
        return (self.g > tolerances) & self._was_checked[:, None]

    @property
    def dominated(self) -> np.ndarray:
        """For each design, whether another is better in some objective of `f`, and worse in none.

        Only designs that were checked, and neither failed nor broke a limit or a constraint, take part.
        """
        dominated = np.zeros(len(self.rechecked), bool)
        if self.f is None:
            return dominated
        rows = np.flatnonzero(self._was_checked & ~self._failed & ~self._past_a_limit)
        rivals = self.f[rows]
        for row in rows:
            gains = self.f[row] - rivals
            rounding = _ROUNDING * np.abs(self.f[row])
            dominated[row] = np.any((gains >= -rounding).all(axis=1) & (gains > rounding).any(axis=1))
        return dominated

    @property
    def _was_checked(self) -> np.ndarray:
        return np.ones(len(self.rechecked), bool) if self.checked is None else self.checked

    @property
    def _signs(self) -> np.ndarray:
        return np.array([output.sign for output in self.outputs])

    @property
    def _failed(self) -> np.ndarray:
        # An output may be infinite in a sound design, and an objective or a constraint may not.
        failed = np.asarray(np.isnan(self.rechecked).any(axis=1))
        for values in (self.f, self.g):
            if values is not None:
                failed |= ~np.isfinite(values).all(axis=1)
        return failed

    @property
    def _past_a_limit(self) -> np.ndarray:
        is_past = np.asarray(self.broken.any(axis=1))
        if self.limits is not None:
            is_past |= ((self.rechecked - self.limits) * self._signs > 0).any(axis=1)
        return is_past

    @property
    def _loses(self) -> np.ndarray:
        losses = _is_loss(self.searched * self._signs, self.rechecked * self._signs)
        if self.limits is not None:
            losses &= np.isnan(self.limits)
        if self.f is not None and self.searched_f is not None:
            losses = np.hstack([losses, _is_loss(self.searched_f, self.f)])
        return np.asarray(losses.any(axis=1))


def _is_loss(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Whether a minimised value has risen by more than is tolerated, or is NaN."""
    return ~(after - before <= TOLERATED_LOSS * np.abs(before))
