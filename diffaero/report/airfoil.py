"""The flow round a section, as tables, figures and a page: on its surface, in the field, and against the angle."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from diffaero.physics.flow.fluxes import GAMMA
from diffaero.physics.flow.residual import FlightCondition
from diffaero.physics.flow.result import Flow, flow_warnings
from diffaero.physics.geometry.section import Section
from diffaero.problems.airfoil.problem import NACA0012
from diffaero.report.canvas import BLUE, DARK, GREY, ORANGE, PALE, new_figure
from diffaero.report.layout import Part, render
from diffaero.report.summary import number
from diffaero.runs.design_warnings import subject_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ANGLES_IN_DETAIL = 7
# The part of the field that is drawn, in chords.
_VIEW_X = (-0.45, 1.45)
_VIEW_Y = (-0.55, 0.85)
_NOTE = "Angles are from the x axis of the coordinates, and moments are about (0.25, 0), nose up positive."


def case_facts(section: Section, flight: FlightCondition, mesh: tuple[int, int]) -> dict[str, str]:
    """What was solved."""
    flow = flight_in_words(flight)
    if flight.reynolds is not None:
        flow += ", fully turbulent"
    return {
        "Section": f"{len(section.x):,} points, thickness {section.max_thickness:.4f}, base {section.gap:z.4f}",
        "Flow": flow,
        "Mesh": f"{mesh[0]} x {mesh[1]} cells",
    }


def force_table(flows: Mapping[float, Flow]) -> list[list[str]]:
    """A header, then a row for each angle. One that did not converge has no numbers."""
    rows = [["alpha [deg]", "cl", "cd", "cm", "converged"]]
    for angle, flow in sorted(flows.items()):
        forces = ["-", "-", "-"]
        if flow.converged:
            forces = [f"{flow.cl:z.4f}", f"{flow.cd:z.5f}", f"{flow.cm:z.4f}"]
        rows.append([f"{angle:zg}", *forces, number(np.bool_(flow.converged))])
    return rows


def polar_warnings(flows: Mapping[float, Flow]) -> list[str]:
    """One for each subject, so that a long polar's are read: that of the largest angle, then a list of the others."""
    by_subject: dict[str, dict[float, list[str]]] = {}
    for angle, flow in sorted(flows.items()):
        for warning in flow_warnings(flow, f"at {angle:zg} degrees"):
            subject = subject_of(warning)
            by_subject.setdefault(subject, {}).setdefault(angle, []).append(warning)
    found = []
    for by_angle in by_subject.values():
        largest = max(by_angle, key=abs)
        found += by_angle.pop(largest)
        if by_angle:
            found[-1] += f" Also at {', '.join(f'{angle:zg}' for angle in by_angle)} degrees."
    return found


def airfoil_page(
    name: str, section: Section, flight: FlightCondition, mesh: tuple[int, int], flows: Mapping[float, Flow]
) -> str:
    """The forces, the polars, and the flow at some angles spread over those that converged."""
    angles = sorted(angle for angle, flow in flows.items() if flow.converged)
    figures = {"The points of the section.": outline_figure(section)}
    if len(angles) > 1:
        figures["Lift, drag and moment coefficients."] = polar_figure(flows)
    facts = {"Case": case_facts(section, flight, mesh)}
    parts = [Part("Forces", figures=figures, table=force_table(flows), facts=facts)]
    shown = np.linspace(0, len(angles) - 1, min(len(angles), _ANGLES_IN_DETAIL)).round().astype(int)
    for place in shown:
        flow = flows[angles[place]]
        caption = "On the surface, and in the field."
        if flow.local_mach.max() > 1:
            caption += " The white line is sonic."
        parts.append(Part(f"At {angles[place]:zg}°", {caption: flow_figure(flow, flight)}))
    return render(f"{name}: flow", _NOTE, polar_warnings(flows), parts)


def flight_in_words(flight: FlightCondition) -> str:
    """Its Mach and Reynolds numbers."""
    if flight.reynolds is None:
        return f"Mach {flight.mach:g}, inviscid"
    return f"Mach {flight.mach:g}, Re {flight.reynolds:,.0f}"


