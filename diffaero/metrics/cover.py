"""The few designs that best stand for a front of many objectives, as IGD+ would judge them."""

import heapq

import numpy as np
from scipy.spatial import KDTree

_NEIGHBOURS = 5


def covering(f: np.ndarray, count: int) -> np.ndarray:
    """A mask of `count` rows: the best in each objective, then each time the one that most lowers their IGD+.

    That is taken against all the rows, and those in sparse parts count for more. A row's worth can only fall as others
    are chosen, so it is worked out again only when it leads (Minoux 1978).
    """
    span = np.ptp(f, axis=0)
    points = (f - f.min(axis=0)) / np.where(span > 0, span, 1)
    weights = KDTree(points).query(points, range(2, min(_NEIGHBOURS + 1, len(f)) + 1))[0].mean(axis=1) ** 2

    def distances(row: int) -> np.ndarray:
        return np.linalg.norm(np.maximum(points[row] - points, 0), axis=1)

    chosen = list(dict.fromkeys(f.argmin(axis=0)))[:count]
    nearest = np.min([distances(row) for row in chosen], axis=0)
    queue = [(-np.inf, row) for row in range(len(f)) if row not in chosen]
    while len(chosen) < count:
        _, row = heapq.heappop(queue)
        own = np.minimum(distances(row), nearest)
        change = weights @ (own - nearest)
        if queue and change > queue[0][0]:
            heapq.heappush(queue, (change, row))
        else:
            chosen.append(row)
            nearest = own
    return np.isin(np.arange(len(f)), chosen)
