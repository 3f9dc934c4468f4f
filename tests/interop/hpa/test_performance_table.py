import pytest

from diffaero import InputError
from diffaero.interop.hpa.benchmark import _add_row


@pytest.mark.parametrize("saved", [b"a,b\n1,2\n", '"a","b"\r\n1,2\r\n,\r\n'.encode("utf-16"), b"\xef\xbb\xbfa,b\r1,2"])
def test_a_row_is_added_to_a_table_that_was_saved_again(tmp_path, saved):
    (path := tmp_path / "a.csv").write_bytes(saved)
    _add_row(path, "a,b\n3,4\n")
    assert path.read_text().replace('"', "") == "a,b\n1,2\n3,4\n"


@pytest.mark.parametrize(("saved", "message"), [(b"a;b\n1,5;2\n", "no commas"), (b"a,b\n1,2,\xe9\n", "line 2 is not")])
def test_a_table_that_a_row_would_spoil_is_left_alone(tmp_path, saved, message):
    (path := tmp_path / "a.csv").write_bytes(saved)
    with pytest.raises(InputError, match=message):
        _add_row(path, "a,b\n3,4\n")
    assert path.read_bytes() == saved
