import numpy as np
import pytest
from scipy import stats

import pod
from pod.estimation.models import flight
from pod.estimation.priors import Prior, flat
from pod.formats.fields import read_field
from pod.gravity.field import term_indices
from pod.study.setup import Study

from support import data_file, linearised, rms, small

RICH = {
    "truth__radiation": ["solar"],
    "estimation__parameters": {
        "drag_scale": {"per": "orbit", "sigma": 0.5, "correlation_time": "3 h"},
        "drag_rate": {"sigma": "0.5 1/d"},
        "drag_dipole": {"sigma": 0.1},
        "periodic": {"per": "arc", "sigma": "1e-9 m/s2"},
        "solar_pressure_scale": {"sigma": 0.1},
        "band_factors": {"edges": ["320 km"], "sigma": 1.0},
        "gm": {"sigma": "1 km3/s2"},
    },
}
TO_DEGREE_40 = {"truth__gravity": {"degree": 40}, "estimation__parameters__gravity": {"degree": 40}}
HALF_DAYS = {"arcs__length": "12 h"}


@pytest.fixture(scope="module")
def simulation():
    return pod.simulate(small())


def assert_same(one, other, sigmas=1e-3):
    """Values within a fraction of a sigma, and covariances within that fraction of themselves."""
    assert one.converged and other.converged
    pairs = [(one.values, other.values, one.sigmas, one.covariance, other.covariance)]
    pairs += [
        (a.values, b.values, a.sigmas, a.covariance, b.covariance)
        for a, b in zip(one.fits, other.fits, strict=True)
    ]
    for first, second, scale, covariance, other_covariance in pairs:
        spread = np.concatenate(list(scale.values()))
        assert np.abs((flat(first, scale) - flat(second, scale)) / spread).max() < sigmas
        assert np.abs((covariance - other_covariance) / np.outer(spread, spread)).max() < sigmas
    for a, b in zip(one.fits, other.fits, strict=True):
        assert np.einsum("nii->ni", a.orbit_covariance) == pytest.approx(
            np.einsum("nii->ni", b.orbit_covariance), rel=sigmas
        )


def test_steps_along_fixed_orbits_end_where_steps_on_flown_ones_do(monkeypatch):
    data = pod.simulate(small(**RICH))
    frozen = pod.estimate(small(**RICH), data).solution
    monkeypatch.setattr(flight, "has_global_drag", lambda problem: False)
    assert_same(frozen, pod.estimate(small(**RICH), data).solution, sigmas=0.03)


def test_smoother_with_next_to_no_process_noise_equals_least_squares(monkeypatch):
    monkeypatch.setattr(flight, "has_global_drag", lambda problem: False)  # for the same steps
    data = pod.simulate(small(**RICH))
    batch, smoother = (
        pod.estimate(small(**RICH, estimators__fit=keys), data).solution
        for keys in ({}, {"method": "kalman", "acceleration_noise": "1e-26 m2/s3"})
    )
    assert_same(batch, smoother, sigmas=0.02)  # their integrators take other steps


def test_batch_sequential_with_one_batch_and_no_inflation_equals_the_joint_solution():
    data = pod.simulate(small(**RICH))
    sequential = pod.estimate(
        small(**RICH, estimators__fit={"method": "batch-sequential", "inflation": 1}), data
    )
    # Each stops once its steps are under a tenth of a sigma.
    assert_same(pod.estimate(small(**RICH), data).solution, sequential.solution, sigmas=0.1)


def test_the_band_factors_sigma_is_inflated_between_batches_and_then_reset(monkeypatch):
    from pod.estimation.methods import batch_sequential

    seen, real = [], batch_sequential.fit_jointly

    def watched(problem, *arguments, **options):
        seen.append((problem.priors["band_factors"], real(problem, *arguments, **options)))
        return seen[-1][1]

    monkeypatch.setattr(batch_sequential, "fit_jointly", watched)
    keys = {
        "method": "batch-sequential",
        "arcs_per_batch": 1,
        "inflation": 3,
        "reset_every": 2,
        "reset_sigma": 7,
    }
    assert pod.estimate(small(estimators__fit=keys)).summary["converged"]
    assert seen[1][0].sigma == pytest.approx(3 * seen[0][1].sigmas["band_factors"])
    assert seen[2][0].sigma == pytest.approx(7) and seen[2][0].centre == pytest.approx(
        seen[1][1].values["band_factors"]
    )


