"""The residuals of the radar's sightings, and where a fit has put the landmarks."""

from collections.abc import Sequence
from typing import Any

import erfa
import numpy as np

from pod.arrays import Array, rms
from pod.assessment.truth import LANDMARKS, Truth
from pod.dynamics.trajectory import Trajectory
from pod.environment.constants import VENUS_RADIUS
from pod.estimation.problem import Arc
from pod.estimation.solution import ArcFit
from pod.tracking.radar import Echoes, Landmarks

SIGHTING, LANDMARK = "radar_sighting", "radar_landmark"
KINDS = "range", "rate"


def sighting_table(
    arc: Arc, fit: ArcFit, places: Array, trajectory: Trajectory, covariance_only: bool
) -> dict[str, Array]:
    assert arc.radar is not None
    each, states = arc.radar.sightings, arc.radar.states(trajectory, arc.dynamics.gravity.rotation)
    residuals = arc.radar.measured - Echoes.of(states, places[each.landmark]).values
    residuals += np.nan if covariance_only else 0.0
    return {
        "arc": np.full(len(each), arc.number, np.int32),
        "landmark": each.landmark,
        "tdb": each.tdb,
        "used": fit.sightings_used,
        **{f"{kind}_residual": residuals[:, k] for k, kind in enumerate(KINDS)},
        **{f"{kind}_sigma": each.sigma[:, k] for k, kind in enumerate(KINDS)},
    }


def landmark_table(
    landmarks: Landmarks, places: Array, sightings: Sequence[dict[str, Array]], truth: Truth | None
) -> dict[str, Array]:
    """`error` is the distance from the true place."""
    every = {name: np.concatenate([each[name] for each in sightings]) for name in sightings[0]}
    numbers, used, count = every["landmark"], every["used"], len(places)
    squares = np.mean([(every[f"{k}_residual"] / every[f"{k}_sigma"]) ** 2 for k in KINDS], axis=0)
    kept, (longitude, latitude, radius) = np.bincount(numbers[used], None, count), erfa.p2s(places)
    true = truth.values[LANDMARKS].reshape(-1, 3) if truth else np.nan
    return {
        "name": landmarks.names.astype(str),
        "latitude": latitude,
        "longitude": erfa.anp(longitude),
        "height": radius - VENUS_RADIUS,
        "used": kept,
        "rejected": np.bincount(numbers[~used], None, count),
        "normalized_rms": np.sqrt(
            np.bincount(numbers[used], squares[used], count) / np.where(kept, kept, np.nan)
        ),
        "error": np.linalg.norm(places - true, axis=1),
    }


def tie_point_summary(a: dict[str, Array]) -> dict[str, Any] | None:
    if (used := a.get(f"{SIGHTING}_used")) is None:
        return None
    residuals, sigmas = (
        np.array([a[f"{SIGHTING}_{k}_{what}"][used] for k in KINDS])
        for what in ("residual", "sigma")
    )
    figures = {
        "range_residual_rms_m": rms(residuals[0]),
        "rate_residual_rms_m_s": rms(residuals[1]),
        "normalized_residual_rms": rms((residuals / sigmas).ravel()),
    }
    return {
        "landmarks": int((a[f"{LANDMARK}_used"] > 1).sum()),
        "used": int(used.sum()),
        "rejected": int((~used).sum()),
        **{key: float(value) if np.isfinite(value) else None for key, value in figures.items()},
    }