def section_figures(problem: NACA0012, x: np.ndarray, converged: np.ndarray) -> dict[str, "Figure"]:
    """The figures of a designed section, by their captions."""
    model = problem.model
    figures = {"The section, over its baseline in grey.": outline_figure(problem.section(x), model.shape.section)}
    if converged.all():
        _, angles = model.split(x)
        states = zip(model.flights, angles, model.flows(x), model.baseline, strict=True)
        for state, (flight, angle, flow, baseline) in enumerate(states, 1):
            caption = f"State {state}: {flight_in_words(flight)}, {angle:.3g}°. The baseline is in grey."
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


def flow_figure(flow: Flow, flight: FlightCondition, baseline: Flow | None = None) -> "Figure":
    """Pressure, friction unless the flow is inviscid, and contours of the Mach number."""
    names = {"cp": "pressure coefficient"}
    if flight.reynolds is not None:
        names["cf"] = "friction coefficient"
    widths = np.append(np.ones(len(names)), 1.35)
    figure, axes = new_figure(11, 3.5, 1, len(widths), width_ratios=widths)
    *panels, field = axes
    for panel, (name, title) in zip(panels, names.items(), strict=True):
        if baseline is not None:
            panel.plot(baseline.surface[:, 0], getattr(baseline, name), color=GREY, linewidth=1)
        x = flow.surface[:, 0]
        values = getattr(flow, name)
        nose = x.argmin()
        panel.plot(x[: nose + 1], values[: nose + 1], color=BLUE, label="upper")
        panel.plot(x[nose:], values[nose:], color=ORANGE, label="lower")
        panel.set(xlabel="x / chord", ylabel=title)
    sonic = _critical_pressure_coefficient(float(flight.mach))
    if sonic > panels[0].get_ylim()[0]:
        panels[0].axhline(sonic, color=DARK, linestyle="--", linewidth=0.8, label="sonic")
    panels[0].invert_yaxis()
    panels[0].legend(frameon=False, loc="lower right")
    _draw_mach(field, flow)
    return figure


def polar_figure(flows: Mapping[float, Flow]) -> "Figure":
    """Lift, drag and moment over the angles. One that did not converge leaves a gap."""
    figure, axes = new_figure(11, 3.4, 1, 3)
    angles: Sequence[float] = sorted(flows)
    cl = np.array([flows[angle].cl for angle in angles])
    cd = np.array([flows[angle].cd for angle in angles])
    cm = np.array([flows[angle].cm for angle in angles])
    curves = [(angles, cl, "angle [deg]", "cl"), (cd, cl, "cd", "cl"), (angles, cm, "angle [deg]", "cm")]
    for panel, (across, up, xlabel, ylabel) in zip(axes, curves, strict=True):
        panel.plot(across, up, "o-", color=BLUE, markersize=4)
        panel.set(xlabel=xlabel, ylabel=ylabel)
        panel.locator_params(axis="x", nbins=5)
    return figure


def _draw_mach(panel: Any, flow: Flow) -> None:
    nodes = _closed_ring(flow.nodes)
    mach = _closed_ring(flow.local_mach)
    centres = (nodes[1:, 1:] + nodes[1:, :-1] + nodes[:-1, 1:] + nodes[:-1, :-1]) / 4
    x, y = np.moveaxis(_closed_ring(centres), -1, 0)
    panel.figure.colorbar(panel.contourf(x, y, mach, 24, cmap="viridis"), ax=panel, label="Mach number")
    if mach.max() > 1:
        panel.contour(x, y, mach, [1], colors="white", linewidths=0.8)
    panel.fill(*flow.nodes[0].T, color="white", linewidth=0)
    panel.set(xlim=_VIEW_X, ylim=_VIEW_Y, aspect="equal", xlabel="x / chord")


def _closed_ring(values: np.ndarray) -> np.ndarray:
    """Values on an O-mesh, with the first of each layer repeated at its end."""
    return np.concatenate([values, values[:, :1]], axis=1)


def _critical_pressure_coefficient(mach: float) -> float:
    """That at which an isentropic flow is sonic."""
    ratio = ((2 + (GAMMA - 1) * mach**2) / (GAMMA + 1)) ** (GAMMA / (GAMMA - 1))
    return 2 * (ratio - 1) / (GAMMA * mach**2)