def test_the_eliminated_covariance_equals_that_of_one_dense_system(simulation):
    result = pod.estimate(small(estimation__covariance_only=True), simulation)
    problem, solution, blocks, shared = result.problem, result.solution, [], []
    for arc, fit in zip(problem.arcs, solution.fits, strict=True):
        linear = linearised(problem, arc.number - 1, fit, solution.values).linear
        own, theirs = (
            linear.local(list(names))[0] / fit.sigma[:, None]
            for names in (arc.priors, problem.priors)
        )
        blocks.append(np.vstack([own, np.diag(1 / Prior.joined(arc.priors).sigma)]))
        shared.append(np.vstack([theirs, np.zeros((own.shape[1], theirs.shape[1]))]))
    from scipy.linalg import block_diag

    design = np.hstack([block_diag(*blocks), np.vstack(shared)])
    scale = np.linalg.norm(design, axis=0)
    sigmas = np.linalg.norm(np.linalg.pinv(design / scale), axis=1) / scale
    ours = np.concatenate(
        [
            *(each for fit in solution.fits for each in fit.sigmas.values()),
            *solution.sigmas.values(),
        ]
    )
    assert ours == pytest.approx(sigmas, rel=1e-5, abs=0)


@pytest.fixture(scope="module")
def fifty():
    return [pod.simulate(small(seed=seed, **HALF_DAYS)) for seed in range(1, 51)]


@pytest.mark.parametrize("method", ["least-squares", "batch-sequential", "kalman"])
def test_true_errors_match_formal_sigmas_over_fifty_seeds(fifty, method):
    """The model is right, and the state's and the manoeuvres' priors are their true spreads.

    The lag is held: three short arcs give it to 10° only, where its error is no longer linear.
    """
    keys = {"method": method, "parameters": {"drag_scale": {"per": "arc", "sigma": 100}}}
    if method == "batch-sequential":
        keys["parameters"] = {"drag_scale": False, "band_factors": {"edges": ["320 km"]}}
    shared, states, true_state = [], [], Study(small()).orbit.state
    for seed, data in enumerate(fifty, start=1):
        scenario = small(
            seed=seed,
            estimators__fit=keys,
            estimation={"orbit_samples": 0, "parameters": {"phase_lag": False}},
            **HALF_DAYS,
        )
        result = pod.estimate(scenario, data)
        assert result.summary["converged"]
        a, fit = result.assessment, result.solution.fits[0]
        error = (a["parameter_value"] - a["parameter_truth"].fillna(1.0)).values
        shared.append(error @ np.linalg.solve(result.solution.covariance, error))
        states.append(((fit.values["state"] - true_state) / fit.sigmas["state"])[seed % 6] ** 2)
    for chi_squared, freedom in ((sum(shared), 50 * len(error)), (sum(states), 50)):
        print(method, f"{chi_squared:.1f} for {freedom} degrees of freedom")
        assert 0.001 < stats.chi2.cdf(chi_squared, freedom) < 0.999


def test_a_far_start_converges_to_the_same_solution(simulation):
    loose = {"estimation__parameters__state": {"position": "1000 km", "velocity": "1 km/s"}}
    near, far = (
        pod.estimate(small(**loose, starting_errors={"position": p, "velocity": v})).summary
        for p, v in (("100 m", "0.1 m/s"), ("3 km", "3 m/s"))
    )
    assert (
        far["converged"]
        and abs(far["k2"]["value"] - near["k2"]["value"]) < 0.1 * near["k2"]["sigma"]
    )


def test_a_singular_system_names_the_parameter(simulation):
    bands = {"edges": ["2000 km"]}
    summary = pod.estimate(small(estimation__parameters__band_factors=bands), simulation).summary
    assert not summary["converged"] and "do not determine band_factors[1]" in summary["message"]

    free = small(estimation__parameters__drag_scale={"per": "orbit", "sigma": False})
    with pytest.raises(pod.PodError, match=r"do not determine drag_scale\[\d+\]"):
        _ = linearised(Study(free).setups["fit"].problem(simulation.data)).result


def test_a_kaula_constraint_bounds_what_the_data_cannot_see():
    keys = TO_DEGREE_40
    assert (
        "do not determine gravity" in pod.estimate(small(**keys, arcs__count=1)).summary["message"]
    )
    result = pod.estimate(
        small(**keys, arcs__count=1, estimators__fit__parameters__gravity__kaula=True)
    )
    ratio = result.solution.sigmas["gravity"][-81:] / (1.2e-5 / 40**2)
    assert result.summary["converged"] and ratio.max() <= 1 and ratio.mean() > 0.8


@pytest.mark.parametrize("factor", [True, 0.1])
def test_the_fields_own_sigmas_are_a_prior_about_its_own_terms(factor):
    path = data_file("shgj180u.a01")
    keys = {"truth__gravity": {"field": str(path), "terms": []}, "estimation__outlier_sigma": False}
    keys["estimation__parameters__phase_lag"] = False  # so that the problem is linear
    free, bound = (
        pod.estimate(small(**keys, estimation__parameters__gravity__field_sigmas=each))
        for each in (False, factor)
    )
    sigmas = factor * read_field(path).sigmas[term_indices(2)]
    order = list(bound.solution.values)
    weights = np.concatenate([sigmas**-2 if name == "gravity" else [0.0] for name in order])
    information = np.linalg.inv(free.solution.covariance)
    start, without, ours = (
        flat(each, bound.problem.priors)
        for each in (bound.problem.start, free.solution.values, bound.solution.values)
    )
    covariance = np.linalg.inv(information + np.diag(weights))
    expected = without + covariance @ (weights * (start - without))
    assert np.diag(bound.solution.covariance) == pytest.approx(np.diag(covariance), 0.02, 0)
    assert (np.abs(ours - expected) < 0.1 * np.sqrt(np.diag(covariance))).all()


