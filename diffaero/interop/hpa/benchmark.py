"""The author's classes, and the compiled model behind them: NumPy in, NumPy out, and as little as possible between."""

import functools
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from diffaero.config import require_float64
from diffaero.core.batches import in_padded_batches
from diffaero.errors import InputError, true_or_false
from diffaero.interop.hpa.tables import distribution_table, performance_table
from diffaero.io.files import user_path, write_atomically, writing
from diffaero.io.tables import MAX_BYTES
from diffaero.io.text import NOT_UNICODE, read_text
from diffaero.numerics.parallel.batching import map_live_rows
from diffaero.numerics.xla.kernels import in_few_kernels
from diffaero.problems.hpa.catalogue import KINDS, Kind
from diffaero.problems.hpa.design import Layout
from diffaero.problems.hpa.drag_table import ANGLES, REYNOLDS, SECTIONS, read_drag_table
from diffaero.problems.registry import get_problem
from diffaero.report import hpa_figures as figures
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
        self.n_div = layout.n_div
        self.level = layout.level
        self.NORMALIZED = true_or_false("NORMALIZED", NORMALIZED)
        blocks = [block for block in layout.blocks for _ in np.ndindex(block.shape)]
        self.lbound = np.array([block.lower for block in blocks], float)
        self.ubound = np.array([block.upper for block in blocks], float)
        self.nx = len(blocks)
        self.nf = len(kind.goals)
        self.ng = 0 if kind.penalized else len(kind.limits)
        self._floor = np.array([0 if block.name == "tension" else -np.inf for block in blocks])
        self._last: np.ndarray | None = None

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n_div={self.n_div}, level={self.level}, NORMALIZED={self.NORMALIZED})"

    def __call__(self, x: ArrayLike) -> Any:
        design = self._designs(x, ndim=1)
        self._last = design
        values = compiled(self._settings).one(design)
        return (values[: self.nf], values[self.nf :]) if self.ng else values

    def plot_wing_characteristics(
        self, marker: str = "None", path: _Folder = "./", SAVE: bool = False, suffix: str = ""
    ) -> None:
        """Draw the shape, plies, loads and deflection along the span, with a Matplotlib `marker` at each node."""
        shape = (figures.planform, figures.incidence, figures.airfoil, figures.reynolds, figures.lift)
        structure = (figures.plies, figures.mass, figures.stiffness, figures.moment, figures.strain, figures.deflection)
        figure = figures.span_figure(self._analysis().outputs, *shape, *structure, pyplot=True)
        for line in (line for panel in figure.axes for line in panel.lines):
            if np.size(line.get_xdata()) > 2:
                line.set(marker=marker, markersize=3)
        if SAVE:
            _save_figure(figure, path, "wing_characteristics", suffix)

    def plot_deflection(self, path: _Folder = "./", SAVE: bool = False, suffix: str = "") -> None:
        """Draw the height of the wing in flight and parked."""
        figure = figures.span_figure(self._analysis().outputs, figures.deflection, pyplot=True)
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
        if self.NORMALIZED:
            x = self.lbound + (self.ubound - self.lbound) * x
        return np.maximum(x, self._floor)

    def _analysis(self) -> Analysis:
        if self._last is None:
            raise InputError(f"{self!r} has no design to show yet. Call it on one first.")
        analysis = Analysis.of(compiled(self._settings).problem, self._last)
        if analysis.failed:
            raise InputError("The last design gave NaN or infinity, so cannot be shown. Evaluate one inside the box.")
        return analysis


def _problem_class(name: str, kind: Kind) -> type[_Benchmark]:
    # Its module is the package, where users and pickle find it.
    return type(name, (_Benchmark,), {"_kind": kind, "__doc__": _Benchmark.__doc__, "__module__": __package__})


CLASSES = {name.upper(): _problem_class(name.upper(), kind) for name, kind in KINDS.items()}
"""The forty problems, by the author's names."""


class Settings(NamedTuple):
    """All that decides a model, as plain values: cheap to hash, copy and pickle, and made without starting JAX."""

    name: str
    level: int
    n_div: int
    drag_table: bytes

    @classmethod
    def of(cls, kind: Kind, level: int, n_div: int, airfoil_tables: str | os.PathLike[str] | None) -> "Settings":
        """The settings for a user's arguments, checked."""
        _, level, n_div = Layout.checked(kind.airframe, level, n_div)
        return cls(kind.name, level, n_div, read_drag_table(airfoil_tables).tobytes())

    @property
    def layout(self) -> Layout:
        """The variables."""
        return Layout(KINDS[self.name].airframe, self.level, self.n_div)


class Model:
    """Gives `f` and then `g` of checked designs in physical units, in a new array."""

    def __init__(self, settings: Settings) -> None:
        problem = get_problem(settings.name, level=settings.level, n_div=settings.n_div)
        table = jnp.asarray(np.frombuffer(settings.drag_table).reshape(len(SECTIONS), len(REYNOLDS), len(ANGLES)))
        problem = eqx.tree_at(lambda p: p.drag_table, problem, table)
        self.problem = problem

        # The problem is a constant of both programs, since flattening it would cost more than the analysis.
        def values(x: Array) -> Array:
            return jnp.concatenate(problem.compute(x))

        self._one = jax.jit(in_few_kernels(values) if problem.batching.small_steps else values)
        self._many = jax.jit(lambda rows, live: map_live_rows(values, rows, live, problem.batching))

    def one(self, x: np.ndarray) -> np.ndarray:
        """The values of one design."""
        require_float64()
        return np.array(self._one(x))

    def many(self, x: np.ndarray) -> np.ndarray:
        """The values of each row."""
        return self.one(x[0])[None] if len(x) == 1 else in_padded_batches(self._many, self.problem, x)


_model = functools.cache(Model)
_first_process = functools.cache(os.getpid)


def compiled(settings: Settings) -> Model:
    """The one model for these settings."""
    if _first_process() != os.getpid():
        raise InputError(
            "This process was forked from one that had evaluated designs, and JAX would hang in it. "
            'Start the workers with multiprocessing.get_context("spawn").'
        )
    return _model(settings)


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
    path = _file(folder, f"{name}.png" if suffix == "" else f"{name}_{suffix}.png")
    with writing(path):
        figure.savefig(path, dpi=200)
