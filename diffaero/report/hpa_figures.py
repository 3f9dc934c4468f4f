"""Figures of one human-powered aircraft, as a page shows them."""

from typing import TYPE_CHECKING

from diffaero.report import hpa_span as span
from diffaero.report.analysis import Outputs
from diffaero.report.hpa_shape import shape_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def hpa_figures(outputs: Outputs) -> dict[str, "Figure"]:
    """The figures by their captions."""
    return {
        "The wing in flight, to scale, from ahead and above, with a rib at each joint. The section is a generic "
        "cambered one of the right thickness: diffaero holds no airfoil coordinates.": shape_figure(outputs),
        "Planform and ply layout of a half wing. Vertical lines mark the joints; the model does not place the spar "
        "along the chord. Each flange ply is a pair of strips, on top of the pipe and below it, as wide as the angle "
        "shown; ply 1 is the innermost.": span.span_figure(
            outputs, span.planform, span.incidence, span.airfoil, span.plies
        ),
        "Lift, strain and deflection along the span. Strain is positive where the spar is bent upward or compressed, "
        "and heights are above the root.": span.span_figure(outputs, span.lift, span.strain, span.deflection),
    }
