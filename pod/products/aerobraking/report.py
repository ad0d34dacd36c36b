"""The table and the page of an aerobraking study."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pod.arrays import Array
from pod.environment.constants import DAY
from pod.products.aerobraking.campaign import Campaign, Plan, chance_of_exceeding
from pod.report.page import COLOURS, FAINT, INK, Page, Section, counted, panels, styled

_TITLES = {
    "duration_d": "duration, days",
    "passes": "passes",
    "trims": "trims",
    "trim_delta_v_m_s": "trim ΔV, m/s",
    "final_delta_v_m_s": "ΔV to leave the air, m/s",
    "highest_peak": "highest peak",
}


def results_table(summary: dict[str, Any]) -> list[list[str]]:
    rows = [["", "mean", "least", "most"]]
    for key, each in summary["completed"].items():
        title = _TITLES[key] + f", {summary['unit']}" * (key == "highest_peak")
        rows.append([title, *(f"{float(f'{value:.3g}'):g}" for value in each.values())])
    return rows


def findings(summary: dict[str, Any]) -> list[str]:
    unit, heights = summary["unit"], summary["main_phase_altitude_km"]
    return [
        *(
            [
                f"In the main phase, 98% of the passes are between {heights[0]:.1f} and "
                f"{heights[1]:.1f} km."
            ]
            if heights
            else []
        ),
        f"{summary['runs_over_limit']} of {summary['runs']} runs exceed the limit of "
        f"{summary['limit']:.3g} {unit}; "
        f"the chance that a campaign does is {100 * summary['chance_of_exceeding']:.2g}%.".replace(
            "1e+02", "100"
        ),
        f"For a risk of {100 * summary['risk']:g}% the limit must be "
        f"{summary['limit_for_risk']:.3g} {unit}: a margin "
        f"of {summary['margin_for_risk']:.0%} over the top of the corridor.",
    ]


def problems(summary: dict[str, Any]) -> list[str]:
    failures = summary["failures"]
    return [
        *summary["notices"],
        *(
            [f"{len(failures)} runs did not finish. In the first, {failures[0]}"]
            if failures
            else []
        ),
    ]


def write_aerobraking_report(
    path: Path,
    summary: dict[str, Any],
    plan: Plan,
    campaigns: list[Campaign],
    runs: dict[str, Array],
    listing: str,
) -> None:
    label = f"{plan.quantity.replace('_', ' ')}, {summary['unit']}"
    with styled():
        sections = [
            Section(
                "Results",
                "Over the runs that finished.",
                tables=[results_table(summary)],
                points=findings(summary),
            ),
            Section(
                "One campaign",
                "The first run. The band is the main phase's corridor, and the orange line is "
                "the limit.",
                [_campaign(plan, campaigns[0], label)],
            ),
            Section(
                "All the runs",
                "The curve comes from each pass's mean and sigma, and the dots from counting runs.",
                [_spread(plan, campaigns, runs, label)],
            ),
            Section("Set-up", listing=listing),
        ]
        subtitle = (
            f"{counted(summary['runs'], 'simulated campaign')} through a modelled atmosphere."
        )
        Page(summary["scenario"], subtitle, sections, problems(summary)).write(path)


def _campaign(plan: Plan, campaign: Campaign, label: str) -> Figure:
    figure, axes = panels(2, 2, 5.5, sharex=True)
    passes = campaign.passes
    days, trimmed = passes["seconds"] / DAY, passes["trim_delta_v"] > 0
    series = {
        "periapsis, km": passes["altitude"] / 1e3,
        label: passes["peak"],
        "apoapsis, km": passes["apoapsis"] / 1e3,
    }
    for axis, (title, values) in zip(
        axes, (series | {"local time, h": passes["local_time_h"]}).items(), strict=True
    ):
        axis.plot(days, values, ".")
        axis.set_ylabel(title)
    axes[0].plot(
        days[trimmed],
        passes["altitude"][trimmed] / 1e3,
        "o",
        mfc="none",
        color=INK,
        ms=5,
        label="after a trim",
    )
    axes[0].legend()
    axes[1].axhspan(*plan.corridor, color=FAINT, alpha=0.3, lw=0)
    axes[1].axhline(plan.limit, color=COLOURS[1])
    figure.supxlabel("days", fontsize=9.5)
    return figure


def _spread(plan: Plan, campaigns: list[Campaign], runs: dict[str, Array], label: str) -> Figure:
    figure, axes = panels(1, 3)
    for axis, key in zip(axes, ("duration_d", "trim_delta_v_m_s"), strict=False):
        axis.hist(runs[key], 12)
        axis.set(xlabel=_TITLES[key], ylabel="runs")
        axis.locator_params("y", integer=True)
    peaks = np.sort(runs["highest_peak"])
    limits = np.geomspace(plan.corridor[0], 2 * max(peaks[-1], plan.limit), 120)
    axes[2].semilogy(limits, [max(chance_of_exceeding(campaigns, each), 1e-9) for each in limits])
    axes[2].plot(peaks, (np.arange(len(peaks), 0, -1) - 0.5) / len(peaks), "o", color=INK)
    axes[2].axvline(plan.limit, color=COLOURS[1])
    axes[2].set(xlabel=label, ylabel="chance that a campaign exceeds it", ylim=(1e-4, 1.5))
    return figure
