"""The two CSV tables of the author's program, with its columns and its spelling. "Zerolift" is the parked case."""

from functools import partial

import jax
import numpy as np
from jax import Array
from scipy.integrate import cumulative_trapezoid

from diffaero.problems.hpa.design import Design, Layout
from diffaero.problems.hpa.loads import GRAVITY
from diffaero.problems.hpa.wing import LIFT_SLOPE, WIRE_DROP, ZERO_LIFT_ANGLE, Wing, build_wing
from diffaero.report.analysis import Outputs
from diffaero.runs.tables import to_csv

_PLY_MASS = 1350 * 0.125e-3
"""kg/m²."""


def distribution_table(layout: Layout, x: np.ndarray, out: Outputs) -> str:
    """A row for each node of the beam."""
    _, wing = jax.device_get(_geometry(layout, x))
    span = out["node_position"]
    stiffness = out["node_bending_stiffness"]
    stations = wing.stations
    fraction = np.linspace(0, 1, len(span))
    straight = span * np.sin(np.radians(out["dihedral"]))

    def at_nodes(values: Array | np.ndarray) -> np.ndarray:
        return np.interp(fraction, stations.position, values)

    zero_lift = np.interp(stations.airfoil, range(4), ZERO_LIFT_ANGLE)
    lift_slope = np.interp(stations.airfoil, range(4), LIFT_SLOPE)
    absolute = stations.incidence - zero_lift
    curvature = out["node_moment"] / stiffness
    parked_curvature = out["node_parked_moment"] / stiffness
    net_lift = out["node_lift"] - GRAVITY * out["node_mass"]
    wire_load = _wire_load(out, net_lift, int(wing.wire.node))
    columns = {
        "": fraction,
        "span position": span,
        "theta": at_nodes(np.arccos(stations.position)),
        "chord": out["node_chord"],
        "aoa": out["node_incidence"],
        "diameter": _node_diameter(wing),
        "airfoil": out["node_airfoil"],
        "absolute aoa": at_nodes(absolute),
        "induced aoa": at_nodes(absolute - np.degrees(wing.loading.section_lift / lift_slope)),
        "local cl": out["node_cl"],
        "weight": out["node_mass"],
        "local lift": out["node_lift"],
        "dihedral position": straight,
        "M": out["node_moment"],
        "EI": stiffness,
        "EA": out["node_axial_stiffness"],
        "M_zerolift": out["node_parked_moment"],
        "M_EI_zerolift": parked_curvature,
        "zerolift deflection angle": cumulative_trapezoid(parked_curvature, span, initial=0),
        "zerolift deflection": out["node_parked_height"] - straight,
        "total zerolift deflection": out["node_parked_height"],
        "zerolift strain": out["node_parked_strain"],
        "strain": out["node_strain"],
        "wire load": wire_load,
        "axial force": out["node_compression"],
        "total load": net_lift - wire_load,
        "M_EI": curvature,
        "deflection angle": cumulative_trapezoid(curvature, span, initial=0),
        "deflection": out["node_height"] - straight,
        "total deflection": out["node_height"],
    }
    return _csv(columns)


def performance_table(layout: Layout, x: np.ndarray, out: Outputs) -> str:
    """One row: the sections at the joints, then the whole aircraft."""
    design, wing = jax.device_get(_geometry(layout, x))
    sections = {
        "y{} [m]": out["joints"],
        "chord {} [m]": design.chord,
        "angle of attack {} [deg]": design.incidence + np.append(0, np.cumsum(design.twist_step)),
        "diameter {} [m]": np.append(out["pipe_diameter"][0], out["pipe_diameter"]),
        "airfoil {}": design.airfoil,
    }
    area = out["area"]
    lift_coefficient = out["lift_coefficient"]
    aspect_ratio = out["span"] ** 2 / area
    columns = {name.format(i): value for name, values in sections.items() for i, value in enumerate(values)} | {
        "power [W]": out["power"],
        "velocity [m/s]": out["speed"],
        "drag [N]": out["drag"],
        "weight [kg]": out["flying_mass"],
        "pilot weight [kg]": 60,
        "water weight [kg]": 4,
        "payload [kg]": out["payload"],
        "empty weight [kg]": out["empty_mass"],
        "wing weight [kg]": 2 * out["node_mass"].sum(),
        "wing CFRP weight [kg]": _carbon_mass(out, wing),
        "span [m]": out["span"],
        "wing area [m^2]": area,
        "mean aerodynamic chord [m]": out["mean_chord"],
        "Aspect ratio [-]": aspect_ratio,
        "wing loading [kg/m^2]": out["flying_mass"] / area,
        "dihedral angle at root [deg]": out["dihedral"],
        "wing tip defrection [m]": out["tip_height"],
        "wing tip deflection at zerolift [m]": out["parked_tip_height"],
        "wire tension [N]": out["wire_tension"],
        "horizontal wire fixed point [m]": out["wire_position"],
        "vertical wire fixed point [m]": WIRE_DROP,
        "CL": lift_coefficient,
        "CD": lift_coefficient * out["drag"] / (GRAVITY * out["flying_mass"]),
        "CDi": lift_coefficient**2 / (np.pi * out["span_efficiency"] * aspect_ratio),
        "CD0": out["profile_drag_area"] / area,
        "wing efficiency": out["span_efficiency"],
    }
    return _csv(columns)


@partial(jax.jit, static_argnums=0)
def _geometry(layout: Layout, x: Array) -> tuple[Design, Wing]:
    design = layout.unpack(x)
    return design, build_wing(design, fine=False)


def _carbon_mass(out: Outputs, wing: Wing) -> np.ndarray:
    """Of the main spar in both halves, kg: from the plies' lengths, not by cells, and without the rear spar."""
    joints = out["joints"]
    nodes = out["node_position"]
    # The four base plies count as one more pair of strips.
    angle = np.insert(np.radians(out["ply_angle"]), 0, 4 * np.pi, axis=1)
    start = np.insert(out["ply_start"], 0, joints[:-1], axis=1)
    end = np.insert(out["ply_end"], 0, joints[1:], axis=1)
    # A ply takes the widest pipe among its nodes, so one that lies between two nodes weighs nothing.
    covered = (start[..., None] <= nodes) & (nodes <= end[..., None])
    return 2 * _PLY_MASS * np.sum(angle * (end - start) * np.max(covered * _node_diameter(wing), axis=2))


def _node_diameter(wing: Wing) -> np.ndarray:
    return 2 * np.pad(wing.radius[wing.segment], (0, 1), mode="edge")


def _wire_load(out: Outputs, net_lift: np.ndarray, node: int) -> np.ndarray:
    """The wire's downward pull on each node, N: what the beam's march lacks to give the moment at the wire's node."""
    load = np.zeros_like(net_lift)
    step = out["node_position"][1]
    if out["wire_tension"] > 0:
        softening = out["node_compression"][node] * step**2 / (4 * out["node_bending_stiffness"][node])
        moment, outer_moment = out["node_moment"][node : node + 2]
        carried = ((1 + softening) * moment - (1 - softening) * outer_moment) / step
        load[node] = net_lift[node] + 2 * (net_lift[node + 1 :].sum() - carried)
    return load


def _csv(columns: dict) -> str:
    # Unlike a run's tables, these write 60 as 60.0, so that pandas reads every column as floats.
    return to_csv({name: np.array(values, float, ndmin=1).tolist() for name, values in columns.items()}, number=str)
