import mmap
import sys

import pytest

from diffaero.runs.loop import clear_caches_if_short_of_maps


@pytest.mark.skipif(sys.platform != "linux", reason="The limit is Linux's")
def test_programs_are_forgotten_only_when_memory_maps_run_short(monkeypatch):
    calls, maps = [], []
    monkeypatch.setattr("jax.clear_caches", lambda: calls.append(True))
    while not clear_caches_if_short_of_maps():
        assert not calls
        maps += [mmap.mmap(-1, mmap.PAGESIZE) for _ in range(10_000)]
    assert len(calls) == 1
    assert len(maps) <= 40_000
