"""Priors that are learnt, against the spreads that a simulation really had."""

import numpy as np
import pytest

import pod
from pod.estimation.executor import Executor
from pod.estimation.linear.global_step import GlobalStep
from pod.estimation.linear.linearisation import Linearisation
from pod.estimation.linear.reduced import System
from pod.estimation.models.flight import fly
from pod.estimation.priors import flat
from pod.estimation.solution import Component, Learnt, Solution
from pod.estimation.weights.learning import with_learnt_priors
from pod.estimation.weights.variance_components import will_do
from pod.study.setup import Study
from pod.study.simulation import true_dynamics

from support import SMALL, rms, small, write_scenario

PLAIN = {"method": "adaptive", "noise_model": {"learn": False}}
NO_AIR = {"density_correction": False, "drag_trend": False, "drag_tilt": False}
MANY = {"arcs__count": 8, "arcs__spacing": "8 d", "arcs__length": "2 d"}


def stated(times):
    state = {"position": f"{100 * times} m", "velocity": f"{0.1 * times} m/s"}
    manoeuvres = {"sigma": f"{times / np.sqrt(3)} mm/s"}
    own = PLAIN | {"parameters": NO_AIR | {"state": state, "manoeuvres": manoeuvres}}
    return small(**MANY, estimators__fit=own)


@pytest.fixture(scope="module")
def simulation():
    return pod.simulate(stated(1))


@pytest.fixture(scope="module")
def fits(simulation):
    return [pod.estimate(stated(times), simulation) for times in (10, 0.1)]


def test_true_spreads_are_found_from_ten_times_too_large_and_too_small(simulation, fits):
    truths = true_dynamics(Study(stated(1)))
    errors = np.array(
        [a.states[0] - t.state for a, t in zip(simulation.data.arcs, truths, strict=True)]
    )
    drawn = {
        "state, position": rms(errors[:, :3]),
        "state, velocity": rms(errors[:, 3:]),
        "manoeuvres": rms([each.delta_v for truth in truths for each in truth.manoeuvres]),
    }
    assert all(each.summary["converged"] for each in fits)
    for group, spread in drawn.items():
        above, below = (each.summary["learnt"]["priors"][group] for each in fits)
        assert above["status"] == "learnt" and 1.05 < above["known_to_a_factor"] < 1.3
        assert above["sigma"] == pytest.approx(spread, rel=0.15)
        assert below["sigma"] == pytest.approx(above["sigma"], rel=0.08)


def test_a_prior_shrinks_where_the_model_is_right(fits):
    day = fits[0].summary["learnt"]["priors"]["drag scale, by day"]
    assert day["stated_sigma"] == 0.5 and day["sigma"] < 0.02


def test_a_step_that_changes_the_priors_equals_one_that_had_them_from_the_start(simulation, fits):
    problem = Study(stated(3)).setups["fit"].problem(simulation.data)

    def step(learnt, learns):
        point = Solution(fits[0].solution.values, fits[0].solution.fits, learnt=learnt)
        flight = fly(problem, point, Executor(), "")
        system = System(problem.as_learnt(learnt), flight.point, flight.total, flight.matrices, 0.0)
        found = GlobalStep(with_learnt_priors(system) if learns else system)
        return found.completed(found.end(), found.covariance()), found.predicted

    ours, cost = step(Learnt(), learns=True)
    assert ours.learnt.factors["manoeuvres"] < 0.5
    plain, expected = step(ours.learnt, learns=False)
    assert cost == pytest.approx(expected, abs=1e-3)
    assert ours.covariance == pytest.approx(plain.covariance, rel=1e-5, abs=0)
    for one, other in [(ours, plain), *zip(ours.fits, plain.fits, strict=True)]:
        sigmas = flat(other.sigmas, other.sigmas)
        assert flat(one.sigmas, other.sigmas) == pytest.approx(sigmas, rel=1e-5, abs=0)
        apart = flat(one.values, other.sigmas) - flat(other.values, other.sigmas)
        assert np.abs(apart / sigmas).max() < 1e-4


def test_what_the_data_cannot_tell_and_what_is_named_keep_their_priors():
    own = PLAIN | {"parameters": NO_AIR, "keep": ["manoeuvres"]}
    result = pod.estimate(small(estimators__fit=own, truth__radiation=["infrared"]))
    priors = result.summary["learnt"]["priors"]
    assert priors["emitted flux"]["status"] == "kept" and priors["emitted flux"]["sigma"] == 10
    assert "manoeuvres" not in priors and result.summary["learnt"]["noise"] == {}
    assert result.problem.arcs[0].priors["manoeuvres"].sigma == pytest.approx(0.577e-3)


