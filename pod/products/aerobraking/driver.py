"""A Monte Carlo of a scenario's aerobraking."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pod.dynamics.kepler import Elements, energy
from pod.environment.constants import DAY, VENUS_RADIUS
from pod.errors import PropagationError, warn_of
from pod.formats.table import write_table
from pod.parallel.executors import runner
from pod.products.aerobraking.campaign import (
    QUANTITIES,
    Campaign,
    Plan,
    chance_of_exceeding,
    fly,
    limit_for_risk,
)
from pod.results.folder import FORMAT, Folder, manifest, write_json
from pod.scenario.forces import Forces
from pod.scenario.inputs import Inputs
from pod.scenario.loading import Scenario, ScenarioLike, as_scenario
from pod.scenario.quantities import parse_quantity
from pod.study.propagation import Flight


def aerobrake(
    scenario: ScenarioLike,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> dict[str, Any]:
    """Fly the scenario's [aerobraking] once for each seed. Returns what summary.json holds."""
    from pod.products.aerobraking.report import write_aerobraking_report  # slow to import

    loaded = as_scenario(scenario)
    flight, given = Flight(loaded), loaded.settings.aerobraking
    plan, seed = _plan(flight), loaded.settings.seed
    assert given is not None
    warn_of(flight.inputs.ledger.notices)
    about = manifest(
        "aerobrake", loaded.document.tree, seed, flight.inputs.checksums(), flight.inputs.paths
    )
    folder = None if out is None else Folder(out, about, overwrite)
    with runner(workers, scheduler, progress) as executor:
        work = functools.partial(_campaign, loaded, plan)
        campaigns = list(executor.map(work, range(seed, seed + given.runs), "campaigns"))
    if not all(each.passes for each in campaigns):
        cause = next(each.outcome for each in campaigns if not each.passes)
        raise PropagationError(*loaded.error("aerobraking", f"the first pass fails: {cause}").args)

    runs = {
        "seed": np.arange(seed, seed + given.runs),
        "duration_d": np.array([each.passes["seconds"][-1] / DAY for each in campaigns]),
        "passes": np.array([len(each.passes["peak"]) for each in campaigns]),
        "trims": np.array([np.count_nonzero(each.passes["trim_delta_v"]) for each in campaigns]),
        "trim_delta_v_m_s": np.array([each.passes["trim_delta_v"].sum() for each in campaigns]),
        "final_delta_v_m_s": np.array([each.final_delta_v for each in campaigns]),
        "highest_peak": np.array([each.passes["peak"].max() for each in campaigns]),
    }
    summary = _summary(loaded, plan, given.risk, campaigns, runs) | {"notices": flight.notices}
    if folder:
        with folder.claimed():
            write_json(folder.path / "summary.json", summary)
            write_table(
                folder.path / "runs.csv",
                runs | {"outcome": [each.outcome or "done" for each in campaigns]},
            )
            write_table(folder.path / "passes.csv", _pass_columns(campaigns[0], plan))
            write_aerobraking_report(
                folder.path / "report.html", summary, plan, campaigns, runs, loaded.to_toml()
            )
    return summary


