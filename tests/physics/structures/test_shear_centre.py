"""An unsymmetric box as a beam, beside closed forms, sectionproperties and the box of shells."""

import itertools
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from diffaero.physics.geometry.planform import Planform
from diffaero.physics.structures.beam_section import box_section
from diffaero.physics.structures.beam_wing import BeamWing
from diffaero.physics.structures.box_wing import BoxWing, Walls
from diffaero.physics.structures.laminate import Material
from diffaero.physics.structures.layup import Layup

pytestmark = pytest.mark.usefixtures("quick_compiles")

E = 70e9
G = E / 2.6
METAL = Material.isotropic(E, 0.3, 2700)
CARBON = Material(e1=149e9, e2=8.83e9, g12=5.38e9, g13=5.38e9, g23=2.98e9, nu12=0.342, density=1800.0)
STORED = Path(__file__).parents[2] / "data" / "sectionproperties.json"

# In mm, on a chord of 1 m: five depths from the front, then the lower and upper skin and the front and rear web.
WIDTH = 350
SPAR_DEPTHS = [(67.5, 135), (101.25, 135), (135, 135), (135, 101.25), (135, 67.5)]
WEBS = [(4, 1), (2, 1), (1, 1), (1, 2), (1, 4)]
BOXES = [(np.linspace(*depths, 5), (1, 1, *webs)) for webs, depths in itertools.product(WEBS, SPAR_DEPTHS)]
BOXES += [
    ([135] * 5, (1, 4, 1, 1)),
    (np.linspace(135, 67.5, 5), (4, 1, 1, 4)),
    ([100, 125, 150, 110, 70], (1, 1, 1, 1)),
    ([110, 140, 150, 130, 70], (1, 3, 4, 1)),
    ([70, 130, 150, 140, 120], (6, 3, 2, 8)),
]

gauges = st.lists(st.floats(0.5, 4), min_size=4, max_size=4).map(np.array)
depths = st.lists(st.floats(60, 150), min_size=5, max_size=5).map(np.array)


def metal_box(depths, gauges, origin=(0.0, 0.0)):
    aft = np.linspace(-WIDTH, WIDTH, len(depths)) / 2e3 - origin[0]
    walls = [Layup.sheet(METAL, 1e-3).scaled(gauge) for gauge in gauges]
    return box_section(aft, -depths / 2e3 - origin[1], depths / 2e3 - origin[1], walls[:2], walls[2:])


@jax.jit
def loaded(depths, gauges, origin, loads):
    """The section, and the root's strains and midspan's motion of a cantilever 3 m long with `loads` at its tip."""
    section = metal_box(depths, gauges, origin)
    # Whatever the axis, the box's middle is the y axis.
    edges = jnp.array([[origin[0], y, origin[1]] for y in (0.0, 1.0, 3.0)])
    beam = BeamWing(Planform(edges, jnp.ones(3)), 0.0, section)
    moved = beam.displacements(beam.point_loads([[0, 3, 0]], loads[None])[:, None])
    probes = jax.vmap(lambda unit: beam.point_loads([[0, 1.5, 0]], unit[None]))(np.eye(6))
    return section, beam.strains(moved)[0, : len(section.contour.points), :, 0], probes @ moved[:, 0]


def section_of(depths, gauges):
    return jax.device_get(loaded(np.array(depths, float), np.array(gauges, float), np.zeros(2), np.zeros(6))[0])


def test_unequal_webs_follow_the_closed_form():
    b, h, skin, front, rear = WIDTH, 135, 0.1, 0.1, 0.4
    inertia = skin * b * h**2 / 2 + (front + rear) * h**3 / 12
    # The flows of a unit force, with a cut at the top of the front web, and the constant flow that closes the cut.
    along_skin = skin * b * h / 2 / inertia
    front_bulge, rear_bulge = np.array([front, rear]) * h**2 / 12 / inertia
    slip = along_skin * b / skin + (along_skin + rear_bulge) * h / rear - front_bulge * h / front
    closing = slip / (2 * b / skin + h / front + h / rear)
    behind_front = (along_skin + rear_bulge - closing) * h * b + (along_skin / 2 - closing) * b * h
    section = section_of([h] * 5, [skin, skin, front, rear])
    assert_allclose(1e3 * section.shear_centre, [behind_front - b / 2, 0], atol=1e-3)


def test_shear_centres_and_torsion_constants_are_those_of_sectionproperties():
    stored = json.loads(STORED.read_text())["boxes"]
    for (depths, gauges), (aft, above, torsion) in zip(BOXES, stored, strict=True):
        section = section_of(depths, gauges)
        assert_allclose(1e3 * section.shear_centre, [aft, above], atol=1)
        assert 1e12 * section.stiffness[1, 1] / G == pytest.approx(torsion, rel=0.015)


