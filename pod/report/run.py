"""report.html of a run, made from its folder alone."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pod.assessment.recovered_air import SCORED_BELOW
from pod.assessment.summary_keys import NOT_MEASURED, estimates, key_of
from pod.environment.time import Epoch
from pod.report import budgets, fits
from pod.report.fits import Assessments
from pod.report.learnt import allan_deviation, learnt_sections, recovered_maps
from pod.report.page import NO_FIT, Page, Section, counted, styled
from pod.report.tie_points import tie_point_sections
from pod.results.doubts import doubts_of
from pod.results.figures import Entry, side_by_side
from pod.results.run import Run

_MOST_ARCS_LISTED = 12


def write_report(run: Run) -> None:
    summary = run.summary
    assessments, budget = {name: run.assessment(name) for name in run.estimators}, run.budget()
    tags = next(iter(assessments.values()))["count_tai"].values
    first, last = (Epoch(0).plus(each).iso(0)[:10] for each in (tags.min(), tags.max()))
    kind = "Simulated tracking" if summary["simulated"] else "Tracking from a file"
    subtitle = (
        f"{summary['description']}{'. ' * bool(summary['description'])}{kind}: "
        f"{summary['observations']:,} counts in {counted(summary['arcs_with_data'], 'arc')}, "
        f"{first} to {last}. "
        f"Gravity: {summary['gravity_field']}, degree {summary['gravity_degree']}."
    )
    with styled():
        sections = [
            *_results(run, assessments, budget),
            *learnt_sections(summary["estimators"]),
            *_recovered(run, assessments, budget),
            *_atmosphere(run, assessments, budget),
            _provenance(run),
        ]
        Page(summary["scenario"], subtitle, sections, [*summary["notices"], *warnings(run)]).write(
            run.report
        )


def warnings(run: Run) -> Iterator[str]:
    yield from run.doubts()
    for name, entry in run.summary["estimators"].items():
        yield from doubts_of(name, entry)
        if why := entry.get("atmosphere_not_written"):
            yield f"{name} has no atmosphere.nc, because its model cannot be mapped: {why}"


def _results(run: Run, assessments: Assessments, budget: xr.Dataset | None) -> Iterator[Section]:
    summary, entries = run.summary, run.summary["estimators"]
    text = "Sigmas are formal and 1σ."
    scored = summary["simulated"] and not all(e["covariance_only"] for e in entries.values())
    if scored:
        text += (
            " An orbit error is the mean absolute error over whole arcs, tracked or not. A density "
            "error is the mean relative error of ρv² integrated over an orbit."
        )
    if any(entry["covariance_only"] for entry in entries.values()):
        text += f" {NO_FIT}"
    points = [each for each in (*summary["assumptions"], summary["tracking_origin"]) if each]
    yield Section("Results", text, tables=[side_by_side(entries)], points=points)

    if budget is not None:
        total = 1e3 * np.sqrt(np.average(budget["pass_total"] ** 2, weights=budget["pass_counts"]))
        text = f"Each point is one pass. Over all the counts the noise is {total:.3f} mm/s RMS."
        yield Section("Noise budget", text, [budgets.noise(budget)])

    if fitted := {
        n: a for n, a in assessments.items() if entries[n]["residual_rms_m_s"] is not None
    }:
        text = (
            "Observed less computed, after the fit. The curve over each histogram is the "
            "unit normal."
        )
        figures = [fits.residuals(fitted), fits.residuals_by_arc(fitted)]
        if stable := {n: a for n, a in fitted.items() if "mean" in a.dims}:
            text += (
                " In the Allan deviation, dots are the residuals and a line is the noise that the "
                "fit assumed. A fit absorbs some slow noise, so the last dots may fall below it. "
                "Dots above it mean that the sigmas are too small, unless they consider the cause."
            )
            figures.append(allan_deviation(stable))
        if ranged := {n: a for n, a in fitted.items() if "range" in a.dims}:
            text += " A range's residual is what is left after its pass's bias."
            figures.append(fits.range_residuals(ranged))
        altitudes = next(iter(fitted.values()))["count_altitude"]
        if (
            altitudes.min() < 4e6
            and altitudes.max() > 2e7
            and all(a["count_used"].all() for a in fitted.values())
        ):
            text += " The last figure is the rate of the residuals below 4,000 km, pass by pass."
            figures.append(fits.line_of_sight(fitted))
        yield Section(
            "Residuals",
            text,
            figures,
            [_arc_table(fitted)] if summary["arcs_with_data"] <= _MOST_ARCS_LISTED else [],
        )

    yield from tie_point_sections(entries, assessments)
    yield from shared_sections(entries, assessments, scored)
    if any(entry["orbit_error_m"] or entry["orbit_sigma_m"] for entry in entries.values()):
        text = "Lines are each arc's mean formal sigma."
        if scored:
            text += " Dots are its mean absolute error, which is about 0.8σ if the sigmas hold."
        yield Section("Orbit", text, [fits.orbit_errors(assessments)])
    if joined := {name: each for name, each in assessments.items() if "joint" in each.dims}:
        text = (
            "Where two arcs meet: the later one's position less the earlier one's. The bars are "
            "1σ, so two thirds of them should reach zero."
        )
        if any(entry.get("linked_joints") for entry in entries.values()):
            text += " Linked arcs are shown as they would be with no links. They now have no gaps."
        yield Section("Joints", text, [fits.joints(joined)])


def shared_sections(
    entries: dict[str, Entry], assessments: Assessments, scored: bool
) -> Iterator[Section]:
    """Of the gravity field and of the other global parameters."""
    if any(entry["gravity"] for entry in entries.values()):
        text = "Where the true error follows the formal one, the sigmas can be trusted."
        text, figures = text * scored, [fits.gravity_spectrum(assessments)]
        if mapped := {n: a for n, a in assessments.items() if _has_strength(a)}:
            text += (
                " The degree strength is the last degree whose error, at that place, is below the "
                "signal of Kaula's rule. It cannot exceed the solved degree. What an a priori "
                "field's sigmas claim counts towards it, and a Kaula constraint does not."
            )
            figures.append(fits.degree_strength(mapped))
        yield Section("Gravity", text, figures)
    shared = {
        name: {k: each for k, each in estimates(entry).items() if each["warning"] != NOT_MEASURED}
        for name, entry in entries.items()
    }
    if any(each["sigma"] for found in shared.values() for each in found.values()):
        text = "The bars are 1σ and 3σ." + " A dashed line is the truth." * scored
        table = _correlation_table(entries)
        text += " The table has their strongest correlations." * bool(table[1:])
        figures = [fits.parameters(shared)]
        yield Section("Parameters that the arcs share", text, figures, [table] * bool(table[1:]))


def _correlation_table(entries: dict[str, Entry]) -> list[list[str]]:
    def label(estimator: str, key: str) -> str:
        found = estimates(entries[estimator]).get(key_of(key))
        return found["label"] if found else key

    rows = (
        [
            name,
            " and ".join(label(name, k) for k in each["between"]),
            f"{each['correlation']:+.3f}",
        ]
        for name, entry in entries.items()
        for each in entry.get("strongest_correlations", [])
    )
    return [["estimator", "parameters", "correlation"], *rows]


def _has_strength(assessment: xr.Dataset) -> bool:
    """A field that is resolved to its last degree everywhere needs no map."""
    return "degree_strength" in assessment and np.ptp(assessment["degree_strength"].values) > 0


def _recovered(run: Run, assessments: Assessments, budget: xr.Dataset | None) -> Iterator[Section]:
    for name, assessment in assessments.items():
        if (grid := run.atmosphere(name)) is None:
            continue
        text = (
            "The model's atmosphere with the correction that all arcs share, at the start of the "
            "first arc. The orbit has never been near the hatched places: the data say nothing "
            "there, and the value and its sigma come from the prior. "
            "Far above the periapsis the drag is slight, and the "
            "density is known only to a factor of two or so."
        )
        if errors := run.summary["estimators"][name]["atmosphere_error"]:
            text += (
                f" On the orbit below {SCORED_BELOW / 1e3:.0f} km its error is {errors['rms']:.1%} "
                f"RMS, or {errors['normalized_rms']:.1f} times its sigma. It was "
                f"{errors['prior_rms']:.1%} before the fit."
            )
        figure = recovered_maps(grid, assessment, budget)
        yield Section(f"The atmosphere that {name} recovered", text, [figure])


def _atmosphere(run: Run, assessments: Assessments, budget: xr.Dataset | None) -> Iterator[Section]:
    entries = run.summary["estimators"]
    scored = [name for name, entry in entries.items() if entry["density_error"]]
    if scored:
        text = "The drag of each orbit, ∫ρv² dt, as the model has it before and after the fit."
        yield Section("Density", text, [budgets.densities_against_truth(assessments)])
        text = "What the true atmosphere and the model of it take from each orbit, before any fit."
        figures = [budgets.drag_per_orbit(assessments[scored[0]])]
        if budget is not None and "true_density" in budget:
            text += " The maps are of the mean atmospheres at the start of the first arc."
            figures.append(budgets.atmosphere_ratio(budget))
        yield Section("Drag budget", text, figures)
    elif any((run.path / "estimators" / name / "densities.csv").exists() for name in entries):
        text = (
            "One point for each drag scale that the data determine, with its sigma. Any error "
            "in the spacecraft's C_D A/m is in these densities too. So is any error in how the "
            "model's drag varies round the orbit, unless the fit solves that. The sigmas leave "
            "both out."
        )
        yield Section("Density", text, [budgets.densities_against_model(assessments)])


def _arc_table(assessments: Assessments) -> list[list[str]]:
    first = next(iter(assessments.values()))
    rows = [["arc", "start, TDB", *(f"{name}: RMS in mm/s (counts kept)" for name in assessments)]]
    for k, number in enumerate(first["arc_number"].values):
        cells = [
            f"{1e3 * a['arc_residual_rms'][k]:.3g} "
            f"({a['arc_used'][k]:d}/{(a['arc_used'] + a['arc_rejected'])[k]:d})"
            for a in assessments.values()
        ]
        rows.append(
            [
                str(number),
                Epoch(0).plus(float(first["arc_tdb"][k])).iso(0)[:16].replace("T", " "),
                *cells,
            ]
        )
    return rows


def _provenance(run: Run) -> Section:
    summary, tables = run.summary, []
    if summary["records_not_used"]:
        tables.append(
            [
                ["records not used", "number"],
                *([k, f"{n:,}"] for k, n in summary["records_not_used"].items()),
            ]
        )
    if summary["data_sha256"]:
        tables.append([["data file", "SHA-256"], *map(list, summary["data_sha256"].items())])
    text = f"Run with pod {summary['pod_version']} and seed {summary['seed']}."
    return Section("Set-up", text, tables=tables, listing=run.scenario_text)
