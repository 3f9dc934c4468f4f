import jax
import numpy as np

from diffaero.numerics.dense import solve


def test_a_batch_of_complex_systems_and_its_derivative(quick_compiles, central_differences):
    a, change, b = np.random.default_rng(0).normal(size=(3, 4, 5, 5, 2)) @ [1, 1j]

    def total(t, solver):
        return (b * solver(a + t[0] * change, t[1] * b)).real.sum()

    t = np.array([0.3, 2.0])
    value, gradient = jax.jit(jax.value_and_grad(lambda t: total(t, jax.vmap(solve))))(t)
    np.testing.assert_allclose(value, total(t, np.linalg.solve), rtol=1e-12)
    np.testing.assert_allclose(gradient, central_differences(lambda t: total(t, np.linalg.solve), t), rtol=1e-6)
