"""The cases of docs/validation.md, which gives their sources. `pytest -s` prints our values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from diffaero import flutter
from diffaero.flutter import Kind, Material

pytestmark = pytest.mark.validation

INCH, PSI = 0.0254, 6894.757
GRAPHITE = Material(e1=98e9, e2=7.9e9, g12=5.6e9, g13=5.6e9, g23=5.6e9, nu12=0.28, density=1520)
MAHOGANY = Material(e1=3.1511e9, e2=0.4162e9, g12=0.4392e9, g13=0.4392e9, g23=0.4392e9, nu12=0.31, density=381.98)
# The half thickness of NACA 65A004, in per cent of the chord, at every 5 % of it.
NACA_65A004 = np.fromstring(
    "0 .877 1.216 1.463 1.649 1.79 1.894 1.962 1.997 1.996 1.952 1.867 1.742 1.584 1.4 1.193 .966 .728 .49 .249 .009",
    sep=" ",
)


def analysed(wing, **options):
    result = flutter.analyze(wing, **options)
    speeds = np.array([result.flutter_speed, result.flutter_frequency, result.divergence_speed])
    print(np.round(np.asarray(wing.frequencies[:4]), 2), speeds.round(2))
    assert result.reliable
    return result


def middles(count):
    return (np.arange(count) + 0.5) / count


def test_the_goland_beam_with_strips(goland_beam):
    result = analysed(flutter.beam_wing(**goland_beam), aero="strips", damping_ratio=0)
    assert result.flutter_speed == pytest.approx(137.2, rel=0.01)
    assert 2 * np.pi * result.flutter_frequency == pytest.approx(70.68, rel=0.015)
    pressure = (np.pi / 2 / 6.096) ** 2 * goland_beam["torsion"] / (2 * np.pi * 0.08 * 1.8288**2)
    assert result.divergence_speed == pytest.approx(np.sqrt(2 * pressure / 1.225), rel=1e-3)


def test_the_goland_beam_with_the_lattice(goland_beam):
    result = analysed(flutter.beam_wing(**goland_beam), mach=0, density=1.02, damping_ratio=0)
    assert result.flutter_speed == pytest.approx(166, rel=0.02)


def test_a_matched_search_meets_the_one_fixed_at_its_mach_number(goland_beam):
    wing = flutter.beam_wing(**goland_beam)
    matched = flutter.analyze(wing, speed_of_sound=300)
    for name in ("flutter_speed", "divergence_speed"):
        speed = float(getattr(matched, name))
        assert speed < 269
        assert getattr(flutter.analyze(wing, mach=speed / 300), name) == pytest.approx(speed, rel=2e-3)


def test_a_planform_in_two_panels_is_the_same_wing(goland_beam):
    whole = flutter.trapezoid(2.0, 1.4, 6.0, 0.4, 0.1)
    one = flutter.analyze(flutter.beam_wing(**goland_beam | {"planform": whole}), mach=0)
    halves = {"planform": whole.at(np.array([0, 0.5, 1])), "elements": 10}
    two = flutter.analyze(flutter.beam_wing(**goland_beam | halves), mach=0, boxes=(8, 6))
    assert one.kind == Kind.FLUTTER
    assert two.flutter_speed == pytest.approx(float(one.flutter_speed), rel=1e-6)


@pytest.mark.parametrize(
    ("mach", "density", "measured"), [(0.499, 0.42776, 172.46), (0.678, 0.20821, 231.37), (0.901, 0.09947, 296.69)]
)
def test_agard_445_6(mach, density, measured):
    root, tip, span = 0.5587, 0.3682, 0.762
    planform = flutter.trapezoid(root, tip, span, sweep=np.arctan(1 + (root - tip) / 4 / span))
    profile = np.interp(middles(24), np.linspace(0, 1, 21), NACA_65A004) / 50
    thickness = np.outer(root + (tip - root) * middles(32), profile)
    wing = flutter.plate_wing(planform, MAHOGANY, 1.0, scale=thickness, elements=(24, 32), modes=4)
    assert wing.frequencies == pytest.approx(np.array([9.60, 38.10, 50.70, 98.50]), rel=0.05)
    result = analysed(wing, mach=mach, density=density, max_speed=400)
    assert result.kind == Kind.FLUTTER
    assert result.flutter_speed == pytest.approx(measured, rel=0.06)


def test_the_plate_swept_by_15_degrees():
    planform = flutter.trapezoid(2.07055 * INCH, 2.07055 * INCH, 5.5251 * INCH, sweep=np.arctan(1.48044 / 5.5251))
    metal = Material.isotropic(9.2418e6 * PSI, 9.2418 / (2 * 3.4993) - 1, 0.097464 * 0.45359237 / INCH**3)
    bevels = np.minimum(1, 8 * np.minimum(middles(24), 1 - middles(24)))
    wing = flutter.plate_wing(planform, metal, 0.041 * INCH, scale=bevels, elements=(24, 32), modes=4)
    result = analysed(wing, mach=0.45, density=1.0726e-7 * PSI / INCH**2, damping_ratio=0.005, max_speed=400)
    assert result.kind == Kind.FLUTTER
    assert result.flutter_speed / INCH == pytest.approx(5980, rel=0.07)


@pytest.mark.parametrize(
    ("plies", "kind", "measured"),
    [
        ([0, 0, 90], Kind.FLUTTER, 25.9),
        ([45, -45, 0], Kind.NONE, 32),
        ([45, 45, 0], Kind.FLUTTER, 27.7),
        ([30, 30, 0], Kind.FLUTTER, 27.1),
        ([-45, -45, 0], Kind.DIVERGENCE, 12.5),
        ([-30, -30, 0], Kind.DIVERGENCE, 11.7),
    ],
)
def test_the_plates_of_hollowell_and_dugundji(plies, kind, measured):
    planform, angles = flutter.trapezoid(0.076, 0.076, 0.305), np.radians(plies + plies[::-1])
    wing = flutter.plate_wing(planform, GRAPHITE, 0.134e-3, angles, elements=(12, 40), modes=4)
    result = analysed(wing, mach=0, damping_ratio=0, max_speed=32)
    assert result.kind == kind
    assert result.critical_speed == pytest.approx(measured, rel=0.15)


def check_derivatives(outputs, x, central_differences):
    """Each to 1e-4 of itself, or of a hundredth of the output's largest. `x` holds factors near 1, or angles."""
    expected = central_differences(jax.jit(outputs), x, step=1e-4)
    sizes = np.maximum(np.abs(expected), np.abs(expected).max(axis=1, keepdims=True) / 100)
    errors = np.abs(jax.jit(jax.jacrev(outputs))(x) - expected) / sizes
    print(errors.max(axis=1))
    assert errors.max() < 1e-4


