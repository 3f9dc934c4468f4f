import numpy as np
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator

from diffaero.physics.aeroelastic.spline import plate_spline


def test_heights_and_slopes_match_scipys_thin_plate_spline():
    rng = np.random.default_rng(0)
    nodes, values = rng.random((12, 2)), rng.normal(size=12)
    targets = np.vstack([rng.random((5, 2)), nodes[:1]])
    theirs, step = RBFInterpolator(nodes, values, kernel="thin_plate_spline"), np.array([1e-6, 0])
    heights, slopes = plate_spline(nodes, targets)
    assert_allclose(heights @ values, theirs(targets), atol=1e-9)
    assert_allclose(slopes @ values, (theirs(targets + step) - theirs(targets - step)) / 2e-6, atol=1e-6)
