"""Subset selection from a finished Pareto front, in NumPy. `f` has shape (n, n_obj) and is minimised."""

import heapq

import numpy as np
import scipy  # It loads `spatial` at first use, which keeps that out of every command's start.

# A row's weight in IGD+ is its squared mean distance to this many nearest neighbours.
_NEIGHBOURS = 5
# A grid of level k has 2**k cells along each objective. The level is found by bisection.
_FINEST_LEVEL = 40.0
_BISECTIONS = 12


def igd_plus_subset(f: np.ndarray, count: int) -> np.ndarray:
    """A mask of `count` rows: the best in each objective, then each time the one that most lowers their IGD+.

    IGD+ is taken against all the rows, and those in sparse parts weigh more. A row's gain can only fall as others are
    chosen, so it is computed again only when it heads the queue (the lazy greedy method of Minoux 1978). No row of a
    group gains more than the group's ideal point, so rows queue in groups, which are halved only at the head.
    """
    points = _normalized(f)
    neighbours = range(2, min(_NEIGHBOURS + 1, len(f)) + 1)
    neighbour_distances, _ = scipy.spatial.KDTree(points).query(points, neighbours)
    weights = neighbour_distances.mean(axis=1) ** 2
    columns = points.T.copy()

    def distances(point: np.ndarray) -> np.ndarray:
        return np.linalg.norm(np.maximum(point[:, None] - columns, 0), axis=0)

    chosen = list(dict.fromkeys(f.argmin(axis=0)))[:count]
    nearest = np.min([distances(point) for point in points[chosen]], axis=0)
    queue = [(-np.inf, 0, np.delete(np.arange(len(f)), chosen))]
    while len(chosen) < count:
        _, _, rows = heapq.heappop(queue)
        nearest_if_chosen = np.minimum(distances(points[rows].min(axis=0)), nearest)
        change = weights @ (nearest_if_chosen - nearest)
        if queue and change > queue[0][0]:
            heapq.heappush(queue, (change, rows[0], rows))
        elif len(rows) > 1:
            widest = np.ptp(points[rows], axis=0).argmax()
            for half in np.array_split(rows[points[rows, widest].argsort()], 2):
                heapq.heappush(queue, (change, half[0], half))
        else:
            chosen.append(rows[0])
            nearest = nearest_if_chosen
    return np.isin(np.arange(len(f)), chosen)


def grid_prefilter(f: np.ndarray, count: int) -> np.ndarray:
    """The indices of `count` rows or a few more, among which a method of quadratic cost can afford to choose.

    They are the best in each objective, and one from each cell of the coarsest grid that has so many occupied cells.
    So no part of the front is left out.
    """
    points = _normalized(f)

    def one_per_cell(level: float) -> np.ndarray:
        cells = np.ascontiguousarray(points * 2**level, np.int64)
        return np.unique(cells.view(f"V{cells[0].nbytes}"), return_index=True)[1]

    coarse = 0.0
    fine = _FINEST_LEVEL
    for _ in range(_BISECTIONS):
        level = (coarse + fine) / 2
        if len(one_per_cell(level)) < count:
            coarse = level
        else:
            fine = level
    rows = np.union1d(one_per_cell(fine), f.argmin(axis=0))
    # Duplicates of a point are in one cell of every grid, so they may have to make up the number.
    others = np.delete(np.arange(len(f)), rows)
    return np.union1d(rows, others[: max(count - len(rows), 0)])


def _normalized(f: np.ndarray) -> np.ndarray:
    """Each column scaled to run from 0 to 1. A constant one is 0."""
    span = np.ptp(f, axis=0)
    return (f - f.min(axis=0)) / np.where(span > 0, span, 1)
