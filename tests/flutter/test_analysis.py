import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffaero as da
from diffaero import flutter

pytestmark = pytest.mark.usefixtures("quick_compiles")

STRIPS = {"aero": "strips", "damping_ratio": 0, "max_speed": 4}
METAL = flutter.Material.isotropic(70e9, 0.3, 2700)


@pytest.fixture(scope="module")
def section(typical_section):
    return flutter.modal_wing(**typical_section)


def test_the_typical_section(section, caplog):
    result = flutter.analyze(section, **STRIPS)
    print(result)
    assert result.flutter_speed == result.critical_speed == pytest.approx(2.1839, rel=1e-4)
    assert 2 * np.pi * result.flutter_frequency == pytest.approx(0.6490, rel=2e-4)
    assert result.divergence_speed == pytest.approx(np.sqrt(8), rel=1e-9)
    assert (result.kind, result.reliable, caplog.text) == (flutter.Kind.FLUTTER, True, "")


def test_a_stable_wing_returns_the_top_speed(section):
    result = flutter.analyze(section, **STRIPS | {"max_speed": 2})
    assert (result.flutter_speed, result.divergence_speed, result.flutter_frequency) == (2, 2, 0)
    assert result.kind == flutter.Kind.NONE


@given(st.floats(-2, 2), st.floats(-1, 3), st.floats(0.5, 4))
def test_speeds_scale_with_size_and_frequency_wherever_the_search_ends(typical_section, size, rate, reach):
    size, rate = 10**size, 10**rate
    scaled = {
        "planform": flutter.Planform(*(size * np.array(part) for part in typical_section["planform"])),
        "points": size * typical_section["points"],
        "frequencies": rate * typical_section["frequencies"],
        "masses": size**3 * typical_section["masses"],
    }
    result = flutter.analyze(
        flutter.modal_wing(**typical_section | scaled), **STRIPS | {"max_speed": 10**reach * size * rate}
    )
    speeds = np.array([result.flutter_speed, result.divergence_speed]) / (size * rate)
    np.testing.assert_allclose(speeds, [2.1839, np.sqrt(8)], rtol=1e-4)


def test_too_few_boxes_get_a_warning_and_a_flag(section, caplog):
    assert flutter.analyze(section, mach=0, boxes=(2, 1), max_speed=40, density=0.01).reliable
    assert not caplog.text
    assert not flutter.analyze(section, mach=0, boxes=(2, 1), max_speed=1).reliable
    assert "Too few boxes: 0.163 Hz at 1 m/s needs 5 along the chord, and the lattice has 2" in caplog.text


@pytest.mark.slow
def test_curves_and_constraints_change_sign_at_the_flutter_speed(section):
    result = flutter.analyze(section, **STRIPS | {"damping_ratio": 0.02})
    damping, frequencies = result.curves([0.01, result.flutter_speed, 2.5])
    assert damping[0] == pytest.approx(0.02, abs=1e-3)
    assert frequencies[0] == pytest.approx(np.asarray(section.frequencies), rel=0.04)
    assert damping[1].min() == pytest.approx(0, abs=1e-6)
    assert frequencies[1, damping[1].argmin()] == pytest.approx(float(result.flutter_frequency), rel=1e-6)
    assert damping[2].min() < 0
    signs = [
        np.sign(result.constraints(speed)) for speed in (0.99 * result.flutter_speed, 1.01 * result.flutter_speed, 3)
    ]
    np.testing.assert_array_equal(signs, [[-1, -1], [1, -1], [1, 1]])


