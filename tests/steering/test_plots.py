import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from diffaero.steering.plots import fit_scale


@given(st.lists(st.floats(-1e200, 1e200) | st.just(np.inf), max_size=5))
def test_a_scale_holds_its_values_with_a_few_ticks(values):
    scale = fit_scale(values := np.array(values))
    heights = scale.height(values[np.isfinite(values)])
    assert np.all((heights > 0) & (heights < 1))
    assert 2 <= len(scale.ticks) <= 10


def test_a_scale_stands_still_until_its_values_leave_it_or_shrink():
    scale = fit_scale(np.array([0.0, 10.0]))
    assert fit_scale(np.array([2.0, 10.2]), scale) is scale
    assert fit_scale(np.array([0.0, 12.0]), scale).high > 12
    assert fit_scale(np.array([0.0, 1.0]), scale).high < 2
