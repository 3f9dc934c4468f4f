"""Verification: the designs of a Pareto front, analysed again by a finer model than the search's."""

from typing import NamedTuple

import numpy as np

from diffaero.core.description import Objective

TOLERATED_LOSS = 0.05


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

    @property
    def flagged(self) -> np.ndarray:
        """For each design, whether the finer model failed, or found an output past its limit or 5 % worse."""
        signs = np.array([output.sign for output in self.outputs])
        passed = (self.rechecked - self.searched) * signs <= TOLERATED_LOSS * np.abs(self.searched)
        if self.limits is not None:
            passed = np.where(np.isnan(self.limits), passed, (self.rechecked - self.limits) * signs <= 0)
        return ~passed.all(axis=1) & (True if self.checked is None else self.checked)