def test_a_field_with_no_sigmas_cannot_be_a_prior():
    with pytest.raises(pod.PodError, match=r"field_sigmas.*lacks sigmas"):
        pod.estimate(small(estimation__parameters__gravity__field_sigmas=True))


def test_additive_bands_and_a_dipole_recover_a_planted_atmosphere():
    profile = {"altitudes": ["200 km", "600 km"], "factors": [0.4, 0.4]}
    parameters = {
        "drag_scale": {"per": "orbit", "sigma": 0.01, "correlation_time": "1 d"},
        "drag_dipole": {"sigma": 0.01},
        "band_factors": {"sigma": 10, "additive": True},
    }
    result = pod.estimate(
        small(
            truth__atmosphere__profile=profile,
            model__atmosphere__profile=False,
            estimators__fit={"method": "kalman", "parameters": parameters},
        )
    )
    factor = result.summary["other_parameters"]["band_factors"]
    assert result.summary["converged"] and result.solution.iterations <= 3
    assert abs(factor["value"] - 0.4) < 3 * factor["sigma"] < 0.15


def test_an_offset_takes_up_a_level_that_the_orbits_priors_cannot():
    profile = {"altitudes": ["200 km", "600 km"], "factors": [0.4, 0.4]}
    parameters = {"drag_scale": {"per": "orbit", "sigma": 0.01}, "drag_offset": {"sigma": 1}}
    result = pod.estimate(
        small(
            truth__atmosphere__profile=profile,
            model__atmosphere__profile=False,
            estimators__fit={"method": "kalman", "parameters": parameters},
        )
    )
    assert result.summary["converged"]
    for fit in result.solution.fits:
        (offset,), (sigma,) = fit.values["drag_offset"], fit.sigmas["drag_offset"]
        assert abs(offset + 0.6) < 3 * sigma < 0.15


def test_a_covariance_study_takes_one_pass_however_far_its_prior_is(simulation):
    parameters = {"gravity": {"degree": 3, "kaula": 1e-8}}
    scenario = small(estimation={"covariance_only": True, "parameters": parameters})
    solution = pod.estimate(scenario, simulation).solution
    assert solution.change > 100 and solution.converged and solution.iterations == 1


def test_a_covariance_study_gives_the_fits_sigmas_and_no_values(simulation):
    fit, study = (
        pod.estimate(
            small(estimation={"covariance_only": flag, "parameters": {"phase_lag": False}}),
            simulation,
        ).summary
        for flag in (False, True)
    )
    assert study["k2"]["sigma"] == pytest.approx(fit["k2"]["sigma"], rel=0.01)
    assert study["orbit_sigma_m"] == pytest.approx(fit["orbit_sigma_m"], rel=0.01)
    assert study["k2"]["value"] is study["residual_rms_m_s"] is study["orbit_error_m"] is None


def test_a_considered_parameter_adds_the_error_that_it_would_cause(simulation):
    def fit(k2, how):
        return pod.estimate(
            small(model__tides__k2=k2, estimation__parameters={"k2": how, "phase_lag": False}),
            simulation,
        ).solution

    fixed, shifted, considered = (
        fit(0.3, False),
        fit(0.4, False),
        fit(0.3, {"sigma": 0.1, "consider": True}),
    )
    caused = shifted.values["gravity"] - fixed.values["gravity"]
    assert considered.values["k2"] == 0.3 and rms(caused / fixed.sigmas["gravity"]) > 0.5
    assert considered.sigmas["gravity"] == pytest.approx(
        np.hypot(fixed.sigmas["gravity"], caused), rel=0.02, abs=0
    )


def test_the_start_is_wrong_and_the_estimators_data_hold_no_truth(simulation):
    summary = pod.estimate(small(), simulation).summary
    assert summary["k2"]["prior"] != summary["k2"]["truth"] == 0.295
    assert (
        10
        < np.linalg.norm((simulation.data.arcs[0].states[0] - Study(small()).orbit.state)[:3])
        < 500
    )
    blind = pod.estimate(small(), simulation.data).summary
    assert blind["k2"] == summary["k2"] | {"truth": None} and blind["orbit_error_m"] is None


def test_a_reference_trajectory_in_segments_gives_the_same_solution():
    keys = {
        "estimators__fit__method": "kalman",
        "estimation__parameters__state": {"position": "1000 km", "velocity": "1 km/s"},
    }
    assert_same(
        *(pod.estimate(small(**keys, arcs__segments=count)).solution for count in (1, 4)),
        sigmas=0.1,
    )
