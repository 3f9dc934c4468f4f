"""What the beam, the plate and the box must all do."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from diffaero.numerics.aggregates import ks
from diffaero.physics.aero.lattice import Lattice
from diffaero.physics.geometry.planform import Planform
from diffaero.physics.structures.beam_section import box_section, tube_section
from diffaero.physics.structures.beam_wing import BeamWing
from diffaero.physics.structures.box_wing import BoxWing, Walls
from diffaero.physics.structures.laminate import Material
from diffaero.physics.structures.layup import Layup
from diffaero.physics.structures.plate_wing import PlateWing
from diffaero.physics.structures.strength import Allowables, max_strain, tsai_wu, von_mises
from diffaero.physics.structures.structure import GRAVITY

pytestmark = pytest.mark.usefixtures("quick_compiles")

KINDS = ["tube", "box beam", "plate", "box"]
SOME = [kind if kind in ("box beam", "box") else pytest.param(kind, marks=pytest.mark.slow) for kind in KINDS]
NOMINAL = {
    "root_chord": 1.2,
    "semispan": 4.0,
    "sweep": 0.3,
    "dihedral": 0.1,
    "kink": 0.2,
    "front_spar": 0.2,
    "depth": 0.1,
    "ply": 1e-3,
    "angle": 0.4,
    "web": 2e-3,
    "modulus": 140e9,
    "strength": 1.2e9,
    "store": 20.0,
    "store_y": 1.7,
    "fuel": 15.0,
    "pitch": 0.15,
}
X = np.array(list(NOMINAL.values()))


def build(kind, x):
    """The bare structure, the same with a store and fuel, and a lattice."""
    p = dict(zip(NOMINAL, x, strict=True))
    outline = Planform.trapezoid(p["root_chord"], 0.6, p["semispan"], p["sweep"], p["dihedral"]).at(np.arange(3) / 2)
    outline = outline._replace(leading_edges=outline.leading_edges.at[2, ::2].add(p["kink"]))
    stations = outline.at(np.arange(7) / 3)
    carbon, metal = Material(p["modulus"], 9e9, 5e9, 5e9, 3e9, 0.3, 1600.0), Material.isotropic(70e9, 0.3, 2700.0)
    limits, angles = Allowables(1.5e9, p["strength"], 50e6, 200e6, 70e6), jnp.array([p["angle"], -0.8, 0.8])
    lower = Layup.of_plies(carbon, p["ply"] * np.ones(3), angles, max_strain(limits.as_strains(carbon)))
    upper = Layup.of_plies(carbon, p["ply"] * np.ones(3), angles[::-1], tsai_wu(carbon, limits))
    web = Layup.sheet(metal, p["web"], von_mises(metal, 3e8))
    if kind == "tube":
        bare = BeamWing(stations, p["front_spar"], tube_section(p["depth"], upper))
    elif kind == "box beam":
        heights = p["depth"] * np.array([0.4, 0.5, 0.3])
        section = box_section(np.array([-0.2, 0, 0.2]), -heights, heights, (lower, upper), (web, web))
        bare = BeamWing(stations, p["front_spar"] + 0.2, section, rib_pitch=0.5)
    elif kind == "plate":
        bare = PlateWing(stations, 3, upper, 200 * p["depth"] * np.array([[0.5, 1, 0.4]]))
    else:
        walls = Walls(lower, Layup.stack([upper, upper.scaled(0.7)]), web, (web, web))
        spars, depths = jnp.array([p["front_spar"], 0.6]), p["depth"] * np.array([[1, 0.8]])
        bare = BoxWing(stations, spars, depths, walls, [0, 0, 0, 1, 1, 1], (2, 2, 2))
    store = jnp.array([[0.3, p["store_y"], -0.1]]), p["store"] * np.ones(1), np.array([[0.3, 1, 1.1]])
    return bare, bare.with_masses(*store).with_fuel(p["fuel"] * np.array([2, 1, 1, 0, 0, 0])), Lattice.on(outline, 4, 4)


def rigid_motions(points):
    """Shape (points, 6, 6): a unit translation along each axis, and a unit turn about each."""
    motions = np.tile(np.eye(6), (len(points), 1, 1))
    motions[:, :3, 3:] = np.cross(np.eye(3)[None], points[:, None]).swapaxes(1, 2)
    return motions


@cache
def compiled(kind):
    @jax.jit
    def analyse(x):
        bare, laden, lattice = build(kind, x)
        units = jnp.eye(bare.size)
        return {
            "nodes": bare.mesh.nodes,
            "mass": bare.mass,
            "flexibility": laden.displacements(units),
            "inertias": (bare.inertia(units), laden.inertia(units)),
            "weight": laden.weight(2.5),
            "thrust": laden.point_loads([[0.1, 2.0, -0.3]], np.arange(6.0)[None]),
            "modes": laden.modes(6),
            "motion": bare.motion(lattice).project(bare.surface(units)),
            "along the span": (bare.deflection(units), bare.twist(units), bare.planform.leading_edges[:, 1]),
            "strains": bare.strains(units),
            "lattice": (lattice.points(0.25), lattice.points(0.75), lattice.normals),
        }

    return lambda x: jax.device_get(analyse(x))


@pytest.mark.parametrize("kind", SOME)
def test_masses_and_point_loads_keep_their_resultants(kind):
    out = compiled(kind)(X)
    rigid = rigid_motions(out["nodes"]).reshape(-1, 6)
    bare, laden = (rigid.T @ matrix @ rigid for matrix in out["inertias"])
    assert_allclose([np.diag(bare)[:3], np.diag(laden)[:3] - 80], out["mass"])
    assert_allclose(rigid.T @ out["weight"], -2.5 * GRAVITY * laden[2], atol=1e-8)
    assert_allclose(rigid.T @ out["thrust"], np.arange(6.0) @ rigid_motions(np.array([[0.1, 2.0, -0.3]]))[0], atol=1e-9)

    dry = compiled(kind)(np.where(np.array(list(NOMINAL)) == "fuel", 0, X))["inertias"][1]
    at_store = rigid_motions(np.array([[0.3, 1.7, -0.1]]))[0]
    assert_allclose(rigid.T @ dry @ rigid - bare, at_store.T @ np.diag([20, 20, 20, 0.3, 1, 1.1]) @ at_store, atol=1e-8)


@pytest.mark.parametrize("kind", SOME)
def test_a_rigid_motion_strains_nothing_and_carries_the_lattice_along(kind):
    out = compiled(kind)(X * [name != "kink" for name in NOMINAL])
    rigid, (loads, controls, normals) = rigid_motions(out["nodes"]).reshape(-1, 6), out["lattice"]
    assert_allclose(out["strains"] @ rigid, 0, atol=1e-10)
    # The root is held, so the one such motion that every spline can follow is a roll about it.
    at_load, at_control, slopes = (matrix @ rigid[:, 3] for matrix in out["motion"])
    for heights, points in ((at_load, loads), (at_control, controls)):
        assert_allclose(heights, np.sum(normals * np.cross([1, 0, 0], points), axis=1), atol=1e-8)
    assert_allclose(slopes, 0, atol=1e-8)


@pytest.mark.parametrize("kind", SOME)
def test_bending_and_twisting_reach_the_lattice_without_camber(kind):
    out = compiled(kind)(X * [name not in ("kink", "dihedral") for name in NOMINAL])
    (x, y, _), (_, controls, _) = out["nodes"].T, out["lattice"]
    # The wing rises by y² - x y, so it is twisted nose up by y.
    moved = np.stack([0 * x, 0 * x, y**2 - x * y, 2 * y - x, y, 0 * x], axis=1).ravel()
    deflection, twist, stations = out["along the span"]
    assert_allclose(twist @ moved, stations, atol=1e-9)
    assert (deflection @ moved)[-1] == pytest.approx(16 - 4 * x[y > 3.99].mean())
    inner = (controls[:, 1] > 0.5) & (controls[:, 1] < 3.5)
    (x, y, _), (_, heights, slopes) = controls[inner].T, ((matrix @ moved)[inner] for matrix in out["motion"])
    # A spline is least sure of the slope next to its outermost nodes. Behind a box, the chords are rigid.
    # The box beam's nodes give the slopes of its shear centre, which is off the axis whose slopes these are.
    tolerances = {"plate": (0.03, 0.15, 0.15), "box": (0.03, 0.2, 0.04), "box beam": (0.005, 0.02, 0.02)}
    height, slope, rear_slope = tolerances.get(kind, [1e-12] * 3)
    assert_allclose(heights, y**2 - x * y, atol=height)
    assert_allclose(slopes, -y, atol=slope)
    assert_allclose(slopes[3::4], -y[3::4], atol=rear_slope)


@pytest.mark.parametrize("kind", SOME)
def test_the_modes_of_designs_far_apart_match_a_dense_solver(kind):
    factors = np.exp(np.random.default_rng(0).uniform(-1, 1, (8, len(X))) * np.where(X < 0.01, 1.5, 0.7))
    for x in X * factors:
        out = compiled(kind)(x)
        modes, mass = out["modes"], out["inertias"][1]
        compliances = np.sort(scipy.linalg.eigvals(out["flexibility"] @ mass).real)[::-1]
        assert_allclose(modes.frequencies, compliances[:6] ** -0.5, rtol=1e-7)
        assert_allclose(modes.shapes.T @ mass @ modes.shapes, np.eye(6), atol=1e-7)
        assert modes.residuals.max() < 1e-5


@pytest.mark.parametrize(("name", "value"), [("depth", 0.002), ("front_spar", 0.7), ("root_chord", 0.0)])
def test_an_impossible_box_is_flagged(name, value):
    out = compiled("box")(np.array(list((NOMINAL | {name: value}).values())))
    assert np.isnan(out["mass"])
    assert np.isnan(out["modes"].frequencies).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_derivative_matches_central_differences_and_is_finite_under_no_load(kind, central_differences):
    def outputs(scales, load=1.0):
        _, wing, lattice = build(kind, X * scales)
        motion = wing.motion(lattice)
        air = wing.surface_forces(motion.at_load.T @ (2e3 * lattice.areas[:, None]))
        moved = wing.displacements(load * (air + wing.weight(2.5)[:, None]))
        indices = wing.failure(moved), jnp.append(wing.buckling(moved, X[-1] * scales[-1]), 0)
        modes = wing.modes(6)
        pitches = jnp.sum((motion.slopes @ wing.surface(modes.shapes)) ** 2, axis=0)
        statics = [wing.mass, wing.volumes.sum() + 1, wing.deflection(moved)[-1, 0], wing.twist(moved)[-1, 0]]
        return jnp.r_[jnp.array(statics + [ks(values + 1, 50) for values in indices]), modes.frequencies, pitches]

    ones, values, jacobian = np.ones(len(X)), jax.jit(outputs), jax.jit(jax.jacrev(outputs))
    sizes = np.abs(values(ones, 1.0))[:, None]
    # Richardson's extrapolation: near a crossing of modes, no one step is clear of both truncation and rounding.
    fine, coarse = (central_differences(lambda x: values(x, 1.0), ones, step) for step in (2e-4, 4e-4))
    errors = (jacobian(ones, 1.0) - (4 * fine - coarse) / 3) / sizes
    assert_allclose(errors, 0, atol=1e-5)
    assert np.isfinite(jacobian(ones, 0.0)).all()
