"""One section at one or more angles, as a table and as a page."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from diffaero.physics.flow.fluxes import GAMMA
from diffaero.physics.flow.residual import Flight
from diffaero.physics.flow.result import Flow
from diffaero.physics.geometry.section import Section
from diffaero.problems.airfoil.problem import NACA0012
from diffaero.report.canvas import BLUE, DARK, GREY, ORANGE, PALE, new_figure
from diffaero.report.layout import Part, render
from diffaero.report.summary import number

_ANGLES_IN_DETAIL = 7
_NOTE = "Angles are from the x axis of the coordinates, and moments are about (0.25, 0), nose up positive."


def case_facts(section: Section, flight: Flight, mesh: tuple[int, int]) -> dict[str, str]:
    """What was solved."""
    return {
        "Section": f"{len(section.x):,} points, thickness {section.max_thickness:.4f}, base {section.gap:z.4f}",
        "Flow": flight_in_words(flight) + ("" if flight.reynolds is None else ", fully turbulent"),
        "Mesh": f"{mesh[0]} x {mesh[1]} cells",
    }


def force_table(flows: Mapping[float, Flow]) -> list[list[str]]:
    """A header, then a row for each angle. One that did not converge has no numbers."""
    rows = [["alpha [deg]", "cl", "cd", "cm", "converged"]]
    for angle, flow in sorted(flows.items()):
        forces = [f"{flow.cl:z.4f}", f"{flow.cd:z.5f}", f"{flow.cm:z.4f}"] if flow.converged else ["-"] * 3
        rows.append([f"{angle:zg}", *forces, number(np.bool_(flow.converged))])
    return rows


def flow_warnings(flows: Mapping[float, Flow]) -> list[str]:
    """Why each angle that did not converge failed."""
    failed = [(angle, flow) for angle, flow in sorted(flows.items()) if not flow.converged]
    return [f"The flow at {angle:zg} degrees did not converge. {flow.reason}" for angle, flow in failed]


def airfoil_page(
    name: str, section: Section, flight: Flight, mesh: tuple[int, int], flows: Mapping[float, Flow]
) -> str:
    """The forces, the polars, and the flow at some angles spread over those that converged."""
    angles = sorted(angle for angle, flow in flows.items() if flow.converged)
    figures = {"The points of the section.": outline_figure(section)}
    if len(angles) > 1:
        figures["Lift, drag and moment coefficients."] = polar_figure(flows)
    parts = [Part("Forces", figures, force_table(flows), {"Case": case_facts(section, flight, mesh)})]
    for place in np.linspace(0, len(angles) - 1, min(len(angles), _ANGLES_IN_DETAIL)).round().astype(int):
        flow = flows[angles[place]]
        caption = "On the surface, and in the field." + " The white line is sonic." * bool(flow.local_mach.max() > 1)
        parts.append(Part(f"At {angles[place]:zg}°", {caption: flow_figure(flow, flight)}))
    return render(f"{name}: flow", _NOTE, flow_warnings(flows), parts)


if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VIEW_X, _VIEW_Y = (-0.45, 1.45), (-0.55, 0.85)


def flight_in_words(flight: Flight) -> str:
    """Its Mach and Reynolds numbers."""
    return f"Mach {flight.mach:g}, " + ("inviscid" if flight.reynolds is None else f"Re {flight.reynolds:,.0f}")


def section_figures(problem: NACA0012, x: np.ndarray, converged: np.ndarray) -> dict[str, "Figure"]:
    """The figures of a designed section, by their captions."""
    model = problem.model
    figures = {"The section, over its baseline in grey.": outline_figure(problem.section(x), model.shape.section)}
    if converged.all():
        states = zip(model.flights, model.split(x)[1], model.flows(x), model.baseline, strict=True)
        for number, (flight, angle, flow, baseline) in enumerate(states, 1):
            caption = f"State {number}: {flight_in_words(flight)}, {angle:.3g}°. The baseline is in grey."
            figures[caption] = flow_figure(flow, flight, baseline)
    return figures


def outline_figure(section: Section, baseline: Section | None = None) -> "Figure":
    """The section to scale, with its points or over its baseline."""
    figure, (panel,) = new_figure(10, 1 + 9 * np.ptp(section.y))
    panel.fill(*section, color=PALE)
    if baseline is not None:
        panel.plot(*baseline, color=GREY)
    panel.plot(*section, color=BLUE, marker="." if baseline is None else "", markersize=3, linewidth=1.2)
    panel.set(xlabel="x / chord", ylabel="y / chord", aspect="equal")
    panel.margins(0.02, 0.15)
    return figure


def flow_figure(flow: Flow, flight: Flight, baseline: Flow | None = None) -> "Figure":
    """Pressure, friction unless the flow is inviscid, and contours of the Mach number."""
    names = {"cp": "pressure coefficient"} | ({} if flight.reynolds is None else {"cf": "friction coefficient"})
    figure, (*panels, field) = new_figure(11, 3.5, 1, len(names) + 1, width_ratios=[*[1] * len(names), 1.35])
    for panel, (name, title) in zip(panels, names.items(), strict=True):
        if baseline is not None:
            panel.plot(baseline.surface[:, 0], getattr(baseline, name), color=GREY, linewidth=1)
        x, values = flow.surface[:, 0], getattr(flow, name)
        panel.plot(x[: x.argmin() + 1], values[: x.argmin() + 1], color=BLUE, label="upper")
        panel.plot(x[x.argmin() :], values[x.argmin() :], color=ORANGE, label="lower")
        panel.set(xlabel="x / chord", ylabel=title)
    if (sonic := _sonic_pressure(float(flight.mach))) > panels[0].get_ylim()[0]:
        panels[0].axhline(sonic, color=DARK, linestyle="--", linewidth=0.8, label="sonic")
    panels[0].invert_yaxis()
    panels[0].legend(frameon=False, loc="lower right")
    _draw_mach(field, flow)
    return figure


def polar_figure(flows: Mapping[float, Flow]) -> "Figure":
    """Lift, drag and moment over the angles. One that did not converge leaves a gap."""
    figure, axes = new_figure(11, 3.4, 1, 3)
    angles: Sequence[float] = sorted(flows)
    cl, cd, cm = (np.array([getattr(flows[angle], name) for angle in angles]) for name in ("cl", "cd", "cm"))
    curves = [(angles, cl, "angle [deg]", "cl"), (cd, cl, "cd", "cl"), (angles, cm, "angle [deg]", "cm")]
    for panel, (across, up, xlabel, ylabel) in zip(axes, curves, strict=True):
        panel.plot(across, up, "o-", color=BLUE, markersize=4)
        panel.set(xlabel=xlabel, ylabel=ylabel)
        panel.locator_params(axis="x", nbins=5)
    return figure


def _draw_mach(panel: Any, flow: Flow) -> None:
    nodes, mach = (np.concatenate([part, part[:, :1]], axis=1) for part in (flow.nodes, flow.local_mach))
    centres = (nodes[1:, 1:] + nodes[1:, :-1] + nodes[:-1, 1:] + nodes[:-1, :-1]) / 4
    x, y = np.moveaxis(np.concatenate([centres, centres[:, :1]], axis=1), -1, 0)
    panel.figure.colorbar(panel.contourf(x, y, mach, 24, cmap="viridis"), ax=panel, label="Mach number")
    if mach.max() > 1:
        panel.contour(x, y, mach, [1], colors="white", linewidths=0.8)
    panel.fill(*flow.nodes[0].T, color="white", linewidth=0)
    panel.set(xlim=_VIEW_X, ylim=_VIEW_Y, aspect="equal", xlabel="x / chord")


def _sonic_pressure(mach: float) -> float:
    ratio = ((2 + (GAMMA - 1) * mach**2) / (GAMMA + 1)) ** (GAMMA / (GAMMA - 1))
    return 2 * (ratio - 1) / (GAMMA * mach**2)
