"""The tables and the page of a sweep."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pod.report.page import INK, Page, Section, colour, literal, panels, styled
from pod.results.figures import UNKNOWN, error_of

Summary = dict[str, Any]

_MEANS = {
    "k2.sigma": "σ of k2",
    "phase_lag_deg.sigma": "σ of the lag, deg",
    "residual_rms_m_s": "residual RMS, m/s",
    "orbit_sigma_m.transverse": "transverse σ, m",
    "orbit_error_m.transverse": "transverse error, m",
    "density_error.estimated": "density error",
}


def means_table(summary: Summary) -> list[list[str]]:
    keys = _known(summary)
    rows = [["case", "estimator", "converged", *(_MEANS[key] for key in keys)]]
    for label, name, entry in _entries(summary):
        means = [
            UNKNOWN if (value := entry["mean"][key]) is None else f"{value:.3g}" for key in keys
        ]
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
                rows.append([label, name, key, *(f"{value:.3g}" for value in figures)])
    return rows


def failures(summary: Summary) -> list[str]:
    return [
        f"{label}, {name}: {len(entry['failures'])} did not converge. The first: "
        f"{entry['failures'][0]}"
        for label, name, entry in _entries(summary)
        if entry["failures"]
    ]


def write_sweep_report(path: Path, summary: Summary, groups: list[list[dict[str, Any]]]) -> None:
    with styled():
        text = "Means over the seeds that converged. sweep.csv has every run."
        sections = [
            Section(
                "Cases", text, [_trades(summary)] if _known(summary) else [], [means_table(summary)]
            )
        ]
        if len(table := scatter_table(summary)) > 1:
            text = (
                "If the sigmas are right, the errors over them follow the unit normal, and a χ² "
                "probability under 0.01 comes once in a hundred."
            )
            sections.append(
                Section("True scatter against formal sigma", text, [_normalised(groups)], [table])
            )
        subtitle = f"A sweep: {len(summary['cases'])} cases, with {summary['seeds']} seeds each."
        Page(
            summary["scenario"], subtitle, sections, [*summary["notices"], *failures(summary)]
        ).write(path)


def _entries(summary: Summary) -> list[tuple[str, str, dict[str, Any]]]:
    return [
        (
            ", ".join(f"{key} = {value}" for key, value in case["values"].items()) or "as given",
            name,
            entry,
        )
        for case in summary["cases"]
        for name, entry in case["estimators"].items()
    ]


def _known(summary: Summary) -> list[str]:
    return [
        key
        for key in _MEANS
        if any(entry["mean"][key] is not None for *_, entry in _entries(summary))
    ]


def _trades(summary: Summary) -> Figure:
    keys, cases = _known(summary), summary["cases"]
    rows = -(-len(keys) // 3)
    figure, axes = panels(rows, 3, 2.8 * rows)
    labels = [literal("\n".join(case["values"].values())) for case in cases]
    for axis, key in zip(axes, keys, strict=False):
        for k, name in enumerate(
            dict.fromkeys(name for case in cases for name in case["estimators"])
        ):
            means = [case["estimators"].get(name, {}).get("mean", {}).get(key) for case in cases]
            axis.plot(np.array(means, float), "o-", color=colour(k), label=name)
        axis.set(title=_MEANS[key], ylim=(0, None), xlabel=literal("\n".join(cases[0]["values"])))
        every = -(-len(cases) // 8)
        axis.set_xticks(range(0, len(cases), every), labels[::every])
    for axis in axes[len(keys) :]:
        axis.set_visible(False)
    axes[0].legend()
    return figure


def _normalised(groups: list[list[dict[str, Any]]]) -> Figure:
    figure, axes = panels(1, 2)
    pairs = [
        pair
        for runs in groups
        for run in runs
        for pair in run["estimators"].items()
        if pair[1]["converged"]
    ]
    grid = np.linspace(-5, 5, 21)
    for axis, key in zip(axes, ("k2", "phase_lag_deg"), strict=True):
        for k, name in enumerate(dict.fromkeys(name for name, _ in pairs)):
            ratios = [
                e / each[key]["sigma"]
                for n, each in pairs
                if n == name and (e := error_of(each, key)) is not None
            ]
            if ratios:
                axis.hist(
                    np.clip(ratios, -5, 5),
                    grid,
                    density=True,
                    histtype="step",
                    color=colour(k),
                    label=name,
                    lw=1.5,
                )
        fine = np.linspace(-5, 5, 200)
        axis.plot(
            fine,
            np.exp(-(fine**2) / 2) / np.sqrt(2 * np.pi),
            color=INK,
            lw=0.9,
            label="unit normal",
        )
        axis.set_xlabel(f"error / σ of {key}")
    axes[0].legend()
    return figure
