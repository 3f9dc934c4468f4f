import numpy as np
import pytest

from diffaero.numerics.gmres import gmres
from diffaero.physics.flow.metrics import HALO, periodic
from diffaero.physics.flow.preconditioner import Dissection, Factors, Stencil
from diffaero.physics.flow.solvers import LinearSolver

SHIFT = 12.0


def random_system(shape, seed=0):
    """A dense matrix with the residual's stencil, and the factors of its coloured products."""
    variables, layers, around = shape
    offsets = [(di, dj) for di in range(-2, 3) for dj in range(-2, 3) if abs(di) + abs(dj) <= 2]
    blocks = np.random.default_rng(seed).normal(size=(len(offsets), variables, *shape))

    def product(padded):
        cells = np.pad(padded, ((0, 0), (2, 2), (0, 0)))
        shifted = [cells[:, 2 + dj : 2 + dj + layers, HALO + di : HALO + di + around] for di, dj in offsets]
        return np.einsum("orkji,okji->rji", blocks, np.array(shifted))

    identity = np.eye(np.prod(shape))
    matrix = np.transpose([product(periodic(unit.reshape(shape))).ravel() for unit in identity]) + SHIFT * identity
    stencil = Stencil(shape)
    return matrix, Factors(Dissection(stencil), stencil.entries(product, SHIFT))


@pytest.mark.parametrize("shape", [(2, 8, 16), (3, 9, 17), (1, 8, 61), (1, 45, 16), (1, 21, 26)])
def test_the_factors_solve_as_dense_lapack_does(shape):
    matrix, factors = random_system(shape)
    rhs = np.random.default_rng(1).normal(size=shape)
    assert factors.solve(rhs).ravel() == pytest.approx(np.linalg.solve(matrix, rhs.ravel()), abs=1e-6)
    assert factors.solve_transposed(rhs).ravel() == pytest.approx(np.linalg.solve(matrix.T, rhs.ravel()), abs=1e-6)


def test_factors_are_kept_until_they_need_too_many_iterations():
    (matrix, factors), (other, other_factors) = (random_system((2, 8, 16), seed) for seed in (0, 1))
    linear, rhs, offered = LinearSolver(), np.ones(len(matrix)), [other_factors, factors]
    for system, left in (matrix, 1), (matrix + 0.01 * other, 1), (other, 0):
        solution, error = linear.solve(system.dot, offered.pop, rhs, 1e-11, 8)
        assert error < 1e-11
        assert system @ solution == pytest.approx(rhs, abs=1e-9)
        assert len(offered) == left


def test_gmres_reports_its_true_residual_and_never_a_nan():
    matrix = np.random.default_rng(0).normal(size=(20, 20))
    solution, error = gmres(matrix.dot, np.float32, np.ones(20), 1e-12, 5)
    assert error == pytest.approx(np.linalg.norm(matrix @ solution - 1) / np.sqrt(20))
    solution, error = gmres(matrix.dot, lambda x: x * np.nan, np.ones(20), 1e-12, 5)
    assert error == np.inf
    assert not solution.any()
