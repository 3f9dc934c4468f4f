"""`diffaero airfoil`."""

from pathlib import Path
from typing import Annotated

import typer

from diffaero.cli.arguments import PageOption
from diffaero.cli.output import check_new_page, print_facts, print_table, say, unused_path, warn


def airfoil(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A coordinate file, or a name such as naca2412.")],
    *,
    mach: Annotated[float, typer.Option(metavar="M", help="The Mach number.")],
    reynolds: Annotated[
        float | None, typer.Option(metavar="RE", help="The Reynolds number. Without it the flow is inviscid.")
    ] = None,
    alpha: Annotated[
        list[str] | None,
        typer.Option(metavar="DEG", help="An angle, a list such as 0,2,4, or FIRST:LAST:STEP; 0 if absent."),
    ] = None,
    mesh: Annotated[str, typer.Option(metavar="N,M", help="The cells round the section and outwards.")] = "128,48",
    out: PageOption = None,
) -> None:
    """Solve the flow round a section.

    Prints its forces, and writes a page with pressures, contours and polars.
    """
    from diffaero.cli.parsing import parse_angles, parse_value
    from diffaero.io.files import write_atomically
    from diffaero.physics.flow import limits
    from diffaero.physics.flow.design import FlowSolver
    from diffaero.problems.airfoil.coordinate_file import read_airfoil
    from diffaero.report.airfoil import airfoil_page, case_facts, force_table, polar_warnings
    from diffaero.runs.console import ProgressBar

    check_new_page(out)
    flights = [limits.checked_flight(mach, reynolds, angle) for angle in parse_angles(alpha or ["0"])]
    cells = limits.checked_mesh(parse_value(mesh.replace("x", ",")))
    section = read_airfoil(file)
    flows = {}
    with ProgressBar(None) as bar:
        bar.stage("Solving")
        solver = FlowSolver(section, **flights[0]._asdict(), mesh=cells)
        for done, flight in enumerate(flights):
            bar.update(done / len(flights), f"at {flight.alpha:g} degrees")
            flows[float(flight.alpha)] = solver.solve(alpha=float(flight.alpha))
    print_facts(case_facts(section, flights[0], cells))
    print_table(force_table(flows))
    warn(*polar_warnings(flows))
    out = out or unused_path(Path(f"{Path(file).stem}-flow.html"))
    write_atomically(out, airfoil_page(Path(file).name, section, flights[0], cells, flows).encode())
    say(f"\nPage: {out}")
    if not any(flow.converged for flow in flows.values()):
        raise typer.Exit(1)
