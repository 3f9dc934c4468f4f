import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import legendre

from diffaero.physics.structures.buckling import buckling_index, panel_index, reduced_bending
from diffaero.physics.structures.laminate import Material, laminate
from diffaero.physics.structures.wall_buckling import SKIN, WEB, Panels, restrained, simply_supported

pytestmark = pytest.mark.usefixtures("quick_compiles")

CARBON = Material(e1=149e9, e2=8.83e9, g12=5.38e9, g13=5.38e9, g23=2.98e9, nu12=0.342, density=1800.0)
METAL = Material.isotropic(70e9, 0.3, 2700.0)
plies, index, bent_index = jax.jit(laminate), jax.jit(buckling_index), jax.jit(panel_index)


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
def integrals(terms):
    """Along a unit side: of products of the polynomials' derivatives, of their moment, and of their end slopes."""
    x, weights = legendre.leggauss(terms + 4)
    series = np.eye(terms + 2)[:, :-2] - np.eye(terms + 2)[:, 2:]
    derivatives = [legendre.legval(x, legendre.legder(series, order)) * 2**order for order in range(3)]
    slopes = 2 * legendre.legval(np.array([-1.0, 1]), legendre.legder(series))
    products = [[p * weights @ q.T / 2 for q in derivatives] for p in derivatives]
    return products, derivatives[0] * weights * x @ derivatives[0].T / 2, slopes @ slopes.T


def ritz(d, length, loads, spring=0.0, more_terms=2):
    """The index of any panel of unit width, from polynomials that vanish on the edges. Springs hold those along x."""

    def energy(matrix, orders):
        pairs = ((matrix[i, j], orders[i], orders[j]) for i, j in np.ndindex(matrix.shape))
        return sum(entry / length ** (p[0] + q[0]) * np.kron(x[p[0]][q[0]], y[p[1]][q[1]]) for entry, p, q in pairs)

    aspect = length * (d[1, 1] / d[0, 0]) ** 0.25
    x, _, _ = integrals(int(8 + 3 * aspect) + more_terms)
    y, moment, at_edges = integrals(int(8 + 3 / aspect) + more_terms)
    bending = energy(d * np.outer([1, 1, 2], [1, 1, 2]), [(2, 0), (0, 2), (1, 1)]) + spring * np.kron(x[0][0], at_edges)
    work = (
        energy(-np.array(loads)[[[0, 2], [2, 1]]], [(1, 0), (0, 1)]) + loads[3] * np.kron(x[1][1], moment) / length**2
    )
    return scipy.linalg.eigvalsh(work, bending, subset_by_index=[len(work) - 1] * 2)[0]


def ratio(d, length, loads, more_terms=2):
    """Ours over Rayleigh-Ritz's, which is safe above 1. Infinite if tension all but prevents buckling."""
    exact = ritz(d, length, loads, more_terms=more_terms)
    if exact < 0.01 * ritz(d, length, np.abs(loads) * [-1, -1, 1, 1], more_terms=-2):
        return np.inf
    return float(bent_index(d, float(length), 1.0, np.array(loads, float)[:, None])[0]) / exact


@jax.jit
def bending_stiffness(angles, modulus):
    """Of eight plies, over the geometric mean of D11 and D22."""
    d = reduced_bending(laminate(CARBON._replace(e1=modulus), np.full(8, 1e-4), angles))
    return d / (d[0, 0] * d[1, 1]) ** 0.5


def panel(angles, modulus, aspect, loads):
    """A stiffness, a length and loads, from an aspect ratio and loads that are scaled for the stiffness."""
    d = np.asarray(bending_stiffness(np.array(angles, float), float(modulus)))
    return d, aspect * d[0, 0] ** 0.5, np.array(loads) * np.sqrt([d[0, 0], d[1, 1], 1, 16 * d[0, 0]])


def random_panel(rng, as_in_a_wing=False):
    """One ply off its axis, a symmetric stack, an unsymmetric one, or ±45° over a core. Each load may be absent."""
    angles = rng.uniform(-np.pi / 2, np.pi / 2, 4)
    faces = np.radians([45, -45])
    stacks = angles[[0] * 8], np.r_[angles, angles[::-1]], angles.repeat(2), np.r_[faces, angles[[0] * 4], -faces]
    loads = rng.normal(size=4) * (rng.random(4) < [0.7, 0.35, 0.7, 0.3]) - [0, 0, 1e-3, 0]
    aspect = np.exp(rng.uniform(-0.7 if as_in_a_wing else -1.8, 1.8))
    if as_in_a_wing:
        loads[:2] = -abs(loads[0]), 0
    return panel(stacks[rng.integers(4)], rng.choice([40e9, 149e9, 149e9, 350e9]), aspect, loads)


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


