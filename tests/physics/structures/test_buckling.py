import functools

import jax
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import legendre

from diffaero.physics.structures.buckling import buckling_index
from diffaero.physics.structures.laminate import Material, laminate

pytestmark = pytest.mark.usefixtures("quick_compiles")

CARBON = Material(e1=149e9, e2=8.83e9, g12=5.38e9, g13=5.38e9, g23=2.98e9, nu12=0.342, density=1800.0)
METAL = Material.isotropic(70e9, 0.3, 2700.0)
plies, index = jax.jit(laminate), jax.jit(buckling_index)


def orthotropic(material, degrees):
    section = jax.device_get(plies(material, np.full(4, 5e-4), np.radians([1, -1, -1, 1]) * degrees))
    return section._replace(d=section.d * [[1, 1, 0], [1, 1, 0], [0, 0, 1]])


def ours(section, length, width, loads):
    strains = np.r_[np.linalg.solve(section.a, loads), 0, 0, 0]
    return float(index(section, float(length), float(width), strains[:, None])[0])


def navier(section, length, width, loads):
    """The exact index of an orthotropic panel with no shear."""
    d, (p, q) = section.d, (np.indices((300, 300)) + 1) * np.pi / np.array([length, width])[:, None, None]
    bending = d[0, 0] * p**4 + 2 * (d[0, 1] + 2 * d[2, 2]) * p**2 * q**2 + d[1, 1] * q**4
    return max(np.max(-(loads[0] * p**2 + loads[1] * q**2) / bending), 0)


@functools.cache
def integrals(terms, side):
    """Of the products of the polynomials and their first two derivatives, along one side."""
    (x, weights), series = legendre.leggauss(terms + 3), np.eye(terms + 2)[:, :-2] - np.eye(terms + 2)[:, 2:]
    derivatives = [legendre.legval(x, legendre.legder(series, order)) * (2 / side) ** order for order in range(3)]
    return [[p * weights @ q.T for q in derivatives] for p in derivatives]


def ritz(section, length, width, loads):
    """The index of any symmetric laminate under any load, from polynomials that vanish on the edges."""

    def energy(matrix, orders):
        pairs = ((matrix[i, j], orders[i], orders[j]) for i, j in np.ndindex(matrix.shape))
        return sum(entry * np.kron(x[p[0]][q[0]], y[p[1]][q[1]]) for entry, p, q in pairs)

    x, y = integrals(int(10 + 4 * length / width), length), integrals(int(8 + 3 * width / length), width)
    bending = energy(section.d * np.outer([1, 1, 2], [1, 1, 2]), [(2, 0), (0, 2), (1, 1)])
    return scipy.linalg.eigvalsh(energy(-np.array(loads)[[[0, 2], [2, 1]]], [(1, 0), (0, 1)]), bending)[-1]


def ratios(sections, loads):
    cases = [(s, 0.2 * aspect, 0.2, load) for s in sections for aspect in (0.6, 1, 1.5, 3) for load in loads]
    found = [ours(*case) / ritz(*case) for case in cases]
    return min(found), max(found)


@pytest.mark.parametrize(
    ("aspect", "loads", "k", "tolerance"),
    [
        (1, (-1, 0, 0), 4, 1e-9),
        (2**0.5, (-1, 0, 0), 4.5, 1e-9),
        (0.5, (-1, 0, 0), 6.25, 1e-9),
        (40, (-1, 0, 0), 4, 1e-9),
        (1, (-1, -1, 0), 2, 1e-9),
        (1, (0, 0, 1), 9.34, 0.003),
        (1000, (0, 0, -1), 5.34, 0.003),
    ],
)
def test_timoshenkos_coefficients(aspect, loads, k, tolerance):
    section = orthotropic(METAL, 0)
    assert 1 / ours(section, 0.2 * aspect, 0.2, loads) == pytest.approx(
        k * np.pi**2 * section.d[0, 0] / 0.2**2, rel=tolerance
    )


@given(st.floats(0, 90), st.floats(0.1, 10), st.floats(0, 2 * np.pi))
def test_any_biaxial_load_on_an_orthotropic_panel_is_exact(degrees, aspect, direction):
    case = orthotropic(CARBON, degrees), 0.2 * aspect, 0.2, 1e4 * np.array([np.cos(direction), np.sin(direction), 0])
    assert ours(*case) == pytest.approx(navier(*case), rel=1e-9, abs=1e-5)


def test_shear_on_an_orthotropic_panel_errs_on_the_safe_side():
    sections = [orthotropic(CARBON, degrees) for degrees in (0, 20, 45, 70)]
    low, high = ratios(sections, [(0, 0, 1e4), (-1e4, 0, 1e4), (-3e3, 0, 1e4)])
    assert 0.985 < low < high < 1.13


@pytest.mark.parametrize(
    ("loads", "lowest", "highest"),
    [([(-1e4, 0, 0), (-1e4, 0, 3e3), (-1e4, 0, -3e3)], 0.85, 1.7), ([(0, 0, 1e4), (0, 0, -1e4)], 0.9, 3.6)],
)
def test_skewed_buckles_are_allowed_for(loads, lowest, highest):
    halves = [20, 20], [30, 30], [45, 45], [65, 65], [45, -45], [20, -45], [0, 45]
    sections = [jax.device_get(plies(CARBON, np.full(4, 5e-4), np.radians(h + h[::-1]))) for h in halves]
    low, high = ratios(sections, loads)
    assert lowest < low < high < highest
