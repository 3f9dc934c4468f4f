import pytest

from diffaero.core.external.command import BadResults, read_results


def read(folder, content, name="p"):
    (folder / "results.txt").write_bytes(content)
    return read_results(folder / "results.txt", [name], 1)[name]


@pytest.mark.parametrize(
    "content", ["sep=;\rP;-1\xa0234,5;0,25".encode("utf-16"), "Größe\np\xa0\N{EN DASH}1234.5 .25".encode("cp1252")]
)
def test_a_spreadsheets_results_are_read(tmp_path, content):
    assert read(tmp_path, content) == [-1234.5, 0.25]


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (b"p;1,234", "p", "^results.txt, line 1.*two ways"),
        (b"p;1 234,5", "p", "not a number"),
        (b"\0" * 99, "p", "^results.txt is not text"),
        ("вес 1".encode("cp1251"), "вес", "line 1 is not in UTF-8"),
    ],
)
def test_ambiguous_results_are_refused(tmp_path, content, name, message):
    with pytest.raises(BadResults, match=message):
        read(tmp_path, content, name)
