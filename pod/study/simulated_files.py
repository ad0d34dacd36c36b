"""A simulation as files that anyone can estimate from."""

import contextlib
import functools
import itertools
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from pod.dynamics.gravitation import Gravity
from pod.dynamics.model import Dynamics
from pod.dynamics.propagator import propagate
from pod.errors import PodError
from pod.estimation.data import Data
from pod.formats import readings, tie_points
from pod.formats.icgem import write_icgem
from pod.formats.oem import Piece, write_oem
from pod.formats.tdm_writer import write_tdm, written_names
from pod.formats.writing import write_text
from pod.gravity.field import GravityField, term_indices, terms_to
from pod.parallel.executors import runner
from pod.results.figures import IDEALISED
from pod.results.folder import Folder
from pod.scenario.estimators import EstimatorSetup
from pod.scenario.inheritance import filled_in
from pod.scenario.loading import ScenarioLike
from pod.scenario.merging import merged
from pod.scenario.tracking_settings import NO_OCCULTATION
from pod.study import limits
from pod.study.orbit_files import pieces
from pod.study.setup import Study
from pod.study.simulation import simulated, true_dynamics
from pod.tracking.ranging import RangeSet, usual_bias

_TRUTH_STEP = 60.0
_TIE_POINTS = "tie_points.csv"


def write_simulation(
    scenario: ScenarioLike, out: Path, workers: int | None, overwrite: bool
) -> Data:
    study = Study(scenario, progress=True)
    limits.scheduled_counts(study)
    wheels = study.truth.given.wheel_offloading if study.truth else None
    if wheels and wheels.telemetry is not None:
        cause = "the files that this command writes cannot hold telemetry."
        key = "truth.wheel_offloading.telemetry"
        raise study.scenario.error(key, f"{cause} Remove this key, or use pod run.")
    folder = Folder(out, study.manifest("simulate"), overwrite)
    for notice in study.notices():
        print(f"warning: {notice}", file=sys.stderr)
    with runner(workers, progress=True) as executor:
        data, every = simulated(study, executor).data, true_dynamics(study, executor)
        name = study.settings.spacecraft.name
        sample = functools.partial(_sampled, study.orbit.arcs.length)
        with folder.claimed():
            others: dict[str, Any] = data.others
            ranges = others.pop(RangeSet.name, None)
            write_tdm(out / "tracking.tdm", name, data.observations, "Simulated by pod.", ranges)
            for title, values in others.items():
                readings.write(out / f"{title}.csv", values)
            if data.tie_points:
                tie_points.write(out / _TIE_POINTS, data.tie_points)
            orbits = executor.map(
                sample, [every[arc.number - 1] for arc in data.arcs], "true orbit"
            )
            write_oem(
                out / "truth.oem", name, itertools.chain.from_iterable(orbits), "Simulated truth."
            )
            guesses = [
                Piece(arc.epoch, arc.joints[k : k + 1], arc.states[k : k + 1])
                for arc in data.arcs
                for k in range(len(arc.states))
            ]
            write_oem(out / "apriori.oem", name, guesses, "Simulated a priori state, with errors.")
            write_text(out / "scenario.toml", tomli_w.dumps(_analyst_scenario(study, data, out)))
    return data


def _sampled(length: float, dynamics: Dynamics) -> list[Piece]:
    seconds = np.append(np.arange(0, length, _TRUTH_STEP), length)
    found = pieces(dynamics, propagate(dynamics, length), seconds)
    return [replace(each, states=each.states[:]) for each in found]


def _on_request(study: Study) -> Iterator[EstimatorSetup]:
    """One that does not suit the scenario says why when it is asked for."""
    for name in study.settings.estimators:
        if name not in study.setups:
            with contextlib.suppress(PodError):
                yield EstimatorSetup(study.inputs, name, study.truth)


def _stated(setup: EstimatorSetup) -> GravityField:
    """The model's field, with the sigmas by which its higher terms are wrong."""
    field = setup.model.field
    if not setup.terms.whole_degree:
        return field
    sigmas = np.zeros_like(field.coefficients) if field.sigmas is None else field.sigmas.copy()
    higher = tuple(each[terms_to(setup.terms.degree) :] for each in term_indices(field.degree))
    sigmas[higher] = setup.terms.higher_sigmas()
    return replace(field, sigmas=sigmas)


