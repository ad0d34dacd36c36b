"""What the atmosphere does to each orbit of a trajectory."""

import numpy as np

from pod.arrays import Array
from pod.atmosphere.thermosphere import ThermosphereSource
from pod.dynamics.drag import Drag, places
from pod.dynamics.integrator import NODES, WEIGHTS, basis_at
from pod.dynamics.trajectory import Trajectory

_SAMPLES = 64


def periapses(trajectory: Trajectory, edges: Array) -> Array:
    """When the spacecraft is lowest between each two edges. That may be at one of them."""
    low, high = edges[:-1], edges[1:]
    for _ in range(3):
        seconds = np.linspace(low, high, _SAMPLES, axis=1)
        radii = np.linalg.norm(trajectory.states(seconds.ravel())[:, :3], axis=1)
        best = seconds[np.arange(len(low)), radii.reshape(seconds.shape).argmin(axis=1)]
        step = (high - low) / (_SAMPLES - 1)
        low, high = np.maximum(best - step, low), np.minimum(best + step, high)
    return best


def drag_integrals(drag: Drag, trajectory: Trajectory, edges: Array, by: str = "") -> Array:
    """∫ ρ v² dt between each two edges, where ρ includes its corrections.

    Given a parameter to differentiate `by`, it has a column for each of that one's values.
    """
    points, steps = trajectory.node_points(), trajectory.steps
    density = drag.density_partials(points, by).T if by else drag.density(points)
    pressure = density * np.sum(drag.airspeed(points) ** 2, axis=1)
    pressure = pressure.reshape(-1, len(steps.lengths), NODES) * steps.lengths[:, None]
    gains, (step, fraction) = pressure @ WEIGHTS, steps.locate(np.clip(edges, *trajectory.span))
    within = np.vecdot(pressure[:, step], basis_at(fraction, 1))
    found = np.diff((np.cumsum(gains, axis=1) - gains)[:, step] + within)
    return found.T if by else found[0]


def orbit_table(drag: Drag, trajectory: Trajectory, edges: Array) -> dict[str, Array]:
    """The place and the air at each periapsis, and the drag of each orbit."""
    seconds = periapses(trajectory, edges)
    points = trajectory.points(seconds)
    where, integrals = places(points), drag_integrals(drag, trajectory, edges)
    flux = np.full((len(seconds), 2), np.nan)
    if isinstance(drag.atmosphere.source, ThermosphereSource):
        flux = drag.atmosphere.source.flux.at(where.tdb)
    higher = where.raised(1.0)
    with np.errstate(all="ignore"):
        scale_height = 1 / np.log(drag.atmosphere.density(where) / drag.atmosphere.density(higher))
    return {
        "seconds": seconds,
        "tdb": where.tdb,
        "altitude": where.altitude,
        "latitude": where.latitude,
        "local_time_h": where.local_time_h,
        "f107": flux[:, 0],
        "f107_mean": flux[:, 1],
        "density": drag.density(points),
        "scale_height": scale_height,
        "drag_integral": integrals,
        "delta_v": integrals * drag.response.area_to_mass / 2,
    }
