from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from diffaero.numerics.roots import Sample, close_bracket, implicit_root


@partial(jax.jit, static_argnums=0)
def solve(function, guess):
    def sample(x):
        return Sample(x, function(x))

    a, b = sample(jnp.array(0.0)), sample(jnp.array(2.0))
    return close_bracket(sample, a, b, guess=guess, active=jnp.array(True), width=1e-12, residual=1e-14)


def cubic(x):
    return x**3 - 2


@pytest.mark.parametrize("guess", [np.nan, 0.1, 50.0])
def test_a_bracket_closes_on_the_root_whatever_the_guess(guess):
    assert solve(cubic, guess).x == pytest.approx(2 ** (1 / 3), abs=1e-12)


def test_a_bracket_on_a_jump_ends_on_its_positive_side():
    end = solve(lambda x: jnp.where(x < 0.7, -0.01, 1.0), np.nan)
    assert (end.x, end.value) == (pytest.approx(0.7, abs=1e-11), 1)


@pytest.mark.parametrize(("active", "slope"), [(True, 1 / 12), (False, 0)])
def test_an_implicit_root_keeps_its_value_and_gains_the_derivative(active, slope):
    cube_root = jax.value_and_grad(lambda a: implicit_root(lambda x: x**3 - a, jnp.array(2.0), jnp.array(active)))
    assert cube_root(8.0) == (2, pytest.approx(slope))
