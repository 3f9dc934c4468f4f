import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from diffaero import InputError
from diffaero.physics.aero.lattice import Lattice
from diffaero.physics.geometry.planform import Planform
from diffaero.physics.structures.beam_section import BeamSection, tube_section
from diffaero.physics.structures.beam_wing import BeamWing
from diffaero.physics.structures.laminate import Material
from diffaero.physics.structures.layup import Layup
from diffaero.physics.structures.strength import von_mises

pytestmark = pytest.mark.usefixtures("quick_compiles")

BENDING, TORSION, COUPLING, EDGEWISE, AXIAL = 3e5, 1e5, 8e4, 9e5, 4e7
COUPLED = BeamSection.of(BENDING, TORSION, 5.0, 0.2, 0.05, COUPLING, EDGEWISE, AXIAL)


@jax.jit
def frequencies(section, length, tip_mass):
    planform = Planform.trapezoid(1.8288, 1.8288, length).at(np.linspace(0, 1, 41))
    beam = BeamWing(planform, 0.33, section)
    return beam.with_masses(beam.mesh.nodes[-1:], jnp.array([tip_mass])).modes(4)


def test_the_goland_beams_modes():
    modes = frequencies(BeamSection.of(9.77221e6, 0.987581e6, 35.71, 8.64, offset=0.1 * 1.8288), 6.096, 0.0)
    assert_allclose(modes.frequencies, [48.16, 95.73, 243.8, 347.6], rtol=1e-3)
    assert modes.residuals.max() < 1e-8


@pytest.mark.slow
def test_many_modes_of_a_coarse_beam_that_is_nearly_rigid_in_its_plane():
    @jax.jit
    def analyse():
        planform = Planform.trapezoid(1.8288, 1.8288, 6.096).at(np.linspace(0, 1, 5))
        beam = BeamWing(planform, 0.33, BeamSection.of(9.77221e6, 0.987581e6, 35.71, 8.64, offset=0.18288))
        return beam.modes(10).frequencies, beam.displacements(beam.inertia(jnp.eye(beam.size)))

    ours, matrix = analyse()
    assert_allclose(ours, np.sort(np.linalg.eigvals(matrix).real)[:-11:-1] ** -0.5, rtol=1e-8)


def test_how_each_spline_loads_one_element():
    @jax.jit
    def tips():
        planform, section = Planform.trapezoid(1, 1, 1.0), BeamSection.of(1.0, 1.0, 1.0, 1.0)
        beams = [BeamWing(planform, 0.5, section, rigid_spline=rigid) for rigid in (False, True)]
        loads = [beam.motion(Lattice.on(planform, 1, 2)).at_load.T for beam in beams]
        return beams[0].displacements(jnp.hstack(loads))[np.array([8, 10])]

    # A unit force at a along the beam, a quarter chord ahead of it. Linked rigidly, the tip takes the fraction a of it.
    (deflections, twists), a = tips(), np.array([0.25, 0.75])
    assert_allclose(deflections, np.append(a**2 * (3 - a) / 6, a * (1 / 3 - (1 - a) / 2)))
    assert_allclose(twists, np.tile(a / 4, 2))


@pytest.mark.slow
def test_strength_at_the_middle_of_an_element_whose_bending_changes_sign():
    @jax.jit
    def largest():
        metal = Material.isotropic(70e9, 0.3, 2700.0)
        walls = Layup.sheet(metal, 0.002, von_mises(metal, 1e8))
        beam = BeamWing(Planform.trapezoid(1, 1, 2.0), 0.5, tube_section(0.05, walls))
        # The moments at the root and at the tip are 300 and -100 N m.
        moved = beam.displacements(jnp.zeros((12, 1)).at[8].set(200.0).at[9].set(-100.0))
        return [beam.failure(moved, at_middles).max() for at_middles in (False, True)]

    at_ends, at_middles = largest()
    assert at_middles / at_ends == pytest.approx(1 / 3)


