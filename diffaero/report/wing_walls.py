"""Figures of the walls of a user's wing: their gauges and plies along the span, and their stiffness by direction."""

import itertools
from typing import TYPE_CHECKING

import numpy as np

from diffaero.report.canvas import BLUE, DARK, GREY, ORANGE, PALE, blank_figure, label, new_figure
from diffaero.wing.parameters import PlainDesign
from diffaero.wing.structures.materials import material_of
from diffaero.wing.structures.walls import Bay

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DIRECTIONS = np.radians(np.arange(361))


def gauge_figure(design: PlainDesign, walls: dict[str, list[Bay]], spans: np.ndarray) -> "Figure":
    """A panel for each part. `spans` holds the y of each station."""
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import Normalize

    columns = 2 if len(walls) == 4 else min(len(walls), 3)
    rows = -(-len(walls) // columns)
    figure, axes = new_figure(10, 2.2 * rows + 0.3, rows, columns)
    keys = {}
    plies = None
    for panel, (part, bays) in zip(axes, walls.items(), strict=False):
        boxes = []
        angles = []
        for bay, start, end in zip(bays, spans, spans[1:], strict=False):
            if bay.plies is None or material_of(design, design.walls[bay.wall]).modulus is not None:
                kind, colour = ("lamination parameters", PALE) if bay.plies is None else ("isotropic", GREY)
                keys[kind] = panel.fill_between([start, end], 1000 * bay.thickness, color=colour)
                continue
            faces = 1000 * np.cumsum([0, *bay.plies[:, 0]])
            boxes += [[(start, low), (end, low), (end, high), (start, high)] for low, high in itertools.pairwise(faces)]
            angles += list((np.degrees(bay.plies[:, 1]) + 90) % 180 - 90)
        if boxes:
            plies = panel.add_collection(
                PolyCollection(boxes, array=angles, cmap="twilight_shifted", norm=Normalize(-90, 90))
            )
        thicknesses = [1000 * bay.thickness for bay in bays]
        panel.stairs(thicknesses, spans, color=DARK, zorder=3)
        panel.set(title=label(part), xlabel="y [m]", ylabel="thickness [mm]", ylim=(0, 1.1 * max(thicknesses)))
    for panel in axes[len(walls) :]:
        panel.axis("off")
    if plies is not None:
        figure.colorbar(plies, ax=axes, label="ply angle [deg]", ticks=range(-90, 91, 45), aspect=15 * rows, pad=0.02)
    if keys:
        figure.legend(keys.values(), keys, frameon=False, loc="outside upper center", ncols=2)
    return figure


def stiffness_figure(walls: dict[str, list[Bay]]) -> "Figure | None":
    """A polar plot for each part that is stiffer in some directions than in others, if there is one."""
    moduli = {part: [_moduli(bays[index]) for index in (0, len(bays) // 2, -1)] for part, bays in walls.items()}
    moduli = {part: own for part, own in moduli.items() if np.any(np.ptp(own, axis=1) > 1e-6 * np.max(own))}
    if not moduli:
        return None
    figure = blank_figure(10, 2.7, layout="constrained")
    axes = figure.subplots(1, len(moduli), squeeze=False, subplot_kw={"projection": "polar"})[0]
    for panel, (part, own) in zip(axes, moduli.items(), strict=True):
        for curve, colour, width in zip(own, (GREY, BLUE, ORANGE), (4, 2, 0.8), strict=True):
            panel.plot(_DIRECTIONS, curve / 1e9, color=colour, linewidth=width)
        panel.set(title=label(part), xticks=_DIRECTIONS[:-1:45], xticklabels=[], rlabel_position=-70, rmin=0)
        panel.set_rticks(panel.get_yticks()[-2::-3])
        panel.tick_params(labelsize=8)
        panel.grid(color="#e6e9ed")
    figure.legend(axes[0].lines, ["root", "middle", "tip"], frameon=False, loc="outside lower center", ncols=3)
    return figure


def _moduli(bay: Bay) -> np.ndarray:
    """Pa, under a tension along each of `_DIRECTIONS`."""
    c = np.cos(_DIRECTIONS)
    s = np.sin(_DIRECTIONS)
    stresses = np.stack([c * c, s * s, c * s])
    return 1 / np.sum(stresses * np.linalg.solve(bay.section.a / bay.thickness, stresses), axis=0)
