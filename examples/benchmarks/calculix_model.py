"""A model of eight-node shells for CalculiX, and its lowest linear buckling load. `calculix_buckling.py` uses it."""

import re
import subprocess
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from diffaero.physics.structures.laminate import SHEAR_FACTOR, ShellSection

# The nodes of an S8R element, in half elements.
NODES = np.array([[0, 0], [2, 0], [2, 2], [0, 2], [1, 0], [2, 1], [1, 2], [0, 1]])


class Model:
    """Nodes are numbered from 1, and those at one place are the same."""

    def __init__(self) -> None:
        self.numbers: dict[tuple[float, ...], int] = {}
        self.names: dict[int, str] = {}
        self.cards: list[str] = []
        self.equations: list[str] = []
        self.tied: set[int] = set()
        self.n_elements = 0

    @property
    def points(self) -> np.ndarray:
        """By node number."""
        return np.array([(0, 0, 0), *self.numbers])

    def patch(
        self,
        name: str,
        place: Callable,
        counts: tuple[int, int],
        layers: list,
        x_axis: np.ndarray,
        radial: bool = False,
    ) -> np.ndarray:
        """Mesh `place(s, t)` over the unit square. Returns its grid of nodes, with 0 at the middles of elements.

        The wall's z axis is the cross product of the directions of s and t. If `radial`, it varies with s.
        """
        grid = np.zeros((2 * counts[0] + 1, 2 * counts[1] + 1), int)
        for i, j in np.ndindex(grid.shape):
            if i % 2 == 0 or j % 2 == 0:
                point = tuple(np.round(place(i / (2 * counts[0]), j / (2 * counts[1])) + 1e-9 / 7, 8))
                grid[i, j] = self.numbers.setdefault(point, len(self.numbers) + 1)
                self.names.setdefault(grid[i, j], name)
        label = f"M{len(self.cards)}"
        for number, (_, constants) in enumerate(layers):
            self.cards += [f"*MATERIAL,NAME={label}L{number}", "*ELASTIC,TYPE=ANISO"]
            self.cards += [numbers(constants[start : start + 8]) for start in (0, 8, 16)]
        for columns in np.array_split(np.arange(counts[0]), counts[0] if radial else 1):
            own = f"E{len(self.cards)}"
            self.cards.append(f"*ELEMENT,TYPE=S8R,ELSET={own}")
            for i in columns:
                for j in range(counts[1]):
                    self.n_elements += 1
                    nodes = grid[2 * i + NODES[:, 0], 2 * j + NODES[:, 1]]
                    self.cards.append(",".join(map(str, [self.n_elements, *nodes])))
            first, last = columns[0] / counts[0], (columns[-1] + 1) / counts[0]
            normal = np.cross(place(last, 1) - place(first, 0), place(first, 1) - place(last, 0))
            y_axis = unit(np.cross(normal, x_axis))
            self.cards += [f"*ORIENTATION,NAME={own}", numbers([*unit(np.cross(y_axis, normal)), *y_axis])]
            if len(layers) == 1:
                self.cards += [
                    f"*SHELL SECTION,ELSET={own},MATERIAL={label}L0,ORIENTATION={own}",
                    f"{layers[0][0]:.8e}",
                ]
            else:
                self.cards.append(f"*SHELL SECTION,ELSET={own},COMPOSITE")
                self.cards += [f"{thickness:.8e},,{label}L{k},{own}" for k, (thickness, _) in enumerate(layers)]
        return grid

    def tie(self, direction: np.ndarray, weights: dict[int, float]) -> None:
        """Hold at zero a weighted sum of nodes' motions along a direction. The first node can be tied only once."""
        first = next(iter(weights))
        if first in self.tied:
            return
        self.tied.add(first)
        axes = [axis for axis in np.argsort(-np.abs(direction)) if abs(direction[axis]) > 1e-6]
        terms = [f"{node},{axis + 1},{share * direction[axis]:.9e}" for node, share in weights.items() for axis in axes]
        self.equations += ["*EQUATION", str(len(terms)), *terms]

    def keep_straight(self, line: np.ndarray, normal: np.ndarray, chosen: Iterable[int]) -> None:
        """Keep the chosen ones of these evenly spaced nodes from deflecting out of the line between its ends."""
        for index in chosen:
            along = index / (len(line) - 1)
            self.tie(normal, {line[index]: 1, line[0]: along - 1, line[-1]: -along})

    def buckle(self, clamped: np.ndarray, forces: np.ndarray) -> tuple[float, str]:
        """The lowest positive factor on `forces` (by node number), and the patch that buckles most.

        CalculiX finds the factors nearest to 1, so the forces should be about half of those that buckle the model.
        """
        lines = ["*NODE,NSET=EVERY", *(f"{node},{numbers(point)}" for point, node in self.numbers.items())]
        lines += [*self.cards, *self.equations, "*BOUNDARY", *(f"{node},1,6" for node in np.unique(clamped))]
        lines += ["*STEP", "*BUCKLE", "3,0.002,24", "*CLOAD"]
        lines += [f"{node},{axis + 1},{forces[node, axis]:.8e}" for node, axis in np.argwhere(forces)]
        lines += ["*NODE PRINT,NSET=EVERY", "U", "*END STEP", ""]
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "wing.inp").write_text("\n".join(lines))
            done = subprocess.run(["ccx", "wing"], cwd=folder, capture_output=True, text=True, timeout=1800)
            results = Path(folder, "wing.dat").read_text()
        head, *modes = results.partition("B U C K L I N G")[2].split("displacements")
        factors = np.array(re.findall(r"^ +\d+ +(\S+)$", head, re.MULTILINE), float)
        if not modes or not np.any(factors > 0):
            raise RuntimeError(f"CalculiX found no buckling load:\n{done.stdout[-1000:]}")
        lowest = np.argmin(np.where(factors > 0, factors, np.inf))
        motions = np.array(re.findall(r"^ +(\d+) +(\S+) +(\S+) +(\S+)$", modes[lowest], re.MULTILINE), float)
        return factors[lowest], self.names[int(motions[np.argmax(np.sum(motions[:, 1:] ** 2, axis=1)), 0])]