def test_sunlight_that_the_model_gets_wrong_is_solved():
    keys = {"truth__radiation": ["solar"], "estimators__fit": PLAIN | {"parameters": NO_AIR}}
    simulation = pod.simulate(small(**keys, spacecraft__reflectivity=1.4 * 1.2))
    found = pod.estimate(small(**keys), simulation.data).summary
    light, k2 = found["parameters"]["solar_pressure_scale"], found["k2"]
    assert light["sigma"] < 0.05 and abs(light["value"] - 1.2) < 3 * light["sigma"]
    assert abs(k2["value"] - 0.295) < 3 * k2["sigma"]


def test_the_size_of_process_noise_is_learnt():
    own = PLAIN | {"acceleration_noise": "1e-11 m2/s3", "batch_length": "1 h", "parameters": NO_AIR}
    scenario, rng = small(estimators__fit=own), np.random.default_rng(0)
    data = pod.simulate(scenario).data
    for arc in Study(scenario).setups["fit"].problem(data).arcs:
        pushes = 0.1 * rng.normal(0, arc.priors["process_noise"].sigma)
        linear = Linearisation(arc, {}, np.empty(0))
        arc.observations.doppler[:] += linear.local(["process_noise"])[0] @ pushes
    found = pod.estimate(scenario, data).summary["learnt"]["priors"]["process noise"]
    assert found["known_to_a_factor"] < 1.3
    assert abs(np.log(found["factor"] / 0.1)) < 3 * np.log(found["known_to_a_factor"])


@pytest.mark.parametrize("name", ["envision", "envision-demo", "envision-realistic", "veritas"])
def test_it_is_what_the_shipped_studies_run_and_on_the_whole_field(name):
    (setup,) = Study(pod.load_scenario(name)).chosen(None)
    assert (setup.method, setup.terms.whole_degree, setup.terms.is_idealised) == (
        "adaptive",
        180,
        False,
    )


def test_it_runs_in_the_papers_study_only_when_it_is_named():
    scenario = pod.load_scenario("envision-gargiulo", {"truth.gravity.degree": 60})
    assert all(each.terms.is_idealised for each in Study(scenario).chosen(None))
    assert [each.name for each in Study(scenario).chosen(None)] == [
        *("periodic", "cd-per-orbit", "batch-sequential", "kalman")
    ]
    (setup,) = Study(scenario, named="adaptive").chosen("adaptive")
    solved = {each.name for each in setup.parameters}
    assert {"density_correction", "solar_pressure_scale", "albedo"} <= solved


def test_it_skips_the_forces_that_a_scenario_lacks():
    keys = {"truth__atmosphere": False, "estimation__parameters__drag_scale": False}
    summary = pod.estimate(small(**keys, estimators__fit__method="adaptive")).summary
    assert summary["converged"] and list(summary["learnt"]["priors"]) == ["manoeuvres"]


def test_its_covariance_study_says_that_nothing_is_learnt(tmp_path):
    own = {"method": "adaptive", "covariance_only": True, "parameters": NO_AIR}
    run = pod.run(small(estimators__fit=own, arcs__count=1), tmp_path, workers=1)
    assert not run.summary["estimators"]["fit"]["learnt"]
    assert "fit learns nothing in a covariance study" in run.report.read_text()


def test_its_budget_foretells_a_fit_without_noise():
    own = {"method": "adaptive", "parameters": NO_AIR}
    keys = {"estimators__fit": own, "model__atmosphere__scale_height": "59 km"}
    found = pod.budget(small(**keys))
    fit = pod.estimate(small(**keys, tracking__noise__add=False)).summary["parameters"]["k2"]
    assert found["total"]["k2"] == pytest.approx(fit["error"], rel=0.1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["estimators.fit.method=adaptive", 'estimators.fit.keep=["manoeuvre"]'], "manoeuvres"),
        (['estimators.fit.keep=["state"]'], "only the adaptive method"),
        (["estimators.fit.on_request=true"], "only on request"),
        (["model.wheel_offloading.telemetry=0.1 mm/s"], "only a simulation's truth"),
    ],
)
def test_keys_that_cannot_be_obeyed_are_refused(cli, tmp_path, keys, words):
    done = cli("run", SMALL, "--out", tmp_path, *(part for key in keys for part in ("--set", key)))
    assert done.status == 2 and words in done.err


