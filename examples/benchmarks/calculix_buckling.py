"""The buckling load of a wing beside CalculiX's, which needs `ccx` on the path.

    python examples/benchmarks/calculix_buckling.py WING.toml [VALUE OF EACH VARIABLE ...]

`compare(problem, x)` models the bays around our critical one in eight-node shells, under the loads of the critical case
times the safety factor. Of diffaero it takes the shape, the walls' stiffnesses and the loads on the nodes.

- The stretch is clamped at its inner end. Unless that is the root, a bay that is too stiff in bending to buckle lies
  between. Another takes the loads from further out. Each rib's load is spread round its outline.
- Stringers, and the ribs of a box beam, are lines that stay straight between the spars and are free to turn.
- A beam is straightened, and tapers between the sections at the middles of its bays.
- A linear analysis lacks the crushing of ribs, so that is applied as a load, from beam theory.
- A tube is run twice: short with a fine mesh, and long. It is perfect, and does not flatten as it bends.
"""

import itertools
import sys
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from calculix_model import Model, layers_of, spread, unit

import diffaero as da
from diffaero.numerics.aggregates import p_norm
from diffaero.physics.structures.laminate import ShellSection
from diffaero.wing import Shell, Tube, WingProblem
from diffaero.wing.analyses.base import WingAnalysis
from diffaero.wing.analyses.strength import Strength
from diffaero.wing.details import examine, one_design

# Elements across a panel. On a thin one in shear, CalculiX's load is 22 % high with three, 5 % with four and right with
# six. There are fewer, down to three, if the model would have more solids than this: a laminated shell makes three.
FINENESS = 6.0
MOST_SOLIDS = 7000
# On the bending stiffness of the bays at the ends.
STIFFENING = 9.0
SPAN = np.array([0.0, 1, 0])


class Comparison(NamedTuple):
    """Buckling load factors, on the loads times the safety factor. Ours is 1 over the output `buckling`."""

    ours: float
    calculix: float
    case: str
    bay: int
    """Our critical one, from 0 at the root."""
    our_wall: str
    calculix_wall: str
    """One that ends in "(end)" is in a stiffened bay, and the result is then only a lower bound."""


class Wall(NamedTuple):
    section: ShellSection
    thickness: float


class Stretch(NamedTuple):
    """The bays of a box between some of its ribs."""

    junctions: np.ndarray
    """Shape (ribs, columns from the front, 2 skins, 3)."""
    walls: list[dict[str, Wall]]
    """Of each bay, by part."""
    resultants: np.ndarray
    """Shape (bays, 6): of all the loads outboard of each bay, with the moments about the origin."""
    is_live: np.ndarray
    """Shape (bays,): false for those that are stiffened."""


def read(wing: WingAnalysis) -> dict:
    strength = wing[Strength]
    airframe = strength.airframe
    structure = strength.structure
    air = airframe.unit_forces @ (airframe.surface.motion.at_load.T @ strength.box_forces)
    forces = wing.design.structure.safety_factor * (air + airframe.weights @ strength.weight_factors)
    found = {
        "indices": strength.buckling,
        "buckling": p_norm(strength.buckling),
        "nodes": structure.mesh.nodes,
        "forces": forces.reshape(len(structure.mesh.nodes), 6, -1),
        "walls": airframe.model.part_walls(),
    }
    if isinstance(wing.design.structure, Shell):
        return found | {"grid": jnp.asarray(structure.grid)}
    return found | {"frames": structure.frames, "contours": structure.sections.contour.points}


def compare(problem: WingProblem, x: np.ndarray | None = None, bay: int | None = None) -> Comparison:
    """Our lowest buckling load factor and CalculiX's. Given a `bay`, both are of that one and its neighbours."""
    x = one_design(problem, x)
    data = examine(problem, x, read)
    design = problem.parametrization.plain_at(x)
    table = design.structure
    if bay is None:
        case = int(data["buckling"].argmax())
        bay = int(data["indices"][..., case].max(axis=1).argmax())
        ours = 1 / data["buckling"][case]
    else:
        case = int(data["indices"][bay].max(axis=0).argmax())
        ours = 1 / data["indices"][bay, :, case].max()
    data["forces"] = data["forces"][..., case]
    by_part = {part: walls.bays() for part, walls in data["walls"].items()}
    walls = [
        {part: Wall(bays[index].section, bays[index].thickness) for part, bays in by_part.items()}
        for index in range(len(data["indices"]))
    ]
    if isinstance(table, Tube):
        names = ["tube"] * 2
        theirs = min(buckle_tube(Beam(data), walls, bay, ours, is_long) for is_long in (False, True))
    else:
        pitch = table.stringer_pitch or np.inf
        if isinstance(table, Shell):
            cells = len(table.spars) - 1
            names = ["lower_skin"] * cells + ["upper_skin"] * cells + spar_names(cells + 1) + ["ribs"] * cells
            stretch = shell_stretch(data, walls, bay, pitch)
        else:
            cells = data["indices"].shape[1] // 2 - 1
            names = ["lower_skin"] * cells + ["upper_skin"] * cells + spar_names(2)
            stretch = beam_stretch(Beam(data), walls, bay, table.rib_pitch, pitch)
        on_ribs = data["indices"][bay, np.array(names) == "ribs", case]
        theirs = buckle_box(stretch, pitch, ours, on_ribs.max(initial=0))
    our_wall = names[data["indices"][bay, :, case].argmax()]
    return Comparison(float(ours), float(theirs[0]), list(design.cases)[case], bay, our_wall, theirs[1])