def _plan(flight: Flight) -> Plan:
    scenario, given = flight.scenario, flight.scenario.settings.aerobraking
    if given is None:
        raise scenario.error(
            "aerobraking", "this is missing. See the scenario magellan-aerobraking."
        )
    for key in ("truth", "model"):
        if not getattr(getattr(scenario.settings, key), "atmosphere", None):
            raise scenario.error(f"{key}.atmosphere", "aerobraking needs an atmosphere. Add one.")
    Forces(flight.inputs, scenario.settings.model, "model")
    unit = QUANTITIES[given.quantity][0]
    with scenario.blaming("aerobraking.corridor"):
        low, high = (parse_quantity(each, unit) for each in given.corridor)
    with scenario.blaming("aerobraking.limit"):
        limit = parse_quantity(given.limit, unit)
    if not 0 < low < high <= limit:
        raise scenario.error(
            "aerobraking.corridor", "it must rise from above zero to at most the limit. Correct it."
        )
    state, gm = flight.orbit.state, flight.forces.field.gm
    if (
        energy(state, gm) >= 0
        or not given.final_periapsis
        <= given.final_apoapsis
        < Elements.of(state, gm).apoapsis - VENUS_RADIUS
    ):
        cause = (
            "it must lie between final_periapsis and the apoapsis of a closed orbit. Correct it."
        )
        raise scenario.error("aerobraking.final_apoapsis", cause)
    return Plan(
        quantity=given.quantity,
        corridor=(low, high),
        limit=limit,
        final_apoapsis=given.final_apoapsis,
        final_periapsis=given.final_periapsis,
        steps=given.walk_in.steps,
        orbits=given.walk_in.orbits,
        factor=given.walk_in.factor,
        walk_out_apoapsis=given.walk_out.apoapsis if given.walk_out else 0.0,
        walk_out_factor=given.walk_out.factor if given.walk_out else 1.0,
        memory=given.memory,
        longest=given.longest,
    )


def _campaign(scenario: Scenario, plan: Plan, seed: int) -> Campaign:
    scenario = replace(scenario, settings=scenario.settings.model_copy(update={"seed": seed}))
    flight, model = Flight(scenario), Forces(Inputs(scenario), scenario.settings.model, "model")
    return fly(plan, flight.forces.dynamics, model.dynamics, flight.orbit.epoch, flight.orbit.state)


def _summary(
    scenario: Scenario, plan: Plan, risk: float, campaigns: list[Campaign], runs: dict[str, Any]
) -> dict[str, Any]:
    done = np.array([not each.outcome for each in campaigns])
    flown = np.concatenate(
        [each.passes["altitude"][each.passes["phase"] == 1] for each in campaigns]
    )
    needed = limit_for_risk(campaigns, risk)
    return {
        "format": FORMAT,
        "scenario": scenario.name,
        "quantity": plan.quantity,
        "unit": QUANTITIES[plan.quantity][0],
        "corridor": list(plan.corridor),
        "limit": plan.limit,
        "runs": len(campaigns),
        "failures": [each.outcome for each in campaigns if each.outcome],
        "completed": {
            name: {
                "mean": float(values[done].mean()),
                "min": float(values[done].min()),
                "max": float(values[done].max()),
            }
            for name, values in runs.items()
            if name != "seed" and done.any()
        },
        "main_phase_altitude_km": (np.percentile(flown, [1, 99]) / 1e3).tolist()
        if len(flown)
        else None,
        "runs_over_limit": int(np.sum(runs["highest_peak"] > plan.limit)),
        "chance_of_exceeding": chance_of_exceeding(campaigns, plan.limit),
        "risk": risk,
        "limit_for_risk": needed,
        "margin_for_risk": needed / plan.corridor[1] - 1,
    }


def _pass_columns(campaign: Campaign, plan: Plan) -> dict[str, Any]:
    """Of the first run, in the form that `pod atmosphere variability` reads."""
    passes = campaign.passes
    return {
        "orbit": np.arange(len(passes["peak"])) + 1,
        "arc": np.cumsum(passes["trim_delta_v"] > 0),
        "days": passes["seconds"] / DAY,
        "phase": np.array(["walk-in", "main", "walk-out"])[passes["phase"].astype(int)],
        "altitude_km": passes["altitude"] / 1e3,
        "apoapsis_km": passes["apoapsis"] / 1e3,
        "latitude_deg": np.degrees(passes["latitude"]),
        "local_time_h": passes["local_time_h"],
        "density_kg_m3": passes["density"],
        f"peak_{plan.quantity} ({QUANTITIES[plan.quantity][0]})": passes["peak"],
        "trim_delta_v_m_s": passes["trim_delta_v"],
        "origin": ["simulated"] * len(passes["peak"]),
    }
