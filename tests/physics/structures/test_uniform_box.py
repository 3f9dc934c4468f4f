import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from diffaero import InputError
from diffaero.physics.structures.box_mesh import Walls
from diffaero.physics.structures.laminate import Material, sheet
from diffaero.physics.structures.uniform_box import UniformBox, whole_mesh_frequencies

# A slender two-spar box, unlike the Goland wing's, for which beam theory holds.
MODULUS, SHEAR_MODULUS, DENSITY, CHORD, HEIGHT, SPAN, GAUGE = 70e9, 70e9 / 2.6, 2700, 0.3, 0.08, 8.0, 1e-3
BENDING = MODULUS * GAUGE * HEIGHT**2 * (CHORD / 2 + HEIGHT / 6)
TORSION = SHEAR_MODULUS * 4 * (CHORD * HEIGHT) ** 2 * GAUGE / (2 * (CHORD + HEIGHT))


@pytest.fixture(scope="module")
def walls():
    wall = sheet(Material.isotropic(MODULUS, 0.3, DENSITY), GAUGE)
    return Walls(wall, wall, wall, (wall, wall))


@pytest.mark.slow
def test_a_slender_box_is_a_beam(walls):
    @jax.jit
    def analyse():
        box = UniformBox((0.1, 0.1 + CHORD), SPAN, HEIGHT, 33, (3, 3, 2))
        model = box.guyan_model(walls)
        return box.mass(walls), model.heave_flexibility()[-2:, -2:], model.modes(1).frequencies[0]

    mass, tip, frequency = analyse()
    assert mass == pytest.approx(DENSITY * GAUGE * (2 * (CHORD + HEIGHT) * SPAN + 33 * CHORD * HEIGHT))
    assert tip.mean() == pytest.approx(SPAN**3 / (3 * BENDING), rel=0.015)
    assert (tip[0, 0] + tip[1, 1] - 2 * tip[0, 1]) / CHORD**2 == pytest.approx(SPAN / TORSION, rel=0.02)
    assert frequency == pytest.approx(1.8751**2 * np.sqrt(BENDING / (mass * SPAN**3)), rel=0.015)


@pytest.mark.slow
def test_derivatives_with_respect_to_the_dimensions(walls, central_differences):
    def flexibility(size):
        box = UniformBox(jnp.stack([0, size[0]]), size[1], size[2], 4, (1, 2, 1))
        return box.guyan_model(walls).heave_flexibility()[-1, -1]

    size = np.array([0.5, 3.0, 0.1])
    assert_allclose(
        jax.jit(jax.grad(flexibility))(size), central_differences(jax.jit(flexibility), size, 1e-4), rtol=1e-4
    )


@pytest.mark.slow
def test_plain_modes_equal_the_junction_modes_on_the_coarsest_mesh_only(walls):
    coarse, fine = (eqx.filter_jit(UniformBox)((0.0, 1.0), 3.0, 0.1, 4, mesh) for mesh in ((1, 1, 1), (4, 4, 1)))
    junction = eqx.filter_jit(lambda box: box.guyan_model(walls).modes(4).frequencies)(coarse)
    assert_allclose(whole_mesh_frequencies(coarse, walls, 4), junction, rtol=1e-8)
    # A square skin panel of side 1 m lies between simply supported and clamped (Leissa 1969: 19.74 and 35.99).
    plate = np.sqrt(MODULUS * GAUGE**2 / (12 * 0.91 * DENSITY))
    assert 19.74 * plate < whole_mesh_frequencies(fine, walls, 1)[0] < 35.99 * plate < junction[0]


@pytest.mark.slow
@pytest.mark.parametrize("n_ribs", [2, 3, 14])
def test_any_number_of_bays_has_the_modes_of_the_whole_mesh(walls, n_ribs):
    box = eqx.filter_jit(UniformBox)((0.0, 0.3, 0.5, 1.0), 3.0, 0.1, n_ribs)
    walls = walls._replace(spars=2 * walls.spars)
    junction = eqx.filter_jit(lambda box: box.guyan_model(walls).modes(3).frequencies)(box)
    assert_allclose(whole_mesh_frequencies(box, walls, 3), junction, rtol=1e-8)


@pytest.mark.parametrize(
    ("arguments", "culprit"),
    [
        (((0, 0), 5, 0.1, 4), "spars"),
        (((0,), 5, 0.1, 4), "spars"),
        (((0, 1), -5, 0.1, 4), "semispan"),
        (((0, 1), 5, 0, 4), "height"),
        (((0, 1), 5, 0.1, 1), "n_ribs"),
        (((0, 1), 5, 0.1, 4, (1, 0, 1)), "mesh"),
        (((0, 1), 5, 0.1, 4, (90, 1, 90)), "limit"),
    ],
)
def test_impossible_geometry_is_refused(arguments, culprit):
    with pytest.raises(InputError, match=culprit):
        UniformBox(*arguments)