def spar_names(count: int) -> list[str]:
    return ["front_spar", *["middle_spars"] * (count - 2), "rear_spar"]


def resultant(points: np.ndarray, loads: np.ndarray) -> np.ndarray:
    return np.r_[loads[:, :3].sum(axis=0), np.sum(loads[:, 3:] + np.cross(points, loads[:, :3]), axis=0)]


def chosen_bays(bay: int, n_bays: int, length: float, section: np.ndarray, pitch: float) -> tuple[np.ndarray, ...]:
    """The bays to model, and which are live. Short ones need neighbours, or the stiffened bays would clamp them."""
    width = np.linalg.norm(section[1, 0] - section[0, 0])
    depth = np.linalg.norm(section[:, 1] - section[:, 0], axis=1).max()
    reach = int(length < 3 * max(min(width, pitch), depth))
    bays = np.arange(max(bay - reach - 1, 0), min(bay + reach + 2, n_bays))
    return bays, np.abs(bays - bay) <= reach


def shell_stretch(data: dict, walls: list[dict[str, Wall]], bay: int, pitch: float) -> Stretch:
    grid = data["grid"]
    junctions = data["nodes"][grid]
    length = np.linalg.norm(junctions[bay + 1, 0, 0] - junctions[bay, 0, 0])
    bays, is_live = chosen_bays(bay, len(walls), length, junctions[bay], pitch)
    outboard = [grid[index + 1 :].ravel() for index in bays]
    resultants = np.array([resultant(data["nodes"][nodes], data["forces"][nodes]) for nodes in outboard])
    return Stretch(junctions[bays[0] : bays[-1] + 2], [walls[index] for index in bays], resultants, is_live)


class Beam:
    """A beam laid straight along y."""

    def __init__(self, data: dict) -> None:
        self.data = data
        self.stations = np.r_[0, np.cumsum(np.linalg.norm(np.diff(data["nodes"], axis=0), axis=1))]

    def bay_at(self, y: float) -> int:
        return int(np.clip(np.searchsorted(self.stations, y) - 1, 0, len(self.stations) - 2))

    def contour(self, y: float) -> np.ndarray:
        """Shape (points, 3)."""
        middles = (self.stations[:-1] + self.stations[1:]) / 2
        inner = np.clip(np.searchsorted(middles, y) - 1, 0, len(middles) - 2)
        first, second = self.data["contours"][inner : inner + 2]
        points = first + (second - first) * (y - middles[inner]) / (middles[inner + 1] - middles[inner])
        return np.insert(points, 1, y, axis=1)

    def resultant(self, y: float) -> np.ndarray:
        bay = self.bay_at(y)
        nodes = self.data["nodes"]
        along, forward, up = self.data["frames"][bay]
        about_node = resultant(nodes[bay + 1 :] - nodes[bay], self.data["forces"][bay + 1 :])
        local = about_node.reshape(2, 3) @ np.array([-forward, along, up]).T
        return resultant(self.stations[bay] * SPAN[None], local.reshape(1, 6))


