"""Commands on the atmosphere."""

from pathlib import Path
from typing import Annotated

import typer

from pod.cli import options
from pod.cli.options import group, show, warn
from pod.errors import PodError

commands = group("Evaluate the atmosphere, refit it, and measure its variability.")

DensityFile = Annotated[Path, typer.Argument(metavar="DENSITIES.csv")]


def _flag(name: str, description: str) -> object:
    return typer.Option(name, help=description)


@commands.command()
def density(
    points: Annotated[Path, typer.Argument(metavar="POINTS.csv")],
    out: options.OutFile,
    model: Annotated[str, typer.Option(metavar="NAME", help="vira or hedin.")] = "vira",
    coefficients: Annotated[
        str | None, typer.Option(metavar="SET", help="A set of VIRA's, or a file.")
    ] = None,
    polar_blend: Annotated[
        bool, _flag("--polar-blend", "Make VIRA single-valued at the poles.")
    ] = False,
    species: Annotated[bool, _flag("--species", "Add the number densities.")] = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Profiles and local time, as .png, .pdf or .svg."),
    ] = None,
) -> None:
    """Add density and temperature to a table of places.

    Its columns are altitude_km (above the model's 6053 km sphere), latitude_deg, local_time_h, f107
    and f107_mean.
    """
    from pod.formats.coefficients import coefficient_files
    from pod.formats.ledger import Ledger
    from pod.formats.table import write_table
    from pod.formats.writing import require_apart
    from pod.study import densities

    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise PodError(f"{plot}: the name gives no format. End it with .png, .pdf or .svg.")
    with Ledger().open() as account:
        thermosphere = densities.model_named(model, coefficients, polar_blend)
        columns, place = densities.evaluate_table(points, thermosphere, species)
    warn(account.notices)
    require_apart([out, plot], [points, *coefficient_files(coefficients)])
    write_table(out, columns)
    if plot:
        from pod.report.atmosphere import plot_model

        plot_model(plot, thermosphere, place)


@commands.command()
def fit(
    densities: DensityFile,
    out: options.OutFolder,
    start: Annotated[str, typer.Option(metavar="SET", help="A set of VIRA's, or a file.")] = "vira",
    three_step: Annotated[
        bool, _flag("--three-step", "All data, then day, then night, in turn.")
    ] = False,
    symmetric: Annotated[bool, _flag("--symmetric", "Hold the five T_bnn at zero.")] = False,
    drag_only: Annotated[bool, _flag("--drag-only", "Leave out reaction-wheel points.")] = False,
    prior: Annotated[
        list[str] | None, typer.Option(metavar="NAME=SIGMA", help="About the starting value.")
    ] = None,
    biases: Annotated[
        tuple[float, float] | None,
        typer.Option(min=0.01, help="The wheels' two, not to be estimated."),
    ] = None,
    bias_changes_at: Annotated[int, typer.Option(metavar="ORBIT")] = 14_800,
    floor: Annotated[float, typer.Option(min=0.0, help="The least relative sigma.")] = 0.05,
    thesis_sigmas: Annotated[
        bool, _flag("--thesis-sigmas", "5e-13 kg/m3 for drag; four times the file's for wheels.")
    ] = False,
    printed_weights: Annotated[
        bool, _flag("--printed-weights", "The thesis's variance, 1 + σ/ρ.")
    ] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Refit VIRA's coefficients to measured densities.

    The columns are those of the density command, with density_kg_m3 and sigma_kg_m3. Reaction-wheel
    points also need source (drag or wheel) and orbit.
    """
    from pod.formats.text import parse_number
    from pod.products.refit.driver import fit_atmosphere
    from pod.products.refit.report import coefficient_table, statistics_table, what_is_held

    pairs = (each.partition("=") for each in prior or [])
    summary = fit_atmosphere(
        densities,
        start,
        out,
        overwrite,
        three_step=three_step,
        symmetric=symmetric,
        drag_only=drag_only,
        floor=floor,
        thesis_sigmas=thesis_sigmas,
        printed_weights=printed_weights,
        biases=biases,
        bias_changes_at=bias_changes_at,
        priors={name: parse_number(sigma) or 0.0 for name, _, sigma in pairs},
    )
    show(coefficient_table(summary))
    print(what_is_held(summary))
    print()
    show(statistics_table(summary))
    warn(summary["notices"])
    options.point_to_report(out)
    raise typer.Exit(0 if summary["converged"] else 1)


@commands.command()
def synthetic(
    out: options.OutFile,
    planted: Annotated[str, typer.Option(metavar="SET", help="The true set.")] = "one_step",
    seed: Annotated[int, typer.Option(min=0)] = 1,
) -> None:
    """Write synthetic drag and reaction-wheel densities, shaped like Schellenberg's data."""
    from pod.formats.coefficients import coefficient_files
    from pod.formats.ledger import Ledger
    from pod.formats.writing import require_apart
    from pod.products.refit.driver import write_synthetic

    with Ledger().open() as account:
        require_apart([out], coefficient_files(planted))
        print(f"Wrote {write_synthetic(out, planted, seed):,} synthetic densities to {out}")
    warn(account.notices)


@commands.command()
def variability(
    densities: DensityFile,
    out: options.OutFolder,
    by: Annotated[str, typer.Option(help="Group by local-time or by arc.")] = "local-time",
    width: Annotated[
        str, typer.Option("--bin", metavar="Q", help="The width of a local-time bin.")
    ] = "2 h",
    window: Annotated[
        str, typer.Option(metavar="Q", help="In altitude, for a pair of orbits.")
    ] = "100 m",
    jump: Annotated[
        str, typer.Option(metavar="Q", help="The step in altitude that starts an arc.")
    ] = "300 m",
    floor: Annotated[str, typer.Option(metavar="Q", help="The least scale height.")] = "3.9 km",
    overwrite: options.Overwrite = False,
) -> None:
    """Measure the scatter of periapsis densities from orbit to orbit.

    The columns are altitude_km and density_kg_m3, and perhaps sigma_kg_m3, local_time_h, orbit,
    time and arc.
    """
    from pod.products.variability.driver import analyse_variability
    from pod.products.variability.report import group_table, ratio_table

    summary = analyse_variability(densities, out, by, width, window, jump, floor, overwrite)
    show(group_table(summary))
    print()
    show(ratio_table(summary))
    warn(summary["notices"])
    options.point_to_report(out)
