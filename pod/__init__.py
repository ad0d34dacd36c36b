"""Orbit determination, and its simulation, for Venus orbiters.

What is exported here is the public interface. Each name is imported on first use, so that the
command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pod.version import __version__ as __version__

if TYPE_CHECKING:
    from pod.atmosphere.source import DensitySource as DensitySource
    from pod.dynamics.force import Force as Force
    from pod.errors import PodError as PodError
    from pod.errors import PodWarning as PodWarning
    from pod.estimation.executor import Estimator as Estimator
    from pod.estimation.initial import fit_locally as fit_locally
    from pod.estimation.solve import fit_jointly as fit_jointly
    from pod.parameters import Parameter as Parameter
    from pod.products.aerobraking.driver import aerobrake as aerobrake
    from pod.products.maps.driver import map_gravity as map_gravity
    from pod.products.refit.driver import fit_atmosphere as fit_atmosphere
    from pod.products.variability.driver import analyse_variability as analyse_variability
    from pod.results.comparison import compare as compare
    from pod.results.run import open_run as open_run
    from pod.scenario.loading import load_scenario as load_scenario
    from pod.study.combining import combine as combine
    from pod.study.error_budget import budget as budget
    from pod.study.estimation import estimate as estimate
    from pod.study.fitted_orbit import export as export
    from pod.study.propagation import propagate as propagate
    from pod.study.runs import run as run
    from pod.study.simulation import simulate as simulate
    from pod.study.sweeps import sweep as sweep
    from pod.tracking.plug_ins import Observable as Observable

_HOMES = {
    "DensitySource": "atmosphere.source",
    "Estimator": "estimation.executor",
    "Force": "dynamics.force",
    "Observable": "tracking.plug_ins",
    "Parameter": "parameters",
    "PodError": "errors",
    "PodWarning": "errors",
    "aerobrake": "products.aerobraking.driver",
    "analyse_variability": "products.variability.driver",
    "fit_atmosphere": "products.refit.driver",
    "map_gravity": "products.maps.driver",
    "budget": "study.error_budget",
    "combine": "study.combining",
    "compare": "results.comparison",
    "export": "study.fitted_orbit",
    "sweep": "study.sweeps",
    "estimate": "study.estimation",
    "fit_jointly": "estimation.solve",
    "fit_locally": "estimation.initial",
    "load_scenario": "scenario.loading",
    "open_run": "results.run",
    "propagate": "study.propagation",
    "run": "study.runs",
    "simulate": "study.simulation",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pod' has no attribute {name!r}")
    return getattr(importlib.import_module(f"pod.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