def by_sectionproperties(depths, gauges):
    """Trefftz's shear centre and the torsion constant of the solid walls, in mm, from its plane finite elements."""
    from sectionproperties.analysis import Section
    from sectionproperties.pre import Geometry
    from shapely import Polygon

    aft = np.linspace(-WIDTH, WIDTH, 5) / 2
    half = np.array(depths) / 2
    lower, upper, front, rear = np.array(gauges) / 2
    secants = np.hypot(1, np.gradient(half, aft))

    def face(side):
        x = aft + side * np.array([-front, 0, 0, 0, rear])
        middle = half + np.gradient(half, aft) * (x - aft)
        below = np.column_stack([x, -middle - side * lower * secants])
        above = np.column_stack([x, middle + side * upper * secants])
        return np.concatenate([below, above[::-1]])

    geometry = Geometry(Polygon(face(1), [face(-1)]))
    section = Section(geometry.create_mesh(0, min_angle=12))
    section.calculate_geometric_properties()
    section.calculate_warping_properties()
    return [*section.get_sc_t(), section.get_j()]


@pytest.mark.slow
def test_the_stored_values_are_what_sectionproperties_gives():
    pytest.importorskip("sectionproperties")
    found = [by_sectionproperties(*box) for box in BOXES]
    assert_allclose(found, json.loads(STORED.read_text())["boxes"], rtol=1e-3, atol=0.05)


@given(depths, gauges, st.lists(st.floats(-1, 1), min_size=3, max_size=3))
def test_the_shear_flows_carry_the_forces_and_the_torque(depths, gauges, applied):
    aft_force, up_force, torque = applied
    section, strains, _ = loaded(depths, gauges, np.zeros(2), np.array([aft_force, 0, up_force, 0, torque / 10, 0]))
    corners = np.asarray(section.contour.points).reshape(-1, 3, 2)
    flows = G * np.asarray(section.contour.layups.thickness * strains[:, 2]).reshape(-1, 3)
    # Each wall's y axis runs against the order of its points.
    forces = -(flows @ [1, 4, 1] / 6)[:, None] * (corners[:, 2] - corners[:, 0])
    moment = np.sum(corners[:, 1, 1] * forces[:, 0] - corners[:, 1, 0] * forces[:, 1])
    # The walls' own bending and twisting carry the rest.
    assert_allclose([*forces.sum(axis=0), 10 * moment], applied, atol=0.01)


@given(depths, gauges)
def test_a_force_at_the_shear_centre_twists_nothing_and_the_axis_is_arbitrary(depths, gauges):
    aft, above = section_of(depths, gauges).shear_centre
    loads = np.array([2, 0, 1, 0, 2 * above - aft, 0])
    _, strains, motion = jax.device_get(loaded(depths, gauges, np.zeros(2), loads))
    assert abs(motion[4]) < 1e-9 * abs(motion[3])
    loads[4] += 1
    _, strains, motion = jax.device_get(loaded(depths, gauges, np.zeros(2), loads))
    _, other_strains, other_motion = jax.device_get(loaded(depths, gauges, np.array([0.1, -0.03]), loads))
    # An element's axis stretches evenly, which is not exact off the centroid. So the motion along it is left out.
    assert_allclose(np.delete(other_motion, 1), np.delete(motion, 1), atol=2e-3 * np.abs(motion).max())
    assert_allclose(other_strains[:, :3], strains[:, :3], atol=2e-3 * np.abs(strains[:, :3]).max())


def test_fuel_lies_at_the_centroid_of_a_trapezium():
    assert_allclose(section_of(np.linspace(120, 60, 5), [1] * 4).fuel_centre, [-WIDTH / 18e3, 0], atol=1e-12)


BAYS = 20


