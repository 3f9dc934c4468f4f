import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.special import hankel2

import diffaero as da
from diffaero.physics.aero.lattice import Lattice, Motion
from diffaero.physics.aero.strips import theodorsen
from diffaero.physics.aeroelastic.gaf import (
    Air,
    QuasiSteadyGAF,
    doublet_lattice_gaf,
    frequency_knots,
    harmonic_gaf,
    mach_knots,
    strip_gaf,
)
from diffaero.physics.aeroelastic.pk import PKSystem
from diffaero.physics.aeroelastic.quasi_steady import QuasiSteadySystem
from diffaero.physics.aeroelastic.spline import spline_motion
from diffaero.physics.aeroelastic.system import Onset
from diffaero.physics.geometry.planform import Planform
from diffaero.problems import goland


def test_theodorsens_function_matches_hankel_functions():
    k = np.geomspace(1e-8, 1e3, 60)
    expected = hankel2(1, k) / (hankel2(1, k) + 1j * hankel2(0, k))
    np.testing.assert_allclose(jax.jit(theodorsen)(np.r_[0, k]), np.r_[1, expected], atol=1e-10)


def heave_and_pitch(lattice):
    """About each strip's leading edge."""
    ones, edges = np.ones(lattice.shape[0]), lattice.points(0)[:: lattice.shape[1], 0]
    return Motion.of_strips(lattice, edges, np.outer(ones, [1, 0]), np.outer(ones, [0, 1]))


@pytest.mark.validation
@pytest.mark.parametrize("sweep", [0.0, 0.5])
def test_the_middle_of_a_long_lattice_follows_theodorsen(sweep):
    @jax.jit
    def tables(sweep):
        lattice, knots = Lattice.on(Planform.trapezoid(1.0, 1.0, 20.0, sweep), 12, 80), (0.0, 0.1, 0.4)
        motion = heave_and_pitch(lattice)
        middle = motion._replace(at_load=motion.at_load * (np.arange(960) // 12 == 40)[:, None])
        strips = strip_gaf(lattice, motion, 0.5, knots).table / 80
        return doublet_lattice_gaf(lattice, middle, 0.5, (0.0,), knots).table, strips

    lattice, strips = map(np.asarray, tables(sweep))
    assert np.abs(lattice - strips).max() < 0.04 * np.abs(strips).max()


@pytest.mark.validation
def test_each_strip_of_a_tapered_wing_has_its_own_reduced_frequency():
    @jax.jit
    def table(corners):
        return strip_gaf(Lattice(corners), heave_and_pitch(Lattice(corners)), 1.0).table

    def strip(chord):
        return np.array([[[-chord / 4, y, 0], [0.75 * chord, y, 0]] for y in (0, 1)])

    tapered = np.array([[[-chord / 4, y, 0], [0.75 * chord, y, 0]] for y, chord in enumerate((3, 2, 1))])
    np.testing.assert_allclose(table(tapered), table(strip(2.5)) + table(strip(1.5)), rtol=1e-9, atol=1e-9)


@pytest.mark.slow
def test_the_default_knots_give_the_flutter_speeds_of_a_fine_table():
    problem = da.get_problem("goland", aero="doublet-lattice", continuous=True)
    lattice = Lattice.rectangle(goland.CHORD, goland.SEMISPAN, 8, 20)
    nodes = np.stack(np.meshgrid(goland.SPARS, np.linspace(0, goland.SEMISPAN, goland.N_RIBS)), axis=-1).reshape(-1, 2)
    motion = jax.jit(spline_motion)(lattice, nodes).project(np.eye(len(nodes))[:, 3:])
    fine = doublet_lattice_gaf(lattice, motion, goland.CHORD / 2, mach_knots(count=22), frequency_knots(count=46))

    @eqx.filter_jit
    def speeds(problem, x):
        return jax.lax.map(lambda design: problem.outputs(design)["flutter_speed"], x)

    x = problem.from_unit(np.random.default_rng(0).random((200, 16)))
    errors = np.abs(speeds(problem, x) / speeds(eqx.tree_at(lambda p: p.aerodynamics.unsteady, problem, fine), x) - 1)
    print(np.median(errors), errors.max())
    assert errors.max() < 2e-3


def test_quasi_steady_forces_in_harmonic_motion_give_p_k_the_flutter_of_the_p_method(quick_compiles):
    @jax.jit
    def flutters():
        lattice = Lattice.rectangle(1.0, 4.0, chordwise=2, spanwise=3)
        gaf = QuasiSteadyGAF.from_lattice(lattice, heave_and_pitch(lattice)).project(shapes)
        by_p = QuasiSteadySystem(np.sqrt(squares), 0.01, Air(), gaf)
        by_pk = PKSystem(np.sqrt(squares), 0.01, Air(), harmonic_gaf(gaf, 0.5))
        return by_p.flutter(), by_pk.flutter()

    # Heave, and pitch about 0.3 of the chord, with the centre of mass 0.15 behind that.
    about_axis = np.array([[1, 0.3], [0, 1]])
    squares, vectors = eigh(np.diag([4e4, 2e4]), 60 * np.array([[1, -0.15], [-0.15, 0.08]]))
    shapes = about_axis @ vectors
    by_p, by_pk = flutters()
    assert by_p.onset == by_pk.onset == Onset.CROSSING
    np.testing.assert_allclose(by_pk[:2], by_p[:2], rtol=1e-3)
