import re
import tomllib
from pathlib import Path

import pytest
import tomlkit
from hypothesis import given
from hypothesis import strategies as st

import diffaero as da
from diffaero.io.toml import read_toml
from diffaero.io.toml.syntax import MAX_BYTES
from diffaero.wing import read_wing

WING = (Path(__file__).parents[1] / "data" / "wing-format-1.toml").read_text()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("toml") / "a.toml"

    def save(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("A = 1", 1),
        ("```toml\na = 1\n```", 1),
        ("a\xa0=\xa0\N{MINUS SIGN}1", -1),
        ("a = [\u201cb # c\u201d, \u201ed\u201c, \u2018e\u2019]  # \u201c", ["b # c", "d", "e"]),
        ('a = "\u201cb\u201d\xa0\N{MINUS SIGN}"', "\u201cb\u201d\xa0\N{MINUS SIGN}"),
        (r'a = "C:\Users\me"', r"C:\Users\me"),
        (r'a = "C:\temp\new"', r"C:\temp\new"),
        (r'a = "{here}\run"', r"{here}\run"),
        (r'a = "bin\run.exe"', r"bin\run.exe"),
        (r'a = "\\server\share"', r"\\server\share"),
        (r'a = "C:\\temp\\caf\u00e9.py"', r"C:\temp\café.py"),
        (r'a = "print(1)\nprint(\"2\")"', 'print(1)\nprint("2")'),
        ('a = """\n# b "c" \\\n  d""""\n', '# b "c" d"'),
        ("a = '''\n# it's\n'''", "# it's\n"),
    ],
)
def test_what_has_one_meaning_is_read(saved, caplog, text, value):
    assert read_toml(saved(text)) == {"a": value}
    assert not caplog.text


@given(st.lists(st.text("a \"'#\\\n\t\u201c\u2018\xa0=é", max_size=12), max_size=5))
def test_valid_toml_keeps_its_meaning(saved, texts):
    text = tomlkit.dumps({"a": texts, "b": [tomlkit.string(text, multiline=True) for text in texts]})
    assert read_toml(saved(text)) == tomllib.loads(text)


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("b = 0,5", "decimals with a point"),
        ("b = { lower = 0,5, upper = 2 }", "decimals with a point"),
        ("b = [0,5; 1,5]", "decimals with a point"),
        ("b = .5", "a digit on each side"),
        ("b = 5 mm", "without its unit"),
        ("b = shell", "text in quotes"),
        ("b = True", "small letters"),
        ('b = "C:\\tables\\"', "single quotes"),
        ('b = "c\u201d', "straight quotation marks"),
        ("b: 2", "key = value"),
        ("// a remark", "comment with #"),
        ("a = 2", "once"),
    ],
)
def test_a_slip_is_refused_with_its_line_and_remedy(saved, line, remedy):
    with pytest.raises(da.InputError, match=f"a.toml, line 3 is not valid TOML.*{remedy}"):
        read_toml(saved(f"a = 1\n# remark\n{line}\nc = 3\n"))


def test_a_list_that_may_hold_decimal_commas_gets_a_warning(saved, caplog):
    read_toml(saved("a = [1,5,2,5]\nb = [1, 5, 2, 5]"))
    assert not caplog.text
    assert read_toml(saved("a = [0, 2,5]")) == {"a": [0, 2, 5]}
    assert "line 1: [0, 2,5] is read as whole numbers" in caplog.text


@pytest.mark.parametrize(("word", "code_page"), [("крыло", "cp1251"), ("翼表", "cp932"), ("机翼", "gbk")])
def test_an_unknown_code_page_matters_only_outside_comments(saved, caplog, word, code_page):
    assert read_toml(saved(f"a = 1  # {word}", code_page)) == {"a": 1}
    assert not caplog.text
    with pytest.raises(da.InputError, match="line 2 is not in UTF-8"):
        read_toml(saved(f'a = 1\nb = "{word}"', code_page))


def test_western_text_is_read_with_a_warning(saved, caplog):
    assert read_toml(saved("a = \u201cGröße in °\u201d", "cp1252")) == {"a": "Größe in °"}
    assert "line 1 is not in UTF-8, and is read as 'a = \"Größe in °\"'" in caplog.text


def test_keys_and_keywords_may_have_capitals(saved):
    keys = r"\b(format|planform|root_chord|span|lower|kind|box|walls|material|minimize|at_most|tsai-wu)\b"
    clean = read_wing(saved(WING))
    assert read_wing(saved(re.sub(keys, lambda key: key[0].title(), WING))) == clean
    with pytest.raises(da.InputError, match="Both 'Root_chord' and 'root_chord'"):
        read_wing(saved(WING.replace("root_chord", "Root_chord = 1\nroot_chord")))


LIMITS = {
    "larger than the limit of 2 MB": " " * (MAX_BYTES + 1),
    "line 1 has lists or tables nested past the limit of 32": "a" + ".a" * 100_000 + " = 1",
    "toml has lists or tables nested": "a = " + "[" * 100_000,
    "nested past": "a = " + "[" * 40 + "]" * 40,
    "thousands of digits": "a = " + "1" * 5000,
    "hundreds of digits": "a = 0x" + "f" * 5000,
    "is empty": "# A remark",
    "more than 20,000 numbers": WING.replace('"fibre + 45"', ", ".join(['"many"'] * 150)).replace(
        "[variables]", "[variables]\nmany = { lower = 0, upper = 1, count = 200 }"
    ),
}


@pytest.mark.parametrize("message", LIMITS)
def test_a_file_past_a_limit_is_refused(saved, message):
    with pytest.raises(da.InputError, match=message):
        da.get_problem(saved(LIMITS[message]))