@pytest.mark.parametrize("aero", ["doublet-lattice", "strips"])
def test_derivatives_for_a_beams_planform_and_sizing(goland_beam, aero, central_differences):
    def outputs(x):
        planform = flutter.trapezoid(2 * x[0], 1.7 * x[1], 6 * x[2], x[3], x[4])
        sizing = {"bending": 9e6 * x[5], "torsion": 8e5 * x[6], "coupling": -1e5 * x[7], "mass": 35 * x[8]}
        wing = flutter.beam_wing(**goland_beam | sizing | {"planform": planform, "elements": 8, "modes": 4})
        result = flutter.analyze(wing, aero=aero, boxes=(4, 6), density=x[9])
        return jnp.stack([result.flutter_speed, result.flutter_frequency, result.divergence_speed])

    check_derivatives(outputs, np.array([1, 1, 1, 0.03, 0.15, 1, 1, 1, 1, 1]), central_differences)


def test_derivatives_for_a_plates_planform_and_sizing(central_differences):
    def outputs(x):
        planform = flutter.trapezoid(0.08 * x[0], 0.06 * x[1], 0.3 * x[2], x[3], x[4])
        wing = flutter.plate_wing(planform, GRAPHITE, 3e-4 * x[5:8], x[8:11], elements=(4, 8), modes=4)
        result = flutter.analyze(wing, mach=0.1, boxes=(4, 6), max_speed=80)
        return jnp.stack([result.flutter_speed, result.constraints(1.02 * result.flutter_speed * x[5])[0]])

    check_derivatives(outputs, np.array([1, 1, 1, 0.2, 0.15, 1, 1, 1, 0.4, -0.1, 0.5]), central_differences)