def beam_stretch(beam: Beam, walls: list[dict[str, Wall]], bay: int, rib_pitch: float, pitch: float) -> Stretch:
    def section(y: float) -> np.ndarray:
        sides = beam.contour(y)[:-6].reshape(2, -1, 3, 3)
        return np.concatenate([sides[:, :, 0], sides[:, -1:, 2]], axis=1).swapaxes(0, 1)

    # A rib stands at the inner end of the critical bay, where the load is greatest.
    start = beam.stations[bay]
    inboard = np.arange(start, 0.3 * min(rib_pitch, start), -rib_pitch)[:0:-1]
    outboard = np.arange(start, beam.stations[-1] - 0.3 * min(rib_pitch, beam.stations[-1] - start), rib_pitch)
    ribs = np.unique(np.r_[0, inboard, outboard, beam.stations[-1]])
    bays, is_live = chosen_bays(np.searchsorted(ribs, start), len(ribs) - 1, rib_pitch, section(start)[[0, -1]], pitch)
    middles = (ribs[bays] + ribs[bays + 1]) / 2
    return Stretch(
        junctions=np.array([section(y) for y in ribs[bays[0] : bays[-1] + 2]]),
        walls=[walls[beam.bay_at(y)] for y in middles],
        resultants=np.array([beam.resultant(y) for y in middles]),
        is_live=is_live,
    )


def buckle_box(stretch: Stretch, pitch: float, estimate: float, rib_index: float) -> tuple[float, str]:
    """The lowest factor and its wall. Our `estimate` scales the loads, and our `rib_index` says if crushing matters."""
    for fineness in np.arange(FINENESS, 2.9, -0.5):
        model, clamped, forces, crushing, n_solids = box_model(stretch, pitch, fineness)
        if n_solids <= MOST_SOLIDS:
            break
    if fineness < 4:
        print("The mesh is coarse, so CalculiX's load may be too high. Raise MOST_SOLIDS.", file=sys.stderr)

    def with_crushing_at(factor: float) -> tuple[float, str]:
        found, wall = model.buckle(clamped, (factor * forces + factor**2 * crushing) / 2)
        return found * factor / 2, wall

    first, wall = with_crushing_at(estimate)
    if not wall.startswith("ribs"):
        if first * rib_index < 1:
            return first, wall
        # The ribs had too little crushing for this factor. Where crushing governs, the geometric mean is exact.
        second, wall = with_crushing_at(first)
        return ((first * second) ** 0.5 if wall.startswith("ribs") else second), wall
    # The answer is the factor that gives itself back. A secant step in logarithms finds it.
    guess = (first * estimate) ** 0.5
    second, wall = with_crushing_at(guess)
    slope = np.log(second / first) / np.log(guess / estimate)
    return guess * (second / guess) ** (1 / (1 - np.clip(slope, -1, 0))), wall


def box_model(stretch: Stretch, pitch: float, fineness: float) -> tuple[Model, np.ndarray, np.ndarray, np.ndarray, int]:
    """The model, its clamped nodes, its loads, the crushing loads at a factor of 1, and its count of solid elements."""
    junctions = stretch.junctions
    has_ribs = "ribs" in stretch.walls[0]
    n_columns = junctions.shape[1]
    spars = dict(
        zip(range(n_columns) if has_ribs else (0, n_columns - 1), spar_names(n_columns if has_ribs else 2), strict=True)
    )
    middle = junctions[np.flatnonzero(stretch.is_live)[0] :][:2].mean(axis=0)
    axis = unit(np.diff(junctions.mean(axis=(1, 2)), axis=0)[0])
    widths = np.linalg.norm(np.cross(np.diff(middle[:, 0], axis=0), axis), axis=1)
    depth = np.linalg.norm(middle[:, 1] - middle[:, 0], axis=1).max()
    # Stringers stand no further apart than their pitch, so the panels are a little narrower than ours.
    n_panels = np.maximum(np.ceil(widths / pitch - 0.05), 1).astype(int)
    per_panel = max(round(0.8 * fineness), 3) if n_panels.min() > 1 else round(1.7 * fineness)
    size = min((widths / n_panels).min(), depth) / fineness * 1.2
    n_down = round(1.25 * fineness)

    model = Model()
    n_solids = 0
    outlines = []

    def patch(name: str, corners: list, counts: tuple[int, int], wall: Wall, x_axis: np.ndarray) -> np.ndarray:
        nonlocal n_solids
        a, b, c, d = corners
        layers = layers_of(*wall, 1.0 if is_live else STIFFENING)
        n_solids += len(layers) * counts[0] * counts[1]
        label = name if is_live else f"{name} (end)"
        return model.patch(
            label, lambda s, t: (1 - t) * (a + s * (b - a)) + t * (d + s * (c - d)), counts, layers, x_axis
        )

    for bay, (walls, is_live) in enumerate(zip(stretch.walls, stretch.is_live, strict=True)):
        inner, outer = junctions[bay : bay + 2]
        axis = (outer - inner)[[0, -1]].mean(axis=(0, 1))
        n_along = max(round(np.linalg.norm(axis) / size), 4) if is_live else 3
        sides = []
        for column, name in spars.items():
            corners = [*inner[column], *outer[column, ::-1]]
            sides.append((name, patch(name, corners, (n_down, n_along), walls[name], axis), walls[name], 1))
        for cell in range(n_columns - 1):
            n_across = n_panels[cell] * per_panel
            for skin, name in enumerate(("lower_skin", "upper_skin")):
                corners = [*inner[cell : cell + 2, skin], *outer[cell : cell + 2, skin][::-1]]
                sides.append(
                    (name, patch(name, corners, (n_across, n_along), walls[name], axis), walls[name], n_panels[cell])
                )
            if has_ribs:
                corners = [*outer[cell : cell + 2, 0], *outer[cell : cell + 2, 1][::-1]]
                patch("ribs", corners, (n_across, n_down), walls["ribs"], np.eye(3)[0])
        outlines.append((unit(axis), sides))

    points = model.points
    forces = np.zeros_like(points)
    crushing = np.zeros_like(points)
    steps = stretch.resultants - np.r_[stretch.resultants[1:], np.zeros((1, 6))]
    for bay, (axis, sides) in enumerate(outlines):
        for _, grid, _, count in sides:
            support(model, points, grid, count, has_ribs)
        nodes, weights = outline_stiffnesses(points, axis, [(grid[:, -1], wall) for _, grid, wall, _ in sides])
        np.add.at(forces, nodes, spread(points[nodes], weights, steps[bay]))
        if has_ribs:
            crush(crushing, points, axis, sides, stretch.resultants[bay], bay > 0)
        else:
            for skin in ("lower_skin", "upper_skin"):
                support_folds(model, points, [grid for name, grid, _, _ in sides if name == skin], np.isfinite(pitch))
            # The diagonal of a rib keeps its length.
            front, rear = sides[0][1][0, -1], sides[1][1][-1, -1]
            model.tie(unit(points[rear] - points[front]), {front: 1, rear: -1})
    clamped = np.concatenate([grid[:, 0] for _, grid, _, _ in outlines[0][1]])
    return model, clamped, forces, crushing, n_solids


