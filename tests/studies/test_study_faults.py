"""Faults in the folder of a stored study, all of whose cells are there."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import diffaero as da
from diffaero.io.files import DiskFull
from diffaero.studies import api
from diffaero.studies.folder import StudyFolder
from diffaero.studies.study_file import read_study

STUDY, RESULTS = Path("tiny.toml"), Path("tiny-results")


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parents[1] / "data" / "study-format-1", tmp_path / "copy"))


def contents():
    return {path: path.read_bytes() for path in RESULTS.rglob("*") if path.is_file()}


def test_a_second_study_on_the_folder_is_refused(monkeypatch):
    before = contents()
    monkeypatch.setattr(api, "run_cells", lambda *_: da.study(STUDY))
    with pytest.raises(da.InputError, match="tiny-results is in use"):
        da.study(STUDY)
    assert contents() == before


def test_a_full_disk_keeps_every_file_and_what_a_kill_left_is_removed(monkeypatch):
    def no_room(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents()
    for left in (next(RESULTS.glob("cells/*")) / ".0.npz.77.tmp", RESULTS / ".report.html.77.tmp"):
        left.touch()
    monkeypatch.setattr(os, "fsync", no_room)
    with pytest.raises(DiskFull, match=r"csv cannot be written.*Free some space"):
        da.study(STUDY)
    assert contents() == before


@pytest.mark.parametrize("name", ["f", "snapshot_sizes"])
def test_a_cell_of_wrong_shapes_counts_as_missing(caplog, name):
    folder, pair = StudyFolder(RESULTS), next(iter(read_study(STUDY).pairs.values()))[0]
    folder.write(pair, 0, folder.read(pair, 0)._replace(**{name: np.ones(99)}))
    assert folder.read(pair, 0) is None
    assert "0.npz is damaged (its arrays have the shapes" in caplog.text
