"""How far apart two arcs put the spacecraft where they meet.

With real data, that is the only test of the orbit's sigmas.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from pod.arrays import Array
from pod.environment.frames import RTN, to_rtn
from pod.estimation.problem import Arc
from pod.estimation.solution import ArcFit


def joint_table(
    arcs: Sequence[Arc], fits: Sequence[ArcFit], ends: Sequence[Array | None]
) -> dict[str, Array] | None:
    """The later arc's position less the earlier's. `ends` are each arc's first and last states."""
    rows = []
    for (a, before, early), (b, after, late) in itertools.pairwise(
        zip(arcs, fits, ends, strict=True)
    ):
        if a.meets and b.number == a.number + 1 and early is not None and late is not None:
            axes, sigma = to_rtn(late[0]), np.full(3, np.nan)
            if len(before.end_covariance) and len(after.end_covariance):
                shared = after.with_previous + after.with_previous.T
                covariance = (before.end_covariance[1] + after.end_covariance[0] - shared)[:3, :3]
                sigma = np.sqrt(np.abs(np.diag(axes @ covariance @ axes.T)))
            rows.append(
                (b.number, b.dynamics.epoch.seconds, axes @ (late[0] - early[1])[:3], sigma)
            )
    names = "arc", "tdb", "difference", "sigma"
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True)) if rows else None


def overlap(a: dict[str, Array]) -> dict[str, Any] | None:
    if "joint_difference" not in a:
        return None
    differences, sigmas = a["joint_difference"], a["joint_sigma"]
    ratios = np.abs(differences[sigmas > 0] / sigmas[sigmas > 0])
    return {
        "rms_m": dict(zip(RTN, np.sqrt(np.mean(differences**2, axis=0)).tolist(), strict=True)),
        "median_sigmas": float(np.median(ratios)) if len(ratios) else None,
        "worst_sigmas": float(ratios.max()) if len(ratios) else None,
        "joints": len(differences),
    }
