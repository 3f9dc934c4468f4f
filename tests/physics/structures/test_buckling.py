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

from diffaero.physics.structures.buckling import buckling_index, panel_index, reduced_bending, sheared
from diffaero.physics.structures.laminate import Material, laminate
from diffaero.physics.structures.wall_buckling import RIB, SKIN, WEB, Panels, restrained, simply_supported

pytestmark = pytest.mark.usefixtures("quick_compiles")

CARBON = Material(e1=149e9, e2=8.83e9, g12=5.38e9, g13=5.38e9, g23=2.98e9, nu12=0.342, density=1800.0)
METAL = Material.isotropic(70e9, 0.3, 2700.0)
plies, index, bent_index = jax.jit(laminate), jax.jit(buckling_index), jax.jit(panel_index)
in_rectangle = jax.jit(sheared)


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


def ritz(d, length, loads, spring=0.0, end_spring=0.0, skew=0.0, more_terms=2):
    """The index of any panel of unit width, from polynomials that vanish on the edges. `spring` holds those along x."""
    if skew:
        d, loads = jax.device_get(in_rectangle(d, np.array(loads, float), skew))

    def energy(matrix, orders):
        pairs = ((matrix[i, j], orders[i], orders[j]) for i, j in np.ndindex(matrix.shape))
        return sum(entry / length ** (p[0] + q[0]) * np.kron(x[p[0]][q[0]], y[p[1]][q[1]]) for entry, p, q in pairs)

    aspect = length * (d[1, 1] / d[0, 0]) ** 0.25
    x, _, at_ends = integrals(int(8 + 3 * aspect) + more_terms)
    y, moment, at_edges = integrals(int(8 + 3 / aspect) + more_terms)
    bending = energy(d * np.outer([1, 1, 2], [1, 1, 2]), [(2, 0), (0, 2), (1, 1)]) + spring * np.kron(x[0][0], at_edges)
    bending += end_spring * (1 + skew**2) ** 1.5 / length**3 * np.kron(at_ends, y[0][0])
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


def test_sweep_that_adds_to_the_skew_of_one_ply_is_safe():
    d, length, _ = panel([np.radians(45)] * 8, 350e9, 5, np.zeros(4))
    for compression in np.linspace(0.3, 1.2, 7):
        swept, loads = jax.device_get(in_rectangle(d, np.array([-compression, 0, -1, 0]), -0.7))
        assert ratio(swept, length, loads) > 0.999


BAY = np.array([SKIN, SKIN, WEB, RIB])


@jax.jit
def in_a_bay(place, d, length, skew, loads, crushing, springs, neighbours):
    """A panel of unit width as the wall at a `place` of `BAY`: its index, and that if simply supported.

    The others are unit squares. They have these stiffnesses against turning, and these fractions of the panel's index.
    """
    is_own = np.arange(4) == place
    panels = Panels(
        d=jnp.where(
            is_own[:, None, None], d[None], springs[:, None, None] / 2 * jnp.diag(jnp.array([1, 1, 0.5]))[None]
        ),
        shear=jnp.broadcast_to(1e15 * jnp.eye(2), (4, 2, 2)),
        length=jnp.where(is_own, length, 1),
        width=jnp.ones(4),
        skew=is_own * skew,
        loads=is_own[:, None, None, None] * jnp.stack([loads, -crushing * jnp.eye(4)[1]], axis=1)[None, :, None],
    )
    panels = jax.tree.map(lambda leaf: leaf[None], panels)
    linear, quadratic = simply_supported(panels)[0, place, :]
    free = linear / 2 + jnp.sqrt(linear**2 / 4 + quadratic)
    indices = jnp.where(is_own, linear, (neighbours + 1e-12) * free)[None, :, None]
    panels = panels._replace(loads=panels.loads[..., :1])
    found = restrained(panels, indices, BAY, jnp.ones((1, 4)), 2, (is_own * quadratic)[None, :, None])
    return found[0, place, 0], free


gradient_in_a_bay = jax.jit(jax.grad(lambda place, inputs: in_a_bay(place, *inputs)[0], argnums=1))


