"""A four-node Reissner-Mindlin shell finite element for any quadrilateral, flat or warped.

The membrane is that of Ibrahimbegovic, Taylor and Wilson (1990): the drilling rotations bow the edges, so that
one element through a spar's height bends without locking, and a penalty at the centre ties them to the
in-plane rotation. Transverse shear is the MITC4 interpolation (Dvorkin and Bathe 1984), which does not lock
either. Warped corners are joined to the mean plane by rigid links.

Each node has three translations, then three rotations, in global axes: 24 degrees of freedom.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.numerics.xla.products import inner
from diffaero.physics.structures.laminate import ShellSection

_CORNERS = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])

# Three Gauss points each way: with two, the membrane has a mode of zero energy.
_ABSCISSAE, _LINE_WEIGHTS = np.polynomial.legendre.leggauss(3)
_GAUSS = np.array([(xi, eta) for xi in _ABSCISSAE for eta in _ABSCISSAE])
_WEIGHTS = np.outer(_LINE_WEIGHTS, _LINE_WEIGHTS).ravel()
_CENTRE = 4

# Stabilisation of Lyly, Stenberg and Vihinen (1993): shear stiffness is scaled by t² / (t² + 0.1 h²) on an
# element of size h. Otherwise thin walls that meet at a corner hold each other's rotations and stiffen a
# coarse box in torsion. A laminate's t² is taken as 3.5 D / S, which it is for a metal sheet.
_SHEAR_STABILISATION = 0.1 / 3.5


class Shell(NamedTuple):
    """All that an element's matrices need of its geometry, at its nine Gauss points."""

    strains: Array
    """The strain-displacement matrix B, of shape (9, 9 points, 24).

    Its rows are three membrane strains, three curvatures, two transverse shears and the drilling mismatch.
    """
    areas: Array
    """Shape (9,): the quadrature's weights times the Jacobian's determinant, m²."""

    @classmethod
    def from_corners(cls, corners: ArrayLike, x_axis: ArrayLike) -> "Shell":
        """The element on `corners`, shape (4, 3), listed anticlockwise about its z axis.

        The x axis of its section is the projection of `x_axis` on the element, so that must not be normal to it.
        """
        corners = jnp.asarray(corners)
        normal = _unit(jnp.cross(corners[2] - corners[0], corners[3] - corners[1]))
        y_axis = _unit(jnp.cross(normal, jnp.asarray(x_axis, corners.dtype)))
        frame = jnp.stack([jnp.cross(y_axis, normal), y_axis, normal])
        local = (corners - corners.mean(axis=0, keepdims=True)) @ frame.T

        # Each motion has shape (4 nodes, 24): its value on the mean plane from the global degrees of freedom.
        u, v, w, theta_x, theta_y, theta_z = jnp.kron(jnp.eye(8), frame).reshape(4, 6, 24).swapaxes(0, 1)
        u = u - local[:, 2:] * theta_y
        v = v + local[:, 2:] * theta_x
        tilt = jnp.stack([theta_y, -theta_x])

        # The bow of each edge, along its outward normal.
        edges = jnp.roll(local, -1, axis=0) - local
        bows = (jnp.roll(theta_z, -1, axis=0) - theta_z) / 8
        u = jnp.concatenate([u, edges[:, 1:2] * bows])
        v = jnp.concatenate([v, -edges[:, :1] * bows])

        # Gradients have shape (9 points, 2 directions, 24).
        to_cartesian, determinants = _invert(_shape_derivatives(_GAUSS) @ local[None, :, :2])
        derivatives = to_cartesian @ np.concatenate([_shape_derivatives(_GAUSS), _bow_derivatives(_GAUSS)], axis=2)
        grad_u = derivatives @ u
        grad_v = derivatives @ v
        mismatch = theta_z.mean(axis=0) - (grad_v[_CENTRE, 0] - grad_u[_CENTRE, 1]) / 2
        strains = [
            _symmetric_part(grad_u, grad_v),
            _symmetric_part(derivatives[:, :, :4] @ tilt[0], derivatives[:, :, :4] @ tilt[1]),
            to_cartesian @ _tied_shears(local[:, :2], w, tilt),
            jnp.broadcast_to(mismatch, (len(_GAUSS), 1, 24)),
        ]
        return cls(jnp.concatenate(strains, axis=1).swapaxes(0, 1), determinants * _WEIGHTS)

    def stiffness(self, section: ShellSection) -> Array:
        """The (24, 24) stiffness matrix."""
        a = section.a
        # The penalty is the in-plane shear stiffness, averaged over all directions to be free of the x axis.
        drilling = (a[0, 0] + a[1, 1] - 2 * a[0, 1] + 4 * a[2, 2]) / 8
        slenderness = self.areas.sum() * jnp.trace(section.shear) / (section.d[0, 0] + section.d[1, 1])
        shear = section.shear / (1 + _SHEAR_STABILISATION * slenderness)
        constitutive = jnp.block(
            [
                [a, section.b, jnp.zeros((3, 3))],
                [section.b, section.d, jnp.zeros((3, 3))],
                [jnp.zeros((2, 6)), shear, jnp.zeros((2, 1))],
                [jnp.zeros((1, 8)), drilling.reshape(1, 1)],
            ]
        )
        stresses = constitutive @ (self.strains * self.areas[None, :, None]).reshape(9, -1)
        return inner(self.strains.reshape(-1, 24), stresses.reshape(-1, 24))

    def mass(self, areal_mass: ArrayLike) -> Array:
        """The (4, 4) consistent mass matrix of each of the three translations. Its row sums are nodal masses."""
        values = _shape_values(_GAUSS)
        return jnp.einsum("g,gi,gj->ij", self.areas, values, values) * areal_mass

    @classmethod
    def mass_of(cls, corners: Array, areal_mass: ArrayLike) -> Array:
        """The `mass` of the element on `corners`, which needs no x axis."""
        return cls.from_corners(corners, corners[1] - corners[0]).mass(areal_mass)

    def side_strains(self) -> Array:
        """Shape (2, 6, 24): the strains and curvatures at the middle of the fourth edge, and of the second."""
        middle = self.strains[:6, _CENTRE]
        change = self.strains[:6, _CENTRE + 3] - self.strains[:6, _CENTRE - 3]
        half = change / (_ABSCISSAE[2] - _ABSCISSAE[0])
        return jnp.stack([middle - half, middle + half])


