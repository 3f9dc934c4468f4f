"""The plain natural frequencies of a wing box's whole mesh, local panel modes included."""

import equinox as eqx
import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from jax import Array

from diffaero.errors import whole_number
from diffaero.physics.structures.box_mesh import Walls, degrees_of_freedom
from diffaero.physics.structures.uniform_box import WingBox


def whole_mesh_frequencies(box: WingBox, walls: Walls, count: int) -> np.ndarray:
    """The lowest `count` frequencies, rad/s, with the translational consistent mass of the box's own mesh.

    Panel modes come in dense clusters, which need a sparse Lanczos solver. So this is a check that runs on the
    host, in SciPy, and has no derivatives.
    """
    strips, ribs = box.mesh.strip_nodes, box.mesh.rib_nodes
    n_nodes = int(ribs.max()) + 1
    free = np.setdiff1d(np.arange(n_nodes), ribs[0])
    count = whole_number("count", count, 1, len(free))

    (strip_stiffness, strip_mass), (rib_stiffness, rib_mass) = _part_matrices(box, walls)
    stiffness = _repeat(strip_stiffness, degrees_of_freedom(strips), 6 * n_nodes)
    stiffness += _repeat(rib_stiffness, degrees_of_freedom(ribs), 6 * n_nodes)
    nodal_mass = _repeat(strip_mass, strips, n_nodes) + _repeat(rib_mass, ribs, n_nodes)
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
def _part_matrices(box: WingBox, walls: Walls) -> list[tuple[Array, Array]]:
    return [(part.stiffness(walls.stacked()), part.mass(walls.stacked())) for part in (box.strip, box.rib)]


def _repeat(matrix: Array, places: np.ndarray, size: int) -> scipy.sparse.csc_array:
    """The sum of copies of `matrix`, one at the indices in each row of `places`."""
    part = scipy.sparse.coo_array(np.asarray(matrix))
    indices = places[:, part.row].ravel(), places[:, part.col].ravel()
    return scipy.sparse.csc_array((np.tile(part.data, len(places)), indices), shape=(size, size))