def support(model: Model, points: np.ndarray, grid: np.ndarray, n_panels: int, has_ribs: bool) -> None:
    """The stringers of one wall, and the line of the rib at its outer end if that has no elements."""
    normal = unit(np.cross(points[grid[-1, -1]] - points[grid[0, 0]], points[grid[0, -1]] - points[grid[-1, 0]]))
    step = (len(grid) - 1) // n_panels
    last = grid.shape[1] - 1
    for row in range(1, last):
        for index in range(step, len(grid) - 1, step):
            # A stringer follows the spars, and the bow of the ribs at its ends.
            across = index / (len(grid) - 1)
            rows = {row: 1, 0: row / last - 1, last: -row / last} if has_ribs else {row: 1}
            columns = {index: 1, 0: across - 1, -1: -across}
            model.tie(normal, {grid[i, j]: a * b for j, b in rows.items() for i, a in columns.items()})
    if not has_ribs:
        model.keep_straight(grid[:, -1], normal, range(1, len(grid) - 1))


def support_folds(model: Model, points: np.ndarray, grids: list[np.ndarray], has_stringers: bool) -> None:
    """Where a bulged skin folds between its spars, the rib at its outer end holds it, and so does a stringer."""
    front = grids[0][0]
    rear = grids[-1][-1]
    normal = unit(np.cross(points[rear[-1]] - points[front[0]], points[front[-1]] - points[rear[0]]))
    last = len(front) - 1
    for number, grid in enumerate(grids[1:], 1):
        across = number / len(grids)
        for row in range(1 if has_stringers else last, last + 1):
            model.tie(normal, {grid[0, row]: 1, front[row]: across - 1, rear[row]: -across})


