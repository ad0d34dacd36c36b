"""report.html of runs that have been combined."""

from pod.report.page import NO_FIT, Page, Section, styled
from pod.report.run import shared_sections, warnings
from pod.results.figures import side_by_side
from pod.results.run import Run


def write_combination_report(run: Run) -> None:
    summary, entries = run.summary, run.summary["estimators"]
    has_values = not any(each["covariance_only"] for each in entries.values())
    text = "Sigmas are formal and 1σ. The orbits and the residuals are in each run's own report."
    rows = [
        [
            each["run"],
            each["scenario"],
            each["estimator"],
            "simulated" if each["simulated"] else "from a file",
            f"{each['observations']:,}",
        ]
        for each in summary["combined"]
    ]
    order = "Each parameter has the prior of the first run that gives it one."
    with styled():
        assessments = {name: run.assessment(name) for name in entries}
        sections = [
            Section(
                "Results",
                text if has_values else f"{text} {NO_FIT}",
                tables=[side_by_side(entries)],
                points=summary["assumptions"],
            ),
            *shared_sections(entries, assessments, summary["simulated"] and has_values),
            Section(
                "The runs",
                order,
                tables=[[["run", "scenario", "estimator", "tracking", "counts"], *rows]],
            ),
        ]
        notices = [*summary["notices"], *warnings(run)]
        Page(summary["scenario"], f"{summary['description']}.", sections, notices).write(run.report)