def test_telemetry_gives_the_model_each_kick_to_its_accuracy():
    study = Study(small(truth__wheel_offloading__telemetry="0.02 mm/s"))
    true, known = (
        np.array(
            [m.delta_v for m in f.dynamics(study.epochs[0], study.orbit.state, 4e6).manoeuvres]
        )
        for f in (study.truth, study.model)
    )
    assert np.std(known - true) == pytest.approx(2e-5, rel=0.2) and np.std(true) > 4e-4


def test_a_simulations_files_give_an_estimator_on_request_its_own_a_priori(cli, tmp_path):
    own = {
        "method": "adaptive",
        "on_request": True,
        "parameters": NO_AIR | {"gravity": {"degree": 3}},
    }
    path = write_scenario(tmp_path, {"extends": str(SMALL), "estimators": {"adaptive": own}})
    assert cli("simulate", path, "--out", tmp_path / "files", "--workers", 1).status == 0
    direct = pod.estimate(path, estimator="adaptive")
    from_files = pod.estimate(tmp_path / "files" / "scenario.toml", estimator="adaptive")
    start = from_files.problem.priors["gravity"].value
    assert start == pytest.approx(direct.problem.priors["gravity"].value, abs=1e-15)
    k2 = direct.summary["k2"]
    assert from_files.summary["k2"]["value"] == pytest.approx(k2["value"], abs=0.01 * k2["sigma"])


def test_field_prior_of_an_older_scenario_is_field_sigmas():
    gravity = small(estimators__fit__field_prior=True).settings.estimators["fit"].parameters.gravity
    assert gravity.field_sigmas and gravity.degree == 2
    keys = {"estimation__parameters__gravity": False, "estimators__fit__field_prior": True}
    assert small(**keys).settings.estimators["fit"].parameters.gravity is None


def test_the_fields_sigmas_never_replace_a_stated_prior_in_silence():
    def study(**more):
        changes = {"truth.gravity.degree": 20} | more
        return Study(pod.load_scenario("envision-demo", changes), named="adaptive")

    assert not any("field_sigmas" in each for each in study().notices())
    shared = study(**{"estimation.parameters.gravity": {"kaula": False, "sigma": 1e-9}})
    assert any("prior is field_sigmas, and not" in each for each in shared.notices())
    with pytest.raises(pod.PodError, match="give only one of"):
        study(**{"estimators.adaptive.parameters.gravity.kaula": 1e-6})


def test_it_is_the_method_of_a_scenario_or_an_estimator_that_names_none():
    for keys in ({"estimators": False}, {"estimators__fit__method": False}):
        (setup,) = Study(small(**keys)).chosen(None)
        assert setup.method == "adaptive" and setup.given.parameters.density_correction


def test_it_joins_a_run_without_being_declared(cli, tmp_path):
    for more in ((), ("--estimator", "adaptive"), ()):
        assert cli("run", SMALL, "--out", tmp_path / "run", "--workers", 1, *more).status == 0
    run = pod.open_run(tmp_path / "run")
    assert list(run.summary["estimators"]) == ["fit", "adaptive"]
    pod.export(run, "adaptive", orbit=tmp_path / "orbit.csv")


def test_a_run_that_learns_process_noise_is_stored(tmp_path, undrawn):
    own = {"method": "adaptive", "acceleration_noise": "1e-13 m2/s3", "batch_length": "1 h"}
    run = pod.run(small(estimators__fit=own), tmp_path, workers=1)
    assert run.converged and "process noise" in run.solution("fit").learnt.priors


def test_one_factor_of_many_may_move_by_more_than_its_sigma_without_another_flight():
    def factors(count, first):
        return {f"{k}": Component(first if k == 0 else 1.0, 0.5, 10.0, False) for k in range(count)}

    assert will_do(factors(27, 1.0), factors(27, np.exp(0.6)))
    assert not will_do(factors(2, 1.0), factors(2, np.exp(0.6)))
    assert not will_do(factors(27, 1.0), factors(27, np.exp(1.0)))
    assert not will_do(factors(26, 1.0), factors(27, 1.0))
