"""The line search alone, on the first three test functions of Moré and Thuente's section 5."""

import jax
import numpy as np
import pytest

from diffaero.optimizers.local import line_search

start, advance = jax.jit(line_search.start), jax.jit(line_search.advance)


def rational(step):
    return -step / (step**2 + 2), (step**2 - 2) / (step**2 + 2) ** 2


def quintic(step):
    shifted = step + 0.004
    return shifted**5 - 2 * shifted**4, 5 * shifted**4 - 8 * shifted**3


def rippled(step):
    bend = np.clip((step - 1) / 0.01, -1, 1)
    trough = abs(step - 1) if abs(bend) == 1 else 0.005 * (bend**2 + 1)
    frequency = 39 * np.pi / 2
    return trough + 0.99 / frequency * np.sin(frequency * step), bend + 0.99 * np.cos(frequency * step)


def accepted_step(function, first_step, max_step):
    line = start(*np.array([*function(0.0), first_step, max_step]))
    for _ in range(20):
        step = float(line.step)
        line, accepted = advance(line, *np.array(function(step)))
        if accepted:
            return step
    pytest.fail("No step was accepted.")


@pytest.mark.parametrize("first_step", [1e-3, 1e-1, 1e1, 1e3])
def test_the_step_satisfies_the_strong_wolfe_conditions(first_step):
    step = accepted_step(rational, first_step, 1e10)
    (first_value, first_slope), (value, slope) = rational(0), rational(step)
    assert value <= first_value + 1e-3 * step * first_slope
    assert abs(slope) <= 0.9 * abs(first_slope)


@pytest.mark.parametrize("first_step", [1e-3, 1e-1, 1e1, 1e3])
@pytest.mark.parametrize(("function", "minimiser"), [(quintic, 1.596), (rippled, 1)])
def test_a_narrow_minimum_is_found_to_within_the_narrowest_bracket(function, minimiser, first_step):
    assert accepted_step(function, first_step, 1e10) == pytest.approx(minimiser, rel=0.1)


def test_a_function_that_keeps_falling_stops_at_the_longest_step():
    assert accepted_step(lambda step: (-step, -1), 1, 37) == 37