def test_a_tip_mass_as_heavy_as_the_beam():
    # The roots of 1 + cos z cosh z + z (cos z sinh z - sin z cosh z) = 0.
    modes = frequencies(BeamSection.of(16.0, 1e3, 1.0, 1e-2), 2.0, 2.0)
    assert_allclose(modes.frequencies[:2], np.array([1.247917, 4.031139]) ** 2, rtol=1e-5)


def test_a_kinked_coupled_cantilever_follows_the_unit_load_method():
    corners = np.array([[0, 0, 0], [0.3, 2, 0.1], [1.5, 5, 0.6], [1.9, 5, 1.5]])

    @jax.jit
    def tip_flexibility():
        beam = BeamWing(Planform(jnp.asarray(corners), jnp.ones(4)), 0.0, COUPLED)
        return beam.displacements(jnp.eye(beam.size)[:, -6:])[-6:]

    stiffness = np.diag([AXIAL, TORSION, BENDING, EDGEWISE])
    stiffness[1, 2] = stiffness[2, 1] = COUPLING
    expected = np.zeros((6, 6))
    for start, step in zip(corners, np.diff(corners, axis=0), strict=False):
        along, forward_and_out = step / np.linalg.norm(step), np.cross([1, 0, 0], step)
        up = forward_and_out / np.linalg.norm(forward_and_out)
        for gauss in 0.5 + np.array([-1, 1]) / 12**0.5:
            forces = np.eye(6)[:, :3]
            moments = np.eye(6)[:, 3:] + np.cross(corners[-1] - start - gauss * step, forces)
            loads = np.stack([forces @ along, moments @ along, moments @ np.cross(along, up), moments @ up])
            expected += loads.T @ np.linalg.solve(stiffness, loads) * np.linalg.norm(step) / 2
    assert_allclose(tip_flexibility(), expected, rtol=1e-8, atol=1e-14)


def test_positive_coupling_gives_wash_out_and_exact_root_strains():
    @jax.jit
    def bend():
        beam = BeamWing(Planform.trapezoid(1, 1, 4.0).at(np.array([0, 0.3, 1])), 0.0, COUPLED)
        moved = beam.displacements(jnp.eye(beam.size)[:, -4:-3])
        return beam.deflection(moved)[-1, 0], beam.twist(moved)[-1, 0], beam.section_strains(moved)[0, 0, :, 0]

    deflection, twist, root = bend()
    determinant = BENDING * TORSION - COUPLING**2
    assert deflection == pytest.approx(TORSION * 4**3 / (3 * determinant))
    assert twist == pytest.approx(-COUPLING * 4**2 / (2 * determinant))
    assert_allclose(root, np.array([0, -COUPLING, TORSION, 0]) * 4 / determinant, atol=1e-15)


@pytest.mark.slow
def test_a_round_tubes_repeated_modes_have_finite_and_right_derivatives():
    def first_two(length):
        section = tube_section(0.05, Layup.sheet(Material.isotropic(70e9, 0.3, 2700), 2e-3))
        modes = BeamWing(Planform.trapezoid(1, 1, length).at(np.linspace(0, 1, 6)), 0.3, section).modes(2)
        return jnp.append(modes.frequencies, jnp.sum(modes.shapes[-6:-3] ** 2))

    values, slopes = jax.jit(lambda x: jax.jvp(first_two, (x,), (1.0,)))(3.0)
    assert_allclose(values[0], values[1], rtol=1e-10)
    assert_allclose(slopes, np.array([-2, -2, -1]) * values / 3, rtol=1e-6)


@pytest.mark.parametrize(
    ("use", "remedy"),
    [
        (lambda wing: BeamWing(wing, 0.3, jax.tree.map(lambda a: jnp.stack([a, a]), COUPLED)), "one for each bay"),
        (lambda wing: BeamWing(wing, 0.3, COUPLED).failure(jnp.zeros((12, 1))), "tube or a box"),
        (lambda wing: BeamWing(wing, 0.3, COUPLED).modes(7), "from 1 to 6"),
    ],
)
def test_mistakes_are_named(use, remedy):
    with pytest.raises(InputError, match=remedy):
        jax.eval_shape(lambda: use(Planform.trapezoid(1, 1, 4.0)))
