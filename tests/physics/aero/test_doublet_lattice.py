import itertools
import runpy
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from diffaero.physics.aero.doublet_lattice import downwash
from diffaero.physics.aero.lattice import Lattice, Mirror
from diffaero.physics.geometry.planform import Planform

pytestmark = pytest.mark.usefixtures("quick_compiles")

ROOT = Path(__file__).parents[3]
# Root chord, tip chord, semispan, sweep and dihedral; and the largest error allowed. The root semichord is 1.
WINGS = {
    "rectangular": ((2.0, 2.0, 6.0, 0.0, 0.0), 1e-6),
    "swept": ((2.0, 0.8, 5.0, np.radians(35), 0.0), 1e-6),
    "dihedral": ((2.0, 0.8, 5.0, np.radians(35), np.radians(30)), 1e-3),
}
MACHS, FREQUENCIES = (0.0, 0.5, 0.85), np.array([0.1, 0.5, 1.5])

downwash = jax.jit(downwash)
lattice_on = jax.jit(lambda wing, *boxes: Lattice.on(Planform.trapezoid(*wing), *boxes), static_argnums=(1, 2))


def both_halves(corners):
    return np.concatenate([np.asarray(corners)[:0:-1] * [1, -1, 1], corners])


def panelaero(corners):
    """The rows for the right half of a whole wing's pressure matrices, at every Mach number and frequency."""
    calculate = pytest.importorskip("panelaero.DLM").calc_Qjj
    grid = runpy.run_path(str(ROOT / "examples/benchmarks/aerogrid.py"))["aerogrid"](both_halves(corners))
    return np.array([[calculate(grid, m, k, method="quartic")[grid["n"] // 2 :] for k in FREQUENCIES] for m in MACHS])


def largest_error(corners, whole, mirror):
    """Of any entry, over the largest entry of its matrix."""
    size = whole.shape[2]
    if mirror:
        left = whole[..., :size].reshape(*whole.shape[:3], len(corners) - 1, -1)[..., ::-1, :]
        whole = whole[..., size:] + mirror * left.reshape(*whole.shape[:3], size)
    lattice = Lattice(corners if mirror else both_halves(corners), mirror)
    ours = np.linalg.inv([downwash(lattice, mach, FREQUENCIES) for mach in MACHS])[:, :, -size:]
    return np.max(np.abs(ours - whole).max(axis=(2, 3)) / np.abs(whole).max(axis=(2, 3)))


@pytest.fixture(scope="module")
def recorded():
    """`panelaero` of 2 by 4 boxes, from version 2025.8, in single precision."""
    return dict(np.load(ROOT / "tests/data/panelaero_pressures.npz"))


@pytest.mark.parametrize(
    "mirror", [Mirror.SYMMETRIC, Mirror.ANTISYMMETRIC, pytest.param(Mirror.NONE, marks=pytest.mark.validation)]
)
@pytest.mark.parametrize("name", WINGS)
def test_pressure_matrices_match_those_recorded_from_panelaero(recorded, name, mirror):
    wing, tolerance = WINGS[name]
    assert largest_error(lattice_on(wing, 2, 4).corners, recorded[name], mirror) < tolerance


@pytest.mark.validation
@pytest.mark.parametrize("name", WINGS)
def test_pressure_matrices_match_panelaero_itself(recorded, name):
    wing, tolerance = WINGS[name]
    np.testing.assert_allclose(panelaero(lattice_on(wing, 2, 4).corners), recorded[name], rtol=1e-6)
    corners = lattice_on(wing, 8, 12).corners
    whole = panelaero(corners)
    errors = [largest_error(corners, whole, mirror) for mirror in Mirror]
    print(name, max(errors))
    assert max(errors) < tolerance


@pytest.mark.validation
def test_very_uneven_strips_and_a_winglet_match_panelaero():
    edges = np.array([[0, 0, 0], [0.5, 2, 0], [0.51, 2.04, 0], [1, 4, 0.3], [1.5, 4, 1.2]])
    corners = jax.jit(lambda planform: Lattice.on(planform, 2))(
        Planform(edges, np.array([2, 1.6, 1.6, 1, 0.5]))
    ).corners
    assert largest_error(corners, panelaero(corners), Mirror.SYMMETRIC) < 1e-3


@given(st.floats(-4, 4), st.floats(-100, 100), st.floats(-1, 1), st.floats(-1, 1), st.floats(0, 0.95))
def test_only_shape_mach_number_and_reduced_frequency_matter(magnitude, shift, sweep, dihedral, mach):
    lattice, scale = lattice_on((2.0, 1.0, 4.0, sweep, dihedral), 2, 4), 10**magnitude
    moved = Lattice(scale * (np.asarray(lattice.corners) + np.array([shift, 0, shift])))
    expected = downwash(lattice, mach, FREQUENCIES)
    np.testing.assert_allclose(downwash(moved, mach, FREQUENCIES / scale), expected, atol=1e-9, equal_nan=False)


@pytest.mark.validation
def test_derivatives_hold_for_coplanar_boxes_too(central_differences):
    weights = np.random.default_rng(0).normal(size=(3, 8, 8, 2)) @ [1, 1j]

    @jax.jit
    def total(x):
        return (weights * downwash(lattice_on(x[:5], 2, 4), x[5], x[6] * FREQUENCIES)).real.sum()

    gradient = jax.jit(jax.grad(total))
    for (wing, _), mach in itertools.product(WINGS.values(), (0.11, 0.83)):
        x = np.array([*wing, mach, 1.0])
        np.testing.assert_allclose(gradient(x), central_differences(total, x), rtol=1e-6, atol=1e-7)
