import jax
import numpy as np

from diffaero.numerics.xla.trigonometry import cos_sin, half_turn_sine


def test_values_and_derivatives_match_numpy(jit_in_each_form):
    x = np.r_[np.linspace(-60, 60, 4001), np.pi * np.arange(-8, 9) / 2]
    values, derivatives = jit_in_each_form(lambda x: jax.jvp(cos_sin, (x,), (np.ones(x.shape),)))(x)
    np.testing.assert_allclose(
        [*values, *derivatives], [np.cos(x), np.sin(x), -np.sin(x), np.cos(x)], rtol=0, atol=1e-13
    )


def test_over_half_a_turn_the_sine_is_right_to_rounding(jit_in_each_form):
    x = np.linspace(0, np.pi, 1001)
    sine = jit_in_each_form(half_turn_sine.__wrapped__)  # Its own `jit` would keep the first form.
    np.testing.assert_allclose(sine(x), np.sin(x), rtol=0, atol=1e-15)
