"""The compact, masked algebra against the same steps done with a dense BFGS matrix."""

import jax
import numpy as np

from diffaero.optimizers.local import quadratic_model

minimize = jax.jit(quadratic_model.minimize)
remember = jax.jit(quadratic_model.remember)


def dense_matrix(pairs):
    s, y = pairs[-1]
    matrix = np.eye(len(s)) * (y @ y) / (s @ y)
    for s, y in pairs:
        image = matrix @ s
        matrix = matrix - np.outer(image, image) / (s @ image) + np.outer(y, y) / (s @ y)
    return matrix


def dense_target(matrix, x, gradient):
    """The target in the unit box, and the way in which it was found."""
    breakpoints = (x - (gradient < 0)) / gradient
    t = 0
    for end in np.sort(breakpoints):
        direction = np.where(breakpoints > t, -gradient, 0)
        slope = (gradient + matrix @ (np.clip(x - t * gradient, 0, 1) - x)) @ direction
        t = np.clip(t - slope / (direction @ matrix @ direction), t, end)
        if t < end:
            break
    cauchy, free = np.clip(x - t * gradient, 0, 1), breakpoints > t
    if not free.any():
        return cauchy, "corner"
    newton = np.zeros_like(x)
    newton[free] = -np.linalg.solve(matrix[np.ix_(free, free)], (gradient + matrix @ (cauchy - x))[free])
    projected = np.clip(cauchy + newton, 0, 1)
    if gradient @ (projected - x) < 0:
        return projected, "projected"
    return cauchy + np.min(((newton > 0) - cauchy)[free] / newton[free]) * newton, "truncated"


def test_the_target_is_that_of_the_dense_model():
    random = np.random.default_rng(0)
    ways = set()
    for _ in range(400):
        root = random.normal(size=(3, 3)) * [1, 0.3, 0.03]
        hessian = root @ root.T
        pairs = [(s, hessian @ s) for s in random.normal(size=(random.integers(1, 7), 3))]
        memory = quadratic_model.empty_memory(4, 3, float)
        for pair in pairs:
            memory = remember(memory, *pair)
        x = random.uniform(size=3)
        gradient = hessian @ random.normal(scale=3, size=3)

        expected, way = dense_target(dense_matrix(pairs[-4:]), x, gradient)
        ways.add(way)
        np.testing.assert_allclose(minimize(memory, x, gradient, np.zeros(3), np.ones(3)), expected, atol=1e-8)
    assert ways == {"corner", "projected", "truncated"}


def test_the_longest_step_lands_exactly_on_a_bound():
    random = np.random.default_rng(0)
    x, direction = random.uniform(0.1, 0.7, size=(200, 2)), random.normal(size=(200, 2))

    def go_to_the_edge(x, direction):
        step = quadratic_model.longest_step(x, direction, 0.1, 0.7)
        return quadratic_model.move(x, direction, step, 0.1, 0.7)

    edge = jax.jit(jax.vmap(go_to_the_edge))(x, direction)
    assert (np.isin(edge, [0.1, 0.7]).sum(axis=1) == 1).all()
