"""The obstacle course of MacNeal and Harder (1985), with the answers that FinEtoolsFlexStructures.jl quotes."""

import math

import jax
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from diffaero.physics.structures.laminate import Material, laminate
from diffaero.physics.structures.shell import Shell

pytestmark = pytest.mark.usefixtures("quick_compiles")

# Degrees of freedom held on a plane of symmetry normal to x, y or z, and by a diaphragm normal to y.
SYMMETRY_X, SYMMETRY_Y, SYMMETRY_Z, DIAPHRAGM = [0, 4, 5], [1, 3, 5], [2, 3, 4], [0, 2, 4]


# Elements go through in batches of one size, so that every test shares one compiled program.
BATCH = 64

laminate = jax.jit(laminate)


def matrices(corners, section):
    """The stiffness and the mass of each element."""
    padded = np.resize(corners, (math.ceil(len(corners) / BATCH), BATCH, 4, 3))
    stiffness, mass = zip(*(batch_matrices(batch, section) for batch in padded), strict=True)
    return np.concatenate(stiffness)[: len(corners)], np.concatenate(mass)[: len(corners)]


@jax.jit
def batch_matrices(corners, section):
    shells = jax.vmap(Shell.from_corners)(corners, corners[:, 1] - corners[:, 0])
    return jax.vmap(Shell.stiffness, (0, None))(shells, section), jax.vmap(Shell.mass, (0, None))(shells, 1.0)


class Surface:
    """A grid of elements over `position(s, t)` on the unit square. Loads and supports have shape (s, t, 6)."""

    def __init__(self, position, n_s, n_t, modulus, poisson, thickness):
        points = np.stack(
            position(*np.meshgrid(np.linspace(0, 1, n_s + 1), np.linspace(0, 1, n_t + 1), indexing="ij")), -1
        )
        n = np.arange((n_s + 1) * (n_t + 1)).reshape(n_s + 1, -1)
        nodes = np.stack([n[:-1, :-1], n[1:, :-1], n[1:, 1:], n[:-1, 1:]], -1).reshape(-1, 4)
        material = Material.isotropic(modulus, poisson, 1.0)
        section = laminate(material, np.full(2, thickness / 2), np.zeros(2))
        stiffness, mass = matrices(points.reshape(-1, 3)[nodes], section)
        dofs = (6 * nodes[:, :, None] + np.arange(6)).reshape(-1, 24)
        self.stiffness = scipy.sparse.csc_array(
            (stiffness.ravel(), (dofs.repeat(24, 1).ravel(), np.tile(dofs, 24).ravel()))
        )
        self.areas = np.bincount(nodes.ravel(), mass.sum(axis=2).ravel()).reshape(n.shape)
        self.loads, self.held = np.zeros((*n.shape, 6)), np.zeros((*n.shape, 6), bool)

    def solve(self):
        free, u = ~self.held.ravel(), np.zeros(self.loads.size)
        # The matrix is symmetric and positive definite, so it needs no pivoting, which would spoil the ordering.
        factors = scipy.sparse.linalg.splu(
            self.stiffness[free][:, free], "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        u[free] = factors.solve(self.loads.ravel()[free])
        return u.reshape(self.loads.shape)


def arch(radius, angle, length):
    return lambda s, t: (radius * np.sin(angle * s), length * t, radius * np.cos(angle * s))


def within_three_percent(ours, answer):
    print(f"ratio {ours / answer:.4f}")
    return ours == pytest.approx(answer, rel=0.03)


def test_scordelis_lo_roof():
    roof = Surface(arch(25, np.radians(40), 25), 48, 48, 4.32e8, 0.0, 0.25)
    roof.held[0, :, SYMMETRY_X] = roof.held[:, 0, SYMMETRY_Y] = roof.held[:, -1, DIAPHRAGM] = True
    roof.loads[..., 2] = -90 * roof.areas
    assert within_three_percent(-roof.solve()[-1, 0, 2], 0.3024)


def test_pinched_cylinder():
    tube = Surface(arch(300, np.pi / 2, 300), 48, 48, 3e6, 0.3, 3.0)
    tube.held[0, :, SYMMETRY_X] = tube.held[-1, :, SYMMETRY_Z] = True
    tube.held[:, 0, SYMMETRY_Y] = tube.held[:, -1, DIAPHRAGM] = True
    tube.loads[0, 0, 2] = -0.25
    assert within_three_percent(-tube.solve()[0, 0, 2], 1.82488e-5)


@pytest.mark.parametrize(("hole", "answer"), [(18, 0.093), (1e-3, 0.0924)])
def test_pinched_hemisphere(hole, answer):
    def sphere(s, t):
        longitude, latitude = np.pi / 2 * s, np.radians(90 - hole) * t
        return (
            10 * np.cos(latitude) * np.cos(longitude),
            10 * np.cos(latitude) * np.sin(longitude),
            10 * np.sin(latitude),
        )

    dome = Surface(sphere, 48, 48, 6.825e7, 0.3, 0.04)
    dome.held[0, :, SYMMETRY_Y] = dome.held[-1, :, SYMMETRY_X] = dome.held[0, 0, 2] = True
    dome.loads[0, 0, 0], dome.loads[-1, 0, 1] = 1, -1
    assert within_three_percent(dome.solve()[0, 0, 0], answer)


@pytest.mark.parametrize(
    ("thickness", "force", "axis", "answer"),
    [
        (0.32, 1, 2, 5.424e-3),
        (0.32, 1, 1, 1.754e-3),
        (0.0032, 1e-6, 2, 5.256e-3),
        (0.0032, 1e-6, 1, 1.294e-3),
    ],
)
def test_twisted_beam(thickness, force, axis, answer):
    def strip(s, t):
        return 12 * s, 1.1 * (t - 0.5) * np.cos(np.pi / 2 * s), 1.1 * (t - 0.5) * np.sin(np.pi / 2 * s)

    beam = Surface(strip, 144, 16, 29e6, 0.22, thickness)
    beam.held[0] = True
    beam.loads[-1, :, axis] = force * beam.areas[-1] / beam.areas[-1].sum()
    assert within_three_percent(beam.solve()[-1, 8, axis], answer)


@given(st.integers(0, 2**32 - 1))
def test_any_warped_laminated_element_has_the_six_rigid_motions_and_no_others(seed):
    rng = np.random.default_rng(seed)
    square = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]) + rng.uniform(-0.15, 0.15, (4, 3))
    corners = Rotation.random(rng=rng).apply(square)
    section = laminate(Material(15, 1, 0.5, 0.5, 0.3, 0.3, 1), np.full(2, 0.05), rng.uniform(-1.5, 1.5, 2))
    stiffness = matrices(corners[None], section)[0][0]
    shift, turn = rng.normal(size=(2, 3))
    rigid = np.hstack([shift + np.cross(turn, corners), np.tile(turn, (4, 1))]).ravel()
    np.testing.assert_allclose(stiffness @ rigid, 0, atol=1e-13)
    assert np.sum(np.linalg.eigvalsh(stiffness) < 1e-10) == 6