@pytest.mark.parametrize("count", [30, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("place", [1, 2, 3], ids=["skin", "web", "rib"])
def test_the_credit_for_restrained_edges_is_safe(place, count):
    rng = np.random.default_rng(count + place)
    for _ in range(count):
        d, length, loads = random_panel(rng)
        skew = rng.uniform(-0.6, 0.6) * rng.integers(2) * (place == 1)
        loads *= 10 ** rng.uniform(-2, 2)
        crushing = (place == 3) * np.abs(loads).max() ** 2 * 10 ** rng.uniform(-4, 1)
        springs = d[1, 1] * np.exp(rng.uniform(0, 8, 4))
        neighbours = rng.random(4) * rng.integers(2)
        springs[0] = springs[1]
        found, free = map(float, in_a_bay(place, d, length, skew, loads, crushing, springs, neighbours))
        assert found <= free * (1 + 1e-9)
        # At that load, this much is left of each neighbour's stiffness.
        left = springs * np.maximum(1 - neighbours * free / found, 0)
        if place == 1:
            # The other skin needs its part of the web and of the rib, which also holds the next bay.
            part = 3 / (2 + neighbours[0])
            held = part * left[2], part * left[3] / 2
        else:
            held = left[:2].min() * (2**0.5 if place == 3 else 1), 0
        at_buckling = loads / found - [0, crushing / found**2, 0, 0]
        assert ritz(d, length, at_buckling, *held, skew) < 1.003


@pytest.mark.parametrize("place", [1, 2, 3], ids=["skin", "web", "rib"])
def test_walls_that_buckle_together_do_not_hold_each_other(place):
    d = orthotropic(METAL, 0).d
    loads = np.array([-1.0, 0, 1, 0])
    found, free = in_a_bay(place, d, 1.2, 0.0, loads, float(place == 3), np.full(4, 1e4 * d[0, 0]), np.ones(4))
    assert float(found) == pytest.approx(float(free), rel=1e-9)


@pytest.mark.parametrize(
    ("place", "length", "loads", "crushing", "clamped", "least"),
    [
        (2, 20.0, (0, 0, 1, 0), 0, 8.98, 0.93),
        (1, 1.0, (-1, 0, 0, 0), 0, 10.07, 0.6),
        (3, 20.0, (0, 0, 0, 0), 1, 4, 0.9),
    ],
    ids=["a long web in shear", "a square skin in compression", "a long crushed rib"],
)
def test_thick_neighbours_give_most_of_timoshenkos_clamped_coefficient(place, length, loads, crushing, clamped, least):
    d = orthotropic(METAL, 0).d
    found, _ = in_a_bay(
        place, d, length, 0.0, np.array(loads, float), float(crushing), np.full(4, 1e4 * d[0, 0]), np.zeros(4)
    )
    load = 1 / found ** (1 + crushing)
    assert least < load / (clamped * np.pi**2 * d[0, 0]) < 1


def test_an_unloaded_skin_is_as_stiff_at_its_sides_and_ends_together_as_the_webs_and_ribs_count_on():
    rng = np.random.default_rng(0)
    for _ in range(40):
        d, length, _ = random_panel(rng)
        skew = rng.uniform(-0.6, 0.6) * rng.integers(2)
        flexibility = np.linalg.inv(d)
        aspect = length * (d[1, 1] / d[0, 0]) ** 0.25
        at_ends = 2 / (flexibility[0, 0] * length) * ((1 + aspect**2) / (1 + skew**2) ** 3) ** 0.5
        # The eigensolver refuses a stiffness that is not positive definite.
        assert ritz(d, length, [-1, -1, 0, 0], -2 / flexibility[1, 1], -at_ends, skew) > 0


@pytest.mark.slow
@pytest.mark.parametrize("place", [1, 2, 3], ids=["skin", "web", "rib"])
def test_the_restrained_index_has_the_derivatives_of_central_differences_and_finite_ones_under_no_load(place):
    rng = np.random.default_rng(place)
    for _ in range(10):
        d, length, loads = random_panel(rng, as_in_a_wing=True)
        inputs = d, length, 0.2, loads, 0.01 * (place == 3), rng.uniform(1, 50, 4), rng.uniform(0, 0.5, 4)
        steps = [value * rng.normal(size=np.shape(value)) for value in inputs]
        steps[0] += steps[0].T
        ahead, behind = (
            float(in_a_bay(place, *(value + sign * step for value, step in zip(inputs, steps, strict=True)))[0])
            for sign in (1e-6, -1e-6)
        )
        slope = sum(np.sum(part * step) for part, step in zip(gradient_in_a_bay(place, inputs), steps, strict=True))
        assert float(slope) == pytest.approx((ahead - behind) / 2e-6, rel=1e-5)
    unloaded = gradient_in_a_bay(place, (d, length, 0.2, 0 * loads, 0.0, *inputs[5:]))
    assert all(np.isfinite(part).all() for part in unloaded)
