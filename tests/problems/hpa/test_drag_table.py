import datetime
import re
import shutil
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
from openpyxl.styles import Font

from diffaero.errors import InputError
from diffaero.problems.hpa.drag_table import ANGLES, REYNOLDS, SECTIONS, read_drag_table

# Every entry differs, so that a cell read from the wrong place shows.
TABLE = np.arange(10_000, 10_756).reshape(4, 21, 9) / 1e6
SHEET_XML = "xl/worksheets/sheet2.xml"


@pytest.fixture(scope="module")
def clean_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workbooks")
    for section, table in zip(SECTIONS, TABLE, strict=True):
        book = openpyxl.Workbook()
        sheet = book.create_sheet("Cd")
        sheet.append([None, *ANGLES])
        for reynolds, row in zip(REYNOLDS, table, strict=True):
            sheet.append([reynolds, *row])
        book.save(folder / f"{section}.xlsx")
    return folder


@pytest.fixture
def folder(clean_folder, tmp_path):
    return shutil.copytree(clean_folder, tmp_path, dirs_exist_ok=True)


@pytest.fixture
def workbook(folder):
    return folder / "DAE21.xlsx"


def edit_sheet(workbook, change):
    book = openpyxl.load_workbook(workbook)
    change(book["Cd"])
    book.save(workbook)


def edit_xml(workbook, change, member=SHEET_XML):
    with zipfile.ZipFile(workbook) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    changed = change(members[member])
    assert changed != members[member]
    with zipfile.ZipFile(workbook, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (members | {member: changed}).items():
            archive.writestr(name, content)


def put(cell, value):
    return lambda sheet: sheet.__setitem__(cell, value)


def as_text(spell):
    def change(sheet):
        for row in sheet:
            for cell in row:
                cell.value = None if cell.value is None else spell(cell.value)

    return change


def assert_refused(workbook, cause):
    with pytest.raises(InputError, match=f"{re.escape(str(workbook))}.*{cause}"):
        read_drag_table(workbook.parent)


def test_shipped_table_is_read_once_and_cannot_be_changed():
    table = read_drag_table(None)
    assert table.shape == (4, 21, 9)
    assert table is read_drag_table(None)
    assert not table.flags.writeable


def test_shipped_drag_is_physical():
    table = read_drag_table(None)
    laminar_plate = 2 * 1.328 / np.sqrt(REYNOLDS)
    assert np.all((table > laminar_plate[None, :, None]) & (table < 0.03))
    assert np.all(table[:, -1] < 0.8 * table[:, 0])
    assert np.all(np.abs(np.diff(np.log(table), axis=1)) < 0.2)
    assert np.all(table[:, -1, 8] > table[:, -1, 2])


def test_shipped_table_is_close_to_the_published_one(hpa_workbooks):
    published = read_drag_table(hpa_workbooks)
    difference = np.abs(read_drag_table(None) / published - 1)
    np.testing.assert_array_less(np.percentile(difference, [50, 95, 100]), [0.001, 0.008, 0.027])


def test_workbooks_are_found_under_home_and_in_any_letter_case(folder, workbook, monkeypatch):
    workbook.rename(folder / "dae21.XLSX")
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(folder.parent))
    np.testing.assert_array_equal(read_drag_table(f"~/{folder.name}"), TABLE)


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda sheet: setattr(sheet, "title", "CD "), id="sheet name"),
        pytest.param(as_text(lambda number: f" {number} "), id="text"),
        pytest.param(as_text(lambda number: str(number).replace(".", ",")), id="decimal comma"),
        pytest.param(lambda sheet: setattr(sheet["XFD1048576"], "font", Font(bold=True)), id="stray format"),
        pytest.param(put("A1", "Re"), id="corner label"),
        pytest.param(put("A24", "From XFOIL"), id="note"),
        pytest.param(lambda sheet: sheet.insert_rows(7), id="empty row"),
        pytest.param(lambda sheet: sheet.move_range("A1:J22", rows=2, cols=1), id="moved"),
    ],
)
def test_resaved_sheet_reads_like_a_clean_one(folder, workbook, change):
    edit_sheet(workbook, change)
    np.testing.assert_array_equal(read_drag_table(folder), TABLE)


