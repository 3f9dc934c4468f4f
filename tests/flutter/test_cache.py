import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from diffaero.flutter import cache as table_cache
from diffaero.flutter.cache import cached_doublet_lattice_gaf
from diffaero.physics.aero.lattice import Lattice, Mirror, Motion
from diffaero.physics.aeroelastic import gaf

CORNERS = np.array([[[0.0, 0, 0], [1, 0, 0]], [[0, 2, 0], [1, 2, 0]]])
CASE = {
    "lattice": Lattice(CORNERS),
    "motion": Motion(*np.ones((3, 1, 1))),
    "semichord": 0.5,
    "machs": (0.3,),
    "reduced_frequencies": (0.0, 0.5),
}


def table(**changes):
    return np.asarray(cached_doublet_lattice_gaf(**CASE | changes).table)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "diffaero" / "tables"


@pytest.fixture
def builds(folder, monkeypatch):
    """Stands in for the lattice: each table is filled with its serial number."""
    calls = []

    def build(*arguments):
        calls.append(arguments)
        return SimpleNamespace(table=jax.numpy.full((1, 2, 2, 1, 1), float(len(calls))))

    monkeypatch.setattr(gaf, "doublet_lattice_gaf", build)
    return calls


@pytest.mark.parametrize(
    "change",
    [
        {"lattice": Lattice(np.nextafter(CORNERS, 9))},
        {"lattice": Lattice(CORNERS, Mirror.NONE)},
        *({"motion": CASE["motion"]._replace(**{name: np.zeros((1, 1))})} for name in Motion._fields),
        {"semichord": 0.6},
        {"machs": (0.4,)},
        {"reduced_frequencies": (0.0, 0.6)},
    ],
)
def test_a_table_is_built_once_for_everything_that_it_depends_on(builds, change):
    assert [table(**case).max() for case in ({}, change, {}, change)] == [1, 2, 1, 2]


def test_a_new_version_of_the_method_meets_no_old_table(builds, monkeypatch):
    table()
    monkeypatch.setattr(table_cache, "_method", lambda: b"another")
    assert table().max() == 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, other: b"",
        lambda own, other: own[:-8],
        lambda own, other: own + bytes(8),
        lambda own, other: own[:-1] + bytes([own[-1] ^ 1]),
        lambda own, other: bytes([own[0] ^ 1]) + own[1:],
        lambda own, other: other,
    ],
)
def test_a_damaged_or_swapped_file_is_rebuilt(builds, folder, damage):
    table()
    (path,) = folder.iterdir()
    table(semichord=0.6)
    (other,) = set(folder.iterdir()) - {path}
    path.write_bytes(damage(path.read_bytes(), other.read_bytes()))
    assert [table().max(), table().max()] == [3, 3]


def test_it_works_where_nothing_can_be_written(builds, folder, tmp_path, monkeypatch):
    table()
    (path,) = folder.iterdir()
    path.unlink()
    path.mkdir()
    assert table().max() == 2
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert [table().max(), table().max()] == [3, 4]


def test_the_least_recently_used_table_makes_room(builds, folder, monkeypatch):
    monkeypatch.setattr(table_cache, "_MAX_BYTES", 2 * 64)
    for semichord in (0.5, 0.6, 0.5, 0.7):
        table(semichord=semichord)
        for path in folder.iterdir():
            os.utime(path, (0, path.stat().st_mtime - 10))
    assert len(list(folder.iterdir())) == 2
    assert [table(semichord=semichord).max() for semichord in (0.5, 0.7, 0.6)] == [1, 3, 4]


def test_only_traced_arguments_bypass_the_disk(builds, folder):
    jax.make_jaxpr(lambda b: cached_doublet_lattice_gaf(**CASE | {"semichord": b}).table)(0.5)
    assert not folder.exists()
    jax.make_jaxpr(lambda: cached_doublet_lattice_gaf(**CASE).table)()
    assert table().max() == 2


@pytest.mark.slow
def test_two_processes_at_once_leave_one_true_table(folder):
    script = f"import runpy; runpy.run_path({__file__!r})['table']()"
    processes = [subprocess.Popen([sys.executable, "-c", script]) for _ in range(2)]
    assert [process.wait(300) for process in processes] == [0, 0]
    (path,) = folder.iterdir()
    written = path.stat().st_ino
    np.testing.assert_allclose(table(), gaf.doublet_lattice_gaf(**CASE).table, rtol=1e-12)
    assert path.stat().st_ino == written