def test_a_long_panel_in_bending_has_timoshenkos_coefficient():
    d = orthotropic(METAL, 0).d
    found = 1 / bent_index(d, 20.0, 1.0, np.array([[0.0], [0], [0], [1]]))[0]
    assert found == pytest.approx(23.9 * np.pi**2 * d[0, 0], rel=0.02)
    assert 1 / ritz(d, 2 / 3, [0, 0, 0, 1]) == pytest.approx(23.9 * np.pi**2 * d[0, 0], rel=0.002)


def test_shear_on_an_orthotropic_panel_errs_on_the_safe_side():
    stiffnesses = [orthotropic(CARBON, degrees).d for degrees in (0, 20, 45, 70)]
    loads = [(0, 0, 1, 0), (-1, 0, 1, 0), (-0.3, 0, 1, 0)]
    found = [ratio(d, aspect, load) for d in stiffnesses for aspect in (0.6, 1, 1.5, 3) for load in loads]
    assert 0.999 < min(found) < max(found) < 1.25


@given(st.integers(0, 2**32))
def test_no_laminate_aspect_ratio_or_mix_of_loads_is_unsafe(seed):
    rng = np.random.default_rng(seed)
    assert min(ratio(*random_panel(rng)) for _ in range(4)) > 0.999


@pytest.mark.slow
@pytest.mark.parametrize(("as_in_a_wing", "median", "ninth_decile"), [(True, 1.2, 1.7), (False, 1.3, 3.0)])
def test_thousands_of_panels_are_safe_and_most_are_close(as_in_a_wing, median, ninth_decile):
    rng = np.random.default_rng(20)
    found = np.array([ratio(*random_panel(rng, as_in_a_wing)) for _ in range(2000)])
    spread = np.percentile(found[np.isfinite(found)], [0, 50, 90, 100])
    print(spread)
    assert np.all(spread[:3] < [np.inf, median, ninth_decile])
    assert spread[0] > 0.999


@pytest.mark.slow
def test_an_optimiser_finds_no_unsafe_panel():
    def case(x):
        return panel(np.r_[x[:4], x[3::-1]], x[4], np.exp(x[5]), x[6:])

    bounds = [(-np.pi / 2, np.pi / 2)] * 4 + [(20e9, 400e9), (-1.8, 1.8)] + [(-1, 1)] * 4
    worst = scipy.optimize.differential_evolution(
        lambda x: min(ratio(*case(x)), 9), bounds, maxiter=60, popsize=5, tol=0, seed=0, polish=False
    )
    converged = ratio(*case(worst.x), more_terms=12)
    print(converged)
    assert converged > 0.999


@jax.jit
def on_springs(d, length, loads, spring, neighbour):
    """A web of unit width beside a skin, which has this stiffness against turning and this index of its own."""
    pair = Panels(
        d=jnp.stack([jnp.eye(3) * spring / 2, d])[None],
        shear=jnp.broadcast_to(1e12 * jnp.eye(2), (1, 2, 2, 2)),
        length=jnp.full((1, 2), length),
        width=jnp.ones((1, 2)),
        skew=jnp.zeros((1, 2)),
        loads=jnp.broadcast_to(loads[:, None, None], (1, 2, 4, 1, 1)),
    )
    free = simply_supported(pair)
    indices = free.at[0, 0].set(neighbour * free[0, 1])
    return restrained(pair, indices, np.array([SKIN, WEB]), jnp.ones((1, 2)), 2)[0, 1, 0], free[0, 1, 0]


@pytest.mark.parametrize("count", [40, pytest.param(1500, marks=pytest.mark.slow)])
def test_the_credit_for_restrained_edges_is_safe(count):
    rng = np.random.default_rng(count)
    for _ in range(count):
        d, length, loads = random_panel(rng)
        spring = d[1, 1] * np.exp(rng.uniform(0, 8))
        neighbour = rng.choice([0, rng.random()])
        found, free = map(float, on_springs(d, length, loads, spring, neighbour))
        assert max(neighbour, 1 / 1.5) * free <= found <= free * (1 + 1e-12)
        # At that load, this much is left of the skin's stiffness.
        assert found > 0.999 * ritz(d, length, loads, spring * (1 - neighbour * free / found))


def test_a_long_web_between_thick_skins_is_nearly_clamped_until_they_buckle():
    d = orthotropic(METAL, 0).d
    per_coefficient = np.pi**2 * d[0, 0]
    unloaded, buckled = (
        float(on_springs(d, 20.0, np.array([0.0, 0, 1, 0]), 1e4 * d[0, 0], own)[0]) for own in (0.0, 1.0)
    )
    assert 0.88 * 8.98 < 1 / (unloaded * per_coefficient) < 8.98
    assert 1 / (buckled * per_coefficient) == pytest.approx(5.34, rel=0.005)
