"""The tables and the page of a sweep."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pod.assessment.summary_keys import estimates, title
from pod.report.page import INK, NO_FIT, Page, Section, colour, counted, literal, panels, styled
from pod.results.figures import UNKNOWN, in_sigmas

Summary = dict[str, Any]

_MEANS = {
    "residual_rms_m_s": "residual RMS, mm/s",
    "orbit_sigma_m.transverse": "transverse σ, m",
    "orbit_error_m.transverse": "transverse error, m",
    "density_error.estimated": "density error, %",
}
_SHOWN_TIMES = {"residual_rms_m_s": 1e3, "density_error.estimated": 100.0}
_MOST_PANELS = 4
_MOST_WARNINGS = 6


def means_table(summary: Summary) -> list[list[str]]:
    keys = _known(summary)
    rows = [["case", "estimator", "converged", *keys.values()]]
    for label, name, entry in _entries(summary):
        means = [UNKNOWN if np.isnan(mean := _mean(entry, key)) else f"{mean:.3g}" for key in keys]
        rows.append([label, name, f"{entry['converged']}/{summary['seeds']}", *means])
    return rows


def scatter_table(summary: Summary) -> list[list[str]]:
    rows = [
        [
            "case",
            "estimator",
            "parameter",
            "true RMS",
            "formal σ",
            "error / σ, RMS",
            "χ² probability",
        ]
    ]
    for label, name, entry in _entries(summary):
        for key, each in entry["scatter"].items():
            if each:
                figures = (
                    each[k] for k in ("true_rms", "formal_sigma", "normalized_rms", "probability")
                )
                rows.append(
                    [
                        label,
                        name,
                        title(summary["parameters"][key]),
                        *(f"{value:.3g}" for value in figures),
                    ]
                )
    return rows


def failures(summary: Summary) -> list[str]:
    return [
        f"{label}, {name}: {len(entry['failures'])} did not converge. The first: "
        f"{entry['failures'][0]}"
        for label, name, entry in _entries(summary)
        if entry["failures"]
    ]


def warnings(summary: Summary) -> list[str]:
    doubts = [
        f"{label}: {counted(len(entry['warnings']), 'run')} with warnings, which sweep.csv lists. "
        f"The first: {entry['warnings'][0]}"
        for label, _, entry in _entries(summary)
        if entry.get("warnings")
    ]
    if (more := len(doubts) - _MOST_WARNINGS) > 0:
        doubts[_MOST_WARNINGS:] = [f"sweep.csv has the warnings of {more} more."]
    return [*summary["notices"], *failures(summary), *doubts]


def write_sweep_report(path: Path, summary: Summary, groups: list[list[dict[str, Any]]]) -> None:
    with styled():
        text = "Means over the seeds that converged. sweep.csv has every run."
        entries = (entry for runs in groups for run in runs for entry in run["estimators"].values())
        if any(entry.get("covariance_only") for entry in entries):
            text += f" {NO_FIT}"
        cases, seeds = len(summary["cases"]), summary["seeds"]
        figures = [_trades(summary)] if cases > 1 and _known(summary) else []
        sections = [Section("Cases", text, figures, [means_table(summary)])]
        if len(table := scatter_table(summary)) > 1:
            text = (
                "If the sigmas are right, the errors over them follow the unit normal, and a χ² "
                "probability under 0.01 comes once in a hundred."
            )
            sections.append(
                Section(
                    "True scatter against formal sigma",
                    text,
                    [_normalised(summary, groups)],
                    [table],
                )
            )
        subtitle = f"A sweep of {counted(cases, 'case')} by {counted(seeds, 'seed')}."
        Page(summary["scenario"], subtitle, sections, warnings(summary)).write(path)


def _entries(summary: Summary) -> list[tuple[str, str, dict[str, Any]]]:
    return [
        (
            ", ".join(f"{key} = {value}" for key, value in case["values"].items()) or "as given",
            name + " (idealised)" * entry.get("idealised", False),
            entry,
        )
        for case in summary["cases"]
        for name, entry in case["estimators"].items()
    ]


def _mean(entry: dict[str, Any] | None, key: str) -> float:
    """In the unit of its label, or NaN."""
    value = entry["mean"][key] if entry else None
    return np.nan if value is None else value * _SHOWN_TIMES.get(key, 1.0)


def _known(summary: Summary) -> dict[str, str]:
    """The title of each mean that some case has."""
    sigmas = {f"{key}.sigma": f"σ of {title(each)}" for key, each in summary["parameters"].items()}
    return {
        key: heading
        for key, heading in (sigmas | _MEANS).items()
        if any(entry["mean"][key] is not None for *_, entry in _entries(summary))
    }


def _trades(summary: Summary) -> Figure:
    keys, cases = _known(summary), summary["cases"]
    rows = -(-len(keys) // 3)
    figure, axes = panels(rows, 3, 2.8 * rows)
    labels = [literal("\n".join(case["values"].values())) for case in cases]
    for axis, key in zip(axes, keys, strict=False):
        for k, name in enumerate(
            dict.fromkeys(name for case in cases for name in case["estimators"])
        ):
            means = [_mean(case["estimators"].get(name), key) for case in cases]
            axis.plot(means, "o-", color=colour(k), label=name)
        axis.set(
            title=literal(keys[key]), ylim=(0, None), xlabel=literal("\n".join(cases[0]["values"]))
        )
        every = -(-len(cases) // 8)
        axis.set_xticks(range(0, len(cases), every), labels[::every])
    for axis in axes[len(keys) :]:
        axis.set_visible(False)
    axes[0].legend()
    return figure


def _normalised(summary: Summary, groups: list[list[dict[str, Any]]]) -> Figure:
    described = summary["parameters"]
    scored = [(key, found) for key in described if (found := _errors_over_sigmas(groups, key))]
    ratios = dict(scored[:_MOST_PANELS])
    figure, axes = panels(1, len(ratios))
    for axis, (key, by_estimator) in zip(axes, ratios.items(), strict=True):
        reach = np.ceil(max(4.0, *(np.abs(each).max() for each in by_estimator.values())))
        bins, fine = np.linspace(-reach, reach, 21), np.linspace(-reach, reach, 401)
        for k, (name, each) in enumerate(by_estimator.items()):
            axis.hist(
                each, bins, density=True, histtype="step", color=colour(k), label=name, lw=1.5
            )
        normal = np.exp(-(fine**2) / 2) / np.sqrt(2 * np.pi)
        axis.plot(fine, normal, color=INK, lw=0.9, label="unit normal")
        axis.set(title=literal(described[key]["label"]), xlabel="error / σ")
        axis.legend()
    return figure


def _errors_over_sigmas(groups: list[list[dict[str, Any]]], key: str) -> dict[str, list[float]]:
    """By estimator, over the runs that converged."""
    ratios: dict[str, list[float]] = {}
    for run in (run for runs in groups for run in runs):
        for name, entry in run["estimators"].items():
            estimate = estimates(entry).get(key) if entry["converged"] else None
            if estimate and (ratio := in_sigmas(estimate)) is not None:
                ratios.setdefault(name, []).append(ratio)
    return ratios
