import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from diffaero.physics.geometry.planform import Planform
from diffaero.physics.structures.beam_section import box_section, tube_section
from diffaero.physics.structures.beam_wing import BeamWing
from diffaero.physics.structures.box_wing import BoxWing, Walls
from diffaero.physics.structures.laminate import Material
from diffaero.physics.structures.layup import Layup
from diffaero.physics.structures.strength import Allowables, tsai_wu, von_mises

pytestmark = pytest.mark.usefixtures("quick_compiles")

E, G, DENSITY = 70e9, 70e9 / 2.6, 2700
METAL = Material.isotropic(E, 0.3, DENSITY)
CARBON = Material(e1=149e9, e2=8.83e9, g12=5.38e9, g13=5.38e9, g23=2.98e9, nu12=0.342, density=1800.0)


@jax.jit
def tube(radius, thickness):
    return tube_section(radius, Layup.sheet(METAL, thickness))


@jax.jit
def box(aft, lower, upper, thicknesses):
    walls = [Layup.sheet(METAL, 1.0).scaled(thickness) for thickness in thicknesses]
    return box_section(aft, lower, upper, walls[:2], walls[2:])


@given(st.floats(0.01, 2), st.floats(0.001, 1))
def test_an_isotropic_tube_is_exact_at_any_thickness(radius, fraction):
    section, inner = tube(radius, fraction * radius), (1 - fraction) * radius
    area, polar = np.pi * (radius**2 - inner**2), np.pi * (radius**4 - inner**4) / 2
    diagonal = np.array([E * area, G * polar, E * polar / 2, E * polar / 2])
    assert_allclose(section.stiffness / np.sqrt(np.outer(diagonal, diagonal)), np.eye(4), atol=1e-9)
    assert_allclose([section.mass, section.polar_inertia], DENSITY * np.array([area, polar]))
    assert section.area == pytest.approx(np.pi * inner**2)


def test_a_box_with_bowed_skins_follows_bredt():
    # A hexagon with skins 1 mm and spars 2 and 3 mm thick.
    heights, slant = np.array([0.04, 0.07, 0.04]), np.hypot(0.4, 0.03)
    section = box(np.array([-0.4, 0, 0.4]), -heights, heights, np.array([1, 1, 2, 3]) * 1e-3)
    material = 4e-3 * slant + 5e-3 * 0.08
    assert section.stiffness[0, 0] == pytest.approx(E * material)
    assert section.stiffness[1, 1] == pytest.approx(G * 4 * 0.088**2 / (4e3 * slant + 0.08 / 2e-3 + 0.08 / 3e-3), 1e-3)
    bending = 4e-3 * slant * (0.055**2 + 0.03**2 / 12) + 5e-3 * 0.08**3 / 12
    assert section.stiffness[2, 2] == pytest.approx(E * bending, rel=1e-4)
    assert_allclose(section.centre, [0.4 * 0.08e-3 / material, 0], atol=1e-12)
    assert section.area == pytest.approx(0.088 - material / 2, rel=1e-4)


def test_a_shear_force_flows_down_the_spars_and_round_a_tube():
    def flows(section, thickness):
        # An upward force of 1 N outboard makes the bending moment fall at 1 N m a metre.
        return -G * thickness * np.asarray(section.contour.strains)[:, 2, 6] / section.stiffness[2, 2]

    heights, inertia = np.full(3, 0.05), 0.8 * 0.1**2 / 2 + 0.1**3 / 6
    corner, middle = 0.4 * 0.05 / inertia, (0.4 * 0.05 + 0.05**2 / 2) / inertia
    spars = flows(box(np.array([-0.4, 0, 0.4]), -heights, heights, np.full(4, 1e-3)), 1e-3)[-6:]
    # A spar's y axis points down.
    assert_allclose(spars, -np.tile([corner, middle, corner], 2), rtol=1e-4)
    assert_allclose(flows(tube(1.0005, 1e-3), 1e-3), np.cos(np.arange(16) * np.pi / 8) / np.pi, atol=0.005)


def test_walls_that_meet_are_flagged():
    assert np.isnan(tube(0.1, 0.11).mass)
    assert np.isnan(box(np.array([-0.4, 0, 0.4]), np.zeros(3), np.full(3, 0.01), np.full(4, 0.011)).mass)


@pytest.mark.slow
def test_a_tubes_stress_under_bending_and_torsion():
    @jax.jit
    def worst():
        section = tube_section(0.1, Layup.sheet(METAL, 0.03, von_mises(METAL, 1e6)))
        beam = BeamWing(Planform.trapezoid(1, 1, 4.0).at(np.linspace(0, 1, 3)), 0.5, section)
        return beam.failure(beam.displacements(beam.point_loads([[0, 4, 0]], np.eye(6)[2:3])[:, None])).max()

    polar = np.pi * (0.1**4 - 0.07**4) / 2
    assert worst() == pytest.approx(np.hypot(4 * 0.1 / (polar / 2), 3**0.5 * 0.5 * 0.1 / polar) / 1e6)


@pytest.mark.slow
def test_a_laminated_box_beam_agrees_with_the_shell_box():
    criterion = tsai_wu(CARBON, Allowables(1500e6, 1200e6, 50e6, 200e6, 70e6))

    @jax.jit
    def both(sweep, lower, upper, spar):
        planform = Planform.trapezoid(1, 1, 8.0, sweep).at(np.linspace(0, 1, 21))
        half_width = 0.15 * jnp.cos(sweep)
        lower, upper, spar = (
            Layup.of_plies(CARBON, np.full(6, 3e-4), jnp.radians(jnp.r_[half, half[::-1]]), criterion)
            for half in (lower, upper, spar)
        )
        section = box_section([-half_width, half_width], [-0.04] * 2, [0.04] * 2, (lower, upper), (spar, spar))
        walls = Walls(lower, upper, Layup.sheet(METAL._replace(density=0.0), 5e-4), (spar, spar))
        return [
            respond(BeamWing(planform, 0.35, section), planform, 1e3),
            respond(BoxWing(planform, [0.2, 0.5], 0.08, walls, mesh=(4, 4, 2)), planform, 1e3),
        ]

    def respond(wing, planform, load):
        forces = wing.point_loads(planform.points(0.35)[-1:], load * np.array([[0, 0, 1, 0, 0.5, 0]]))
        moved = wing.displacements(forces[:, None])
        y = wing.mesh.nodes[wing.mesh.elements, 1].mean(axis=1)
        halfway = (jnp.abs(y - 4.2) < 0.2) & (wing.mesh.walls != 2)
        failure = jnp.where(halfway, wing.failure(moved).max(axis=(1, 2, 3)), 0).max()
        buckling = wing.buckling(moved)[10, :, 0]
        upper = buckling[1]
        statics = [wing.deflection(moved)[-1, 0], wing.twist(moved)[-1, 0], failure, upper]
        return jnp.r_[jnp.array(statics), wing.modes(3).frequencies]

    layups = [[0, 45, -45]] * 3, [[20, 20, -45]] * 2 + [[45, -45, 0]], [[-15, 45, -45], [-30, 0, 90], [45, 45, 0]]
    swept, straight = (
        np.abs([np.divide(*both(sweep, *np.array(angles, float))) - 1 for angles in layups]).max(axis=0)
        for sweep in (0.3, 0.0)
    )
    # Deflection, twist, failure, buckling and three frequencies. Under sweep the two have different skin panels, as a
    # beam's ribs are square to its axis and a shell box's are streamwise.
    assert np.all(swept < [0.04, 0.05, 0.06, 0.35, 0.025, 0.025, 0.025])
    assert straight[3] < 0.06
