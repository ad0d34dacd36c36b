"""A model that is wrong above the degree that it solves, and sigmas that allow for that."""

from dataclasses import replace

import numpy as np
import pytest

import pod
from pod.formats.icgem import write_icgem
from pod.gravity.field import stand_in_field, term_indices
from pod.study.setup import Study

from support import rms, small

DEGREE, SIGMA = 8, 1e-10


@pytest.fixture
def wrong_above_2(tmp_path):
    field = stand_in_field(DEGREE)
    field = replace(field, sigmas=np.full_like(field.coefficients, SIGMA))
    write_icgem(tmp_path / "field.gfc", field)

    def scenario(seed=1, errors=1, **gravity):
        return small(
            seed=seed,
            truth__gravity={"field": str(tmp_path / "field.gfc"), "degree": DEGREE},
            starting_errors__unsolved_gravity=errors,
            estimation__parameters={"gravity": {"degree": 2} | gravity, "phase_lag": False},
        )

    return scenario


def sigmas(summary):
    return np.array([summary["k2"]["sigma"], *summary["orbit_sigma_m"].values()])


def test_the_unsolved_terms_are_wrong_by_their_sigmas_and_nothing_else_changes(wrong_above_2):
    def start(errors):
        study = Study(scenario := wrong_above_2(errors=errors))
        values = study.setups["fit"].starting_values(pod.simulate(scenario).data)["gravity"]
        return values - study.truth.field.terms(DEGREE)[: len(values)]

    errors, plain = start(3), start(0)
    assert len(errors) == len(term_indices(DEGREE)[0]) and len(plain) == 5
    assert (errors[:5] == plain).all()
    assert rms(errors[5:]) == pytest.approx(3 * SIGMA, rel=0.25, abs=0)


def test_random_fields_give_the_sigmas_of_considering_each_term(wrong_above_2):
    simulation = pod.simulate(wrong_above_2(errors=0, consider_degree=DEGREE))
    plain, each, drawn, both = (
        sigmas(pod.estimate(wrong_above_2(errors=0, **keys), simulation).summary)
        for keys in (
            {},
            {"consider_degree": DEGREE},
            {"consider_draws": 200},
            {"consider_degree": 4, "consider_draws": 200},
        )
    )
    assert (each > 1.5 * plain).all()
    # The sampling error of a sigma is at most 1 / √400.
    assert drawn == pytest.approx(each, rel=0.15) and both == pytest.approx(each, rel=0.15)


def test_the_unsolved_terms_break_the_sigmas_unless_they_are_considered(wrong_above_2):
    def errors(seed):
        simulation = pod.simulate(wrong_above_2(seed))
        for keys in ({}, {"consider_draws": 32}):
            fit = pod.estimate(wrong_above_2(seed, **keys), simulation)
            k2, orbit = fit.summary["k2"], fit.assessment["arc_normalized_error"]
            yield (k2["value"] - k2["truth"]) / k2["sigma"], rms(orbit.values)

    plain, considered = np.swapaxes([list(errors(seed)) for seed in range(6)], 0, 1)
    assert rms(plain) > 2 and 0.7 < rms(considered) < 1.3


def test_a_run_keeps_the_wrong_terms_and_its_budget_blames_them(wrong_above_2, tmp_path, undrawn):
    pod.run(wrong_above_2(consider_draws=4), tmp_path / "run", workers=1)
    budget = pod.budget(pod.open_run(tmp_path / "run"))
    assert budget["total"]["k2"] == pytest.approx(budget["fit"]["k2"], rel=0.05)
    errors = {name: each["normal_m"] for name, each in budget["mean_errors"]["sources"].items()}
    assert max(errors, key=errors.get) == "gravity"


def test_draws_with_nothing_to_draw_are_refused(wrong_above_2):
    with pytest.raises(pod.PodError, match=r"consider_draws.*no higher terms"):
        pod.estimate(wrong_above_2(consider_degree=DEGREE, consider_draws=8))


def test_assumed_sigmas_and_an_unused_error_are_reported():
    scenario = small(
        model__gravity__terms=[{"degree": 2, "C": 0.0}],
        starting_errors__unsolved_gravity=1,
        estimation__parameters__gravity__consider_draws=8,
    )
    notices = " ".join(Study(scenario).setups["fit"].notices)
    assert "consider_draws assumes 1e-09" in notices and "unsolved_gravity is not used" in notices


def test_sigmas_that_only_the_highest_degree_lacks_are_reported(wrong_above_2, tmp_path):
    def notices():
        return " ".join(Study(wrong_above_2(consider_draws=8)).setups["fit"].notices)

    assert "assumes" not in notices()
    field = replace(stand_in_field(DEGREE), name="mine", is_stand_in=False)
    sigmas = np.full_like(field.coefficients, SIGMA)
    sigmas[:, DEGREE] = 0.0
    write_icgem(tmp_path / "field.gfc", replace(field, sigmas=sigmas))
    assert "consider_draws assumes" in notices()
