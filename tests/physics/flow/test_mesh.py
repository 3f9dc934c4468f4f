import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

import diffaero as da
from diffaero.physics.flow.mesh import FAR_FIELD, o_mesh, warp_matrix

pytestmark = pytest.mark.usefixtures("quick_compiles")

CELLS = (48, 24)


def outline(thickness, camber, gap, points=20):
    x = (1 + np.cos(np.linspace(0, np.pi, points + 1))) / 2
    half = 1.3 * thickness * np.sqrt(x) * (1 - x) + gap * x / 2
    line = 4 * camber * x * (1 - x)
    return np.r_[x, x[-2::-1]], np.r_[line + half, (line - half)[-2::-1]]


def mesh_of(x, y, reynolds=1e6):
    return np.asarray(o_mesh(x, y, np.float64(reynolds), CELLS))


def areas(nodes):
    z = nodes @ [1, 1j]
    ahead = np.roll(z, -1, axis=1)
    return ((ahead[1:] - z[:-1]).conj() * (ahead[:-1] - z[1:])).imag / 2


@given(st.floats(0.01, 0.4), st.floats(-0.12, 0.12), st.sampled_from([0, 1e-5, 3e-4, 0.003, 0.05]))
def test_any_section_gets_unfolded_cells_on_its_own_surface(thickness, camber, gap):
    x, y = outline(thickness, camber, gap)
    nodes = mesh_of(x, y)
    assert areas(nodes).min() > 0
    assert np.linalg.norm(nodes[-1], axis=1) == pytest.approx(FAR_FIELD, rel=0.02)
    exact = KDTree(np.transpose(outline(thickness, camber, gap, 4000)))
    assert exact.query(nodes[0][nodes[0, :, 0] < 1 - 1e-9])[0].max() < 2e-3
    for corner in (x[0], y[0]), (x[-1], y[-1]):
        assert np.abs(nodes[0] - corner).max(axis=1).min() < (1e-12 if gap > 1e-4 else 1e-5)


@pytest.mark.parametrize("gap", [0, 0.01])
def test_a_symmetric_section_gets_a_symmetric_mesh(gap):
    nodes = mesh_of(*outline(0.12, 0, gap)).reshape(-1, 2)
    assert KDTree(nodes).query(nodes * [1, -1])[0].max() < 1e-7


def test_the_first_cell_thins_as_the_reynolds_number_rises():
    low, high = (np.diff(mesh_of(*outline(0.12, 0, 0), reynolds)[:2, 12, 1]) for reynolds in (1e5, 1e7))
    assert 30 < low / high < 100


def test_warping_carries_the_wall_and_its_thin_cells_and_leaves_the_far_field():
    nodes = mesh_of(*outline(0.12, 0.02, 0))
    displacement = np.outer(np.sin(2 * np.pi * nodes[0, :, 0]), [0, 0.02])
    moved = warp_matrix(nodes) @ displacement
    assert moved[0] == pytest.approx(displacement, abs=1e-12)
    assert moved[-1] == pytest.approx(0)
    assert areas(nodes + moved) == pytest.approx(areas(nodes), rel=0.4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["naca0001", "naca9906", "naca6140", "naca0012sharp"])
def test_extreme_naca_sections_are_meshed(name):
    assert areas(np.asarray(o_mesh(*da.read_airfoil(name), 3e6, (128, 48)))).min() > 0
