import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from diffaero import InputError, Problem, Variable
from diffaero.core.variables import Space

pytestmark = pytest.mark.usefixtures("quick_compiles")

VARIABLES = [
    Variable("length", -0.1, 0.7),
    Variable("fixed", 0.3, 0.3),
    Variable.integer("count", -2, 1_000_000),
    Variable.choice("gauge", [0.1, 0.3, 0.7], ordered=True),
    Variable.choice("label", [7, 1, 4, 2]),
    Variable.choice("only", [5]),
]
SPACE = Space(VARIABLES)
points = arrays(float, 6, elements=st.floats(-0.5, 1.5), fill=st.nothing())
snap = jax.jit(SPACE.snap)
to_design = jax.jit(SPACE.to_design)
to_unit = jax.jit(SPACE.to_unit)
is_legal = jax.jit(SPACE.is_legal)


@given(points)
def test_snapped_points_are_exactly_legal_and_map_back(u):
    x = np.asarray(to_design(snap(u)))
    for variable, value in zip(VARIABLES, x, strict=True):
        assert value in variable.values if variable.values else variable.allows(value)
    assert is_legal(snap(u))
    np.testing.assert_allclose(to_unit(x), snap(u), atol=1e-15)


@given(points)
def test_relaxed_points_stay_in_the_box_and_labels_stay_exact(u):
    x = np.asarray(to_design(u))
    assert np.all((SPACE.lower <= x) & (x <= SPACE.upper))
    assert x[4] in (1, 2, 4, 7)


def test_every_value_has_an_equal_fraction_of_the_unit_interval():
    x = to_design(snap(np.tile((np.arange(12)[:, None] + 0.5) / 12, 6)))
    assert list(x[:, 3]) == [0.1] * 4 + [0.3] * 4 + [0.7] * 4


@pytest.mark.parametrize(
    ("u", "gauge", "slope"), [(1 / 6, 0.1, 0.6), (0.4, 0.24, 0.6), (0.7, 0.54, 1.2), (5 / 6, 0.7, 1.2)]
)
def test_an_ordered_choice_is_interpolated_and_has_a_slope_at_its_ends(u, gauge, slope):
    x, slopes = jax.jvp(to_design, (np.full(6, u),), (np.ones(6),))
    assert x[3] == pytest.approx(gauge)
    np.testing.assert_allclose(slopes, [0.8, 0, 1_000_003, slope, 0, 0])


@pytest.mark.parametrize(
    "make",
    [
        lambda: Variable("span", 2, 1),
        lambda: Variable("span", np.nan, 1),
        lambda: Variable("span", 0, np.inf),
        lambda: Variable("span", None, 1),
        lambda: Variable.integer("span", 0.5, 3),
        lambda: Variable.integer("span", 3, 1),
        lambda: Variable.choice("span", []),
        lambda: Variable.choice("span", ["steel"]),
    ],
)
def test_bad_bounds_are_refused_by_name(make):
    with pytest.raises(InputError, match="span"):
        make()


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ([(1, 0, 1)], "has the name 1"),
        ([(" ", 0, 1)], "has the name ' '"),
        ([("n", 0, 5, True)], "The unit of n is True"),
        ([("a [m]", 0, 1), ("a", 0, 1, "m")], r"'a \[m\]' is used twice"),
    ],
)
def test_names_that_would_spoil_a_table_are_refused(variables, message):
    with pytest.raises(InputError, match=message):
        Problem.from_callable(sum, variables=[Variable(*arguments) for arguments in variables])