def _symmetric_part(grad_x: Array, grad_y: Array) -> Array:
    """Components (xx, yy, xy), with engineering shear, from the gradients of a vector's two components."""
    return jnp.stack([grad_x[:, 0], grad_y[:, 1], grad_x[:, 1] + grad_y[:, 0]], axis=1)


def _tied_shears(plane: Array, w: Array, tilt: Array) -> Array:
    """Covariant transverse shears at the Gauss points, (9, 2, 24), interpolated from the edges' midpoints."""

    def along_edge(start: int, end: int) -> Array:
        return (w[end] - w[start]) / 2 + (plane[end] - plane[start]) @ (tilt[:, start] + tilt[:, end]) / 4

    def between(position: np.ndarray, low: Array, high: Array) -> Array:
        return jnp.outer((1 - position) / 2, low) + jnp.outer((1 + position) / 2, high)

    first = between(_GAUSS[:, 1], along_edge(0, 1), along_edge(3, 2))
    second = between(_GAUSS[:, 0], along_edge(0, 3), along_edge(1, 2))
    return jnp.stack([first, second], axis=1)


def _shape_values(points: np.ndarray) -> np.ndarray:
    """Shape (points, 4 nodes)."""
    return np.prod(1 + points[:, None] * _CORNERS, axis=2) / 4


def _shape_derivatives(points: np.ndarray) -> np.ndarray:
    """Shape (points, 2 natural directions, 4 nodes)."""
    return (_CORNERS * (1 + points[:, None] * _CORNERS)[:, :, ::-1]).swapaxes(1, 2) / 4


def _bow_derivatives(points: np.ndarray) -> np.ndarray:
    """Derivatives of the parabolas that are 1 at the middle of one edge, shape (points, 2, 4 edges)."""
    xi, eta = points.T
    by_xi = [-xi * (1 - eta), (1 - eta**2) / 2, -xi * (1 + eta), -(1 - eta**2) / 2]
    by_eta = [-(1 - xi**2) / 2, -eta * (1 + xi), (1 - xi**2) / 2, -eta * (1 - xi)]
    return np.moveaxis(np.array([by_xi, by_eta]), -1, 0)


def _invert(matrices: Array) -> tuple[Array, Array]:
    """Inverses and determinants of a stack of 2-by-2 matrices."""
    (a, b), (c, d) = jnp.moveaxis(matrices, 0, -1)
    determinants = a * d - b * c
    return jnp.stack([d, -b, -c, a], axis=1).reshape(-1, 2, 2) / determinants[:, None, None], determinants


def _unit(vector: Array) -> Array:
    return vector / jnp.linalg.norm(vector)
