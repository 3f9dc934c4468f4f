"""Writing one design of a wing for other programs, or as a wing file of its own."""

import functools
import os
from pathlib import Path

from jax.typing import ArrayLike

from diffaero.core.problem import Problem
from diffaero.errors import InputError, unknown_name
from diffaero.io.files import write_atomically
from diffaero.wing.details import one_design
from diffaero.wing.exports.nastran import FLUTTER, MODES, nastran_deck
from diffaero.wing.exports.vtk import vtk_file
from diffaero.wing.file import wing_text
from diffaero.wing.fixed import fixed_wing
from diffaero.wing.problem import WingProblem

_DECKS = (".bdf", ".dat", ".nas")
_MESHES = (".vtu", ".vtk")


def export(problem: Problem, x: ArrayLike | None, path: str | os.PathLike[str], solution: int | None = None) -> None:
    """Write the design `x` of a user's wing or of `goland` to a new file, whose suffix gives its kind.

    A design of `naca0012` is written as a coordinate file (.dat).

    Args:
        x: the variables of one design, or None for a wing that has none.
        path: a Nastran deck (.bdf, .dat or .nas), a VTK mesh (.vtu or .vtk), or a wing file with no variables (.toml).
        solution: of a deck: 103 for natural modes, or by default 145 for flutter.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is {path!r}. Give the name of a new file.")
    path = Path(path)
    check_export(path, solution)
    write_design(problem, x, path, solution)


@functools.singledispatch
def write_design(problem: object, x: ArrayLike | None, path: Path, solution: int | None) -> None:
    """`export`, once its arguments are checked. Each kind of problem that can be exported registers its own."""
    name = problem.description.name if isinstance(problem, Problem) else repr(problem)[:80]
    raise InputError(f"{name} has no structure to export. Give a wing's problem, or goland's.")


@write_design.register
def _write_own_wing(problem: WingProblem, x: ArrayLike | None, path: Path, solution: int | None) -> None:
    write_wing(problem, x, path, solution, Path(problem.description.name).name)


def write_wing(problem: WingProblem, x: ArrayLike | None, path: Path, solution: int | None, name: str) -> None:
    """Write a design in the format that the path's suffix names. A deck says that it came from the wing `name`."""
    design = one_design(problem, x)
    suffix = path.suffix.lower()
    if suffix in _DECKS:
        content = nastran_deck(problem, design, int(solution or FLUTTER), name).encode("ascii")
    elif suffix in _MESHES:
        content = vtk_file(problem, design, suffix)
    else:
        content = wing_text(fixed_wing(problem.wing, design)).encode()
    check_export(path, solution)  # Compiling took a while.
    write_atomically(path, content)


def check_export(path: Path, solution: int | None) -> None:
    """Refuse what `export` would, before a problem is made."""
    if os.path.lexists(path) or not os.path.isdir(path.parent):  # noqa: PTH112
        raise InputError(f"{path} exists already, or its folder does not. Give a new file in an existing folder.")
    known = (*_DECKS, *_MESHES, ".toml")
    if path.suffix.lower() not in known:
        raise unknown_name("kind of file", path.suffix, known)
    if solution is not None and (solution not in (MODES, FLUTTER) or path.suffix.lower() not in _DECKS):
        raise InputError(f"solution is {solution!r}. Give {MODES} or {FLUTTER} for a Nastran deck, or leave it out.")