def shares(line: np.ndarray) -> np.ndarray:
    """Of a uniform load on a row of quadratic edges, at each of their nodes."""
    weights = np.r_[1, np.tile([4, 2], len(line) // 2)[:-1], 1]
    return weights / weights.sum()


def outline_stiffnesses(points: np.ndarray, axis: np.ndarray, lines: list) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of these straight lines, each with its `Wall`, and their stiffnesses along the axis and in shear."""
    weights = []
    for line, wall in lines:
        chord = points[line[-1]] - points[line[0]]
        compliance = np.linalg.inv(wall.section.a)
        stiffness = np.outer(axis, axis) / compliance[0, 0] + np.outer(unit(chord), unit(chord)) / compliance[2, 2]
        weights.append(np.linalg.norm(chord) * shares(line)[:, None, None] * stiffness)
    return np.concatenate([line for line, _ in lines]), np.concatenate(weights)


def crush(
    forces: np.ndarray, points: np.ndarray, axis: np.ndarray, sides: list, loads: np.ndarray, has_inner_rib: bool
) -> None:
    """Add to the ribs at both ends of a bay its skins' forces times its curvature, by engineer's bending theory."""
    lines = [(grid[:, (grid.shape[1] // 4) * 2], wall) for _, grid, wall, _ in sides]
    nodes = np.concatenate([line for line, _ in lines])
    up = unit(points[lines[0][0][-1]] - points[lines[0][0][0]])
    moduli = np.array(
        [
            np.linalg.norm(points[line[-1]] - points[line[0]]) / np.linalg.inv(wall.section.a)[0, 0]
            for line, wall in lines
        ]
    )
    stiffnesses = np.concatenate([modulus * shares(line) for modulus, (line, _) in zip(moduli, lines, strict=True)])
    centre = stiffnesses @ points[nodes] / stiffnesses.sum()
    moment = (loads[3:] - np.cross(centre, loads[:3])) @ np.cross(axis, up)
    curvature = moment / (stiffnesses @ ((points[nodes] - centre) @ up) ** 2)
    for (name, grid, _, _), (line, _), modulus in zip(sides, lines, moduli, strict=True):
        if name.endswith("skin"):
            length = np.linalg.norm(points[grid[0, -1]] - points[grid[0, 0]])
            half = -modulus * shares(line) * ((points[line] - centre) @ up) * curvature**2 * length / 2
            for end in (0, -1) if has_inner_rib else (-1,):
                forces[grid[:, end]] += np.outer(half, up)


def buckle_tube(
    beam: Beam, walls: list[dict[str, Wall]], bay: int, estimate: float, is_long: bool
) -> tuple[float, str]:
    def radius(y: float) -> float:
        points = beam.contour(y)
        return np.linalg.norm(points[0] - points[len(points) // 2]) / 2

    start = beam.stations[bay]
    r = radius(start)
    if is_long:
        ends = np.r_[beam.stations[(beam.stations >= start) & (beam.stations < start + 80 * r)], start + 80 * r]
        ends = np.unique(np.minimum(ends, beam.stations[-1]))
        n_around = 12
        size = 1.5 * r
    else:
        # A local buckle's half wave is about 1.7 √(r t) long.
        size = (r * walls[bay]["tube"].thickness) ** 0.5
        ends = start + np.array([0, 14 * size])
        n_around = 32
    ends = np.r_[ends, ends[-1] + 2 * r]
    model = Model()
    rings = []
    for inner, outer in itertools.pairwise(ends):

        def place(s: float, t: float, inner: float = inner, outer: float = outer) -> np.ndarray:
            y = inner + t * (outer - inner)
            return np.array([radius(y) * np.sin(2 * np.pi * s), y, radius(y) * np.cos(2 * np.pi * s)])

        is_live = outer < ends[-1]
        layers = layers_of(*walls[beam.bay_at(inner + 1e-9)]["tube"], 1.0 if is_live else STIFFENING)
        counts = n_around, max(round((outer - inner) / size), 1) if is_live else 3
        rings.append(model.patch("tube" if is_live else "tube (end)", place, counts, layers, SPAN, radial=True))

    points = model.points
    forces = np.zeros_like(points)
    resultants = np.array([beam.resultant(y + 1e-9) for y in ends[:-2]])
    steps = -np.diff(np.r_[resultants, resultants[-1:], np.zeros((1, 6))], axis=0)
    for grid, step in zip(rings, steps, strict=True):
        line = grid[:, -1]
        tangents = np.cross(points[line], SPAN) / radius(points[line[0], 1])
        weights = shares(line)[:, None, None] * (np.outer(SPAN, SPAN) + 0.4 * tangents[:, :, None] * tangents[:, None])
        np.add.at(forces, line, spread(points[line], weights, step))
    found, wall = model.buckle(rings[0][:, 0], estimate / 2 * forces)
    return found * estimate / 2, wall


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    found = compare(da.get_problem(sys.argv[1]), np.array(sys.argv[2:], float) if sys.argv[2:] else None)
    print(f"Case {found.case}, bay {found.bay}")
    print(f"diffaero: {found.ours:.4g} in the {found.our_wall}")
    print(f"CalculiX: {found.calculix:.4g} in the {found.calculix_wall}")
    print(f"ratio: {found.ours / found.calculix:.3f}")


if __name__ == "__main__":
    main()
