"""From [tracking] to an arc's sets of measurements."""

import functools
import inspect
import re
from typing import Any

from pod import plugins
from pod.estimation.data import ArcData
from pod.formats import readings, tie_points
from pod.parameters import Parameter
from pod.scenario.inputs import Inputs
from pod.tracking.doppler import DopplerSet
from pod.tracking.light_time import Medium
from pod.tracking.measurements import MeasurementSet
from pod.tracking.observations import Readings
from pod.tracking.plug_ins import Observable, PlugInSet
from pod.tracking.radar import Radar, TiePoints
from pod.tracking.ranging import RangeSet

_PLUG_INS = "pod.observables"
# The other dimensions of a run's files, and the beginnings of their other variables.
_TAKEN = "count|range|arc|joint|kick|orbit|sample|mean|parameter|degree|rtn|station|links?|start"


class Observables:
    """The plug-ins, as the model has them or else as the `truth` does."""

    def __init__(self, inputs: Inputs, truth: bool = False) -> None:
        self._inputs, self.plug_ins = inputs, dict[str, Observable]()
        for name, given in inputs.settings.tracking.observables.items():
            options = given.options | (given.true_options if truth else {})
            self.plug_ins[name] = self._plug_in(name, given.name, options)

    def descriptions(self, of_forces: dict[str, Parameter]) -> dict[str, Parameter]:
        """Of all that a fit could estimate in the measurements, after those `of_forces`."""
        found = of_forces | DopplerSet.described
        found |= RangeSet.described if self._inputs.settings.tracking.range else {}
        found |= Radar.described if self._inputs.settings.tracking.tie_points else {}
        for name, each in self.plug_ins.items():
            for taken in sorted(found.keys() & each.parameters):
                cause = f"something else has a parameter {taken}. Rename it."
                raise self._inputs.scenario.error(f"tracking.observables.{name}", cause)
            found |= each.descriptions()
        return found

    def sets(self, arc: ArcData, medium: Medium) -> tuple[MeasurementSet[Any], ...]:
        others: dict[str, Any] = dict(arc.others)
        found: list[MeasurementSet[Any]] = [DopplerSet(arc.observations, medium)]
        if ranges := others.get(RangeSet.name):
            found.append(RangeSet(ranges, medium))
        own = (
            PlugInSet(others[k], medium, v, k) for k, v in self.plug_ins.items() if others.get(k)
        )
        return (*found, *own)

    def _plug_in(self, title: str, name: str, options: dict[str, Any]) -> Observable:
        key, error = f'tracking.observables."{title}"', self._inputs.scenario.error
        if not re.fullmatch("[a-z][a-z0-9]*", title) or re.fullmatch(_TAKEN, title):
            raise error(key, "this cannot name a table of results. Choose another plain word.")
        if ":" not in name and name not in plugins.installed(_PLUG_INS):
            raise error(key, f'"{name}" is not an installed observable. Name it as module:Class.')
        kind = self._inputs.plug_in(key, name, _PLUG_INS).found
        if not (inspect.isclass(kind) and issubclass(kind, Observable)):
            raise error(key, f'"{name}" is not an observable. Derive it from pod.Observable.')
        try:
            found = kind(**options)
        except (TypeError, ValueError) as fault:
            raise error(key, f"{fault}. Give the class's own arguments.") from None
        for lacking in (each for each in found.parameters if not hasattr(found, each)):
            raise error(key, f'"{name}" lists the parameter {lacking}, but has no such field.')
        return found


def read_readings(inputs: Inputs) -> dict[str, Readings]:
    """The values of the plug-in observables, if the tracking is from files."""
    tracking, found = inputs.settings.tracking, {}
    for name, given in tracking.observables.items() if tracking.file else ():
        key = f'tracking.observables."{name}".file'
        if not given.file:
            raise inputs.scenario.error(key, "the tracking is from files. Name this one's too.")
        read = functools.partial(readings.read, sigma=given.sigma, station_named=inputs.station)
        found[name] = inputs.read(key, given.file, read)
    return found


def read_tie_points(inputs: Inputs) -> TiePoints | None:
    """If the tracking is from files."""
    tracking, key = inputs.settings.tracking, "tracking.tie_points.file"
    if not (given := tracking.tie_points):
        return None
    if given.file and not tracking.file:
        raise inputs.scenario.error(key, "the Doppler is simulated, and so are these. Remove it.")
    if tracking.file and not given.file:
        inputs.note("tracking.tie_points", "this names no file, so there are none.")
    read = functools.partial(tie_points.read, sigmas=given.sigmas, place=given.place)
    return inputs.read(key, given.file, read) if given.file else None
