"""The page of an error budget."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pod.assessment.summary_keys import title
from pod.dynamics.gravitation import HARMONICS
from pod.environment.frames import RTN
from pod.report.page import COLOURS, INK, Page, Section, literal, panels, styled
from pod.results.figures import IDEALISED, UNKNOWN

Budget = dict[str, Any]

_ACROSS = 4
_SHORTEST_BAR = 1e-3


def write_budget_report(path: Path, budget: Budget, scenario: str) -> None:
    few = headline_keys(budget)
    others = {
        "The lowest gravity terms": _terms(budget),
        "Parameters that only take up errors of the model": _nuisances(budget),
    }
    sizes, sections = budget["mean_errors"], []
    with styled():
        if budget["sources"]:
            text = (
                "How far each difference between the truth and the model moves each result, in "
                "formal sigmas of that result. A bar beyond the line is more than one sigma."
            )
            sections.append(Section("Sources, ranked", text, [_ranked(budget)]))
        text = "A bias is the estimate less the truth. The sources add up to the total. "
        text += "The fit's own error is a check on that total."
        if budget["negligible"]:
            text += f" Under a thousandth of any sigma: {'; '.join(budget['negligible'])}."
        sections.append(Section("Biases", text, tables=[bias_table(budget, few)] * bool(few)))
        text = (
            "Mean absolute errors, as a run's summary defines them. Sources can cancel, so these "
            "do not add up. The density's errors are fractions of each orbit's drag, and its sigma "
            "is that at periapsis."
        )
        sections.append(Section("Orbit, density and field", text, tables=[bias_table(sizes)]))
        for heading in filter(others.get, others):
            sections.append(Section(heading, tables=[_by_parameter(budget, others[heading])]))
        text = (
            f"The true forces in arc {budget['forces_arc']}. Each distance is the largest between "
            "the orbit with that force and the orbit without it, from the same state. A fit "
            "absorbs most of that. Gravity is taken without its central term."
        )
        sections.append(Section("Forces", text, tables=[force_table(budget)]))
        text = f"Run with pod {budget['pod_version']} and seed {budget['seed']}."
        sections.append(Section("Set-up", text, listing=scenario))
        noise = "one draw of the noise" if budget["has_noise"] else "no noise"
        subtitle = f"The error budget of {budget['estimator']}, from simulated data with {noise}."
        subtitle += f" {IDEALISED}" * budget["idealised"]
        Page(budget["scenario"], subtitle, sections, budget["notices"]).write(path)


def headline_keys(budget: Budget) -> list[str]:
    return [key for key in budget["figures"] if key not in (*_terms(budget), *_nuisances(budget))]


def bias_table(part: Budget, keys: list[str] | None = None) -> list[list[str]]:
    keys = list(part["figures"]) if keys is None else keys
    closing = {"total": part["total"], "the fit's own": part["fit"], "formal sigma": part["sigma"]}
    rows = [*part["sources"].items(), *closing.items()]
    return [
        ["source", *(title(part["figures"][key]) for key in keys)],
        *([name, *(f"{values[key]:.3g}" for key in keys)] for name, values in rows),
    ]


def _by_parameter(budget: Budget, keys: list[str]) -> list[list[str]]:
    """The totals come before the sources, of which there may be more than fit on the page."""
    (_, *names), *sources, total, fit, sigma = bias_table(budget, keys)
    columns = ["parameter", *names], total, fit, sigma, *sources
    return [list(row) for row in zip(*columns, strict=True)]


def force_table(budget: Budget) -> list[list[str]]:
    rows = [["force", "mean, m/s²", "largest, m/s²", *(f"{axis}, m" for axis in RTN)]]
    for name, each in budget["forces"].items():
        moves = each["moves_m"] or dict.fromkeys(RTN)
        figures = each["mean_m_s2"], each["largest_m_s2"], *moves.values()
        rows.append([name, *(UNKNOWN if value is None else f"{value:.3g}" for value in figures)])
    return rows


def _terms(budget: Budget) -> list[str]:
    return [key for key in budget["figures"] if key.startswith(f"{HARMONICS.name} ")]


def _nuisances(budget: Budget) -> list[str]:
    return [key for key, each in budget["figures"].items() if each["nuisance"]]


def _ranked(budget: Budget) -> Figure:
    sizes = budget["mean_errors"]
    shown = [*((budget, k) for k in headline_keys(budget)), *((sizes, k) for k in sizes["figures"])]
    names = list(budget["sources"])[::-1]  # they are in order of their largest effect
    rows = -(-len(shown) // _ACROSS)
    figure, axes = panels(rows, _ACROSS, rows * (0.9 + 0.19 * len(names)), sharex=True, sharey=True)
    for ax, (part, key) in zip(axes, shown, strict=False):
        sigmas = [abs(part["sources"][name][key]) / part["sigma"][key] for name in names]
        lengths = np.maximum(sigmas, _SHORTEST_BAR)
        colours = [COLOURS[int(each > 1)] for each in lengths]
        ax.barh(
            list(map(literal, names)), lengths - _SHORTEST_BAR, 0.7, _SHORTEST_BAR, color=colours
        )
        ax.axvline(1.0, color=INK, linewidth=0.8)
        ax.set(title=literal(part["figures"][key]["label"]), xscale="log", xlabel="bias / σ")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.tick_params(labelbottom=True)
    for ax in axes[len(shown) :]:
        ax.set_visible(False)
    return figure