def _trims(data: Data) -> list[dict[str, Any]]:
    return [
        {
            "epoch": f"{arc.epoch.plus(each.seconds).iso()} TDB",
            "delta_v": [f"{step!r} m/s" for step in each.delta_v.tolist()],
            "sigma": f"{float(each.sigma)!r} m/s",
        }
        for arc in data.arcs
        for each in arc.burns
    ]


def _analyst_scenario(study: Study, data: Data, out: Path) -> dict[str, Any]:
    """The scenario without its truth, and with its physics and its a priori values written out."""
    source = study.scenario.document.tree
    tree = {"format": 1} | {
        k: v for k, v in source.items() if k not in ("truth", "starting_errors")
    }
    tree["search_path"] = list(dict.fromkeys([".", *study.scenario.search_path(out)]))
    tree["orbit"] = {"epoch": f"{study.orbit.epoch.iso()} TDB", "ephemeris": "apriori.oem"}
    tracking: dict[str, Any] = {
        "file": "tracking.tdm",
        "origin": "Simulated by pod."
        + f" {IDEALISED}" * any(s.terms.is_idealised for s in study.setups.values()),
        "noise": True,
        "select": False,
        "range_rate": False,
        "zenith_delay": f"{study.inputs.medium.zenith_delay!r} m",
        "occultation_altitude": NO_OCCULTATION,  # the true orbit has chosen the counts already
    }
    earth = study.inputs.medium.earth
    tree = merged(tree, {"earth": {"tides": earth.tides, "zero_after": earth.last_date}})
    if ranging := study.settings.tracking.range:
        tracking["range"] = {"bias": f"{usual_bias(ranging.bias, simulated=True)!r} m"}
    if data.tie_points:
        tracking["tie_points"] = {"file": _TIE_POINTS}
    for title in study.settings.tracking.observables:
        own = {"file": f"{title}.csv", "true_options": False}
        tracking.setdefault("observables", {})[title] = own
    tree = merged(tree, {"tracking": tracking}) | {"model": filled_in(source)["model"]}
    tree = merged(tree, {"model": {"relativity": study.model.relativity}})

    for station, name in written_names(data.arcs[0].observations.stations).items():
        if name != station.name:
            alias = [*study.settings.stations[station.name].alias, name]
            tree = merged(tree, {"stations": {station.name: {"alias": alias}}})

    written: dict[bytes, dict[str, Any]] = {}

    def gravity_keys(gravity: Gravity) -> dict[str, Any]:
        key = (
            gravity.field.coefficients.tobytes()
            + np.array([gravity.field.gm, gravity.field.radius]).tobytes()
            + (b"" if gravity.field.sigmas is None else gravity.field.sigmas.tobytes())
        )
        if key not in written:
            name = f"apriori-{len(written) + 1}.gfc"
            write_icgem(out / name, gravity.field, "Simulated a priori field.")
            written[key] = {
                "field": name,
                "degree": gravity.field.degree,
                "terms": False,
                "fallback": False,
            }
        return written[key]

    setups = [*study.setups.values(), *_on_request(study)]
    for setup in setups:
        start = setup.starting_values(data)
        model: dict[str, Any] = {
            "gravity": gravity_keys(setup.terms.applied(Gravity(_stated(setup)), start))
        }
        if tides := setup.given.model.tides:
            model["tides"] = tides.written(start)
        if burns := _trims(data):
            listed = filled_in(source)["estimators"][setup.name]["model"].get("manoeuvres")
            model["manoeuvres"] = [*(listed or ()), *burns]
        first = setup is setups[0]
        own = {"model": model, "whole_field": bool(setup.terms.whole_degree)}
        if setup.given.parameters.day_variation:  # no truth will be there to turn it on
            own["parameters"] = {"day_variation": {}}
        tree = merged(
            tree,
            {"estimators": {setup.name: own}} | ({"model": model} if first else {}),
        )
    return tree
