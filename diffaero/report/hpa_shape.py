"""A human-powered aircraft's wing in three dimensions."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from diffaero.problems.hpa.wing import THICKNESS_RATIO
from diffaero.report.analysis import Outputs
from diffaero.report.canvas import BLUE, DARK, ORANGE, blank_figure
from diffaero.report.hpa_span import SPAR_AT, wire_ends

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH, _GREATEST_HEIGHT = 10, 6
_SKIN = "#c4defb"


def shape_figure(
    outputs: Outputs, elevation: float = 25, azimuth: float = -160, *, axes: bool = False, pyplot: bool = False
) -> "Figure":
    """Both halves in flight, to scale, seen from these angles in degrees. x runs aft, y along the span and z up."""
    from matplotlib.colors import LightSource
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    figure = blank_figure(_WIDTH, _GREATEST_HEIGHT, pyplot=pyplot)
    panel: Any = figure.add_subplot(projection="3d", proj_type="ortho", computed_zorder=False)
    panel.view_init(elevation, azimuth)
    joints, from_above = outputs["joints"], elevation >= 0
    stations = np.union1d(joints, np.linspace(0, joints[-1], 40))
    skin = _sections(outputs, np.concatenate([-stations[:0:-1], stations]))
    points = skin.reshape(3, -1)
    facets = np.stack([skin[:, :-1, :-1], skin[:, 1:, :-1], skin[:, 1:, 1:], skin[:, :-1, 1:]]).reshape(4, 3, -1)
    # Edges in the colour of their facets close the hairlines that smoothing leaves between them.
    paint = {"facecolors": _SKIN, "edgecolors": _SKIN, "linewidths": 0.4}
    light = LightSource(110, 65 if from_above else -65)
    panel.add_collection3d(Poly3DCollection(np.moveaxis(facets, 2, 0), shade=True, lightsource=light, **paint))
    # Lines are not hidden by a surface, so only the ribs' near side is drawn.
    upper, lower = np.array_split(_sections(outputs, np.concatenate([-joints[:0:-1], joints])), 2, axis=2)
    for rib in np.moveaxis(upper if from_above else lower, 1, 0):
        panel.plot(*rib, color=BLUE, linewidth=0.8)
    if outputs["wire_tension"] > 0:
        (_, reach), (drop, rise) = wire_ends(outputs)
        wire, layer = np.array([[0, 0, 0], [-reach, 0, reach], [rise, drop, rise]]), 0 if from_above else 3
        panel.plot(*wire, color=ORANGE, linewidth=1, zorder=layer)
        panel.plot([0, 0], [0, 0], [drop, 0], color=DARK, linewidth=1.5, zorder=layer)
        points = np.hstack([points, wire])

    box = np.stack([np.floor(points.min(axis=1)), np.ceil(points.max(axis=1))], axis=1)
    panel.set(xlim=box[0], ylim=box[1], zlim=box[2], box_aspect=np.ptp(box, axis=1), facecolor="none")
    if axes:
        panel.set(xticks=box[0], zticks=box[2])
        panel.set_ylabel("span [m]", labelpad=45)
        _fill_figure(panel, np.array(list(itertools.product(*box))).T, margin=0.7)
    else:
        panel.set_axis_off()
        _fill_figure(panel, points, margin=0.2)
    return figure


def _sections(outputs: Outputs, positions: np.ndarray) -> np.ndarray:
    """x, y and z round the section at each position, from the trailing edge over the top: shape (3, sections, points).

    The benchmark gives a section's thickness but not its shape, so this is a NACA four-digit thickness on a parabola.
    """
    chord, incidence, airfoil, height = (
        np.interp(np.abs(positions), outputs["node_position"], outputs[f"node_{name}"])[:, None]
        for name in ("chord", "incidence", "airfoil", "height")
    )
    turn = np.linspace(0, 2 * np.pi, 33)
    along = (1 + np.cos(turn)) / 2
    half = 5 * (0.2969 * np.sqrt(along) + np.polyval([-0.1036, 0.2843, -0.3516, -0.126, 0], along))
    thickness = np.interp(airfoil, range(len(THICKNESS_RATIO)), THICKNESS_RATIO) * half * np.sign(np.pi - turn)
    camber = 0.2 * (along * (1 - along) - SPAR_AT * (1 - SPAR_AT))
    section = chord * (along - SPAR_AT + 1j * (camber + thickness)) * np.exp(-1j * np.radians(incidence))
    return np.stack(np.broadcast_arrays(section.real, positions[:, None], section.imag + height))


def _fill_figure(panel: Any, points: np.ndarray, margin: float) -> None:
    """Enlarge and move the panel until these points fill the figure, but for a margin in inches.

    Matplotlib keeps 3D axes square, which would leave a slender wing small in an empty page.
    """
    from mpl_toolkits.mplot3d.proj3d import proj_transform

    projected = np.stack(proj_transform(*points, panel.get_proj())[:2], axis=1)
    on_panel = (panel.transData - panel.transAxes).transform(projected)
    middle, extent = (on_panel.min(axis=0) + on_panel.max(axis=0)) / 2, np.ptp(on_panel, axis=0)
    side = np.min((np.array([_WIDTH, _GREATEST_HEIGHT]) - 2 * margin) / extent)
    size = np.array([_WIDTH, side * extent[1] + 2 * margin])
    panel.figure.set_size_inches(size)
    panel.set_position([*(0.5 - side * middle / size), *(side / size)])