@pytest.mark.slow
def test_one_impossible_wing_in_a_batch_fails_alone(goland_beam):
    def run(x):
        changes = {"planform": flutter.trapezoid(1.8288, x[0], 6.096), "torsion": x[1] * 1e6, "elements": 6, "modes": 3}
        result = flutter.analyze(flutter.beam_wing(**goland_beam | changes), mach=0, boxes=(6, 4), density=x[2])
        return result.critical_speed, result.kind, result.reliable, result.constraints(100), result.curves([100])[0]

    x = np.array([[1.8, 1, 1], [0, 1, 1], [1.8, -1, 1], [1.8, 1, -1], [np.nan, 1, 1]])
    speeds, kinds, reliable, constraints, damping = jax.jit(jax.vmap(run))(x)
    assert 150 < speeds[0] < 190
    assert kinds.tolist() == [flutter.Kind.FLUTTER] + 4 * [flutter.Kind.FAILED]
    assert reliable.tolist() == [True] + 4 * [False]
    for values in (speeds, constraints, damping):
        assert np.isfinite(values[0]).all()
        assert np.isnan(values[1:]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mach": 1}, "subsonic"),
        ({"mach": -0.1}, "subsonic"),
        ({"mach": np.nan}, "mach holds NaN"),
        ({"max_speed": 341}, "above Mach 0.9"),
        ({"mach": 0.5, "aero": "strips"}, "incompressible"),
        ({"aero": "doublet_lattice"}, "Did you mean doublet-lattice"),
        ({"aero": np.zeros(2)}, "Unknown aero"),
        ({"mirror": True}, "Unknown mirror"),
        ({"boxes": (40, 51)}, "too large"),
        ({"boxes": (1, 2000)}, "500 along the span"),
        ({"boxes": (0, 4)}, r"boxes\[0\] is 0"),
        ({"boxes": 8}, "two whole numbers"),
        ({"density": 0}, "density must be above zero"),
        ({"density": "thin"}, "not made of real numbers"),
        ({"damping_ratio": [0.01] * 3}, r"shape \(2,\)"),
        ({"damping_ratio": 2}, "fraction of critical"),
    ],
)
def test_wrong_options_are_refused(section, options, message):
    with pytest.raises(da.InputError, match=message):
        flutter.analyze(section, **options)


def test_wings_and_results_that_have_left_their_vmap_are_refused(section):
    wings, results = jax.tree.map(lambda a: np.stack([a, a]), (section, flutter.analyze(section, **STRIPS)))
    with pytest.raises(da.InputError, match="several wings"):
        flutter.analyze(wings)
    with pytest.raises(da.InputError, match="several wings"):
        results.constraints(1)


@pytest.mark.parametrize(
    ("speeds", "message"),
    [
        ([2, 1], "rise"),
        ([0, 1], "zero"),
        ([5], "max_speed"),
        (1, "list"),
        (np.ones(10_001), "1 to 10,000"),
        (np.broadcast_to(1, 10**11), "more than any argument takes"),
    ],
)
def test_wrong_speeds_are_refused(section, speeds, message):
    with pytest.raises(da.InputError, match=message):
        flutter.analyze(section, **STRIPS).curves(speeds)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"planform": flutter.Planform([[0, 0, 0], [0, 1, 0]], [2, 0])}, "chord must be above zero"),
        ({"planform": flutter.Planform([[0, 0, 0], [0, -1, 0]], [2, 2])}, "right half wing"),
        ({"planform": flutter.Planform([[0, 0], [0, 1]], [2, 2])}, "Give x, y and z"),
        ({"planform": None}, "not a Planform"),
        ({"points": [[0, 0], [1, 1], [2, 2], [3, 3]]}, "one line"),
        ({"points": [[0, 0], [2, 0], [0, 1], [2, 0]]}, "Points 1 and 3"),
        ({"points": np.eye(4, 3)}, "Give x and y"),
        ({"shapes": np.ones((4, 2))}, "a row for each mode"),
        ({"shapes": np.full((2, 4), np.nan)}, "NaN"),
        ({"shapes": np.full((2, 4), 1j)}, "real numbers"),
        ({"shapes": np.zeros((2, 4))}, "all zero"),
        ({"shapes": [[1, 2], [3]]}, "rectangular"),
        ({"frequencies": [0, 1]}, "above zero"),
        ({"frequencies": np.ones(41)}, "1 to 40"),
        ({"masses": [1, -1]}, "above zero"),
    ],
)
def test_wrong_modes_are_refused(typical_section, changes, message):
    with pytest.raises(da.InputError, match=message):
        flutter.modal_wing(**typical_section | changes)