def layers_of(section: ShellSection, thickness: float, stiffening: float = 1.0) -> list[tuple[float, np.ndarray]]:
    """The thicknesses and elastic constants of one or three layers that have a wall's stiffnesses.

    CalculiX makes a solid element of each layer, and takes no ABD matrix. Coupling enters as D - B A⁻¹ B, and that is
    multiplied by `stiffening`. Where no three layers of the true thickness have both A and D, they are thicker.
    """
    d = stiffening * (section.d - section.b @ np.linalg.solve(section.a, section.b))
    total = thickness * stiffening**0.5
    if np.allclose(12 * d / total**2, section.a, rtol=0, atol=1e-6 * section.a.max()):
        return [(total, elastic_constants(section.a / total, section.shear / total))]
    while True:
        for core in (0.6, 0.45, 0.3):
            outer = (12 * d / total**3 - core**2 * section.a / total) / (1 - core**2)
            inner = (section.a / total - (1 - core) * outer) / core
            if np.linalg.eigvalsh([outer, inner]).min() > 0.01 * np.trace(section.a) / total:
                face = (total * (1 - core) / 2, elastic_constants(outer, section.shear / total))
                return [face, (total * core, elastic_constants(inner, section.shear / total)), face]
        total *= 1.05
        if total > 5 * thickness * stiffening**0.5:
            raise RuntimeError("No three layers have this wall's stiffnesses.")


def elastic_constants(in_plane: np.ndarray, shear: np.ndarray) -> np.ndarray:
    """The 21 of a solid in CalculiX's order, whose thickness is not coupled to its plane."""
    solid = np.zeros((6, 6))
    solid[np.ix_([0, 1, 3], [0, 1, 3])] = in_plane
    solid[2, 2] = np.trace(shear)
    solid[4:, 4:] = shear / SHEAR_FACTOR
    return solid[np.tril_indices(6)]


def spread(points: np.ndarray, weights: np.ndarray, resultant: np.ndarray) -> np.ndarray:
    """The least forces at `points` with a force and a moment about the origin, by their stiffnesses (points, 3, 3)."""
    middle = points.mean(axis=0)
    about_middle = np.r_[resultant[:3], resultant[3:] - np.cross(middle, resultant[:3])]
    arms = np.cross((points - middle)[:, None], np.eye(3)[None])
    links = np.concatenate([np.broadcast_to(np.eye(3), arms.shape), arms], axis=2)
    return weights @ links @ np.linalg.solve(np.sum(links.mT @ weights @ links, axis=0), about_middle)


def unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def numbers(values: Iterable[float]) -> str:
    return ",".join(f"{value:.8e}" for value in values)
