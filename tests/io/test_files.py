import errno
import io
import os
import stat
import sys
import tracemalloc
import zipfile

import numpy as np
import pytest

from diffaero.errors import InputError
from diffaero.io.arrays import read_arrays, write_arrays
from diffaero.io.files import DiskFull, WriteError, reading, write_atomically

ARRAYS = {"a/x": np.arange(6.0).reshape(2, 3), "none": np.zeros((2, 0)), "name": np.array("wing")}


def read(path):
    with reading(path, "Mend it."):
        return read_arrays(path)


def header(shape, descr="<f8"):
    content = io.BytesIO()
    np.lib.format.write_array_header_1_0(content, {"shape": shape, "descr": descr, "fortran_order": False})
    return content.getvalue()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot sync a folder.")
def test_the_content_reaches_the_disk_before_the_name_and_the_name_before_the_return(tmp_path, monkeypatch):
    path, synced = tmp_path / ("long" * 63), []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((stat.S_ISDIR(os.fstat(fd).st_mode), path.exists())))
    write_atomically(path, b"new")
    assert synced == [(False, False), (True, True)]


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO])
def test_a_failed_write_gives_cause_and_remedy_and_leaves_the_old_file(tmp_path, monkeypatch, number):
    def fail(_):
        raise OSError(number, os.strerror(number))

    (path := tmp_path / "table.csv").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(WriteError, match=f"table.csv cannot be written: {os.strerror(number)}. [FU]") as caught:
        write_atomically(path, b"new")
    assert isinstance(caught.value, DiskFull) == (number not in (errno.EROFS, errno.EIO))
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("name", ["absent/file", "folder", "nul\0", "long" * 99])
def test_an_impossible_name_is_refused(tmp_path, name):
    (tmp_path / "folder").mkdir()
    with pytest.raises(WriteError, match="cannot be written"):
        write_atomically(tmp_path / name, b"new")
    assert [path.name for path in tmp_path.iterdir()] == ["folder"]


def test_no_cut_or_changed_byte_gives_a_wrong_array(tmp_path):
    write_arrays(path := tmp_path / "arrays", ARRAYS)
    np.testing.assert_equal(read(path), ARRAYS)
    whole, refused = path.read_bytes(), 0
    for i in range(0, len(whole), 7):
        for content in (whole[:i], whole[:i] + bytes([whole[i] ^ 1 << i % 8]) + whole[i + 1 :]):
            path.write_bytes(content)
            try:
                found = read(path)
            except InputError:
                refused += 1
            else:
                np.testing.assert_equal(found, {name: ARRAYS[name] for name in found})
    assert refused > 1.5 * len(whole) / 7


def test_arrays_that_were_compressed_are_read(tmp_path):
    np.savez_compressed(tmp_path / "small.npz", **ARRAYS)
    np.testing.assert_equal(read(tmp_path / "small.npz"), ARRAYS)


@pytest.mark.parametrize(
    ("content", "claimed_size", "packing"),
    [
        (header((10**8,)), None, zipfile.ZIP_STORED),
        (header((10**12, 0)), None, zipfile.ZIP_STORED),
        (header((10**12,), "<U0"), None, zipfile.ZIP_STORED),
        (header((), "<U100000000"), None, zipfile.ZIP_STORED),
        (header((10**7,)), 128 + 8 * 10**7, zipfile.ZIP_DEFLATED),
        (header((10**10,)), 128 + 8 * 10**10, zipfile.ZIP_DEFLATED),
        (header((1,)) + bytes(2 * 10**6), 136, zipfile.ZIP_DEFLATED),
        (header((1,)) + bytes(2 * 10**6), 136, zipfile.ZIP_BZIP2),
    ],
    ids=range(8),
)
def test_an_absurd_size_is_refused_before_memory_is_taken(tmp_path, content, claimed_size, packing):
    with zipfile.ZipFile(tmp_path / "huge.npz", "w", packing) as archive:
        archive.writestr("x.npy", content)
        archive.infolist()[0].file_size = claimed_size or len(content)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"huge.npz is damaged .*Mend it"):
            read(tmp_path / "huge.npz")
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()