def both_models(gauges, outer_gauges, angles, depths, taper):
    """A carbon box 8 m long whose walls change halfway, as a beam and as shells. The line between its spars is y."""
    chords = 1 + (taper - 1) * np.linspace(0, 1, BAYS + 1)
    planform = Planform(jnp.column_stack([-chords / 2, np.linspace(0, 8, BAYS + 1), 0 * chords]), chords)
    in_bays = jnp.repeat(jnp.stack([gauges, outer_gauges]), BAYS // 2, axis=0)

    def wall(gauge, angle):
        return Layup.of_plies(
            CARBON, gauge * np.full(6, 1e-3 / 6), jnp.radians(jnp.array([angle, 45, -45, -45, 45, angle]))
        )

    def section(chord, lower, upper, front, rear):
        heights = chord * depths / 2e3
        return box_section(chord * np.array([-0.175, 0.175]), -heights, heights, (lower, upper), (front, rear))

    walls = [jax.vmap(wall, (0, None))(in_bays[:, index], angles[index]) for index in range(4)]
    beam = BeamWing(planform, 0.5, jax.vmap(section)((chords[1:] + chords[:-1]) / 2, *walls))
    shell_walls = Walls(*walls[:2], Layup.sheet(METAL, 5e-4), walls[2:])
    return beam, BoxWing(planform, [0.325, 0.675], jnp.outer(chords, depths) / 1e3, shell_walls, mesh=(4, 2, 2))


@pytest.fixture(scope="module")
def responses():
    @jax.jit
    def respond(*box):
        """To a force up, one aft, and a torque at the tip: the twists, and each web's mean flow in the sixth bay."""
        beam, shell = both_models(*box)
        found = []
        for wing in (beam, shell):
            forces = [wing.point_loads([[0, 8, 0]], np.eye(6)[None, index]) for index in (2, 0, 4)]
            moved = wing.displacements(jnp.column_stack(forces))
            found.append((wing.twist(moved), wing.strains(moved)))
        (beam_twists, beam_strains), (shell_twists, shell_strains) = found
        on_webs = beam_strains[5].reshape(2, 4, 3, 6, 3).mean(axis=0)[2:]
        rows = beam.sections.contour.layups.section.a[5, -6::3, 2]
        beam_flows = jnp.einsum("wi,p,wpic->wc", rows, np.array([1, 4, 1]) / 6, on_webs[:, :, :3])
        in_bay = (shell.mesh.zones == 5)[None] & (shell.mesh.walls[None] == np.array([[3], [4]]))
        on_webs = jnp.einsum("we,eic->wic", in_bay / in_bay.sum(axis=1, keepdims=True), shell_strains.mean(axis=1))
        return (beam_twists, shell_twists), (beam_flows, jnp.einsum("wi,wic->wc", rows, on_webs[:, :3]))

    return lambda *box: jax.device_get(respond(*(np.array(part, float) for part in box)))


# The gauges inboard and outboard, each wall's ply angle, the depths of the spars, and the taper.
UNLIKE = {
    "webs": ([1, 1, 1, 4], [1, 1, 1, 4], [0] * 4, [135, 135], 1),
    "depths": ([1] * 4, [1] * 4, [0] * 4, [135, 67.5], 1),
    "skins": ([1, 4, 4, 1], [1, 4, 4, 1], [0] * 4, [90, 135], 1),
    "laminated webs": ([1] * 4, [1] * 4, [0, 0, 45, 90], [135, 135], 1),
    "coupled skins": ([1, 1, 1, 3], [1, 1, 1, 3], [20, 20, 0, 0], [135, 100], 1),
    "opposed skins": ([1, 1, 3, 1], [1, 1, 3, 1], [25, -25, 30, 0], [100, 135], 1),
    "step in the webs": ([1, 1, 4, 1], [1, 1, 1, 4], [0] * 4, [135, 135], 1),
    "taper, webs": ([1, 1, 1, 4], [1, 1, 1, 4], [0] * 4, [135, 135], 0.4),
    "taper, depths": ([1] * 4, [1] * 4, [0] * 4, [135, 67.5], 0.4),
}


@pytest.mark.validation
@pytest.mark.parametrize("name", UNLIKE)
def test_twist_and_the_flows_in_the_webs_are_those_of_the_shell_box(name, responses):
    (beam, shell), (beam_flows, shell_flows) = responses(*UNLIKE[name])
    # The last ribs take in the load, and bend under it.
    beam = beam[-4]
    shell = shell[-4]
    assert beam[2] == pytest.approx(shell[2], rel=0.01)
    # A force's twist over a torque's is its arm, m. The shells' clamped root takes away some of a coupling.
    coupled = name in ("laminated webs", "coupled skins")
    assert_allclose(beam[:2] / beam[2], shell[:2] / shell[2], atol=0.004, rtol=0.1 * coupled)
    if name.startswith("taper"):
        # The sloping skins carry some of the force, which the beam leaves to its webs.
        assert np.all(beam_flows[:, 0] / shell_flows[:, 0] > 1)
        assert_allclose(beam_flows[:, 2], shell_flows[:, 2], rtol=0.01)
    else:
        assert_allclose(beam_flows, shell_flows, rtol=0.01, atol=0.01)
