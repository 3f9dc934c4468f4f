"""Whether a problem still gives the values that were stored with some designs.

Two compiled programs of one function round differently. A value near 0, as of an active constraint or a minimum, may
then differ in every figure. So a difference is judged against what the function does around that design.
"""

import numpy as np

from diffaero.core.batches import batch_values
from diffaero.core.problem import HostProblem, Problem
from diffaero.runs.result import Designs

# Of a value, and of its change over a long step. The values of `goland` differ by up to 2e-9 between programs.
_TOLERANCE = 1e-7
# Fractions of each variable's size. The short step changes only the rounding; the long one shows a value's scale.
_SHORT_STEP = 1e-11
_LONG_STEP = 0.1
_N_STEPS = 6
# A few short steps do not meet the worst rounding.
_MARGIN = 10


def evaluated_if_changed(problem: Problem, designs: Designs) -> Designs | None:
    """The designs with the problem's values, if any stored one differs by more than rounding. Otherwise None.

    Designs that had failed are not compared. A host problem's solver is too costly to ask, so it gives None.
    """
    stored = np.hstack([designs.f, designs.g])
    had_values = np.isfinite(stored).all(axis=1)
    if isinstance(problem, HostProblem) or not had_values.any():
        return None
    values = batch_values(problem, designs.x)
    if _agree(problem, designs.x[had_values], stored[had_values], values[had_values]):
        return None
    f, g = np.split(values, [problem.n_obj], axis=1)
    return Designs(designs.x, f, g)


def _agree(problem: Problem, x: np.ndarray, stored: np.ndarray, values: np.ndarray) -> bool:
    """Each turn looks around the design that differs most. The rounding found there excuses the others too."""
    differences = np.where(np.isfinite(values), np.abs(values - stored), np.inf)
    differences[differences <= _TOLERANCE * np.abs(stored)] = 0
    while differences.any():
        row = differences.max(axis=1).argmax()
        near, far = np.split(batch_values(problem, _neighbours(problem, x[row])), 2)
        near = _rows_with_values(np.vstack([values[row], near]))
        if not len(near):
            return False
        middle = np.median(near, axis=0, keepdims=True)
        rounding = _MARGIN * _median_distance(near, middle)
        rounding += _TOLERANCE * _median_distance(_rows_with_values(far), middle)
        # An optimum often lies at a jump, or at the edge of a failing region, and rounding decides on which side.
        allowed = rounding + _MARGIN * np.ptp(near, axis=0) + _TOLERANCE * np.abs(stored[row])
        is_excused = (differences[row] == 0) | (np.abs(middle[0] - stored[row]) <= allowed)
        if not is_excused.all():
            return False
        shown = np.where(differences[row] > 0, np.minimum(rounding, _MARGIN * differences[row]), 0)
        differences[differences <= shown[None]] = 0
        differences[row] = 0
    return True


def _neighbours(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Legal designs around `x`: `_N_STEPS` a short step away, and then as many a long step away."""
    random = np.random.default_rng(0)
    near = np.tile(x, (_N_STEPS, 1))
    far = near.copy()
    for column, (variable, value) in enumerate(zip(problem.description.variables, x, strict=True)):
        draws = random.uniform(-1, 1, _N_STEPS)
        if variable.values:
            far[:, column] = random.choice(variable.values, _N_STEPS)
        elif variable.levels:
            far[:, column] += np.sign(draws) * max(1, round(_LONG_STEP * abs(value)))
        else:
            width = variable.upper - variable.lower
            near[:, column] += draws * max(_SHORT_STEP * min(abs(value), width), 2 * np.spacing(abs(value)))
            far[:, column] += draws * _LONG_STEP * min(max(abs(value), 1), width)
    return np.clip(np.vstack([near, far]), np.asarray(problem.lower), np.asarray(problem.upper))


def _rows_with_values(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values).all(axis=1)]


def _median_distance(values: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """For each column; 0 if there are no rows."""
    return np.median(np.abs(values - middle), axis=0) if len(values) else np.zeros(middle.size)
