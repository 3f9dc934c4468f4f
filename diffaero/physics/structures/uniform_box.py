"""A finite element wing box of equal bays, condensed onto its junctions. One bay is assembled, and stands for all.

Axes: x aft, y from root to tip, z up. A *junction* is a node where a skin, a spar and a rib meet. Guyan condensation
reduces the whole mesh's stiffness to their translations, which get the consistent mass of the coarsest mesh. So local
modes of the skin panels drop out, and the wing's own modes converge as the mesh is refined. `whole_mesh_frequencies`
is the check without condensation.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from diffaero.errors import InputError, whole_number
from diffaero.numerics.block_tridiagonal import BlockTridiagonal
from diffaero.numerics.dense import inverse_cholesky
from diffaero.numerics.modes import Modes, lowest_modes
from diffaero.numerics.trees import is_traced
from diffaero.numerics.xla.products import inner, matmul
from diffaero.physics.structures.box_mesh import RIB, BoxMesh, Elements, Walls, check_mesh, degrees_of_freedom
from diffaero.physics.structures.laminate import ShellSection
from diffaero.physics.structures.shell import Shell
from diffaero.physics.structures.structure import assemble, cantilever_stiffness

if TYPE_CHECKING:
    import scipy.sparse


class Substructure(eqx.Module):
    """A set of shell elements that repeats along the span."""

    elements: Elements
    shells: Shell
    n_nodes: int = eqx.field(static=True)

    def __init__(self, elements: Elements, points: Array, x_axes: np.ndarray) -> None:
        self.elements = elements
        self.n_nodes = len(points)
        self.shells = jax.vmap(Shell.from_corners)(points[elements.nodes], x_axes[elements.walls])

    def stiffness(self, sections: ShellSection) -> Array:
        """Shape (6 nodes, 6 nodes), from `Walls.stacked`."""
        own = jax.tree.map(lambda stack: stack[self.elements.walls], sections)
        return assemble(jax.vmap(Shell.stiffness)(self.shells, own), self.elements.nodes, self.n_nodes)

    def mass(self, sections: ShellSection) -> Array:
        """Shape (nodes, nodes), the same for each translation, from `Walls.stacked`."""
        own = sections.areal_mass[self.elements.walls]
        return assemble(jax.vmap(Shell.mass)(self.shells, own), self.elements.nodes, self.n_nodes)


class UniformBox(eqx.Module):
    """An unswept box of constant section with evenly spaced ribs, clamped at the root.

    Args:
        spars: the x position of each spar, m, rising. The skins run from the first to the last.
        semispan, height: m, between mid-surfaces.
        n_ribs: root and tip included.
        mesh: elements between neighbouring spars, between neighbouring ribs, and through the height.

    A skin's axes are the wing's, and a web's x axis runs along its length. The dimensions may be traced.
    """

    mesh: BoxMesh = eqx.field(static=True)
    strip: Substructure
    rib: Substructure
    coarse_bay: Substructure
    coarse_rib: Substructure
    junctions: Array
    """Shape (ribs, spars, 2 skins, 3): the position of every junction, those at the root included."""

    def __init__(
        self,
        spars: ArrayLike | Sequence[float],
        semispan: ArrayLike,
        height: ArrayLike,
        n_ribs: int,
        mesh: Sequence[int] = (1, 1, 1),
    ) -> None:
        _check_dimensions(spars, semispan, height)
        spars = jnp.asarray(spars, float)
        n_bays = whole_number("n_ribs", n_ribs, 2, 1000) - 1
        self.mesh = BoxMesh(len(spars), n_bays, *check_mesh(mesh, len(spars), n_bays + 1))
        pitch = jnp.array([0.0, 1, 0]) * semispan / n_bays
        # Along x for the skins and the ribs, and along y for the spars.
        x_axes = np.eye(3)[np.repeat([0, 1], [RIB + 1, len(spars)])]

        def section_points(mesh: BoxMesh) -> Array:
            column, row = mesh.grid.T
            x = jnp.interp(column / mesh.chordwise, np.arange(float(len(spars))), spars)
            return jnp.stack([x, jnp.zeros_like(x), (row / mesh.vertical - 0.5) * jnp.asarray(height)], axis=1)

        def parts(mesh: BoxMesh) -> tuple[Substructure, Substructure]:
            points = section_points(mesh)
            outline = points[: mesh.n_outline]
            both_ends = jnp.concatenate([outline, outline + pitch[None] / mesh.spanwise])
            return Substructure(mesh.strip, both_ends, x_axes), Substructure(mesh.rib, points, x_axes)

        coarse = BoxMesh(len(spars), n_bays, 1, 1, 1)
        self.coarse_bay, self.coarse_rib = parts(coarse)
        self.strip, self.rib = (self.coarse_bay, self.coarse_rib) if self.mesh == coarse else parts(self.mesh)
        stations = jnp.outer(np.arange(n_bays + 1.0), pitch)
        self.junctions = stations[:, None, None] + section_points(coarse).reshape(1, -1, 2, 3)

    def mass(self, walls: Walls) -> Array:
        """The mass of the whole box, root rib included, kg."""
        sections = walls.stacked()
        n_bays = self.mesh.n_bays
        return n_bays * self.coarse_bay.mass(sections).sum() + (n_bays + 1) * self.coarse_rib.mass(sections).sum()

    def guyan_model(self, walls: Walls) -> "GuyanModel":
        """The Guyan condensation of the box with these walls: its stiffness, factored, and its mass."""
        sections = walls.stacked()
        n_bays = self.mesh.n_bays
        bay = _join_in_series(self.strip.stiffness(sections), self.mesh.spanwise)
        rib = _condense(self.rib.stiffness(sections), keep=len(bay) // 2)
        pair, between = _join_two(bay, rib, degrees_of_freedom(self.mesh.junctions, 3))
        is_single = np.arange(n_bays, 0, -2)[::-1, None, None] == 1
        stiffness = cantilever_stiffness(jnp.where(is_single, bay[None], pair[None]), rib[None])
        mass = _cantilever_mass(self.coarse_bay.mass(sections), self.coarse_rib.mass(sections), n_bays)
        return GuyanModel(stiffness=stiffness, between=between, nodal_mass=mass, mesh=self.mesh)


class GuyanModel(eqx.Module):
    """A box condensed onto its free junctions. Vectors are ordered by rib, spar, skin (lower first) and axis."""

    stiffness: BlockTridiagonal
    """Of every second rib, counted from the tip. The bays are equal, so one elimination removes all the others."""
    between: Array
    """From the junction forces on one of those, with its two neighbours held: their loads, then its own motion."""
    nodal_mass: Array
    mesh: BoxMesh = eqx.field(static=True)

    @property
    def size(self) -> int:
        """The number of junction translations."""
        return 3 * len(self.nodal_mass)

    def displacements(self, forces: Array) -> Array:
        """The static response, m, to columns of junction forces, N. Both have shape (size, cases)."""
        loads, _, own = self._condensed_loads(forces)
        _, width, cases = loads.shape
        rows = degrees_of_freedom(self.mesh.junctions, 3)
        moved = self.stiffness.solve(loads).swapaxes(0, 1).reshape(width, -1)
        # By reciprocity, a rib between follows its neighbours as it loads them.
        after, before = jnp.split(inner(jnp.hstack([self.between[:width], self.between[width : 2 * width]]), moved), 2)
        both = jnp.vstack([own + before + jnp.pad(after[:, :-cases], ((0, 0), (cases, 0))), moved[rows]])
        return both.reshape(len(both), -1, cases).swapaxes(0, 1).reshape(-1, cases)[-len(forces) :]

    def inertia(self, accelerations: Array) -> Array:
        """The mass matrix times columns of shape (size, cases)."""
        return matmul(self.nodal_mass, accelerations.reshape(len(self.nodal_mass), -1)).reshape(accelerations.shape)

    def heave_flexibility(self) -> Array:
        """The mean z displacement of each lower and upper junction pair, under a force shared by each pair: m/N."""
        n_pairs = self.size // 6
        # Half of a unit force along z on the lower junction of each pair, and half on the upper.
        forces = jnp.asarray(np.kron(np.eye(n_pairs), [[0], [0], [0.5], [0], [0], [0.5]]))
        loads, on_between, own = self._condensed_loads(forces)
        return self.stiffness.flexibility(loads) + inner(on_between.reshape(-1, n_pairs), own.reshape(-1, n_pairs))

    def modes(self, count: int, start: Array | None = None, iterations: int = 1) -> Modes:
        """The lowest natural modes.

        With no `start` they are exact. It is far cheaper to take a few subspace `iterations` from a `start` with
        more than `count` mode shapes of a similar box; check `Modes.residuals` then.
        """
        basis = jnp.eye(self.size) if start is None else start
        return lowest_modes(self.displacements, self.inertia, basis, count, iterations)

    def _condensed_loads(self, forces: Array) -> tuple[Array, Array, Array]:
        """The loads for `stiffness`; then the forces on the ribs between, and their motion while the others are held.

        Those two have the ribs' cases side by side, so that each product is a single wide one.
        """
        rows = degrees_of_freedom(self.mesh.junctions, 3)
        width = 6 * self.mesh.n_outline
        cases = forces.shape[1]
        # With an odd number of bays, the root is the first of the ribs between.
        by_rib = jnp.pad(forces, ((self.mesh.n_bays % 2 * len(rows), 0), (0, 0))).reshape(-1, 2, len(rows), cases)
        on_between, on_kept = by_rib.transpose(1, 2, 0, 3).reshape(2, len(rows), -1)
        inboard, outboard, own = jnp.split(matmul(self.between, on_between), [width, 2 * width])
        loads = (outboard + jnp.pad(inboard[:, cases:], ((0, 0), (0, cases)))).at[rows].add(on_kept)
        return loads.reshape(width, -1, cases).swapaxes(0, 1), on_between, own


def _check_dimensions(spars: ArrayLike | Sequence[float], semispan: ArrayLike, height: ArrayLike) -> None:
    if is_traced((spars, semispan, height)):
        return
    positions = np.asarray(spars)
    if positions.ndim != 1 or len(positions) < 2 or not np.all(np.diff(positions) > 0):
        raise InputError(f"spars is {spars}. Give two or more x positions, each aft of the one before.")
    for name, length in (("semispan", semispan), ("height", height)):
        if not 0 < float(np.asarray(length)) < np.inf:
            raise InputError(f"{name} is {length!r}. Give a positive length in metres.")


def _condense(matrix: Array, keep: int) -> Array:
    """Static condensation: the stiffness at the first `keep` degrees of freedom when the others carry no load."""
    if keep == len(matrix):
        return matrix
    half = matrix[:keep, keep:] @ inverse_cholesky(matrix[keep:, keep:])
    return matrix[:keep, :keep] - half @ half.T


def _join_in_series(strip: Array, count: int) -> Array:
    """The stiffness at the two ends of `count` equal strips in a row."""
    size = len(strip) // 2
    near, far, joint = np.arange(3 * size).reshape(3, size)
    inboard = np.concatenate([near, joint])
    outboard = np.concatenate([joint, far])

    def extend(row: Array, _: None) -> tuple[Array, None]:
        both = jnp.zeros((3 * size, 3 * size), strip.dtype)
        both = both.at[np.ix_(inboard, inboard)].add(row).at[np.ix_(outboard, outboard)].add(strip)
        return _condense(both, keep=2 * size), None

    return strip if count == 1 else lax.scan(extend, strip, length=count - 1)[0]


def _join_two(bay: Array, rib: Array, rows: np.ndarray) -> tuple[Array, Array]:
    """The stiffness at the ends of two bays, and `GuyanModel.between` for `rows` of the rib that joins them."""
    inboard_rows, outboard_rows = jnp.vsplit(bay, 2)
    near, outward = jnp.hsplit(inboard_rows, 2)
    inward, far = jnp.hsplit(outboard_rows, 2)
    root = inverse_cholesky(far + rib + near)
    half = jnp.vstack([matmul(jnp.vstack([outward, inward]), root), -root[rows]])
    whole = matmul(half, half.T)
    ends = len(bay)
    return jax.scipy.linalg.block_diag(near, far) - whole[:ends, :ends], whole[:, ends:]


def _cantilever_mass(bay: Array, rib: Array, n_bays: int) -> Array:
    """The whole matrix of equal bays, each closed by a rib, with the root held."""
    size = len(rib)
    own = np.eye(n_bays)
    inboard = np.eye(n_bays, k=-1)
    coupling = jnp.kron(inboard.T, bay[:size, size:]) + jnp.kron(inboard, bay[size:, :size])
    return jnp.kron(own, bay[size:, size:] + rib) + jnp.kron(inboard.T @ inboard, bay[:size, :size]) + coupling


def whole_mesh_frequencies(box: UniformBox, walls: Walls, count: int) -> np.ndarray:
    """The lowest `count` frequencies, rad/s, with no condensation: the box's own mesh has its consistent mass.

    They include the skin panels' modes, which come in dense clusters and need a sparse Lanczos solver. So this is a
    check that runs on the host, in SciPy, and has no derivatives.
    """
    # Imported here, since it would slow the package's start.
    import scipy.sparse.linalg

    strips = box.mesh.strip_nodes
    ribs = box.mesh.rib_nodes
    n_nodes = int(ribs.max()) + 1
    free = np.setdiff1d(np.arange(n_nodes), ribs[0])
    count = whole_number("count", count, 1, len(free))

    of_strip, of_rib = _substructure_matrices(box, walls)
    strip_stiffness, strip_mass = of_strip
    rib_stiffness, rib_mass = of_rib
    stiffness = _sparse_assembly(strip_stiffness, degrees_of_freedom(strips), 6 * n_nodes)
    stiffness += _sparse_assembly(rib_stiffness, degrees_of_freedom(ribs), 6 * n_nodes)
    nodal_mass = _sparse_assembly(strip_mass, strips, n_nodes) + _sparse_assembly(rib_mass, ribs, n_nodes)
    mass = scipy.sparse.kron(nodal_mass, scipy.sparse.diags([1.0, 1, 1, 0, 0, 0]), format="csc")

    rows = degrees_of_freedom(free)
    eigenvalues = scipy.sparse.linalg.eigsh(
        stiffness[rows][:, rows],
        count,
        mass[rows][:, rows],
        sigma=0,
        v0=np.cos(rows),
        return_eigenvectors=False,
    )
    return np.sqrt(np.sort(eigenvalues))


@eqx.filter_jit
def _substructure_matrices(box: UniformBox, walls: Walls) -> list[tuple[Array, Array]]:
    return [(part.stiffness(walls.stacked()), part.mass(walls.stacked())) for part in (box.strip, box.rib)]


def _sparse_assembly(matrix: Array, places: np.ndarray, size: int) -> "scipy.sparse.csc_array":
    """The sum of copies of `matrix`, one at the indices in each row of `places`."""
    import scipy.sparse

    part = scipy.sparse.coo_array(np.asarray(matrix))
    indices = places[:, part.row].ravel(), places[:, part.col].ravel()
    return scipy.sparse.csc_array((np.tile(part.data, len(places)), indices), shape=(size, size))