@pytest.mark.slow
def test_a_soft_wing_flutters_far_below_the_top_speed():
    x, y = (grid.ravel() for grid in np.meshgrid([0, 0.25, 0.5], np.linspace(0, 2, 9)))
    planform, shapes = flutter.Planform([[0, 0, 0], [0, 2, 0]], [0.5, 0.5]), [(y / 2) ** 2, (0.25 - x) * y / 2]
    stiff, soft = (
        flutter.analyze(flutter.modal_wing(planform, np.c_[x, y], shapes, [f, 4 * f], [4, 0.14]), aero="strips")
        for f in (5, 0.05)
    )
    assert stiff.kind == soft.kind == flutter.Kind.FLUTTER
    assert soft.flutter_speed == pytest.approx(float(stiff.flutter_speed) / 100, rel=1e-6)


@pytest.mark.parametrize(
    ("scale", "shift", "warned"), [([1000, 1000], 0, True), ([1, 1], 12, True), ([0.2, 1], 0.3, False)]
)
def test_points_in_other_units_or_from_another_origin_get_a_warning(typical_section, caplog, scale, shift, warned):
    flutter.modal_wing(**typical_section | {"points": typical_section["points"] * [scale] + [[shift, 0]]})
    assert ("Check their units" in caplog.text) == warned


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"axis": 33}, "fraction of the chord"),
        ({"inertia": 1}, "must exceed mass"),
        ({"coupling": 4e6}, "below bending"),
        ({"torsion": [1e6, 1e6]}, r"shape \(20,\)"),
        ({"elements": 10**9}, "1 to 500"),
        ({"modes": 0}, "1 to 40"),
    ],
)
def test_wrong_beams_are_refused(goland_beam, changes, message):
    with pytest.raises(da.InputError, match=message):
        flutter.beam_wing(**goland_beam | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"thickness": 0}, "above zero"),
        ({"angles": [45, -45]}, "radians"),
        ({"angles": []}, "1 to 1,000"),
        ({"angles": np.zeros(1001)}, "1 to 1,000"),
        ({"thickness": 3}, "thickness in m"),
        ({"material": flutter.Material.isotropic(70_000, 0.3, 2700)}, "in Pa"),
        ({"material": flutter.Material.isotropic(70e9, 0.3, 2.7)}, "in kg/m³"),
        ({"thickness": [1e-3] * 3, "angles": [0, 1]}, r"shape \(2,\)"),
        ({"material": METAL._replace(nu12=1.2)}, "nu12"),
        ({"material": "steel"}, "not a Material"),
        ({"scale": np.ones(20)}, r"shape \(20, 12\)"),
        ({"elements": (100, 20)}, "too large"),
    ],
)
def test_wrong_plates_are_refused(goland_beam, changes, message):
    with pytest.raises(da.InputError, match=message):
        flutter.plate_wing(**{"planform": goland_beam["planform"], "material": METAL, "thickness": 0.01} | changes)


@pytest.mark.parametrize(("modulus", "poisson", "message"), [("70e9", 0.3, "modulus"), (70e9, 0.7, "Poisson's ratio")])
def test_wrong_isotropic_materials_are_refused(modulus, poisson, message):
    with pytest.raises(da.InputError, match=message):
        flutter.Material.isotropic(modulus, poisson, 2700)


def test_a_planform_in_millimetres_gets_a_warning(typical_section, caplog):
    flutter.modal_wing(**typical_section | {"planform": flutter.Planform([[0, 0, 0], [0, 305, 0]], [76, 76])})
    assert "chord of 76 m" in caplog.text


@pytest.mark.parametrize(("sizes", "message"), [((0, 1, 1), "root_chord"), ((1, 1, 1, 30), "radians")])
def test_wrong_trapezoids_are_refused(sizes, message):
    with pytest.raises(da.InputError, match=message):
        flutter.trapezoid(*sizes)


def test_modes_without_torsion_get_a_warning_and_a_flag(goland_beam, caplog):
    """A uniform beam's first torsion mode holds 96 / pi⁴ of its flexibility under an even moment."""
    slender = goland_beam | {"centre_of_mass": 0.33, "elements": 8, "modes": 2}
    options = {"aero": "strips", "max_speed": 100}
    sound = flutter.beam_wing(**slender)
    assert sound.held_twist == pytest.approx(96 / np.pi**4, rel=0.02)
    assert flutter.analyze(sound, **options).reliable
    assert not caplog.text
    assert not flutter.analyze(flutter.beam_wing(**slender | {"bending": 1e4}), **options).reliable
    assert "Too few modes: the 2 that are kept hold 0 % of the wing's flexibility in twist" in caplog.text
