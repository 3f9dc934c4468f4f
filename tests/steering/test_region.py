import itertools
from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from diffaero.runs.result import Designs
from diffaero.steering.region import Region, spread


def region(front, members, goals):
    """Each row is two objectives and a constraint, and is its own design."""
    front, members = (np.reshape(rows, (-1, 3)).astype(float) for rows in (front, members))
    population = Designs(members, members[:, :2], members[:, 2:])
    return Region(SimpleNamespace(x=front, f=front[:, :2], g=front[:, 2:], population=population), np.array(goals))


@given(st.integers(0, 10**6), st.lists(st.sampled_from([1.0, 3.0, np.inf]), min_size=2, max_size=2))
def test_the_best_are_those_in_the_region_that_none_there_dominates(seed, goals):
    rows = np.random.default_rng(seed).integers([0, 0, -1], [6, 6, 2], (20, 3))
    inside = {(a, b) for a, b, g in rows.tolist() if g <= 0 and a <= goals[0] and b <= goals[1]}
    beaten = {p for p, q in itertools.permutations(inside, 2) if q[0] <= p[0] and q[1] <= p[1]}
    assert list(map(tuple, region(rows[:12], rows[8:], goals).best.f)) == sorted(inside - beaten)


def test_an_empty_region_lists_the_nearest_designs_with_the_feasible_first():
    found = region([[30, 0, 0], [10, 2, 0]], [[5, 0, 1], [12, 1, 0], [10, 2, 0], [13, 1, 0]], [10, 1])
    assert not len(found.best.x)
    assert found.short_list.f.tolist() == [[12, 1], [10, 2], [30, 0], [5, 0]]
    assert not len(region([], [], [10, 1]).short_list.x)


def test_a_short_list_spreads_evenly_whatever_the_crowding_and_the_units():
    t = np.r_[np.linspace(0, 1, 9), np.linspace(0.01, 0.05, 50)]
    assert t[spread(np.c_[1e6 * t, -t, 0 * t], 5)].tolist() == [0, 0.25, 0.5, 0.75, 1]
