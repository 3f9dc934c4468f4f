"""The human-powered-aircraft benchmark, called as its author's program is (github.com/Nobuo-Namura/hpa).

This module stands in for `hpa.problem`, with the classes `HPA101` to `HPA941`, and for `hpa.adapter`, with `PymooHPA`.
"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from diffaero.errors import InputError, true_or_false
from diffaero.interop.hpa_model import Settings, compiled
from diffaero.interop.hpa_tables import distribution_table, performance_table
from diffaero.io.files import user_path, write_atomically, writing
from diffaero.io.tables import MAX_BYTES
from diffaero.io.text import NOT_UNICODE, read_text
from diffaero.problems.hpa.catalogue import KINDS, Kind
from diffaero.report import hpa_figures as span
from diffaero.report.analysis import Analysis
from diffaero.report.hpa_figures import shape_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Folder = str | os.PathLike[str]


class _Benchmark:
    """A problem of the benchmark. Call it on a vector of `nx` numbers for `f`, or for `(f, g)` if `ng` is not 0.

    Args:
        n_div: the number of segments in a half wing.
        level: 0, 1 or 2; a higher level has more variables.
        NORMALIZED: take vectors in the unit box, rather than from `lbound` to `ubound`.
        airfoil_tables: a folder of the author's drag workbooks, in place of our own table.

    A vector outside the box is evaluated as it is, except that a wire cannot push and an airfoil beyond the first or
    the last is that one. The plots and `save` show the last design evaluated. Plots are left open in pyplot, and with
    SAVE are also written into the folder `path`.
    """

    _kind: ClassVar[Kind]

    def __init__(
        self, n_div: int = 4, level: int = 0, NORMALIZED: bool = True, *, airfoil_tables: _Folder | None = None
    ) -> None:
        kind = self._kind
        self._settings = Settings.of(kind, level, n_div, airfoil_tables)
        layout = self._settings.layout
        self.n_div, self.level, self.NORMALIZED = layout.n_div, layout.level, true_or_false("NORMALIZED", NORMALIZED)
        blocks = [block for block in layout.blocks for _ in np.ndindex(block.shape)]
        self.lbound = np.array([block.lower for block in blocks], float)
        self.ubound = np.array([block.upper for block in blocks], float)
        self.nx, self.nf, self.ng = len(blocks), len(kind.goals), 0 if kind.penalized else len(kind.limits)
        self._floor = np.array([0 if block.name == "tension" else -np.inf for block in blocks])
        self._last: np.ndarray | None = None

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n_div={self.n_div}, level={self.level}, NORMALIZED={self.NORMALIZED})"

    def __call__(self, x: ArrayLike) -> Any:
        self._last = design = self._designs(x, ndim=1)
        values = compiled(self._settings).one(design)
        return (values[: self.nf], values[self.nf :]) if self.ng else values

    def plot_wing_characteristics(
        self, marker: str = "None", path: _Folder = "./", SAVE: bool = False, suffix: str = ""
    ) -> None:
        """Draw the shape, plies, loads and deflection along the span, with a Matplotlib `marker` at each node."""
        shape = (span.planform, span.incidence, span.airfoil, span.reynolds, span.lift)
        structure = (span.plies, span.mass, span.stiffness, span.moment, span.strain, span.deflection)
        figure = span.span_figure(self._analysis().outputs, *shape, *structure, pyplot=True)
        for line in (line for panel in figure.axes for line in panel.lines):
            if np.size(line.get_xdata()) > 2:
                line.set(marker=marker, markersize=3)
        if SAVE:
            _save_figure(figure, path, "wing_characteristics", suffix)

    def plot_deflection(self, path: _Folder = "./", SAVE: bool = False, suffix: str = "") -> None:
        """Draw the height of the wing in flight and parked."""
        figure = span.span_figure(self._analysis().outputs, span.deflection, pyplot=True)
        if SAVE:
            _save_figure(figure, path, "wing_deflection", suffix)

    def plot_wing3d(
        self,
        elev: float = 30,
        azim: float = -150,
        AXIS: bool = False,
        path: _Folder = "./",
        SAVE: bool = False,
        suffix: str = "",
    ) -> None:
        """Draw the wing in flight, with a generic section, from these angles in degrees. AXIS adds the axes."""
        figure = shape_figure(self._analysis().outputs, elev, azim, axes=AXIS, pyplot=True)
        if SAVE:
            _save_figure(figure, path, "3D_wing_shape", suffix)

    def save(
        self, path: _Folder = "./", DISTRIBUTION: bool = True, PERFORMANCE: bool = True, FIGURE: bool = True
    ) -> None:
        """Write the values along the span and the three plots into a folder, and add a row to its performance table."""
        _, x, outputs = self._analysis()
        layout = self._settings.layout
        if PERFORMANCE:
            # The author's spelling, which his users' scripts look for.
            _add_row(_file(path, "hpa_performace.csv"), performance_table(layout, x, outputs))
        if DISTRIBUTION:
            write_atomically(_file(path, "hpa_wing.csv"), distribution_table(layout, x, outputs).encode())
        if FIGURE:
            self.plot_wing_characteristics(path=path, SAVE=True)
            self.plot_deflection(path=path, SAVE=True)
            self.plot_wing3d(path=path, SAVE=True)

    def _evaluate_rows(self, x: ArrayLike) -> np.ndarray:
        """`f` and then `g` of each row, as if they were called in turn."""
        designs = self._designs(x, ndim=2)
        if len(designs):
            self._last = designs[-1].copy()
        return compiled(self._settings).many(designs)

    def _designs(self, x: ArrayLike, ndim: int) -> np.ndarray:
        """A checked copy of `x`, in physical units."""
        try:
            x = np.asarray(x)
            if x.dtype.kind not in "fiubO":
                raise TypeError("it holds text" if x.dtype.kind in "SU" else f"it holds {x.dtype}")
            x = x.astype(float, copy=False)
        except (TypeError, ValueError) as error:
            raise InputError(f"x is not an array of real numbers ({error}). Give a vector of {self.nx}.") from None
        if x.ndim != ndim or x.shape[-1] != self.nx:
            raise InputError(
                f"x has shape {x.shape}, and {self!r} has {self.nx} variables. Give each design as a vector of "
                f"shape ({self.nx},)."
            )
        if not np.isfinite(x).all():
            index = np.argwhere(~np.isfinite(x))[0].tolist()
            raise InputError(f"x{index} is {x[tuple(index)]}. Give finite numbers.")
        return np.maximum(self.lbound + (self.ubound - self.lbound) * x if self.NORMALIZED else x, self._floor)

    def _analysis(self) -> Analysis:
        if self._last is None:
            raise InputError(f"{self!r} has no design to show yet. Call it on one first.")
        analysis = Analysis.of(compiled(self._settings).problem, self._last)
        if analysis.failed:
            raise InputError("The last design gave NaN or infinity, so cannot be shown. Evaluate one inside the box.")
        return analysis


def _file(folder: _Folder, name: str) -> Path:
    folder = user_path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made: {error.strerror}. Give another path.") from None
    return folder / name


def _add_row(path: Path, table: str) -> None:
    header, row = table.splitlines()
    remedy = "Move it, or give another path."
    lines, guessed = read_text(path, MAX_BYTES, remedy) if path.exists() else ([], set())
    if guessed:  # Writing it again could spoil a note.
        raise InputError(f"{path}, line {min(guessed)} {NOT_UNICODE}")
    lines = [line for line in lines if line.strip(", \t")] or [header]
    if [cell.strip('" ') for cell in lines[0].split(",")] != header.split(","):
        raise InputError(f"{path} has other columns, perhaps for another n_div, or no commas between them. {remedy}")
    write_atomically(path, "\n".join([*lines, row, ""]).encode())


def _save_figure(figure: "Figure", folder: _Folder, name: str, suffix: str) -> None:
    with writing(path := _file(folder, f"{name}.png" if suffix == "" else f"{name}_{suffix}.png")):
        figure.savefig(path, dpi=200)


def __getattr__(name: str) -> Any:
    # pymoo is an extra, so it is imported only for those who ask for the adapter.
    if name != "PymooHPA":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from diffaero.interop.hpa_pymoo import PymooHPA

    return PymooHPA


_CLASSES = {
    name.upper(): type(name.upper(), (_Benchmark,), {"_kind": kind, "__doc__": _Benchmark.__doc__})
    for name, kind in KINDS.items()
}
globals().update(_CLASSES)
__all__ = list(_CLASSES)
