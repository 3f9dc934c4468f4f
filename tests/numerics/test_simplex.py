import numpy as np
import pytest

from diffaero.numerics.simplex import simplex_points


@pytest.mark.parametrize(
    ("dimensions", "most", "count"), [(3, 105, 105), (3, 104, 91), (5, 126, 126), (8, 156, 156), (4, 2, 4)]
)
def test_simplex_lattices_have_the_published_sizes(dimensions, most, count):
    points = simplex_points(dimensions, most)
    assert len(np.unique(points.round(12), axis=0)) == count
    np.testing.assert_allclose(points.sum(axis=1), 1)
