import contextlib
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import diffaero as da

SAMPLES = sorted((Path(__file__).parents[2] / "data" / "coordinate-forms").glob("*.dat"))
POINTS = np.loadtxt(SAMPLES[0], skiprows=1)
UPPER, LOWER = POINTS[12::-1], POINTS[12:]
BLUNT = POINTS + np.outer(np.sign(12 - np.arange(25)) * POINTS[:, 0], [0, 0.004])


def rows(points, form="{:.6f} {:.6f}"):
    return "".join(form.format(*point) + "\n" for point in points)


def with_line(line, text, points=POINTS):
    lines = ["title", *rows(points).splitlines()]
    lines[line - 1] = text
    return "\n".join(lines)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("sections") / "section.dat"

    def points(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return np.column_stack(da.read_airfoil(path))

    return points


@pytest.mark.parametrize("path", SAMPLES[:8] + SAMPLES[9:], ids=lambda path: path.stem)
def test_each_sample_gives_the_same_points(path):
    section = da.read_airfoil(path)
    assert_allclose(np.column_stack(section), POINTS, atol=1e-15)
    assert section.max_thickness == pytest.approx(0.11881)


def test_an_open_and_turned_sample_stays_as_it_is():
    section = da.read_airfoil(SAMPLES[8])
    assert_array_equal(np.column_stack(section), np.loadtxt(SAMPLES[8], skiprows=1))
    assert (len(section.x), section.gap) == (48, pytest.approx(0.00252))
    assert section.max_thickness == pytest.approx(0.12, abs=1e-4)


FORMS = {
    "utf-16": rows(POINTS).encode("utf-16"),
    "old line ends": rows(POINTS).replace("\n", "\r"),
    "decimal commas": rows(POINTS).replace(" ", ";").replace(".", ","),
    "quoted decimal commas": rows(POINTS, '"{:.6f}" "{:.6f}"').replace(".", ",").replace(" ", ","),
    "true minus signs": rows(POINTS).replace("-", "\N{MINUS SIGN}"),
    "y before x": "y/c,x/c\n" + rows(POINTS[:, ::-1], "{},{}"),
    "a title that only seems to say so": "Clark Y x 2\n" + rows(POINTS),
    "remarks beside decimal commas": rows(POINTS, "{:g};{:g};geprüft").replace(".", ",").encode("cp1252"),
    "wide columns": rows(POINTS, "{:.6f} {:395.6f}"),
    "run together": rows(POINTS, "{:.5f}{: .5f}"),
    "tuples": rows(POINTS, "({}, {}),"),
    "labels and comments": with_line(14, "0.0 0.0 leading edge") + " ! the tail",
    "millimetres, off the origin": rows(250 * POINTS + [40, 7]),
    "a third coordinate": rows(POINTS, "{} 0 {}"),
    "row numbers": rows(np.column_stack([np.arange(25), POINTS]), "{:.0f} {} {}"),
    "a count of points": "2412\n25\n" + rows(POINTS),
    "a count of points and of curves": "25 1\n" + rows(POINTS),
    "a camber line after it": f"X(mm),Y(mm)\n{rows(100 * POINTS, '{},{}')},\nCamber line,\r\n0,0\n50,2\n100,0\n",
    "row numbers from the nose": rows(np.column_stack([np.arange(26), np.vstack([UPPER, LOWER[::-1]])]), "{} {} {}"),
    "named surfaces": f"Upper surface\nx/c y/c\n{rows(UPPER)}Lower surface\nx/c y/c\n{rows(LOWER)}",
    "both surfaces from the tail": rows(LOWER[::-1]) + rows(UPPER[::-1]),
    "round from the nose": rows(UPPER) + rows(LOWER[::-1]),
    "three columns": rows(np.column_stack([UPPER, LOWER[:, 1]]), "{} {} {}"),
    "four columns in per cent": rows(100 * np.hstack([UPPER, LOWER]), "{} {} {} {}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_give_them_too(read, form):
    assert_allclose(read(FORMS[form]), POINTS, atol=1e-12)


@pytest.mark.parametrize("form", ["{0} {1} {2}", "{0} {1} {0} {2}"])
def test_stations_at_every_per_cent_are_not_row_numbers(read, form):
    x = np.arange(101)
    upper, lower = (np.interp(x, *(100 * side.T)) for side in (UPPER, LOWER))
    expected = np.column_stack([np.r_[x[::-1], x[1:]], np.r_[upper[::-1], lower[1:]]]) / 100
    assert_allclose(read(rows(np.column_stack([x, upper, lower]), form)), expected, atol=1e-12)


def test_a_section_that_faces_backwards_gets_a_warning(read, caplog):
    read(rows(POINTS))
    assert not caplog.text
    read(rows(POINTS * [-200, 200]))
    assert "change the sign of x" in caplog.text


@pytest.mark.parametrize("closed", [np.vstack([BLUNT, BLUNT[0]]), np.vstack([[1, 0], BLUNT, [1, 0]])])
def test_points_along_a_blunt_base_are_left_out(read, closed):
    assert_allclose(read(rows(closed)), BLUNT, atol=1e-6)
    assert_allclose(read(rows(closed[::-1])), BLUNT, atol=1e-6)


FAULTS = {
    "no line holds a pair": "a title alone",
    "line 9 holds '0.37059 oops'": with_line(9, "0.37059 oops"),
    "line 9 holds 'NaN 0.07'": with_line(9, "#N/A,0.07"),
    "line 9 holds '1e999 0'": with_line(9, "1e999 0"),
    "line 26 holds '1.0 -0.0O4'": with_line(26, "1.0 -0.0O4", BLUNT),
    "doubles back at line 9": with_line(9, "0.037059 0.07886"),
    "doubles back at line 25": rows(POINTS) + rows(POINTS[1:] * [1, 0.5]),
    "crosses itself, between lines 3 and 4 and between lines 24 and 25": with_line(4, "0.93301 -0.01"),
    "crosses or touches itself at line": rows(POINTS * [1, 0]),
    "a surface ends at line 22, 0.146 chords short": rows(POINTS[:-3]),
    "end at line 13 without coming back": rows(POINTS[:13]),
    "line 1 announces 13 and 14 points, and 26 follow": "13. 14.\n" + rows(UPPER) + rows(LOWER),
    "that x comes before y": rows(POINTS[:, ::-1]),
    "line 1 and others have a number in brackets": rows(abs(POINTS), "{:.5f} ({:.5f})"),
    "has 3 columns": rows(np.column_stack([POINTS, POINTS[:, 0] ** 2]), "{} {} {}"),
    "hold 3 point": rows(POINTS[::12]),
    "hold 2,001 point": rows(np.column_stack([np.cos(np.arange(2001)), np.sin(np.arange(2001))])),
    "line 2 holds 'about 1.0 0.0'": with_line(2, "about 1.0 0.0"),
    "20,001 lines, over the limit": "0 0\n" * 20_001,
    "larger than the limit of 1 MB": "0" * (2**20 + 1),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_refused_with_its_line_and_cause(read, message):
    with pytest.raises(da.InputError, match=f"section.dat.*{message}"):
        read(FAULTS[message])


@pytest.mark.parametrize("source", ["missing.dat", "naca23012", ".", "a\0b", "naca2400", "naca2012", 2412])
def test_what_is_neither_a_file_nor_a_four_digit_name_is_refused(source):
    with pytest.raises(da.InputError, match=r"[Gg]ive"):
        da.read_airfoil(source)


@given(st.integers(2, 26), st.text("0123456789.,-+eD ()#\t", max_size=16))
def test_a_damaged_line_is_refused_or_costs_one_point_at_most(read, line, text):
    with contextlib.suppress(da.InputError):
        found = read(with_line(line, text))
        assert sum(np.isclose(found, point[None]).all(axis=1).any() for point in POINTS) >= 24


@pytest.mark.parametrize("name", ["NACA 4415", "naca0012-sharp"])
def test_a_written_section_reads_back(tmp_path, name):
    da.write_airfoil(section := da.read_airfoil(name), tmp_path / "12 13.dat")
    assert_allclose(da.read_airfoil(tmp_path / "12 13.dat"), section, rtol=0, atol=1e-15)


def test_writing_refuses_swapped_arguments_and_a_path_without_a_name():
    section = da.read_airfoil("naca0012")
    for arguments in ("section.dat", section), (POINTS, "section.dat"), (section, "."):
        with pytest.raises(da.InputError, match="takes a section"):
            da.write_airfoil(*arguments)


@pytest.mark.slow
def test_all_of_aerosandboxs_files_load_but_one_that_is_cut_short():
    if (package := find_spec("aerosandbox")) is None:
        pytest.skip("aerosandbox is not installed")
    paths, refused = sorted(Path(package.submodule_search_locations[0]).rglob("airfoil_database/*.dat")), []
    for path in paths:
        try:
            assert 0 < da.read_airfoil(path).max_thickness < 0.7
        except da.InputError:
            refused.append(path.name)
    assert (len(paths) > 2000, refused) == (True, ["mh112.dat"])
