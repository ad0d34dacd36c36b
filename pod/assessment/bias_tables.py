"""Biases as the figures of budget.json, beside the sigmas and the errors of the fit itself."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pod.arrays import Array, rms
from pod.assessment.biases import Biases
from pod.assessment.sources import NOISE, SECOND_ORDER
from pod.assessment.summary_keys import key_of
from pod.dynamics.gravitation import HARMONICS
from pod.environment.frames import RTN
from pod.estimation.priors import each_value
from pod.estimation.problem import Problem

_LOW_TERMS = 21  # the gravity terms to degree 4
_NEGLIGIBLE = 1e-3  # of every sigma
_AGREEMENT = 0.1  # of the fit's error, or of its sigma if that is larger


@dataclass(frozen=True, eq=False)
class _Figure:
    """`errors` has a column for each source, and `measure` makes one number of a column."""

    key: str
    label: str
    unit: str
    errors: Array
    measure: Callable[[Array], Any]
    sigma: float
    fit: float
    is_nuisance: bool = False

    def of(self, sources: Any) -> float:
        return float(self.measure(self.errors[:, sources].sum(axis=1)))


def bias_tables(problem: Problem, biases: Biases, assessment: xr.Dataset) -> dict[str, Any]:
    """The signed biases, which add up, and under `mean_errors` the sizes, which do not."""
    a = {str(name): variable.values for name, variable in assessment.data_vars.items()}
    signed, sizes = list(_parameters(problem, biases, a)), list(_mean_errors(problem, biases, a))
    ranks = [
        max(abs(each.of([k])) / each.sigma for each in (*signed, *sizes))
        for k in range(len(biases.sources))
    ]
    kept = {biases.sources[k]: k for k in np.argsort(ranks)[::-1] if ranks[k] >= _NEGLIGIBLE}
    absent = {NOISE} if problem.options.noise_free else set()
    return _table(signed, kept) | {
        "mean_errors": _table(sizes, kept),
        "negligible": [name for name in biases.sources if name not in kept.keys() | absent],
        "not_linear": [each.label for each in (*signed, *sizes) if not _is_linear(each, biases)],
    }


def _is_linear(figure: _Figure, biases: Biases) -> bool:
    misses = figure.of(slice(None)) - figure.fit, figure.of([biases.sources.index(SECOND_ORDER)])
    return max(map(abs, misses)) <= _AGREEMENT * max(abs(figure.fit), figure.sigma)


def _table(figures: list[_Figure], sources: dict[str, int]) -> dict[str, Any]:
    return {
        "figures": {
            each.key: {"label": each.label, "unit": each.unit, "nuisance": each.is_nuisance}
            for each in figures
        },
        "sources": {name: {f.key: f.of([k]) for f in figures} for name, k in sources.items()},
        "total": {each.key: each.of(list(sources.values())) for each in figures},
        "fit": {each.key: float(each.fit) for each in figures},
        "sigma": {each.key: float(each.sigma) for each in figures},
    }


def _parameters(problem: Problem, biases: Biases, a: dict[str, Array]) -> Iterator[_Figure]:
    """Those that are solved and have a true value, with the numerous ones last."""
    errors, firsts, first = a["parameter_value"] - a["parameter_truth"], {}, 0
    for name, prior in problem.priors.items():
        firsts[name], first = first, first + len(prior.value)
    for name, prior in sorted(problem.priors.items(), key=lambda pair: pair[1].parameter.numerous):
        size, each = len(prior.value), replace(prior.parameter, name=name)
        for index in range(min(size, _LOW_TERMS) if each.numerous else size):
            row, suffix = firsts[name] + index, each.suffix(index, size)
            if np.isfinite(errors[row]) and not prior.consider[index]:
                yield _Figure(
                    key_of(name) + suffix,
                    (each.label or name) + suffix,
                    each.unit,
                    each.scale * biases.shared[[row]],
                    np.sum,
                    each.scale * a["parameter_sigma"][row],
                    each.scale * errors[row],
                    each.is_nuisance,
                )


def _mean_errors(problem: Problem, biases: Biases, a: dict[str, Array]) -> Iterator[_Figure]:
    """As summary.json defines them."""
    fitted = a["arc_failure"] == ""
    for k, axis in enumerate(RTN):
        sigma, fit = (a[name][fitted, k].mean() for name in ("arc_sigma", "arc_error"))
        if sigma > 0:
            yield _Figure(f"{axis}_m", f"{axis} orbit", "m", biases.orbit[:, k], _size, sigma, fit)

    if len(biases.density):
        rows = a["orbit_whole"].astype(bool) & (a["orbit_true_drag_integral"] > 0)
        sigmas = (a["orbit_density_sigma"] / np.abs(a["orbit_true_density"]))[rows]
        ratios = a["orbit_drag_integral"][rows] / a["orbit_true_drag_integral"][rows]
        if np.isfinite(sigmas).any():
            errors, sigma = biases.density[rows], np.nanmean(sigmas)
            yield _Figure("density", "density", "", errors, _size, sigma, _size(ratios - 1))

    is_term = each_value(problem.priors, lambda each: each.name == HARMONICS.name).astype(bool)
    if (rows := is_term & ~a["parameter_considered"].astype(bool)).any():
        sigmas = a["parameter_sigma"][rows]
        fit = rms((a["parameter_value"] - a["parameter_truth"])[rows] / sigmas)
        errors = biases.shared[rows] / sigmas[:, None]
        yield _Figure("gravity_sigmas", "all gravity terms, RMS", "σ", errors, rms, 1.0, fit)


def _size(errors: Array) -> float:
    return float(np.abs(errors).mean())