@pytest.mark.parametrize(
    ("old", "new"),
    [(b"<v>0.0102</v>", b"<f>102/10000</f><v>0.0102</v>"), (b'ref="A1:J22"', b'ref="A1"')],
    ids=["stored formula result", "wrong stated size"],
)
def test_sheet_from_another_writer_reads_like_a_clean_one(folder, workbook, old, new):
    edit_xml(workbook, lambda xml: xml.replace(old, new))
    np.testing.assert_array_equal(read_drag_table(folder), TABLE)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (put("C5", None), "C5 is empty"),
        (put("C5", "n/a"), "C5 holds 'n/a'"),
        (put("C5", "#DIV/0!"), "C5 holds '#DIV/0!'"),
        (put("C5", "NaN"), "C5 holds 'NaN'"),
        (put("C5", True), "C5 holds True"),
        (put("C5", datetime.date(2020, 1, 2)), "C5 holds 2020-01-02"),
        (put("C5", 0), "C5 holds 0,.*above 0"),
        (put("C5", -0.01), "C5 holds -0.01"),
        (put("C5", 120), "C5 holds 120.*below 1"),
        (put("C5", "=B5"), "C5 holds a formula with no stored result.*save it"),
        (put("B1", False), "B1 holds False.*B1:J1"),
        (put("A3", 210_000), "A3 holds 210000.*220000"),
        (put("K1", 9), "K1 holds 9.*longer axis"),
        (put("A23", 620_000), "A23 holds 620000.*longer axis"),
        (lambda sheet: sheet.delete_rows(1), "B1 holds 0.01.*axis value 0"),
        (lambda sheet: sheet.delete_cols(1), "B1 holds 1.*axis value 0"),
        (lambda sheet: sheet.delete_rows(22), "A22 is empty.*600000"),
        (lambda sheet: sheet.delete_rows(1, 22), "B1 is empty"),
        (lambda sheet: setattr(sheet, "title", "Drag"), "no sheet Cd.*'Drag'"),
    ],
)
def test_bad_sheet_is_refused(workbook, change, cause):
    edit_sheet(workbook, change)
    assert_refused(workbook, cause)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda _: b"", "is empty"),
        (lambda content: content[:2000], "damaged"),
        (lambda _: b",0,1,2\n200000,0.01,0.01,0.01\n", "renamed CSV"),
        (lambda _: b"\xd0\xcf\x11\xe0" + bytes(508), "old .xls"),
        (lambda _: b"PK\x05\x06" + bytes(18), "not an Excel workbook"),
        (lambda content: content + bytes(5_000_000), "limit of 5,000,000"),
    ],
)
def test_bad_file_is_refused(workbook, change, cause):
    workbook.write_bytes(change(workbook.read_bytes()))
    assert_refused(workbook, cause)


@pytest.mark.parametrize(
    ("member", "change", "cause"),
    [
        (SHEET_XML, lambda xml: xml[:3000], "damaged"),
        (SHEET_XML, lambda xml: xml + b" " * 5_000_000, "limit of 5,000,000"),
        ("xl/workbook.xml", lambda xml: xml[:100], "damaged"),
    ],
)
def test_bad_archive_member_is_refused(workbook, member, change, cause):
    edit_xml(workbook, change, member)
    assert_refused(workbook, cause)


@pytest.mark.parametrize("value", [3, True, b"tables", ["tables"], "", "a\0b"])
def test_what_is_no_path_is_refused(value):
    with pytest.raises(InputError, match="Give the folder"):
        read_drag_table(value)


def test_wrong_folder_is_refused(folder, workbook):
    with pytest.raises(InputError, match="absent does not exist"):
        read_drag_table(folder / "absent")
    with pytest.raises(InputError, match="is a file, not a folder"):
        read_drag_table(workbook)
    workbook.unlink()
    with pytest.raises(InputError, match=r"has no file DAE21\.xlsx"):
        read_drag_table(folder)


def test_two_spellings_of_a_workbook_are_refused(folder):
    (folder / " dae21.xlsx").touch()
    with pytest.raises(InputError, match="Keep only one"):
        read_drag_table(folder)


def test_missing_openpyxl_names_the_install_command(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="pip install openpyxl"):
        read_drag_table(folder)
