"""A fit's true errors against its formal ones, with and without the terms that it only considers.

pod run envision-degree-120-fit --out RUN
python benchmarks/degree_120.py RUN [FIGURE]
"""

import sys
from pathlib import Path

import numpy as np
import pyshtools

import pod
from pod.arrays import rms
from pod.assessment.scoring import solved_gravity
from pod.environment.frames import to_rtn
from pod.estimation.field.strength import constraint
from pod.estimation.linear.elimination import ArcSystem
from pod.estimation.models.one_arc import OneArc
from pod.gravity.field import KAULA_VENUS, degree_of, degree_rms, term_indices
from pod.report.page import FAINT, INK, colour, panels, save_figure, styled
from pod.study.stored_fit import StoredFit

REACH = 5  # degrees on each side: one degree alone cannot say where on the planet its error is
EVERY = 10  # arcs
ZONES = np.arange(-90, 91, 30)


def responses(covariance, considered):
    """How far one sigma of each considered parameter moves each estimate."""
    return covariance[:, considered] / np.sqrt(np.diag(covariance)[considered])


def orbit_sigmas(stored, covariance, considered):
    """The mean in R, T and N over a few arcs: in all, and from the noise alone."""
    problem, solution, found = stored.problem, stored.solution, []
    for arc, fit in list(zip(problem.arcs, solution.fits, strict=True))[EVERY // 2 :: EVERY]:
        local = OneArc(arc, solution.values, problem.options).linearise(fit).system
        linear = local.linear
        result = ArcSystem(linear, local.weighing, list(problem.priors)).result
        count, axes = len(linear.samples), to_rtn(linear.trajectory.states(linear.samples))
        root, gain = (
            (axes @ each[-6 * count :].reshape(count, 6, -1)[:, :3]).reshape(3 * count, -1)
            for each in (result.root, result.gain)
        )
        whole = np.vecdot(root, root) + np.vecdot(gain @ covariance, gain)
        added = np.square(gain @ responses(covariance, considered)).sum(axis=1)
        found.append(np.sqrt([whole, whole - added]).reshape(2, count, 3).mean(axis=1))
    return np.mean(found, axis=0)


def true_strength(errors, prior_sigmas):
    """In each zone, the last degree whose true error is below the report's limit for a formal one.

    That limit is Kaula's rule, less what the prior alone would give.
    """
    degree = degree_of(errors)
    kind, n, m = term_indices(degree)
    limits = 1 / ((n**2 / KAULA_VENUS) ** 2 + degree_rms(1 / prior_sigmas)[n - 2] ** 2)
    strength, resolved = np.ones(len(ZONES) - 1), np.ones(len(ZONES) - 1, bool)
    for middle in range(2, degree + 1):
        near = np.abs(n - middle) <= REACH
        coefficients = np.zeros((2, degree + 1, degree + 1))
        coefficients[kind, n, m] = errors * near
        squares = np.mean(pyshtools.expand.MakeGridDH(coefficients) ** 2, axis=1)
        latitudes = 90 - 180 * np.arange(len(squares)) / len(squares)
        resolved &= by_zone(latitudes, squares) < limits[near].sum()
        strength += resolved
    return strength


def by_zone(latitudes, values):
    area = np.cos(np.radians(latitudes))
    sums, areas = (np.histogram(latitudes, ZONES, weights=w)[0] for w in (area * values, area))
    return sums / areas


def draw(path, errors, sigmas, plain, true, formal):
    with styled():
        figure, (left, right) = panels(1, 2, 3.8, width_ratios=[3, 2])
        degrees = np.arange(2, degree_of(errors) + 1)
        left.plot(degrees, KAULA_VENUS / degrees**2, color=FAINT, label="Kaula's rule")
        left.plot(degrees, degree_rms(errors), "o", color=INK, label="true error")
        left.plot(degrees, degree_rms(sigmas), color=colour(0), label="1σ")
        left.plot(degrees, degree_rms(plain), color=colour(1), label="1σ from the noise alone")
        left.set(xlabel="degree", ylabel="RMS of the normalised coefficients", yscale="log")
        middles = (ZONES[:-1] + ZONES[1:]) / 2
        right.plot(middles, true, "o", color=INK, label="from the true errors")
        right.plot(middles, formal, color=colour(0), label="from the covariance")
        right.set(xlabel="latitude, deg", ylabel="degree strength", xticks=ZONES)
        left.legend()
        right.legend()
        save_figure(Path(path), figure)


def main(folder, figure=None):
    run = pod.open_run(folder)
    name = run.chosen(None)
    stored, found, covariance = StoredFit(run, name), run.assessment(name), run.covariance(name)
    considered = found["parameter_considered"].values.astype(bool)
    added = np.square(responses(covariance, considered)).sum(axis=1)
    found["plain"] = "parameter", np.sqrt(np.abs(np.diag(covariance) - added))
    found["error"] = found["parameter_value"] - found["parameter_truth"]
    terms = solved_gravity(found)
    errors, sigmas, plain = (terms[key].values for key in ("error", "parameter_sigma", "plain"))
    degree = degree_of(errors)
    n = term_indices(degree)[1]

    print("degrees: RMS error; error over sigma; error over the sigma from the noise alone")
    for first in range(1, degree, 20):
        near = (first <= n) & (n < first + 20)
        ratios = (f"{rms((errors / each)[near]):.2f}" for each in (sigmas, plain))
        print(f"{n[near][0]} to {n[near][-1]}: {rms(errors[near]):.2e}", *ratios, sep="; ")
    for row in np.flatnonzero(found["parameter_name"].isin(["k2", "phase_lag"])):
        each = found.isel(parameter=row)
        print(
            f"{each['parameter_name'].item()}: error {each['error']:.3g}, sigma "
            f"{each['parameter_sigma']:.3g}, from the noise alone {each['plain']:.3g}"
        )
    for key in ("arc_error", "arc_sigma"):
        print(key, found[key].mean("arc").values.round(2))
    print(
        "orbit, error over sigma:", np.sqrt((found["arc_normalized_error"] ** 2).mean("arc")).data
    )
    whole, alone = orbit_sigmas(stored, covariance, considered).round(2)
    print(f"every {EVERY}th arc's sigma: {whole}, from the noise alone {alone}")

    true = true_strength(errors, constraint(stored.problem.priors["gravity"]))
    formal = by_zone(found["latitude_deg"].values, found["degree_strength"].values.mean(axis=1))
    print(f"degree strength, south to north: true {true}, formal {formal.round()}")
    if figure:
        draw(figure, errors, sigmas, plain, true, formal)


if __name__ == "__main__":
    main(*sys.argv[1:])
