"""Numbers of a wing that look like the wrong unit. Nothing here is compiled."""

import re
import tomllib
from pathlib import Path

import pytest

import diffaero as da
from diffaero.wing import read_wing
from diffaero.wing.aerodynamics import Precomputed
from diffaero.wing.file import SHIPPED, shipped_text, wing_in
from diffaero.wing.parameters import Parametrization
from diffaero.wing.structures.materials import BUILT_IN
from diffaero.wing.validity.units import unit_warnings

ROOT = Path(__file__).parents[2]
BENCHMARKS = sorted((ROOT / "examples" / "benchmarks").glob("*_wings/*.toml"))
METAL = {"modulus": 70e9, "strength": 240e6, "density": 2700}
PLY = {"e1": 147e9, "e2": 10e9, "g12": 7e9, "density": 1600}


@pytest.fixture(autouse=True)
def nothing_precomputed(monkeypatch):
    monkeypatch.setattr("diffaero.wing.problem.precompute", lambda parametrization: Precomputed())


def transport_with(changes):
    """The warnings of the shipped transport with these values, each under its dotted key."""
    content = tomllib.loads(shipped_text("transport"))
    for key, value in changes.items():
        *tables, last = key.split(".")
        table = content
        for name in tables:
            table = table[int(name)] if name.isdigit() else table.setdefault(name, {})
        table[last] = value
    return unit_warnings(Parametrization(wing_in(content)))


def made_of(material):
    return {"materials.own": material, "walls.spars.material": "own"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (made_of({"modulus": 10e6, "strength": 35000, "density": 0.098}), "materials.own has a density of 0.098"),
        (made_of(METAL | {"modulus": 10e6, "strength": 35000}), r"a modulus of 1e\+07"),
        (made_of(METAL | {"strength": 35000}), "strength = 35000"),
        (made_of(METAL | {"density": 2.7e-9}), "a density of 2.7e-09"),
        (made_of(METAL | {"density": 169}), "at a density of 169"),
        (made_of(METAL | {"density": 26500}), "a density of 26500"),
        (made_of(PLY | {"e2": 10.3}), "e2 = 10.3"),
        (made_of(PLY | {"g12": 7000}), "g12 = 7000"),
        ({"planform.root_chord": 7000}, "root_chord is 7000 m"),
        ({"planform.sections.0.span": 6400}, "aspect ratio above 200"),
        ({"planform.root_chord": 7000, "planform.sections.0.span": 6400}, "no aircraft's is over 100"),
        ({"walls.spars.thickness": {"lower": 0.003, "upper": 0.015}}, "walls.spars is 0.015 mm thick at most"),
        ({"walls.spars.thickness": 0.25}, "not in m or inches"),
        ({"walls.spars.strain_limit": 0.15}, "not in per cent"),
        ({"structure.rib_pitch": 700}, "rib_pitch is 700 m"),
        ({"structure.stringer_pitch": 15}, "stringer_pitch is 15 m"),
        ({"variables.sweep": {"lower": 0.26, "upper": 0.61}}, "sweep is 0.61°, which looks like 35°"),
        ({"walls.spars.angles": [0.785, -0.785]}, "looks like 45° in radians"),
        ({"walls.spars.angles": {"lower": -1.57, "upper": 1.57}}, "looks like -90° in radians"),
        ({"cases.cruise.angle_of_attack": 0.0873}, "looks like 5° in radians"),
        ({"masses.0.height": -1200}, "height is 1200 m"),
        ({"aircraft.mass": 43, "masses.0.mass": 3.5}, "not in tonnes"),
        ({"aircraft.mass": 43e6}, "or grams"),
        ({"fuel.range": 5000}, "fuel.range is 5000 m"),
        ({"fuel.consumption": 1.6e-4}, "consumption is 0.00016"),
        ({"fuel.consumption": 8e-8}, "consumption is 8e-08"),
        ({"fuel.density": 0.8}, "fuel.density is 0.8"),
        ({"cases.cruise.altitude": 11}, "cases.cruise.altitude is 11 m"),
        ({"flutter.density": 0.002377}, "flutter.density is 0.002377"),
    ],
)
def test_a_slip_has_one_warning_that_names_it(changes, words):
    (warning,) = transport_with(changes)
    assert warning.startswith("Units: ")
    assert re.search(words, warning)


@pytest.mark.parametrize(
    "changes",
    [
        made_of({"modulus": 8e6, "strength": 1e5, "density": 20}),  # Polystyrene foam.
        made_of({"e1": 3.4e9, "e2": 5e7, "g12": 1.2e8, "density": 150}),  # Balsa.
        made_of({"modulus": 200e9, "strength": 1500e6, "density": 7850}),
        made_of(PLY | {"e1": 540e9, "e2": 5e9, "g12": 4e9, "density": 1800}),  # Pitch fibres.
        {"materials.unused": METAL | {"density": 0.01}},
        {"walls.spars.thickness": {"lower": 0.001, "upper": 15}},
        {"walls.spars.angles": [0.785, 45]},
        {"cases.cruise.angle_of_attack": 0.25},
        {"structure.rib_pitch": 20},
    ],
)
def test_unusual_numbers_that_make_sense_have_none(changes):
    assert transport_with(changes) == []


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_material_would_have_none(name):
    material = BUILT_IN[name]
    given = {key: value for key in material.__struct_fields__ if (value := getattr(material, key)) is not None}
    assert transport_with(made_of(given)) == []


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_wing_has_none(name):
    assert unit_warnings(Parametrization(wing_in(tomllib.loads(shipped_text(name))))) == []


@pytest.mark.parametrize("path", BENCHMARKS, ids=lambda path: path.stem)
def test_a_wing_of_the_benchmarks_loads_in_silence(path, caplog):
    assert da.get_problem(path).wing == read_wing(path)
    assert not caplog.messages


def test_a_file_is_accepted_and_its_slip_is_logged_before_any_analysis(caplog):
    da.get_problem(ROOT / "tests" / "data" / "unsafe-wings" / "wing_chord_mm.toml")
    (message,) = caplog.messages
    assert message.startswith("Units: planform.root_chord is 600 m on a semispan of 4 m")
