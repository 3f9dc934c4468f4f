import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import rankdata

from diffaero.numerics.xla.ordering import argmin, order_by, ranks_in_group, value_ranks

VALUES = arrays(float, 16, elements=st.sampled_from([-np.inf, -1e300, -1 - 1e-12, -1, -0.0, 0, 1e-300, 2.5, np.inf]))
GROUPS = arrays(int, 16, elements=st.integers(-2, 2))


def orderings(groups, values):
    return order_by(groups, values), argmin(values), value_ranks(values), ranks_in_group(groups, values)


@given(GROUPS, VALUES)
def test_orders_and_ranks_are_those_of_numpy_and_scipy(jit_in_each_form, groups, values):
    order, lowest, ranks, within = jax.device_get(jit_in_each_form(orderings)(groups, values))
    assert order.tolist() == np.lexsort((values, groups)).tolist()
    assert lowest == values.argmin()
    assert ranks.tolist() == (rankdata(values, "min") - 1).tolist()
    for group in set(groups):
        assert within[groups == group].tolist() == (rankdata(values[groups == group], "ordinal") - 1).tolist()


def test_nans_come_last_and_tie(jit_in_each_form):
    values = np.r_[np.nan, -np.nan, np.arange(14.0)]
    results = jit_in_each_form(orderings)(np.zeros(16, int), values)
    order, lowest, ranks, _ = results
    assert order.tolist() == [*range(2, 16), 0, 1]
    assert lowest == 2
    assert ranks.tolist() == [14, 14, *range(14)]
    assert {result.dtype for result in results} == {np.dtype(np.int64)}
