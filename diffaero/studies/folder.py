"""A study on disk. docs/studies.md describes the format."""

import contextlib
import hashlib
import itertools
import json
import logging
import os
from collections.abc import Iterator
from pathlib import Path

from diffaero.core.description import design_shapes
from diffaero.core.problem import Problem
from diffaero.errors import InputError
from diffaero.io.arrays import read_arrays, write_arrays
from diffaero.io.files import locked, reading, remove_temporaries, write_atomically, writing
from diffaero.runs.folder import library_versions
from diffaero.studies.cell import Cell
from diffaero.studies.plan import Pair

FORMAT = 1
_FILES = ("cells", "results.csv", "summary.csv", "tests.csv", "times.csv", "report.html")


class StudyFolder:
    """The folder of a study. The cells alone hold its progress; the rest is derived from them.

    A cell is filed under the digest of its recipe. So one of other settings is neither used nor overwritten.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()  # A user's solver may change the working folder.
        self.versions = ", ".join(map(" ".join, library_versions().items()))
        self.versions_read: set[str] = set()

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Be the only writer of the folder, which is made if need be, for this block."""
        with locked(self.path):
            self._open()
            remove_temporaries(self.path, (*_FILES, "study.json", "cells/*/*"))
            yield

    def cell_path(self, pair: Pair, seed: int) -> Path:
        """Where a cell is kept, within the folder."""
        return Path("cells", hashlib.sha256(pair.recipe.encode()).hexdigest()[:16], f"{seed}.npz")

    def count_cells(self) -> int:
        """How many cells there are, of whatever settings."""
        return len(list(self.path.glob("cells/*/*.npz")))

    def read(self, pair: Pair, seed: int) -> Cell | None:
        """The stored cell, if there is a sound one. Nothing is unpickled."""
        path = self.path / self.cell_path(pair, seed)
        if not os.path.lexists(path):
            return None
        try:
            with reading(path, "Its cell is run again."):
                arrays = read_arrays(path)
                cell = Cell._make(arrays[name][()] for name in Cell._fields)
                _check_shapes(cell, pair.case.problem)
                self.versions_read.add(str(arrays["versions"]))
                return cell
        except InputError as error:
            logging.getLogger("diffaero").warning(error)
            return None

    def write(self, pair: Pair, seed: int, cell: Cell) -> None:
        """Store a cell, beside its recipe."""
        path = self.path / self.cell_path(pair, seed)
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            recipe = path.with_name("recipe.json")
            if not recipe.exists():
                write_atomically(recipe, pair.recipe.encode())
        write_arrays(path, {"versions": self.versions, **cell._asdict()})

    def set_aside(self, pairs: list[Pair], changed: Path) -> Path:
        """Move every cell of these pairs' problem, of whatever settings, to a new folder, which is returned.

        The cell at `changed` shows that the model has changed. It goes last, to show that again after a kill.
        """
        places = (self.path / f"earlier-model-{number}" for number in itertools.count(1))
        place = next(place for place in places if not place.exists())
        folders = {self.path / self.cell_path(pair, 0).parent for pair in pairs}
        problem = json.loads(pairs[0].recipe)["problem"]
        for recipe in self.path.glob("cells/*/recipe.json"):
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                if json.loads(recipe.read_bytes())["problem"] == problem:
                    folders.add(recipe.parent)
        cells = [cell for folder in folders for cell in folder.glob("*.npz")]
        with writing(place):
            for cell in sorted(cells, key=lambda cell: cell == self.path / changed):
                target = place / cell.parent.name
                target.mkdir(parents=True, exist_ok=True)
                cell.replace(target / cell.name)
        return place

    def _open(self) -> None:
        marker = self.path / "study.json"
        if not marker.exists():
            for name in _FILES:
                if (self.path / name).exists():
                    raise InputError(f"{self.path} is no study's, and holds a {name}. Choose another folder.")
            write_atomically(marker, json.dumps({"format": FORMAT}).encode() + b"\n")
        with reading(marker, f'It should hold {{"format": {FORMAT}}}.'):
            version = json.loads(marker.read_bytes())["format"]
        if version != FORMAT:
            raise InputError(f"{marker} has format {version!r}, and this version reads {FORMAT}. Upgrade diffaero.")


def _check_shapes(cell: Cell, problem: Problem) -> None:
    found = [array.shape for array in (cell.x, cell.f, cell.g, cell.snapshot_f, cell.snapshot_sizes)]
    designs = design_shapes(problem.description, cell.x)
    if found != [*designs, (cell.snapshot_sizes.sum(), problem.n_obj), cell.snapshot_costs.shape]:
        raise ValueError(f"its arrays have the shapes {found}")
